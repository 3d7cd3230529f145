"""Extrapolation from the last levels: Newton's first guess."""

from enum import IntEnum

from pch.platform.arrays import Floats
from pch.platform.jit import inner
from pch.solver.newton.state import Newton
from pch.solver.scheme.layout import Vector
from pch.solver.scheme.terms import REACH, RETREAT, run_terms
from pch.solver.stepping.history import DEPTH, History, StepSizes, level

Weights = tuple[float, ...]  # of the levels, the newest first

# The scheme does not damp stiff modes: they alternate, and slowly fade. For equal steps these
# weights, from (z − 1)⁴ (z + 1)², are exact for a cubic plus (−1)ⁿ times a straight line.
_RINGING = (2.0, 1.0, -4.0, 1.0, 2.0, -1.0)
MAX_TO_EDGE = 0.75  # a node whose guess goes further on its way to an edge starts from U instead


class Guess(IntEnum):
    """The ways of predicting a step's solution."""

    OLD = 0  # the old level
    SMOOTH = 1  # a cubic through the last levels
    RINGING = 2  # allowing for stiff modes as well, once enough steps have been equal


@inner
def lagrange_weights(count: int, ahead: float, a: float, b: float, c: float) -> Weights:
    """Return the weights that extrapolate by `ahead` from the newest `count` of four points.

    Going back from the newest, the points are a, b and c apart.
    """
    t1, t2, t3 = a, a + b, a + b + c  # how far back the older points lie
    if count == 1:
        return 1.0, 0.0, 0.0, 0.0
    w1, w2, w3 = -ahead / t1, 0.0, 0.0
    if count > 2:
        w1 *= (ahead + t2) / b
        w2 = ahead * (ahead + t1) / (t2 * b)
    if count > 3:
        w1 *= (ahead + t3) / (b + c)
        w2 *= (ahead + t3) / c
        w3 = -ahead * (ahead + t1) * (ahead + t2) / (t3 * (b + c) * c)
    return 1 - w1 - w2 - w3, w1, w2, w3


@inner
def truncation_weights(steps: StepSizes, dt: float) -> tuple[float, float, float]:
    """Return a, b and c in a slow mode's local error, a [V − U − b (U₁ − U) − c (U₂ − U)].

    U₁ and U₂ are the two levels before U. The scheme's local error is Δt³ u‴/12, and V differs from
    the parabola through three levels by Δt (Δt + h₁)(Δt + h₁ + h₂) u‴/6. Until there are three,
    half of V − U stands in.
    """
    if steps.history < 2:
        return 0.5, 0.0, 0.0
    w = lagrange_weights(3, dt, steps.h1, steps.h2, 0.0)
    return dt * dt / (2 * (dt + steps.h1) * (dt + steps.h1 + steps.h2)), w[1], w[2]


@inner
def ringing_weights(steps: StepSizes, b: float, c: float) -> tuple[float, float, float]:
    """Return the weights of U₁ − U, U₂ − U and U₃ − U that predict V − U for a parabola that rings.

    b and c are from `truncation_weights`. The last step's distance from its own parabola is added
    in the proportion that cancels any alternation. Until there is a U₃, they are the parabola's.
    """
    if steps.history < 3:
        return b, c, 0.0
    w = lagrange_weights(3, steps.h1, steps.h2, steps.h3, 0.0)
    ratio = (1 - b) / (1 - w[1])
    return b + ratio * w[0], c + ratio * w[1], ratio * w[2]


@inner
def _increment(ring: Floats, steps: StepSizes, w: Weights, out: Floats) -> None:
    """Set `out` to the weighted sum of the levels, less the newest. The weights add up to 1."""
    a, b = level(ring, steps, 0), level(ring, steps, 1)
    c, d = level(ring, steps, 2), level(ring, steps, 3)
    for i in range(len(a)):
        out[i] = w[1] * (b[i] - a[i]) + w[2] * (c[i] - a[i]) + w[3] * (d[i] - a[i])
    if len(w) == DEPTH:
        e, f = level(ring, steps, 4), level(ring, steps, 5)
        for i in range(len(a)):
            out[i] += w[-2] * (e[i] - a[i]) + w[-1] * (f[i] - a[i])


@inner
def _extrapolate(history: History, for_u: Weights, for_p: Weights, x: Vector) -> None:
    """Fill x from the history, with one set of weights for u and another for P and Θ."""
    _increment(history.values, history.steps, for_u, x.change)
    _increment(history.multipliers, history.steps, for_p, x.all)
    newest = level(history.multipliers, history.steps, 0)
    for k in range(len(newest)):
        x.all[k] += newest[k]


@inner
def predict(history: History, newton: Newton, guess: Guess, dt: float) -> None:
    """Write the first guess into `newton.x`."""
    scheme, x, steps = newton.scheme, newton.x, history.steps
    h1, h2, h3, h4 = steps.h1, steps.h2, steps.h3, steps.h4
    if guess == Guess.RINGING and dt == h1 and steps.equal_steps >= DEPTH:
        _extrapolate(history, _RINGING, _RINGING, x)
    else:
        count = 1 if guess == Guess.OLD else steps.history + 1
        # P and Θ live at the steps' midpoints.
        for_p = lagrange_weights(count, (dt + h1) / 2, (h1 + h2) / 2, (h2 + h3) / 2, (h3 + h4) / 2)
        _extrapolate(history, lagrange_weights(count, dt, h1, h2, h3), for_p, x)
    if not newton.tolerances.has_edges:
        return
    run_terms(scheme.terms, REACH, 1.0, x.change, history.old.u, history.old.u)
    run_terms(scheme.terms, RETREAT, MAX_TO_EDGE, x.change, x.change, x.change)
    for part in range(len(scheme.systems)):
        system, u, change = scheme.systems[part], history.old.parts[part].u, x.parts[part].change
        for edge in system.bulk.potential.edges:
            for i in range(len(u)):
                change[i] = change[i] if change[i] / (edge - u[i]) <= MAX_TO_EDGE else 0.0
        for i, edge in zip(system.wall.edge_nodes, system.wall.edges):  # noqa: B905
            change[i] = change[i] if change[i] / (edge - u[i]) <= MAX_TO_EDGE else 0.0
