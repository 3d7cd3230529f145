"""The local error of a solved step."""

from typing import NamedTuple

import numpy as np

from pch.engines import CORRECT, Entry, perform
from pch.jit import Floats, inner
from pch.newton.state import Newton, Verdict
from pch.scheme.equations import inertia, residual
from pch.scheme.patch import Patch
from pch.stepping.history import History, level
from pch.stepping.predictor import lagrange

INSIDE = 0.4999999  # of Δt from the middle: a jump right at a step's end does it no harm


class Sources(NamedTuple):
    truncation: Floats  # in V
    quadrature: Floats  # in the residuals; empty unless a drive depends on t


def make_sources(patch: Patch, *, timed: bool) -> Sources:
    return Sources(np.zeros(len(patch.weight)), np.zeros(len(patch.unknowns().all) * timed))


@inner
def estimate(sources: Sources, history: History, engine: Entry, newton: Newton) -> Verdict:
    """Leave the error in `newton.correction`.

    Solving with the Jacobian leaves the truncation error alone in slow modes, and divides it by
    their rate times Δt/2 in stiff ones, whose harmless ringing would otherwise hold Δt down.
    """
    dt = newton.attempt.dt
    if len(sources.quadrature):
        _quadrature(newton, sources.quadrature)
    _truncation(history, newton.x.change, dt, sources.truncation)
    inertia(newton.system, sources.truncation, dt, newton.residuals)
    for k in range(len(sources.quadrature)):
        newton.residuals.all[k] += sources.quadrature[k]
    return perform(engine, CORRECT)


@inner
def _truncation(history: History, change: Floats, dt: float, out: Floats) -> None:
    """The local error of a step that changed u so, if all its modes were slow.

    The scheme's is Δt³ u‴/12, and V differs from the parabola through three levels by
    Δt (Δt + h₁)(Δt + h₁ + h₂) u‴/6.
    """
    past, ring = history.past, history.values
    w = lagrange(3, dt, past.h1, past.h2, 0.0)
    share = dt * dt / (2 * (dt + past.h1) * (dt + past.h1 + past.h2))
    u0, u1, u2 = level(ring, past, 0), level(ring, past, 1), level(ring, past, 2)
    for i in range(len(out)):
        out[i] = share * (change[i] - w[1] * (u1[i] - u0[i]) - w[2] * (u2[i] - u0[i]))


@inner
def _quadrature(newton: Newton, out: Floats) -> None:
    """What the drives at the middle of the step miss, by Simpson's rule.

    Without it, a source that jumps in the step's second half would be noticed only after it.
    """
    middle, dt, r = newton.attempt.middle, newton.attempt.dt, newton.residuals
    out[:] = 0.0
    for side, weight in ((-INSIDE, -1 / 6), (INSIDE, -1 / 6), (0.0, 1 / 3)):
        residual(newton.system, newton.x, newton.old, middle + side * dt, dt, r)
        for k in range(len(out)):
            out[k] += weight * r.all[k]
