"""The 1-D engine: Newton's method and the linear solve are compiled into the stepping loop."""

import math

from pch.platform.jit import kernel
from pch.platform.jit.pinning import Pinned, unpinned
from pch.solver.engines import CORRECT, EngineSetup, EntryPoint, WorkCounts
from pch.solver.linear import tridiagonal
from pch.solver.linear.tridiagonal import Band
from pch.solver.newton.damping import shorten
from pch.solver.newton.iteration import check_convergence, evaluate, renew_jacobian
from pch.solver.newton.state import Newton, NewtonStatus


class BandedEngine:
    def __init__(self, task: EngineSetup) -> None:
        self.newton, self.effort = task.newton, WorkCounts.zeros()
        periodic = task.problem.grid.periodic[0]
        self._band = tridiagonal.make_band(self.newton.system, self.newton.x, periodic=periodic)
        self._pinned = Pinned((self._band, self.newton))
        self.entry = EntryPoint(self._pinned.entry(_perform, 0), self._pinned.address)
        self.attempts = max(1, 2_000_000 // (task.problem.grid.size + 50))

    def restore_jacobian(self, dt: float) -> None:
        newton = self.newton
        spare = newton.residuals.all, newton.correction.all
        tridiagonal.factor(self._band, newton.system, newton.kept, dt, *spare)

    def raise_pending(self) -> None:
        """It calls no Python."""

    def close(self) -> None:
        """It holds nothing but arrays."""


@kernel
def _perform(work: tuple[Band, Newton], operation: int) -> int:
    band, newton = unpinned(work)
    x, r, correction = newton.x.all, newton.residuals.all, newton.correction.all
    if operation == CORRECT:
        tridiagonal.solve(band, r, correction)
        return NewtonStatus.CONVERGED.value
    verdict, guarded = NewtonStatus.GO_ON, newton.limits.ledger < math.inf
    while verdict == NewtonStatus.GO_ON:
        if not (guarded and newton.attempt.iteration):
            evaluate(newton)
        if newton.memory.kept_dt != newton.attempt.dt:
            renew_jacobian(newton)
            tridiagonal.factor(band, newton.system, newton.kept, newton.attempt.dt, r, correction)
        else:
            tridiagonal.solve(band, r, correction)
        fraction = shorten(newton)
        for k in range(len(x)):
            x[k] -= fraction * correction[k]
        if guarded:
            evaluate(newton)
        verdict = check_convergence(newton, 0.0, 0.0)
    return verdict.value
