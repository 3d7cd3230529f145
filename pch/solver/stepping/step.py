"""What a solved step did, over the whole grid."""

from typing import NamedTuple

import numpy as np

from pch.platform.jit import NO_RANGE, extend_range, from_magnitude, from_range, inner, magnitude
from pch.platform.parallel.compiled import allreduce
from pch.problem.pde import MOBILITY_ROUNDING
from pch.solver.newton.conserving import inflow_precision
from pch.solver.newton.iteration import evaluate_residual
from pch.solver.newton.state import Newton
from pch.solver.scheme.equations import fill_levels, new_level
from pch.solver.scheme.flows import dissipation, inflow_sensitivity, mass_gained, supply
from pch.solver.scheme.system import Drive
from pch.solver.stepping.history import History, level
from pch.solver.stepping.predictor import truncation_weights

NOISE = 1e-13  # changes of u below this, relative to max |u|, are not resolved
MIN_SIZE = 0.01  # of u's unit: a smaller max |u| counts as this, since F′ rounds no finer there


class Motion(NamedTuple):
    spread: float  # max |V − the initial mean|
    error: float  # of V; 0 where it was not estimated
    rate: float  # over two steps, so that alternating stiff modes do not count
    last_rate: float
    moving: bool  # by more than noise
    accelerating: bool  # and faster than in the last step


class Flows(NamedTuple):
    """As `dissipation` and `supply` give them."""

    bulk_dissipated: float
    wall_dissipated: float
    inflow: float
    wall_inflow: float
    supplied: float


class EdgeRinging(NamedTuple):
    """How much u alternates from step to step beside an edge of F's domain."""

    # How far a node went there and back in this step and the last, as a share of its distance from
    # the edge. It is the largest of any node.
    swing: float
    curvature: float  # the largest F″


class Step(NamedTuple):
    flows: Flows
    negative_mobility: bool  # whether the mobility is, anywhere
    low: float  # min V
    high: float
    size: float  # max |V|
    distance: float  # that u has moved in two steps
    # The local error if no mode were stiff, in which ringing counts. In the first two steps, half
    # of max |V − U|.
    truncation: float
    edge: EdgeRinging
    whole: Motion
    # The same without any motion that all nodes share. A source can make that far larger than the
    # pattern, whose growth decides the future.
    pattern: Motion


@inner
def _supplies(newton: Newton, drive: Drive | None) -> tuple[float, ...]:
    """Return `supply`, `gained` and `sensitivity`, and leave the mobility at the solution's."""
    system, x, dt = newton.system, newton.x, newton.attempt.dt
    if drive is None:
        if len(system.bulk.mobility_calls):
            fill_levels(system.bulk, x, newton.old)
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    evaluate_residual(newton)
    return *supply(system, x, dt), mass_gained(system, x.change), *inflow_sensitivity(system, x, dt)


@inner
def _flows(newton: Newton, drive: Drive | None) -> tuple[float, ...]:
    system, x, dt = newton.system, newton.x, newton.attempt.dt
    supplies, negatives = _supplies(newton, drive), 0
    m, least = system.bulk.m, MOBILITY_ROUNDING * system.bulk.mobility
    for i in range(len(m)):
        negatives += m[i] < least
    in_bulk, at_wall, drag = dissipation(system, x, dt)
    dissipated, last = (in_bulk, at_wall + drag), (float(negatives),)
    return dissipated + supplies + last


@inner
def _reconcile_inflow(
    newton: Newton, flows: Flows, gain: float, sensitivity: float, work_sensitivity: float
) -> Flows:
    """Within its own error, and no further, the inflow is taken from the mass gained."""
    if not sensitivity > 0:
        return flows
    most = inflow_precision(newton)
    share = min(max((gain - flows.inflow) / sensitivity, -most), most)
    inflow, supplied = flows.inflow + share * sensitivity, flows.supplied + share * work_sensitivity
    return Flows(flows.bulk_dissipated, flows.wall_dissipated, inflow, flows.wall_inflow, supplied)


@inner
def _edge_ringing(history: History, newton: Newton) -> tuple[float, float]:
    """Return this patch's EdgeRinging."""
    u, change, bulk = newton.old.u, newton.x.change, newton.system.bulk
    older, swing, slope = level(history.values, history.steps, 1), 0.0, 0.0
    for edge in bulk.potential.edges:
        for i in range(len(bulk.weight)):
            on, back = change[i] / (edge - u[i]), (older[i] - u[i]) / (edge - u[i])
            swing, slope = max(swing, min(on, back), min(-on, -back)), max(slope, bulk.slope[i])
    return swing, 2 * slope


@inner
def _extents(history: History, newton: Newton, estimated: bool) -> tuple[float, ...]:
    """The ranges of V, of its motion and of its error, and the largest truncation error."""
    steps, change, owned = history.steps, newton.x.change, len(newton.residuals.mass)
    u, older, oldest = (
        history.old.u,
        level(history.values, steps, 1),
        level(history.values, steps, 2),
    )
    share, first, second = truncation_weights(steps, newton.attempt.dt)
    value_range = motion_range = error_range = NO_RANGE
    largest = 0
    for i in range(owned):
        v = new_level(history.old, change, i)
        value_range, motion_range = (
            extend_range(value_range, v),
            extend_range(motion_range, v - older[i]),
        )
        departure = change[i] - first * (older[i] - u[i]) - second * (oldest[i] - u[i])
        largest = max(largest, magnitude(departure))
    for i in range(owned if estimated else 0):
        error_range = extend_range(error_range, newton.correction.change[i])
    errors = from_range(error_range) if estimated else (0.0, 0.0)
    truncation = (share * from_magnitude(largest),)
    return from_range(value_range) + from_range(motion_range) + errors + truncation


@inner
def _sizes(below: float, above: float) -> tuple[float, float]:
    """Of values between −`below` and `above`: their largest size, and that or their range."""
    size = np.maximum(below, above)  # it keeps a NaN
    return size, np.minimum(size, below + above)


@inner
def _motion(
    spread: float, error: float, distance: float, time: float, last: float, size: float
) -> Motion:
    rate, moving = distance / time, distance > 100 * NOISE * size
    return Motion(spread, error, rate, last, moving, moving and rate > last > 0)


@inner
def measure_step(
    history: History,
    newton: Newton,
    drive: Drive | None,
    mean: float,
    rates: tuple[float, float],
    estimated: bool,
) -> Step:
    """Of the solution in `newton.x`, with its error in `newton.correction` if it was estimated.

    `mean` is that of the initial data, and `rates` are the last step's.
    """
    own = (
        _flows(newton, drive)
        + _extents(history, newton, estimated)
        + _edge_ringing(history, newton)
    )
    reduced = allreduce(newton.comm, own, sums=9)
    bulk, wall, inflow, wall_inflow, supplied, gain, sensitivity, work_sensitivity, negatives = (
        reduced[:9]
    )
    below, high, back, forth, under, over, truncation, swing, curvature = reduced[9:]
    flows = Flows(bulk, wall, inflow, wall_inflow, supplied)
    flows = _reconcile_inflow(newton, flows, gain, sensitivity, work_sensitivity)
    size, spreads = _sizes(below, high)[0], _sizes(mean + below, high - mean)
    distances, errors = _sizes(back, forth), _sizes(under, over)
    time = newton.attempt.dt + history.steps.h1
    whole = _motion(spreads[0], errors[0], distances[0], time, rates[0], size)
    pattern = _motion(spreads[1], errors[1], distances[1], time, rates[1], size)
    edge, negative_mobility = EdgeRinging(swing, curvature), negatives > 0
    return Step(
        flows, negative_mobility, -below, high, size, distances[0], truncation, edge, whole, pattern
    )
