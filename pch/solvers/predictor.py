"""Extrapolation from the last levels: Newton's first guess, and the local error of a step."""

from typing import Any

from pch.jit import Floats, inner, kernel
from pch.scheme.equations import NEW, inertia
from pch.solvers.state import DEPTH, State, level

Weights = tuple[float, float, float, float]

# The scheme does not damp stiff modes: they alternate, and slowly fade. For equal steps these
# weights, from (z − 1)⁴ (z + 1)², are exact for a cubic plus (−1)ⁿ times a straight line.
_RINGING = (2.0, 1.0, -4.0, 1.0, 2.0, -1.0)


@inner
def _lagrange(count: int, ahead: float, a: float, b: float, c: float) -> Weights:
    """Weights that extrapolate from the first `count` of four points, a, b and c apart."""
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
def _combine(state: State, w: Any, z: Any) -> None:
    """Write into x the levels' sum with weights w for V and z for P and Θ, the newest first."""
    x, n = state.x, state.system.work.shape[1]
    change, newest = level(state, DEPTH), level(state, 0)
    _weigh(state, w, 0, change[:n])
    _weigh(state, z, n, change[n:])
    p, p_change = newest[n:], change[n:]
    for i in range(n):
        x[2 * i], x[2 * i + 1] = p[i] + p_change[i], change[i]
    for i in range(2 * n, len(x)):
        x[i] = newest[i] + change[i]


@inner
def _weigh(state: State, w: Any, start: int, out: Floats) -> None:
    """The sum less the newest level. The weights add up to 1."""
    a, b, c, d = (
        level(state, 0)[start:],
        level(state, 1)[start:],
        level(state, 2)[start:],
        level(state, 3)[start:],
    )
    for i in range(len(out)):
        out[i] = w[1] * (b[i] - a[i]) + w[2] * (c[i] - a[i]) + w[3] * (d[i] - a[i])
    if len(w) == DEPTH:
        e, f = level(state, 4)[start:], level(state, 5)[start:]
        for i in range(len(out)):
            out[i] += w[-2] * (e[i] - a[i]) + w[-1] * (f[i] - a[i])


@inner
def _clear_of(edge: float, change: float, old: float) -> float:
    """A guess that goes more than three quarters of the way to an edge is given up."""
    return change if change / (edge - old) <= 0.75 else 0.0


@inner
def predict(state: State, cautious: bool) -> None:
    """Write the first guess into x. A cautious guess is the old level."""
    c, x, n = state.clock[0], state.x, state.system.work.shape[1]
    dt, h1, h2, h3, h4 = c["dt"], c["h1"], c["h2"], c["h3"], c["h4"]
    if c["tolerance"] == 0 and dt == h1 and c["equal_steps"] >= DEPTH and not cautious:
        _combine(state, _RINGING, _RINGING)
    else:
        count = 1 if cautious else c["history"] + 1
        # P and Θ live at the steps' midpoints.
        z = _lagrange(count, (dt + h1) / 2, (h1 + h2) / 2, (h2 + h3) / 2, (h3 + h4) / 2)
        _combine(state, _lagrange(count, dt, h1, h2, h3), z)
    s, u0 = state.system, level(state, 0)
    for edge in s.f_edges:
        for i in range(n):
            x[2 * i + 1] = _clear_of(edge, x[2 * i + 1], u0[i])
    for edge in s.g_edges:
        for i in s.wall_nodes:
            x[2 * i + 1] = _clear_of(edge, x[2 * i + 1], u0[i])


@kernel
def pose_error(state: State) -> None:
    """Write into r the right-hand side whose solution with the step's Jacobian is its error.

    The scheme's local error is Δt³ u‴/12, and V differs from the parabola through three levels
    by Δt (Δt + h₁)(Δt + h₁ + h₂) u‴/6. Solving with the Jacobian leaves that estimate alone in
    slow modes and divides it by their rate times Δt/2 in stiff ones, whose harmless ringing
    would otherwise hold Δt down.
    """
    c, x, error = state.clock[0], state.x, state.system.work[NEW]
    dt, h1, h2 = c["dt"], c["h1"], c["h2"]
    w = _lagrange(3, dt, h1, h2, 0.0)
    share = dt * dt / (2 * (dt + h1) * (dt + h1 + h2))
    u0, u1, u2 = level(state, 0), level(state, 1), level(state, 2)
    for i in range(len(error)):
        error[i] = share * (x[2 * i + 1] - w[1] * (u1[i] - u0[i]) - w[2] * (u2[i] - u0[i]))
    inertia(state.system, error, dt, state.r)


@kernel
def alternation(state: State) -> float:
    """The largest amplitude on this patch that has changed its sign in each of the last steps.

    Three second differences must alternate, which smooth motion does not. Before there are five
    levels, the first differences serve.
    """
    history, largest = state.clock[0]["history"], 0.0
    u0, u1, u2 = level(state, 0), level(state, 1), level(state, 2)
    u3, u4 = level(state, 3), level(state, 4)
    for i in range(len(state.system.weight) if history > 1 else 0):
        a, b, c = (u0[i] - u1[i]) / 2, (u1[i] - u2[i]) / 2, (u2[i] - u3[i]) / 2
        if history > 3:
            a, b, c = (a - b) / 2, (b - c) / 2, (c - (u3[i] - u4[i]) / 2) / 2
        elif history == 2:
            c = a
        if a * b < 0 and b * c < 0:
            largest = max(largest, min(abs(a), abs(b), abs(c)))
    return largest
