"""The 1-D engine: Newton's method and the linear solve are compiled into the stepping loop."""

from pch import engines
from pch.engines import Effort, Task
from pch.jit import implements
from pch.linear import tridiagonal
from pch.linear.tridiagonal import Band
from pch.newton.damping import shorten
from pch.newton.iteration import evaluate, judge, renew_jacobian
from pch.newton.state import Newton, Verdict


class BandedEngine:
    def __init__(self, task: Task) -> None:
        self.newton, self.effort = task.newton, Effort.zeros()
        periodic = task.problem.grid.periodic[0]
        self.parts = tridiagonal.make_band(self.newton.system, self.newton.x, periodic=periodic)
        self.attempts = max(1, 2_000_000 // (task.problem.grid.size + 50))

    def restore_jacobian(self, dt: float) -> None:
        tridiagonal.factor(self.parts, self.newton.system, self.newton.kept, dt)

    def raise_pending(self) -> None:
        """It calls no Python."""

    def close(self) -> None:
        """It holds nothing but arrays."""


@implements(engines.solve, Band)
def _solve(band: Band, newton: Newton) -> Verdict:
    x, correction, verdict = newton.x.all, newton.correction.all, Verdict.GO_ON
    while verdict == Verdict.GO_ON:
        evaluate(newton)
        if newton.memory.kept_dt != newton.attempt.dt:
            renew_jacobian(newton)
            tridiagonal.factor(band, newton.system, newton.kept, newton.attempt.dt)
        tridiagonal.solve(band, newton.residuals.all, correction)
        fraction = shorten(newton)
        for k in range(len(x)):
            x[k] -= fraction * correction[k]
        verdict = judge(newton, 0.0, 0.0)
    return verdict


@implements(engines.correct, Band)
def _correct(band: Band, newton: Newton) -> Verdict:
    tridiagonal.solve(band, newton.residuals.all, newton.correction.all)
    return Verdict.CONVERGED
