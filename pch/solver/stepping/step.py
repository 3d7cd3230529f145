"""Measuring what a solved step did, over the whole grid."""

from typing import NamedTuple

from pch.platform.arrays import Floats
from pch.platform.jit import (
    NO_RANGE,
    extend_range,
    from_magnitude,
    from_range,
    inner,
    larger,
    magnitude,
)
from pch.platform.parallel.compiled import allreduce_array
from pch.problem.pde import MOBILITY_ROUNDING
from pch.solver.newton.conserving import inflow_precision
from pch.solver.newton.iteration import NOISE, evaluate_residual
from pch.solver.newton.state import Newton
from pch.solver.scheme.equations import fill_values, new_level
from pch.solver.scheme.flows import dissipation, inflow_sensitivity, mass_gained, supply
from pch.solver.scheme.system import Scheme
from pch.solver.scheme.terms import REACH, book_terms, run_terms
from pch.solver.stepping.history import History, level
from pch.solver.stepping.predictor import ringing_weights, truncation_weights


class Motion(NamedTuple):
    """How far and how fast u has moved, and the local error, all in the maximum norm."""

    spread: float  # max |V − the initial mean|, or less if u has since dwindled
    error: float  # the local error of V, or 0 if it was not estimated
    rate: float  # of u's change, over two steps so that alternating stiff modes do not count
    last_rate: float  # that of the step before
    moving: bool  # by more than noise
    accelerating: bool  # and faster than in the last step


class Flows(NamedTuple):
    """The energy and the mass that a step lost and gained, from `dissipation` and `supply`.

    All dissipation, and the terms' work, count as the first part's.
    """

    bulk_dissipated: float
    wall_dissipated: float  # with the drag
    inflow: float
    wall_inflow: float
    supplied: float  # the drives' work


class EdgeRinging(NamedTuple):
    """How much u alternates from step to step beside an edge of F's domain."""

    # How far a node went there and back in this step and the last, as a share of its distance from
    # the edge. It is the largest of any node.
    swing: float
    curvature: float  # the largest F″


class Step(NamedTuple):
    """What a solved step did to one part, as the controller and the statistics need it."""

    flows: Flows
    low: float  # min V
    high: float  # max V
    size: float  # max |V|
    distance: float  # the furthest that a node has moved in this step and the last together
    # The local error if no mode were stiff, in which ringing counts. In the first two steps, half
    # of max |V − U|.
    truncation: float
    # The furthest that a node has left the parabola through the last levels, other than by ringing.
    # In the first two steps it is 0.
    leap: float
    edge: EdgeRinging
    whole: Motion  # the motion of u itself
    # The same without any motion that all nodes share. A source can make that far larger than the
    # pattern, whose growth decides the future.
    pattern: Motion


# The columns of the measurements, which have a row for each part. First come nine sums over the
# ranks, then eleven maxima, and then what `note_context` adds. TO_EDGE is the largest share of its
# way to an edge of F that a node has gone.
(IN_BULK, AT_WALLS, NEGATIVES, INFLOW, WALL_INFLOW, SUPPLIED, GAIN, SENSITIVITY) = range(8)
SUMS, TO_EDGE, CONTEXT, COLUMNS = 9, 19, 20, 25


@inner
def _shared_flows(newton: Newton, driven: Scheme | None) -> tuple[float, float, float]:
    """Return this rank's dissipation in the bulk and at the walls, and the terms' work.

    It leaves the mobility evaluated at the solution, and if the run is `driven` all else too.
    """
    scheme, x, attempt, work = newton.scheme, newton.x, newton.attempt, 0.0
    if driven is not None:
        evaluate_residual(newton)
        work = book_terms(scheme.terms, x.all, newton.old.u)
    elif scheme.refills:
        fill_values(scheme, x, newton.old, attempt.middle)
    in_bulk, at_wall, drag = dissipation(scheme, x, attempt.dt)
    return in_bulk, at_wall + drag + scheme.terms.interval.dissipated, work


@inner
def _supplies(newton: Newton, driven: Scheme | None, part: int, more: float) -> tuple[float, ...]:
    """Return a part's `supply` with `more` work, `mass_gained` and `inflow_sensitivity`."""
    if driven is None:
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    system, x, dt = driven.systems[part], newton.x.parts[part], newton.attempt.dt
    inflow, wall_inflow, work = supply(system, x, dt)
    own, shared = inflow_sensitivity(system, x, dt), system.drive.sensitivity
    sensitivities = own[0] + dt * shared[0], own[1] + dt * shared[1]
    return inflow, wall_inflow, work + more, mass_gained(system, x.change), *sensitivities


@inner
def _negatives(scheme: Scheme, part: int) -> float:
    """Count the nodes at which a part's mobility is negative, or the matrix indefinite."""
    bulk, count = scheme.systems[part].bulk, scheme.terms.interval.negatives
    for i in range(len(bulk.m)):
        count += bulk.m[i] < MOBILITY_ROUNDING * bulk.mobility
    return float(count)


@inner
def _reconcile_inflow(newton: Newton, row: Floats) -> None:
    """Move a field's inflow towards the mass gained, but by no more than the inflow's own error.

    The work moves along with it.
    """
    if row[SENSITIVITY] > 0:
        most = inflow_precision(newton)
        share = min(max((row[GAIN] - row[INFLOW]) / row[SENSITIVITY], -most), most)
        row[INFLOW] += share * row[SENSITIVITY]
        row[SUPPLIED] += share * row[SENSITIVITY + 1]


@inner
def _edge_ringing(history: History, newton: Newton, part: int) -> tuple[float, float, float]:
    """Return a part's EdgeRinging and its TO_EDGE on this rank."""
    u, change, terms = newton.old.parts[part].u, newton.x.parts[part].change, newton.scheme.terms
    bulk, swing, slope = newton.scheme.systems[part].bulk, terms.interval.swing, 0.0
    toward = terms.interval.toward if len(terms.curvatures) else 0.0
    older = level(history.values, history.steps, 1)[part * len(u) :]
    for edge in bulk.potential.edges:
        for i in range(len(bulk.weight)):
            on, back = change[i] / (edge - u[i]), (older[i] - u[i]) / (edge - u[i])
            swing, slope = max(swing, min(on, back), min(-on, -back)), max(slope, bulk.slope[i])
            toward = max(toward, on)
    return swing, terms.curvatures[part] if len(terms.curvatures) else 2 * slope, toward


@inner
def _extents(history: History, newton: Newton, part: int, estimated: bool) -> tuple[float, ...]:
    """Return a part's ranges of V, its motion and its error, its `truncation` and its `leap`.

    Each range is a pair as from `from_range`, so all eight are maxima over the ranks.
    """
    steps, old, change = history.steps, newton.old.parts[part], newton.x.parts[part].change
    u, owned = old.u, len(newton.residuals.parts[part].mass)
    older = level(history.values, steps, 1)[part * len(u) :]
    oldest = level(history.values, steps, 2)[part * len(u) :]
    before = level(history.values, steps, min(3, steps.history))[part * len(u) :]
    share, first, second = truncation_weights(steps, newton.attempt.dt)
    a, b, c = ringing_weights(steps, first, second)
    value_range = motion_range = error_range = NO_RANGE
    largest, leap, error = 0, 0, newton.correction.parts[part].change
    for i in range(owned):
        v = new_level(old, change, i)
        value_range, motion_range = (
            extend_range(value_range, v),
            extend_range(motion_range, v - older[i]),
        )
        departure = change[i] - first * (older[i] - u[i]) - second * (oldest[i] - u[i])
        largest = max(largest, magnitude(departure))
    for i in range(owned if estimated else 0):
        error_range = extend_range(error_range, error[i])
        d1, d2, d3 = older[i] - u[i], oldest[i] - u[i], before[i] - u[i]
        # Ringing adds to the first of these, and nothing to the others.
        sizes = change[i] - first * d1 - second * d2, change[i] - a * d1 - b * d2 - c * d3
        leap = max(leap, min(magnitude(sizes[0]), magnitude(sizes[1]), magnitude(change[i] - d1)))
    errors = from_range(error_range) if estimated else (0.0, 0.0)
    off_course = share * from_magnitude(largest), from_magnitude(leap)
    return from_range(value_range) + from_range(motion_range) + errors + off_course


@inner
def _sizes(below: float, above: float) -> tuple[float, float]:
    """Return two measures of values that lie between −`below` and `above`.

    The first is their largest magnitude. The second is their range if that is smaller, which leaves
    out a shift that they all share.
    """
    size = larger(below, above)
    return size, -larger(-size, -below - above)


@inner
def _motion(
    spread: float, error: float, distance: float, time: float, last: float, size: float
) -> Motion:
    """Return the Motion of u over `distance` in `time`. `last` is the last step's rate."""
    rate, moving = distance / time, distance > 100 * NOISE * size
    return Motion(spread, error, rate, last, moving, moving and rate > last > 0)


@inner
def measure_step(
    history: History, newton: Newton, driven: Scheme | None, estimated: bool, measured: Floats
) -> None:
    """Measure the solution in `newton.x`, with one reduction over the ranks for each part.

    If `estimated`, its error is in `newton.correction`.
    """
    scheme, older = newton.scheme, level(history.values, history.steps, 1)
    in_bulk, at_walls, work = _shared_flows(newton, driven)
    if len(scheme.terms.curvatures):
        run_terms(scheme.terms, REACH, 1.0, newton.x.change, newton.old.u, older)
    for part, row in enumerate(measured):
        sums = (in_bulk, at_walls, _negatives(scheme, part), *_supplies(newton, driven, part, work))
        maxima = _extents(history, newton, part, estimated) + _edge_ringing(history, newton, part)
        for k, value in enumerate(sums + maxima):
            row[k] = value
        allreduce_array(newton.comm, row[:CONTEXT], SUMS)
        row[CONTEXT], in_bulk, at_walls, work = newton.attempt.dt + history.steps.h1, 0.0, 0.0, 0.0
    for part in range(len(measured) - 1, -1, -1):  # a wall's own value comes before its field
        row, system = measured[part], scheme.systems[part]
        if system.bulk.conserved:
            _reconcile_inflow(newton, row)
        else:
            measured[system.host, GAIN] += row[GAIN] - row[INFLOW]


@inner
def note_context(row: Floats, mean: float, rate: float, pattern_rate: float, least: float) -> None:
    """Complete a part's measurements with its initial mean, its last rates and `System.least`."""
    row[CONTEXT + 1], row[CONTEXT + 2], row[CONTEXT + 3] = mean, rate, pattern_rate
    row[CONTEXT + 4] = least


@inner
def step_of(row: Floats) -> Step:
    """Return the Step that one part's measurements describe."""
    below, high, back, forth, under, over, truncation, leap, swing, curvature = row[SUMS:TO_EDGE]
    time, mean, rate, pattern_rate, least = row[CONTEXT:]
    flows = Flows(row[IN_BULK], row[AT_WALLS], row[INFLOW], row[WALL_INFLOW], row[SUPPLIED])
    size, spreads = _sizes(below, high)[0], _sizes(mean + below, high - mean)
    distances, errors = _sizes(back, forth), _sizes(under, over)
    # A field that has dwindled may grow again, and its errors with it. So its size counts.
    spread = min(spreads[0], 2 * size + distances[0])
    whole = _motion(spread, errors[0], distances[0], time, rate, max(size, least))
    pattern = _motion(spreads[1], errors[1], distances[1], time, pattern_rate, max(size, least))
    edge = EdgeRinging(swing, curvature)
    return Step(flows, -below, high, size, distances[0], truncation, leap, edge, whole, pattern)
