"""One iteration: the residual, the Jacobian if it is due, and the verdict on the update.

Convergence is judged by the update of V, since the residual's round-off grows with the grid.
"""

import math

from pch.platform.jit import from_magnitude, inner, kernel, magnitude
from pch.platform.parallel.compiled import allreduce
from pch.solver.newton.state import Attempt, Newton, NewtonMemory, NewtonStatus, Tolerances
from pch.solver.scheme.equations import residual
from pch.solver.scheme.linearisation import linearise
from pch.solver.scheme.norms import defect

MOST_ITERATIONS = 12
MOST_CAREFUL_ITERATIONS = 60
# What a linear solve is asked to leave: the first at most, any at least, and a later one at most
FIRST_SHARE, LEAST_SHARE, MOST_SHARE = 1e-3, 1e-4, 0.2
AGEING = 1.2  # a borrowed ratio grows so in each step, so that it is soon measured again
SLOW = 0.02  # a ratio of updates above this asks for a new Jacobian
UNTRUSTED = 0.5  # one above this says nothing of what remains
ROUND_OFF = 1e-11  # of max |V|: below it, updates that no longer shrink are noise
SIZEABLE = 1e-6  # of max |V|: above it, updates that double are divergence
TINY = 1e-300


@inner
def begin(attempt: Attempt, t: float, dt: float, careful: bool, again: bool) -> None:
    attempt.middle = t + dt / 2
    attempt.dt, attempt.careful, attempt.damped = dt, careful, False
    attempt.iteration = attempt.linearised = 0
    attempt.strict = attempt.again = again
    attempt.mass_shifted = attempt.energy_closed = 0.0


@kernel
def forcing_term(limits: Tolerances, memory: NewtonMemory, attempt: Attempt) -> float:
    """How much of its residual the next linear solve may leave."""
    if attempt.iteration:
        return min(max(attempt.needed / 2, LEAST_SHARE), MOST_SHARE)
    return limits.relative / 2 or min(max(memory.contraction / 2, LEAST_SHARE), FIRST_SHARE)


@inner
def note_accepted(memory: NewtonMemory, attempt: Attempt, distance: float) -> None:
    """Remember how far an accepted step has moved u, and how much the laws had to be repaired."""
    memory.moved += distance
    memory.mass_repair = max(memory.mass_repair, attempt.mass_shifted)
    memory.ledger_repair = max(memory.ledger_repair, attempt.energy_closed)


@kernel
def discard_jacobian(memory: NewtonMemory) -> None:
    memory.kept_dt = 0.0


@inner
def evaluate(newton: Newton) -> None:
    attempt = newton.attempt
    residual(newton.system, newton.x, newton.old, attempt.middle, attempt.dt, newton.residuals)


@inner
def renew_jacobian(newton: Newton) -> None:
    """Linearise at the last residual's point. That is due unless `kept_dt` is the step's Δt."""
    memory, attempt = newton.memory, newton.attempt
    linearise(newton.system, newton.x, attempt.dt, newton.kept)
    memory.kept_dt, memory.moved, attempt.linearised = attempt.dt, 0.0, attempt.iteration + 1
    memory.jacobians += 1


@inner
def sizes(newton: Newton) -> tuple[float, float]:
    """max |V| and the correction's largest change of it, on this patch."""
    u, change, step = newton.old.u, newton.x.change, newton.correction.change
    size = update = 0
    for i in range(len(newton.residuals.mass)):
        size, update = max(size, magnitude(u[i] + change[i])), max(update, magnitude(step[i]))
    return from_magnitude(size), from_magnitude(update)


@inner
def check_convergence(newton: Newton, unsolved: float, fall: float) -> NewtonStatus:
    """The verdict once the correction is applied.

    `unsolved` is the share of its linear system that the solver left, and `fall` the share of the
    residual that is left. With a limit on the ledger, the residuals must be the new iterate's.
    """
    limits, attempt, gain, energy = newton.limits, newton.attempt, 0.0, 0.0
    rough = limits.relative > 0 and not attempt.strict
    guarded = limits.ledger < math.inf and not rough
    if guarded:
        gain, energy = defect(
            newton.system, newton.x, newton.old, attempt.dt, newton.residuals, limits.unit
        )
    gain, energy, size, update = allreduce(newton.comm, (gain, energy, *sizes(newton)), sums=2)
    size = max(size, 1e-15 * limits.unit)  # or where u is 0, updates would have to underflow
    lawful = not guarded or abs(gain) <= limits.ledger * energy
    status = _status(limits, newton.memory, attempt, size, update, unsolved, lawful)

    if attempt.iteration == 1:
        attempt.first_update = update
    theta, goal = max(fall, unsolved), limits.tolerance * size
    remaining = update * theta / (1 - theta) if theta < UNTRUSTED else update
    if rough:
        goal = max(goal, min(limits.relative * attempt.first_update, limits.roughest * size))
        if (
            status == NewtonStatus.GO_ON
            and remaining <= goal
            and theta < UNTRUSTED
            and not attempt.damped
        ):
            discard_jacobian(newton.memory)
            status = NewtonStatus.CONVERGED
    attempt.needed = goal / (remaining + TINY)
    if guarded:
        for_the_law = limits.ledger * energy / (abs(gain) + TINY)
        attempt.needed = min(attempt.needed, for_the_law)
    return status


@inner
def _ratio(memory: NewtonMemory, attempt: Attempt, size: float, update: float) -> float:
    """θ, the ratio of successive updates.

    A first update has none yet and borrows the last one measured, scaled up by any greater
    distance from the Jacobian's point.
    """
    if attempt.iteration == 1:
        memory.contraction = min(1.0, AGEING * memory.contraction)
        return memory.contraction * max(1.0, (memory.moved + update) / memory.contraction_at)
    theta = max(update, 2e-16 * size) / max(attempt.update, TINY)
    if attempt.iteration == 2:
        memory.contraction = min(1.0, theta)
        memory.contraction_at = memory.moved + attempt.update + TINY
    return theta


@inner
def _status(
    limits: Tolerances,
    memory: NewtonMemory,
    attempt: Attempt,
    size: float,
    update: float,
    unsolved: float,
    lawful: bool,
) -> NewtonStatus:
    """What remains after an update δ is about θ δ/(1 − θ)."""
    attempt.iteration += 1
    memory.newton_iterations += 1
    if not (math.isfinite(update) and math.isfinite(size)):
        return NewtonStatus.NOT_FINITE
    # An earlier ratio may be that of a luckier linear solve.
    theta = max(_ratio(memory, attempt, size, update), unsolved)
    attempt.update = update

    careful, first = attempt.careful, attempt.iteration == 1
    trusted = theta < UNTRUSTED and not (careful and first)
    remaining = update * theta / (1 - theta) if trusted else update
    # Once V is exact the equations are linear in P, so one update with a new Jacobian solves them.
    fresh, exact = attempt.linearised == attempt.iteration, not first and remaining <= 1e-15 * size
    small = remaining <= limits.tolerance * size and (lawful or (exact and fresh))
    noise = update <= ROUND_OFF * size + 1e-15 * limits.unit
    stalled = not first and theta >= UNTRUSTED and fresh and noise
    stalled &= lawful or attempt.iteration > MOST_ITERATIONS / 2  # rough linear solves stall too
    if (small or stalled) and unsolved < 1 and not attempt.damped:
        if attempt.iteration > limits.patience:
            discard_jacobian(memory)
        return NewtonStatus.CONVERGED

    if careful or attempt.damped or exact or (not first and theta > SLOW):
        discard_jacobian(memory)
    if attempt.iteration >= (MOST_CAREFUL_ITERATIONS if careful else MOST_ITERATIONS):
        return NewtonStatus.TOO_SLOW
    if not (careful or first) and theta > 2 and update > SIZEABLE * size:
        return NewtonStatus.DIVERGED
    return NewtonStatus.GO_ON
