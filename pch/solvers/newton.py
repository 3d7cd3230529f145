"""The rules of Newton's iteration, for both engines: when to stop, to damp and to refactor.

Convergence is judged by the update of V, since the residual's round-off grows with the grid.
"""

import math

from pch.jit import Floats, from_magnitude, kernel, magnitude
from pch.scheme.equations import Matrix, jacobian, linearise, residual
from pch.solvers.state import BEFORE, CARRY, PENDING, SIZE, UPDATE, State, level

GO_ON, CONVERGED, NOT_FINITE, DIVERGED, TOO_SLOW, LINEAR_SOLVE = range(6)
REASONS = {
    NOT_FINITE: "the equations gave a value that is not finite",
    DIVERGED: "Newton's updates grew",
    TOO_SLOW: "Newton's method did not converge within its iterations",
    LINEAR_SOLVE: "the linear solver failed",
}

ROUND_OFF = 1e-11  # below this, updates that no longer shrink are noise
HALVINGS = 12


def tolerance(dimension: int, *, adaptive: bool) -> float:
    """On the remaining error of V, relative to max |V|.

    Fixed steps come by the million, and their errors add up. In 2-D and 3-D each digit costs a
    multigrid cycle.
    """
    return 1e-11 if dimension > 1 else 1e-13 if adaptive else 1e-14


@kernel
def evaluate(state: State, x: Floats, r: Floats) -> None:
    residual(state.system, x, level(state, 0), state.rounding[CARRY], state.clock[0]["dt"], r)


@kernel
def renew_jacobian(state: State, matrix: Matrix) -> bool:
    """Rebuild the matrix at the last residual's point, unless the kept one still serves."""
    c = state.clock[0]
    c["fresh"] = c["kept_dt"] != c["dt"]
    if c["fresh"]:
        linearise(state.system, c["dt"], state.diagonal)
        jacobian(state.system, state.diagonal, c["dt"], matrix)
        c["kept_dt"], c["moved"] = c["dt"], 0.0
        c["jacobians"] += 1
    return c["fresh"]


@kernel
def is_careful(state: State) -> bool:
    """The retry of a fixed step: from U, with a line search and a new Jacobian each iteration."""
    return state.clock[0]["retries"] > 0 and state.clock[0]["tolerance"] == 0


@kernel
def room(state: State, x: Floats, update: Floats) -> float:
    """The fraction of x − update that takes no V more than 99 % of its way to F's bound."""
    bound, fraction = state.system.bound, 1.0
    if bound < math.inf:
        for i in range(len(state.system.weight)):
            step = update[2 * i + 1]
            gap = 0.99 * (bound + (x[2 * i + 1] if step > 0 else -x[2 * i + 1]))
            if abs(step) * fraction > gap:
                fraction = gap / abs(step)
    return fraction


@kernel
def is_descent(state: State, before: float, after: float, fraction: float) -> bool:
    """Armijo's test on the residual's norm, waived for updates so small that it is round-off."""
    tiny = state.tally[UPDATE] < 1e-7 * state.tally[SIZE]
    return after <= (1 - 1e-4 * fraction) * before or (tiny and after < math.inf)


@kernel
def measure_update(state: State, x: Floats, update: Floats) -> None:
    """Tally the sizes of V and of the update that led to it, and note what rounding cut off."""
    size = largest = 0
    before, pending = state.rounding[BEFORE], state.rounding[PENDING]
    for i in range(len(before)):
        v, step = x[2 * i + 1], update[2 * i + 1]
        size, largest = max(size, magnitude(v)), max(largest, magnitude(step))
        cut = (before[i] - v) - step
        pending[i], before[i] = cut if abs(cut) <= 2e-16 * abs(v) else 0.0, v
    state.tally[SIZE], state.tally[UPDATE] = from_magnitude(size), from_magnitude(largest)


@kernel
def judge(state: State) -> int:
    """The verdict after an update, from the whole grid's `measure_update`.

    What remains after an update δ is about θ δ/(1 − θ), with θ the ratio of successive updates.
    A first update has no ratio yet and borrows the last one measured, scaled up by any greater
    distance from the Jacobian's point and aged, so that it is soon measured again.
    """
    c = state.clock[0]
    size, update, before = state.tally[SIZE], state.tally[UPDATE], c["update"]
    c["iteration"] += 1
    c["newton_iterations"] += 1
    c["update"] = update
    if not (math.isfinite(update) and math.isfinite(size)):
        return NOT_FINITE

    careful, first = is_careful(state), c["iteration"] == 1
    if first:
        c["contraction"] = min(1.0, 1.2 * c["contraction"])
        theta = c["contraction"] * max(1.0, (c["moved"] + update) / c["contraction_at"])
    else:
        theta = max(update, 2e-16 * size) / max(before, 1e-300)
        if c["iteration"] == 2:
            c["contraction"], c["contraction_at"] = min(1.0, theta), c["moved"] + before + 1e-300
        # A first update that was mostly stiff modes, which are almost linear, flatters the ratio.
        theta = max(theta, min(0.02, c["moved"] / (size + 1e-300)))
    trusted = theta < 0.5 and not (careful and first)
    remaining = update * theta / (1 - theta) if trusted else update
    stalled = not first and theta >= 0.5 and c["fresh"] and update <= ROUND_OFF * size + 1e-15
    if not c["damped"] and (remaining <= c["newton_tolerance"] * size or stalled):
        if c["iteration"] > c["patience"]:
            c["kept_dt"] = 0.0
        return CONVERGED

    if careful or c["damped"] or (not first and theta > 0.02):
        c["kept_dt"] = 0.0
    if c["iteration"] >= (60 if careful else 12):
        return TOO_SLOW
    if not (careful or first) and theta > 2 and update > 1e-6 * size:
        return DIVERGED
    return GO_ON
