"""The rules of Newton's iteration, for both engines: when to stop, to damp and to refactor.

Convergence is judged by the update of V, since the residual's round-off grows with the grid.
"""

import math

from pch.jit import Floats, from_magnitude, inner, kernel, magnitude, summing
from pch.scheme.equations import Matrix, balance, defect, jacobian, linearise, residual
from pch.solvers.state import DEFECT, ENERGY, SIZE, UPDATE, State, level

GO_ON, CONVERGED, NOT_FINITE, DIVERGED, TOO_SLOW, LINEAR_SOLVE = range(6)
REASONS = {
    NOT_FINITE: "the equations gave a value that is not finite",
    DIVERGED: "Newton's updates grew",
    TOO_SLOW: "Newton's method did not converge within its iterations",
    LINEAR_SOLVE: "the linear solver failed",
}

ROUND_OFF = 1e-11  # below this, updates that no longer shrink are noise
HALVINGS = 12
LEDGER = 1e-14  # what a step may add to the ledger, relative to the energy


def tolerance(dimension: int, *, adaptive: bool) -> float:
    """On the remaining error of V, relative to max |V|.

    Fixed steps come by the million, and their errors add up. In 2-D and 3-D each digit costs a
    multigrid cycle.
    """
    return 1e-11 if dimension > 1 else 1e-13 if adaptive else 1e-14


@kernel
def evaluate(state: State, x: Floats, r: Floats) -> None:
    residual(state.system, x, level(state, 0), state.carry, state.clock[0]["dt"], r)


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


@inner
def _within(fraction: float, v: float, step: float, edge: float) -> float:
    gap = 0.99 * (v - edge)
    return gap / step if step * gap > 0 and abs(step) * fraction > abs(gap) else fraction


@kernel
def room(state: State, x: Floats, update: Floats) -> float:
    """The fraction of x − update that takes no V more than 99 % of its way to an edge of F or G."""
    s, fraction, u, carry = state.system, 1.0, level(state, 0), state.carry
    for edge in s.f_edges:
        for i in range(len(s.weight)):
            v = u[i] + (carry[i] + x[2 * i + 1])
            fraction = _within(fraction, v, update[2 * i + 1], edge)
    for edge in s.g_edges:
        for i in s.wall_nodes[: len(s.wall_weight)]:
            v = u[i] + (carry[i] + x[2 * i + 1])
            fraction = _within(fraction, v, update[2 * i + 1], edge)
    return fraction


@summing
def _weighted_squares(r: Floats, pairs: int, potential: float, wall: float) -> float:
    total = 0.0
    for i in range(pairs):
        total += r[2 * i] ** 2 + (potential * r[2 * i + 1]) ** 2
    for i in range(2 * pairs, len(r)):
        total += (wall * r[i]) ** 2
    return total


@kernel
def squared_norm(state: State, r: Floats) -> float:
    """Of this patch's residuals, brought to one unit."""
    potential, wall = balance(state.system, state.clock[0]["dt"])
    return _weighted_squares(r, len(state.system.weight), potential, wall)


@kernel
def is_descent(state: State, before: float, after: float, fraction: float) -> bool:
    """Armijo's test on `squared_norm`, waived for updates so small that it is round-off."""
    tiny = state.tally[UPDATE] < 1e-7 * state.tally[SIZE]
    return after <= (1 - 1e-4 * fraction) ** 2 * before or (tiny and after < math.inf)


@kernel
def measure_update(state: State, x: Floats, update: Floats) -> None:
    """Tally the sizes of V and of the update that led to it."""
    size = largest = 0
    u = level(state, 0)
    for i in range(len(state.system.weight)):
        size = max(size, magnitude(u[i] + x[2 * i + 1]))
        largest = max(largest, magnitude(update[2 * i + 1]))
    state.tally[SIZE], state.tally[UPDATE] = from_magnitude(size), from_magnitude(largest)


@kernel
def measure_defect(state: State) -> None:
    """After an inexact solve and the residual that follows it."""
    dt = state.clock[0]["dt"]
    both = defect(state.system, state.x, level(state, 0), dt, state.r)
    state.tally[DEFECT], state.tally[ENERGY] = both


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
    theta = max(theta, c["inexact"])  # an earlier ratio may be that of a luckier linear solve
    trusted = theta < 0.5 and not (careful and first)
    remaining = update * theta / (1 - theta) if trusted else update
    stalled = not first and theta >= 0.5 and c["fresh"] and update <= ROUND_OFF * size + 1e-15
    whole = not c["damped"] and c["inexact"] < 1
    lawful = abs(state.tally[DEFECT]) <= LEDGER * state.tally[ENERGY] or remaining <= 1e-15 * size
    if whole and ((remaining <= c["newton_tolerance"] * size and lawful) or stalled):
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
