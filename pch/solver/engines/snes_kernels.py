"""The SNES engine's kernels, between Newton's arrays and those of PETSc's vectors."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from pch.platform.arrays import Floats
from pch.platform.jit import kernel
from pch.platform.jit.pinning import Pinned, unpinned
from pch.solver.newton import damping, iteration
from pch.solver.newton.conserving import Constraints, close_ledger, conserve
from pch.solver.newton.state import Newton
from pch.solver.petsc.algebra import Algebra, Packing, pack, unpack
from pch.solver.scheme import jacobian


class Kernels:
    """Each of those below, with its first argument given."""

    def __init__(self, newton: Newton, algebra: Algebra, bound: Constraints) -> None:
        self._pinned = Pinned(_SnesWork(newton, algebra.packing, algebra.matrix, bound))
        self._array = array = newton.x.all
        self.guess: Callable[[Floats], None] = self._pinned.bind(_guess, array)
        self.evaluate: Callable[[Floats, Floats], None] = self._pinned.bind(_evaluate, array, array)
        self.refill: Callable[[], None] = self._pinned.bind(_refill)
        self.judge: Callable[[Floats, float, float], int] = self._pinned.bind(
            _check_convergence, array, 0.0, 0.0
        )
        self.pose: Callable[[Floats], None] = self._pinned.bind(_pose, array)
        self.take: Callable[[Floats], None] = self._pinned.bind(_take, array)

    @functools.cached_property
    def shorten(self) -> Callable[[Floats], float]:
        """Few runs need it, so the others do not wait for its compilation."""
        return self._pinned.bind(_shorten, self._array)

    @functools.cached_property
    def conserve(self) -> Callable[[], None]:
        return self._pinned.bind(_conserve)

    @functools.cached_property
    def close_ledger(self) -> Callable[[], bool]:
        return self._pinned.bind(_close_ledger)


class _SnesWork(NamedTuple):
    newton: Newton
    packing: Packing
    matrix: jacobian.Matrix
    bound: Constraints


@kernel
def _guess(work: _SnesWork, x: Floats) -> None:
    newton, packing, _, _ = unpinned(work)
    for k in range(len(x)):
        x[k] = newton.x.all[packing.places[k]]


@kernel
def _evaluate(work: _SnesWork, x: Floats, r: Floats) -> None:
    newton, packing, _, _ = unpinned(work)
    unpack(packing, x, newton.x)
    iteration.evaluate(newton)
    pack(packing, newton.residuals, r)


@kernel
def _refill(work: _SnesWork) -> None:
    newton, _, matrix, _ = unpinned(work)
    iteration.renew_jacobian(newton)
    jacobian.fill(newton.system, newton.kept, newton.attempt.dt, matrix)


@kernel
def _check_convergence(work: _SnesWork, update: Floats, unsolved: float, fall: float) -> int:
    newton, packing, _, _ = unpinned(work)
    unpack(packing, update, newton.correction)
    return iteration.check_convergence(newton, unsolved, fall).value


@kernel
def _pose(work: _SnesWork, r: Floats) -> None:
    newton, packing, _, _ = unpinned(work)
    pack(packing, newton.residuals, r)


@kernel
def _take(work: _SnesWork, solution: Floats) -> None:
    newton, packing, _, _ = unpinned(work)
    unpack(packing, solution, newton.correction)


@kernel
def _shorten(work: _SnesWork, update: Floats) -> float:
    newton, packing, _, _ = unpinned(work)
    unpack(packing, update, newton.correction)
    return damping.shorten(newton)


@kernel
def _conserve(work: _SnesWork) -> None:
    newton, _, _, bound = unpinned(work)
    conserve(newton, bound)


@kernel
def _close_ledger(work: _SnesWork) -> bool:
    newton, _, _, bound = unpinned(work)
    iteration.evaluate(newton)
    return close_ledger(newton, bound)
