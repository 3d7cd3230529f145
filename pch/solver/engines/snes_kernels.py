"""The SNES engine's kernels, between Newton's arrays and those of PETSc's vectors."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from pch.platform.arrays import Floats
from pch.platform.jit import kernel
from pch.platform.jit.structs import Struct
from pch.solver.newton import damping, iteration
from pch.solver.newton.conserving import Constraints, close_ledger, conserve_mass
from pch.solver.newton.state import Newton
from pch.solver.petsc.algebra import Algebra, Packing, pack, unpack
from pch.solver.scheme import assembly
from pch.solver.scheme.norms import equation_scales


class SnesKernels:
    """This module's kernels as Python callables, each with its first argument bound."""

    def __init__(self, newton: Newton, algebra: Algebra, constraints: Constraints) -> None:
        self._struct = Struct(_SnesWork(newton, algebra.packing, constraints))
        self._assembly = Struct(_JacobianWork(newton, algebra.matrix))
        self._array = array = newton.x.all
        self.pack_guess: Callable[[Floats], None] = self._struct.bind(_pack_guess, array)
        self.evaluate_residual: Callable[[Floats, Floats], None] = self._struct.bind(
            _evaluate_residual, array, array
        )
        self.renew_jacobian: Callable[[], None] = self._assembly.bind(_renew_jacobian)
        self.check_convergence: Callable[[Floats, float, float], int] = self._struct.bind(
            _check_convergence, array, 0.0, 0.0
        )
        self.pack_residuals: Callable[[Floats], None] = self._struct.bind(_pack_residuals, array)
        self.unpack_correction: Callable[[Floats], None] = self._struct.bind(
            _unpack_correction, array
        )

    @functools.cached_property
    def damp(self) -> Callable[[Floats, Floats], None]:
        """The bound `_damp`. Few runs need it, so it is compiled on first use."""
        return self._struct.bind(_damp, self._array, self._array)

    @functools.cached_property
    def needs_another(self) -> Callable[[], bool]:
        return self._struct.bind(_needs_another)

    def fill(self, dt: float) -> None:
        """Fill the matrix from the kept linearisation."""
        _fill(self._assembly.argument, dt)

    def equation_scales(self, part: int, dt: float) -> tuple[float, float]:
        return _equation_scales(self._struct.argument, part, dt)

    @functools.cached_property
    def conserve_mass(self) -> Callable[[], None]:
        return self._struct.bind(_conserve_mass)

    @functools.cached_property
    def close_ledger(self) -> Callable[[], bool]:
        return self._struct.bind(_close_ledger)


class _SnesWork(NamedTuple):
    """What the kernels work on, apart from those that fill the matrix."""

    newton: Newton
    packing: Packing
    constraints: Constraints


class _JacobianWork(NamedTuple):
    """What the kernels that fill the matrix work on.

    It is apart from `_SnesWork`, so that the others need not be compiled for each kind of matrix.
    """

    newton: Newton
    matrix: assembly.Assembly


@kernel
def _pack_guess(work: _SnesWork, x: Floats) -> None:
    """Copy Newton's iterate into PETSc's x."""
    newton, packing = work.newton, work.packing
    for k in range(len(x)):
        x[k] = newton.x.all[packing.places[k]]


@kernel
def _evaluate_residual(work: _SnesWork, x: Floats, r: Floats) -> None:
    """Make PETSc's x, with its ghosts, Newton's iterate, and write the residual there into r."""
    newton, packing = work.newton, work.packing
    unpack(packing, x, newton.x)
    iteration.evaluate_residual(newton)
    pack(packing, newton.residuals, r)


@kernel
def _fill(work: _JacobianWork, dt: float) -> None:
    assembly.fill(work.newton.scheme, work.newton.linearisation, dt, work.matrix)


@kernel
def _equation_scales(work: _SnesWork, part: int, dt: float) -> tuple[float, float]:
    return equation_scales(work.newton.scheme.systems[part], dt)


@kernel
def _renew_jacobian(work: _JacobianWork) -> None:
    """Linearise at the iterate, and fill the matrix."""
    newton, matrix = work.newton, work.matrix
    iteration.renew_jacobian(newton)
    assembly.fill(newton.scheme, newton.linearisation, newton.attempt.dt, matrix)


@kernel
def _check_convergence(
    work: _SnesWork, update: Floats, linear_ratio: float, residual_ratio: float
) -> int:
    """Make SNES's update Newton's correction, and return the value of the status after it."""
    newton, packing = work.newton, work.packing
    unpack(packing, update, newton.correction)
    return iteration.check_convergence(newton, linear_ratio, residual_ratio).value


@kernel
def _needs_another(work: _SnesWork) -> bool:
    return iteration.needs_another(work.newton)


@kernel
def _pack_residuals(work: _SnesWork, r: Floats) -> None:
    newton, packing = work.newton, work.packing
    pack(packing, newton.residuals, r)


@kernel
def _unpack_correction(work: _SnesWork, solution: Floats) -> None:
    newton, packing = work.newton, work.packing
    unpack(packing, solution, newton.correction)


@kernel
def _damp(work: _SnesWork, with_ghosts: Floats, update: Floats) -> None:
    """Damp SNES's update, which is also given with its ghosts."""
    newton, packing = work.newton, work.packing
    unpack(packing, with_ghosts, newton.correction)
    fraction = damping.damping_factor(newton)
    for k in range(len(update)):
        update[k] = fraction * newton.correction.all[packing.places[k]]


@kernel
def _conserve_mass(work: _SnesWork) -> None:
    newton, constraints = work.newton, work.constraints
    conserve_mass(newton, constraints)


@kernel
def _close_ledger(work: _SnesWork) -> bool:
    """Evaluate the residual at the solution, which `close_ledger` needs, and call that."""
    newton, constraints = work.newton, work.constraints
    iteration.evaluate_residual(newton)
    return close_ledger(newton, constraints)
