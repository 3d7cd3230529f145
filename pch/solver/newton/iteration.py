"""One iteration: the residual, the Jacobian if it is due, and the test of convergence.

Convergence is judged by the update of V, since the residual's round-off grows with the grid.
"""

import math

from pch.platform.jit import from_magnitude, inner, kernel, larger, magnitude
from pch.platform.parallel.compiled import allreduce
from pch.solver.newton.state import Attempt, Newton, NewtonMemory, NewtonStatus, Tolerances
from pch.solver.scheme.equations import residual
from pch.solver.scheme.linearisation import linearise
from pch.solver.scheme.norms import ledger_defect
from pch.solver.scheme.terms import hold_mobility

MAX_ITERATIONS = 12
MAX_SAFEGUARDED_ITERATIONS = 60
# Where m nears 0, strong noise can make Newton's method cycle. So after this share of the allowed
# iterations, m keeps the values that it then has.
HOLD_AFTER = 2 / 3
# Bounds on the forcing term: the most in the first iteration of a step that is not loose, and the
# least and the most in any.
MAX_FIRST_FORCING, MIN_FORCING, MAX_FORCING = 1e-3, 1e-4, 0.2
AGEING = 1.2  # a ratio from an earlier step grows by this in each, so that it is soon measured anew
SLOW_RATIO = 0.02  # a ratio of successive updates above this asks for a new Jacobian
UNTRUSTED_RATIO = 0.5  # one above this says nothing of the error that remains
ROUND_OFF = 1e-11  # of max |V|: below it, updates that no longer shrink are noise
DIVERGENCE_FLOOR = 1e-6  # of max |V|: above it, an update that doubles means divergence
NOISE = 1e-13  # changes of u below this, relative to max |u|, are not resolved
TINY = 1e-300  # keeps divisors from being 0


@inner
def begin_attempt(
    newton: Newton, t: float, dt: float, safeguarded: bool, use_fallback: bool
) -> None:
    """Reset the record for an attempt at the step from t to t + Δt."""
    attempt = newton.attempt
    hold_mobility(newton.scheme.terms, False)
    attempt.middle = t + dt / 2
    attempt.dt, attempt.safeguarded, attempt.damped = dt, safeguarded, False
    attempt.iteration = attempt.renewed_at = 0
    attempt.strict = attempt.use_fallback = use_fallback
    attempt.mass_shifted = attempt.energy_closed = 0.0


@inner
def _most_iterations(attempt: Attempt) -> int:
    return MAX_SAFEGUARDED_ITERATIONS if attempt.safeguarded else MAX_ITERATIONS


@kernel
def forcing_term(tolerances: Tolerances, memory: NewtonMemory, attempt: Attempt) -> float:
    """Return the next linear solve's relative tolerance, as in an inexact Newton method."""
    if attempt.iteration:
        return min(max(attempt.needed_reduction / 2, MIN_FORCING), MAX_FORCING)
    most = MAX_FORCING if tolerances.loose_relative else MAX_FIRST_FORCING
    return min(max(memory.contraction / 2, MIN_FORCING), most)


@inner
def note_accepted(memory: NewtonMemory, attempt: Attempt, distance: float) -> None:
    """Remember how far an accepted step has moved u, and how much the laws had to be repaired."""
    memory.moved += distance
    memory.mass_repair = max(memory.mass_repair, attempt.mass_shifted)
    memory.ledger_repair = max(memory.ledger_repair, attempt.energy_closed)


@kernel
def discard_jacobian(memory: NewtonMemory) -> None:
    """Make the next iteration form a new Jacobian."""
    memory.kept_dt = 0.0


@inner
def evaluate_residual(newton: Newton) -> None:
    """Fill `newton.residuals` at the iterate `newton.x`."""
    attempt = newton.attempt
    residual(newton.scheme, newton.x, newton.old, attempt.middle, attempt.dt, newton.residuals)


@inner
def renew_jacobian(newton: Newton) -> None:
    """Linearise at the iterate, where the last residual must have been evaluated.

    Engines call this whenever `kept_dt` is not the step's Δt, and then rebuild their matrix.
    """
    memory, attempt = newton.memory, newton.attempt
    linearise(newton.scheme, newton.x, newton.old.u, attempt.dt, newton.linearisation)
    memory.kept_dt, memory.moved, attempt.renewed_at = attempt.dt, 0.0, attempt.iteration + 1
    memory.jacobians += 1
    hold_mobility(newton.scheme.terms, attempt.renewed_at >= HOLD_AFTER * _most_iterations(attempt))


@inner
def max_norms(newton: Newton) -> tuple[float, float]:
    """Return the first part's max |V|, and the correction's largest change of V in proportion.

    Each part's change counts against its own max |V|. It is collective.
    """
    systems, first, largest = newton.scheme.systems, 0.0, 0.0
    for k in range(len(systems)):
        u, change = newton.old.parts[k].u, newton.x.parts[k].change
        step, sizes, steps = newton.correction.parts[k].change, 0, 0
        for i in range(len(systems[k].bulk.weight)):
            sizes, steps = max(sizes, magnitude(u[i] + change[i])), max(steps, magnitude(step[i]))
        size, update = allreduce(
            newton.comm, (from_magnitude(sizes), from_magnitude(steps)), sums=0
        )
        size = larger(size, systems[k].least)
        first = first if k else size
        largest = larger(largest, update * first / size) if k else update
    return first, largest


@inner
def needs_another(newton: Newton) -> bool:
    """Tell whether a step that has converged by inexact solves needs another all the same.

    At rest, the first guess magnifies what such solves have left in the last levels. One update
    would leave as much again, which an adaptive controller takes for an instability.
    """
    if newton.tolerances.is_adaptive and newton.attempt.iteration == 1 and _was_misled(newton):
        newton.attempt.needed_reduction = 0.0
        return True
    return False


@inner
def _was_misled(newton: Newton) -> bool:
    """Tell whether the first guess of some part was much worse than none. It is collective."""
    found = False
    for k in range(len(newton.scheme.systems)):
        u, change = newton.old.parts[k].u, newton.x.parts[k].change
        step, moved, steps = newton.correction.parts[k].change, 0, 0
        for i in range(len(newton.scheme.systems[k].bulk.weight)):
            moved = max(moved, magnitude(2 * abs(change[i]) + NOISE * abs(u[i])))
            steps = max(steps, magnitude(step[i]))
        most = allreduce(newton.comm, (from_magnitude(moved), from_magnitude(steps)), sums=0)
        found |= most[1] > most[0]
    return found


@inner
def check_convergence(newton: Newton, linear_ratio: float, residual_ratio: float) -> NewtonStatus:
    """Count the iteration whose correction has just been applied, and return the status.

    `linear_ratio` is the share of its residual that the linear solve left, and `residual_ratio` is
    the norm of the new nonlinear residual over that of the last. Either may be 0 if the solve is
    exact. If the ledger is tested, `newton.residuals` must be those of the new iterate.

    It also sets `needed_reduction`, from which the next forcing term follows.
    """
    tolerances, attempt, drift, energy = newton.tolerances, newton.attempt, 0.0, 0.0
    loose = tolerances.loose_relative > 0 and not attempt.strict
    checks_ledger = tolerances.ledger < math.inf and not loose
    if checks_ledger:
        own = ledger_defect(newton.scheme, newton.x, newton.old, attempt.dt, newton.residuals)
        drift, energy = allreduce(newton.comm, own, sums=2)
    size, update = max_norms(newton)
    ledger_holds = not checks_ledger or abs(drift) <= tolerances.ledger * energy
    status = _status(newton, size, update, linear_ratio, ledger_holds)

    if attempt.iteration == 1:
        attempt.first_update = update
    theta, goal = max(residual_ratio, linear_ratio), tolerances.stol * size
    remaining = update * theta / (1 - theta) if theta < UNTRUSTED_RATIO else update
    # It is no use to solve past what the Jacobian's own error leaves of the residual.
    nonlinear = math.sqrt(max(residual_ratio**2 - linear_ratio**2, 0.0))
    if loose:
        discard_jacobian(newton.memory)  # a new one costs less than a cycle
        if attempt.iteration == 1:  # the next step's first solve need be no better
            newton.memory.contraction = nonlinear
        goal = max(
            goal, min(tolerances.loose_relative * attempt.first_update, tolerances.loose_cap * size)
        )
        if (
            status == NewtonStatus.ITERATING
            and remaining <= goal
            and theta < UNTRUSTED_RATIO
            and not attempt.damped
        ):
            status = NewtonStatus.CONVERGED
    attempt.needed_reduction = goal / (remaining + TINY)
    if checks_ledger:
        for_ledger = tolerances.ledger * energy / (abs(drift) + TINY)
        attempt.needed_reduction = max(min(attempt.needed_reduction, for_ledger), 2 * nonlinear)
    return status


@inner
def _contraction_ratio(memory: NewtonMemory, attempt: Attempt, size: float, update: float) -> float:
    """Return θ, the ratio of successive updates.

    A first update has none yet. It borrows the last one measured, scaled up if the iterate is now
    further from the Jacobian's point than it was then.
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
    newton: Newton,
    size: float,
    update: float,
    linear_ratio: float,
    ledger_holds: bool,
) -> NewtonStatus:
    """Apply the tests for convergence and for failure, and discard a Jacobian that is too old.

    The error that remains after an update δ is about θ δ/(1 − θ). An iteration also counts as
    converged if a new Jacobian no longer shrinks updates that are at the level of round-off.
    """
    tolerances, memory, attempt = newton.tolerances, newton.memory, newton.attempt
    attempt.iteration += 1
    memory.newton_iterations += 1
    if not (math.isfinite(update) and math.isfinite(size)):
        return NewtonStatus.NOT_FINITE
    # An earlier ratio may be that of a luckier linear solve.
    theta = max(_contraction_ratio(memory, attempt, size, update), linear_ratio)
    attempt.update = update

    safeguarded, first = attempt.safeguarded, attempt.iteration == 1
    trusted = theta < UNTRUSTED_RATIO and not (first and (safeguarded or tolerances.is_wary))
    remaining = update * theta / (1 - theta) if trusted else update
    # Once V is exact the equations are linear in P, so one update with a new Jacobian solves them.
    fresh, exact = attempt.renewed_at == attempt.iteration, not first and remaining <= 1e-15 * size
    small = remaining <= tolerances.stol * size and (ledger_holds or (exact and fresh))
    noise = update <= ROUND_OFF * size + 1e-15 * newton.scheme.systems[0].unit
    stalled = not first and theta >= UNTRUSTED_RATIO and fresh and noise
    # Inexact linear solves stall too, so if the ledger's test fails, try more iterations first.
    stalled &= ledger_holds or attempt.iteration > MAX_ITERATIONS / 2
    if (small or stalled) and linear_ratio < 1 and not attempt.damped:
        if attempt.iteration > tolerances.renew_after:
            discard_jacobian(memory)
        return NewtonStatus.CONVERGED

    if safeguarded or attempt.damped or exact or (not first and theta > SLOW_RATIO):
        discard_jacobian(memory)
    if attempt.iteration >= _most_iterations(attempt):
        return NewtonStatus.TOO_SLOW
    if not (safeguarded or first) and theta > 2 and update > DIVERGENCE_FLOOR * size:
        return NewtonStatus.DIVERGED
    return NewtonStatus.ITERATING
