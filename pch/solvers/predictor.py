"""Extrapolation from the last levels: Newton's first guess, and the local error of a step."""

import math

from pch.jit import inner, kernel
from pch.scheme.equations import NEW, inertia
from pch.solvers.state import BEFORE, DEPTH, State, level

Weights = tuple[float, float, float, float]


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
def predict(state: State, count: int) -> None:
    """Write into x the extrapolation from `count` levels. P and Θ live at the steps' midpoints."""
    c, x, n = state.clock[0], state.x, state.system.work.shape[1]
    dt, h1, h2, h3, h4 = c["dt"], c["h1"], c["h2"], c["h3"], c["h4"]
    if count == DEPTH and c["tolerance"] == 0 and dt == h1 == h2 == h3:
        # Exact for a parabola plus (−1)ⁿ: stiff modes are not damped, they alternate.
        w = z = (2.0, 0.0, -2.0, 1.0)
    else:
        w = _lagrange(count, dt, h1, h2, h3)
        z = _lagrange(count, (dt + h1) / 2, (h1 + h2) / 2, (h2 + h3) / 2, (h3 + h4) / 2)
    u0, u1, u2, u3 = level(state, 0), level(state, 1), level(state, 2), level(state, 3)
    p0, p1, p2, p3 = u0[n:], u1[n:], u2[n:], u3[n:]
    for i in range(n):
        p = z[0] * p0[i] + z[1] * p1[i] + z[2] * p2[i] + z[3] * p3[i]
        v = w[0] * u0[i] + w[1] * u1[i] + w[2] * u2[i] + w[3] * u3[i]
        x[2 * i], x[2 * i + 1] = p, v
    for i in range(2 * n, len(x)):
        x[i] = z[0] * u0[i] + z[1] * u1[i] + z[2] * u2[i] + z[3] * u3[i]
    bound = state.system.bound
    if bound < math.inf:
        for i in range(n):
            if bound - abs(x[2 * i + 1]) < (bound - abs(u0[i])) / 4:
                x[2 * i + 1] = u0[i]
    before = state.rounding[BEFORE]
    for i in range(len(before)):
        before[i] = x[2 * i + 1]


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
        error[i] = share * (x[2 * i + 1] - u0[i] - w[1] * (u1[i] - u0[i]) - w[2] * (u2[i] - u0[i]))
    inertia(state.system, error, dt, state.r)
