"""Estimating the local error of a solved step."""

from typing import NamedTuple

import numpy as np

from pch.platform.arrays import Floats
from pch.platform.jit import from_magnitude, inner, magnitude
from pch.platform.jit.records import Record
from pch.problem.mixture import Mixture
from pch.solver.engines import SOLVE_LINEAR, EntryPoint, run_operation
from pch.solver.newton.state import Newton, NewtonStatus
from pch.solver.scheme.equations import add_drives, fill_values, inertia
from pch.solver.scheme.layout import Patches
from pch.solver.stepping.history import History, level
from pch.solver.stepping.predictor import truncation_weights

# The drives are sampled this share of Δt from a step's middle. That is just inside its ends, since
# a jump right at an end does the step no harm.
END_OFFSET = 0.4999999
# Mostly the linear solve changes the error's size by a factor within this range, and that factor
# changes slowly. On a line, where the solve costs as much as Newton's method, the factor is then
# reused in the solve's place for up to MAX_REUSES steps.
REUSABLE_RANGE = 0.8, 1.05
MAX_REUSES = 7


class Filtering(Record):
    """The factor by which the Jacobian last filtered the error, and how long it may be reused.

    These names are part of the checkpoint format.
    """

    passed: float  # the maximum of the filtered error over that of the truncation error
    spared: int  # how many more steps may reuse that factor, and so need no solve


class Estimator(NamedTuple):
    """The work arrays and the state of the error estimate."""

    truncation: Floats  # the unfiltered error of each part's V, at the ghosts too
    quadrature: Floats | None  # the drives' error in the residuals; None if they have none
    filtering: Filtering
    may_reuse: bool  # whether `Filtering.passed` may stand in for a solve


def make_estimator(mixture: Mixture, patches: Patches) -> Estimator:
    bends = mixture.is_timed or mixture.has_nonlinear_drive
    quadrature = np.zeros(patches.size) if bends else None
    may_reuse = mixture.grid.dimension == len(patches) == 1 and not bends
    truncation = np.zeros(len(patches) * len(patches[0].nodes))
    return Estimator(truncation, quadrature, Filtering.zeros(), may_reuse)


def forget_filtering(filtering: Filtering) -> None:
    """Make the next estimate solve its linear system."""
    filtering.spared = 0


@inner
def estimate_error(
    estimator: Estimator | None, history: History, engine: EntryPoint, newton: Newton, retried: bool
) -> NewtonStatus:
    """Estimate the step's local error into `newton.correction`, and return the solve's status.

    The truncation error is filtered by a solve with the Jacobian. That leaves it alone in slow
    modes, and divides it by their rate times Δt/2 in stiff ones, whose harmless ringing would
    otherwise hold Δt down. A step that is `retried` never reuses an earlier factor.
    """
    if estimator is None:
        return NewtonStatus.CONVERGED
    dt, filtering, error = newton.attempt.dt, estimator.filtering, newton.correction.change
    if filtering.spared and not retried:
        filtering.spared -= 1
        _truncation(history, newton.x.change, dt, filtering.passed, error)
        return NewtonStatus.CONVERGED
    _quadrature(newton, estimator.quadrature)
    _truncation(history, newton.x.change, dt, 1.0, estimator.truncation)
    for k in range(len(newton.scheme.systems)):
        own = estimator.truncation[k * len(newton.x.parts[k].change) :]
        inertia(newton.scheme.systems[k], own, dt, newton.residuals.parts[k])
    _add(estimator.quadrature, newton.residuals.all)
    status = run_operation(engine, SOLVE_LINEAR)
    if estimator.may_reuse and status == NewtonStatus.CONVERGED:
        before, after = _largest(estimator.truncation), _largest(error)
        reusable = REUSABLE_RANGE[0] * before < after < REUSABLE_RANGE[1] * before
        filtering.passed, filtering.spared = (after / before, MAX_REUSES) if reusable else (0.0, 0)
    return status


@inner
def _add(values: Floats | None, out: Floats) -> None:
    if values is not None:
        for k in range(len(values)):
            out[k] += values[k]


@inner
def _largest(values: Floats) -> float:
    """Return the largest magnitude, or NaN if there is one."""
    largest = 0
    for i in range(len(values)):
        largest = max(largest, magnitude(values[i]))
    return from_magnitude(largest)


@inner
def _truncation(history: History, change: Floats, dt: float, factor: float, out: Floats) -> None:
    """Set `out` to `factor` times the local error that the step has if all its modes are slow.

    `change` is the step's V − U.
    """
    steps, ring = history.steps, history.values
    share, first, second = truncation_weights(steps, dt)
    u0, u1, u2 = level(ring, steps, 0), level(ring, steps, 1), level(ring, steps, 2)
    for i in range(len(out)):
        out[i] = factor * share * (change[i] - first * (u1[i] - u0[i]) - second * (u2[i] - u0[i]))


@inner
def _quadrature(newton: Newton, out: Floats | None) -> None:
    """Set `out` to the drives' error: their mean at the step's ends, less their middle value.

    For u′ = λu + s the error is Δt³ (u‴/12 − s″/8). This is the second term, with s″ taken along
    the line from U to V. Without it, a source that jumps in the step's second half would be noticed
    only after it. And a source that balances F′ could drag on a front unseen.
    """
    if out is None:
        return
    scheme, x, r, dt = newton.scheme, newton.trial, newton.residuals, newton.attempt.dt
    for k in range(len(out)):
        out[k], x.all[k] = 0.0, newton.x.all[k]
    for side, weight in ((-END_OFFSET, -0.5), (END_OFFSET, -0.5), (0.0, 1.0)):
        for i in range(len(x.change)):  # which moves Ā to that side
            x.change[i] = (1 + 2 * side) * newton.x.change[i]
        r.all[:] = 0.0
        fill_values(scheme, x, newton.old, newton.attempt.middle + side * dt)
        add_drives(scheme, x, newton.attempt.middle + side * dt, dt, r)
        for k in range(len(out)):
            out[k] += weight * r.all[k]
