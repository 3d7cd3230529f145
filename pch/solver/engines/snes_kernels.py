"""The SNES engine's kernels, between Newton's arrays and those of PETSc's vectors."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from pch.platform.arrays import Floats
from pch.platform.jit import kernel
from pch.platform.jit.structs import Struct
from pch.solver.newton import damping, iteration
from pch.solver.newton.conserving import Constraints, close_ledger, conserve
from pch.solver.newton.state import Newton
from pch.solver.petsc.algebra import Algebra, Packing, pack, unpack
from pch.solver.scheme import jacobian
from pch.solver.scheme.norms import balance


class Kernels:
    """Each of those below, with its first argument given."""

    def __init__(self, newton: Newton, algebra: Algebra, constraints: Constraints) -> None:
        self._struct = Struct(_SnesWork(newton, algebra.packing, constraints))
        self._assembly = Struct(_JacobianWork(newton, algebra.matrix))
        self._array = array = newton.x.all
        self.guess: Callable[[Floats], None] = self._struct.bind(_guess, array)
        self.evaluate: Callable[[Floats, Floats], None] = self._struct.bind(_evaluate, array, array)
        self.refill: Callable[[], None] = self._assembly.bind(_refill)
        self.check_convergence: Callable[[Floats, float, float], int] = self._struct.bind(
            _check_convergence, array, 0.0, 0.0
        )
        self.pose: Callable[[Floats], None] = self._struct.bind(_pose, array)
        self.take: Callable[[Floats], None] = self._struct.bind(_take, array)

    @functools.cached_property
    def shorten(self) -> Callable[[Floats], float]:
        """Few runs need it, so the others do not wait for its compilation."""
        return self._struct.bind(_shorten, self._array)

    def fill(self, dt: float) -> None:
        """Fill the matrix from the kept linearisation."""
        _fill(self._assembly.argument, dt)

    def balance(self, dt: float) -> tuple[float, float]:
        return _balance(self._struct.argument, dt)

    @functools.cached_property
    def conserve(self) -> Callable[[], None]:
        return self._struct.bind(_conserve)

    @functools.cached_property
    def close_ledger(self) -> Callable[[], bool]:
        return self._struct.bind(_close_ledger)


class _SnesWork(NamedTuple):
    newton: Newton
    packing: Packing
    constraints: Constraints


class _JacobianWork(NamedTuple):
    """Apart from the rest, which need not be compiled for each kind of matrix."""

    newton: Newton
    matrix: jacobian.Matrix


@kernel
def _guess(work: _SnesWork, x: Floats) -> None:
    newton, packing = work.newton, work.packing
    for k in range(len(x)):
        x[k] = newton.x.all[packing.places[k]]


@kernel
def _evaluate(work: _SnesWork, x: Floats, r: Floats) -> None:
    newton, packing = work.newton, work.packing
    unpack(packing, x, newton.x)
    iteration.evaluate(newton)
    pack(packing, newton.residuals, r)


@kernel
def _fill(work: _JacobianWork, dt: float) -> None:
    jacobian.fill(work.newton.system, work.newton.kept, dt, work.matrix)


@kernel
def _balance(work: _SnesWork, dt: float) -> tuple[float, float]:
    return balance(work.newton.system, dt)


@kernel
def _refill(work: _JacobianWork) -> None:
    newton, matrix = work.newton, work.matrix
    iteration.renew_jacobian(newton)
    jacobian.fill(newton.system, newton.kept, newton.attempt.dt, matrix)


@kernel
def _check_convergence(work: _SnesWork, update: Floats, unsolved: float, fall: float) -> int:
    newton, packing = work.newton, work.packing
    unpack(packing, update, newton.correction)
    return iteration.check_convergence(newton, unsolved, fall).value


@kernel
def _pose(work: _SnesWork, r: Floats) -> None:
    newton, packing = work.newton, work.packing
    pack(packing, newton.residuals, r)


@kernel
def _take(work: _SnesWork, solution: Floats) -> None:
    newton, packing = work.newton, work.packing
    unpack(packing, solution, newton.correction)


@kernel
def _shorten(work: _SnesWork, update: Floats) -> float:
    newton, packing = work.newton, work.packing
    unpack(packing, update, newton.correction)
    return damping.shorten(newton)


@kernel
def _conserve(work: _SnesWork) -> None:
    newton, constraints = work.newton, work.constraints
    conserve(newton, constraints)


@kernel
def _close_ledger(work: _SnesWork) -> bool:
    newton, constraints = work.newton, work.constraints
    iteration.evaluate(newton)
    return close_ledger(newton, constraints)
