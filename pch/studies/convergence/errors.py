"""Estimating the error of u, of an event's time or of a measure, from a run and finer ones."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
import scipy

from pch.platform.arrays import Floats, Ints
from pch.problem.grid import Grid
from pch.results.analysis.measures import ERROR
from pch.results.result import Result
from pch.storage.layout import WALL_VALUE
from pch.storage.survey import Row

EXTRAPOLATED = "_extrapolated"  # the ending of a column with the value that finer runs point to
WRONG_PATTERN = 0.5  # an error of this fraction of the range of u is one phase for the other
ROUND_OFF = 1e-12  # differences below this fraction of the range of u show no order
UNIFORM = 1e-8  # of the largest of several fields: no field's range counts as less
# Adaptive steps fall otherwise on each grid, which moves u by up to this share of their error.
SCATTER = 0.4


@dataclass(frozen=True)
class RefinementSeries:
    """The differences between runs that are each twice as fine as the one before."""

    sizes: list[float]  # each one's Δx, or its mean Δt
    t: Floats
    changes: Floats  # (levels − 1, t): max |difference| of successive runs at the coarsest nodes
    error: Floats  # (t,): the coarsest run's error
    scale: float  # the range of u
    adapts: bool  # whether the steps are adaptive

    def differences(self, until: float) -> Floats:
        """Return the largest difference of each run from the next, over t ≤ `until`."""
        return self.changes[:, self.t <= until].max(axis=1)

    def scatter(self, until: float) -> float:
        """For a series in time, return by how much u differs by chance from one grid to another."""
        return max(SCATTER * self.adapts * self.differences(until)[0], ROUND_OFF * self.scale)

    def orders(self, until: float, scatter: float = 0.0) -> list[float | None]:
        """Return the observed order of each three successive runs, over t ≤ `until`.

        It is None where a difference is at round-off or within `scatter`, or two sizes are equal.
        """
        d, least = self.differences(until), max(scatter, ROUND_OFF * self.scale)
        return [
            math.log(d[k] / d[k + 1], self.sizes[k] / self.sizes[k + 1])
            if min(d[k], d[k + 1]) > least and self.sizes[k] != self.sizes[k + 1]
            else None
            for k in range(len(d) - 1)
        ]


def _nearest(run: Result, t: Floats) -> Ints:
    """Return the index of the run's nearest snapshot to each time."""
    return np.searchsorted((run.t[1:] + run.t[:-1]) / 2, t)


def shared_times(runs: list[Result]) -> Floats:
    """Return the times at which every run has a snapshot.

    A run that was extended to a later end has other snapshots than one that went straight.
    """
    t = runs[0].t
    for run in runs:
        t = t[np.isclose(run.t[_nearest(run, t)], t, rtol=1e-12, atol=0)]
    return t


def _shared_nodes(run: Result, coarsest: Result) -> Ints | tuple[slice, ...]:
    """Return an index that picks the coarsest run's nodes from this run's, which has them all."""
    grid, first = run._grid, coarsest._grid
    if isinstance(grid, Grid) and isinstance(first, Grid):
        return (slice(None, None, grid.cells[0] // first.cells[0]),) * grid.dimension
    if np.array_equal(run.points[: first.size], coarsest.points):
        return np.arange(first.size)
    return scipy.spatial.KDTree(run.points).query(coarsest.points)[1]


class Unknown(NamedTuple):
    """Something whose error is estimated: a field, or its own value on the walls."""

    field: str = "u"
    array: str = "u"  # or WALL_VALUE

    @property
    def name(self) -> str:
        return self.field + self.array.removeprefix("u")


def unknowns(run: Result) -> list[Unknown]:
    on_walls = (name for name in run.fields if WALL_VALUE in run.field(name)._nodal)
    return [*map(Unknown, run.fields), *(Unknown(name, WALL_VALUE) for name in on_walls)]


def shared_fields(runs: list[Result], t: Floats, unknown: Unknown) -> Iterator[list[Floats]]:
    """Yield, for each of the times, every run's values at the first run's nodes that have one."""
    runs = [run.field(unknown.field) for run in runs]
    has_value = ~np.isnan(runs[0].snapshot(0, unknown.array))
    shared = [_shared_nodes(run, runs[0]) for run in runs]
    for places in np.transpose([_nearest(run, t) for run in runs]).tolist():
        each = zip(runs, places, shared, strict=True)
        yield [run.snapshot(at, unknown.array)[nodes][has_value] for run, at, nodes in each]


def _spacing(run: Result, coarsest: Result) -> float:
    if isinstance(run._grid, Grid):
        return run.x[1]
    more = run.config["domain"]["refine"] - coarsest.config["domain"]["refine"]
    return coarsest._grid.spacing[0] / 2**more


def _order_in_space(run: Result) -> int:
    return 1 if run.config["solver"]["scheme"] == "one-sided" else run._grid.order


def refinement_series(
    runs: list[Result], direction: str, t: Floats | None = None, unknown: Unknown | None = None
) -> RefinementSeries:
    """Compare runs, the coarsest first, that are refined in the `direction` "space" or "time".

    They are compared at the times `t`, by default all that they share, and by default in u.
    """
    t, unknown = shared_times(runs) if t is None else t, unknown or Unknown()
    changes, gaps = np.zeros((len(runs) - 1, len(t))), np.zeros(len(t))
    # A wall may keep nearly one value throughout, so its range counts from 0.
    low, high = (0.0, 0.0) if unknown.array == WALL_VALUE else (math.inf, -math.inf)
    for index, fields in enumerate(shared_fields(runs, t, unknown)):
        changes[:, index] = [np.abs(change).max() for change in np.diff(fields, axis=0)]
        gaps[index] = np.abs(fields[0] - fields[-1]).max()
        low, high = min(low, fields[-1].min()), max(high, fields[-1].max())
    in_space = direction == "space"
    order = _order_in_space(runs[0]) if in_space else 2
    # The finest run has an error too, which Richardson extrapolation adds to the difference.
    error = np.maximum(gaps, changes[0]) / (1 - 2.0 ** (-order * (len(runs) - 1)))
    sizes = [float(_spacing(run, runs[0]) if in_space else _step(run)) for run in runs]
    adapts = "tolerance" in runs[0].config["time"]
    # Beside others, a field may stay uniform, and then its range is only their rounding errors.
    least = UNIFORM * runs[0].summary["max_abs_u"] * (len(runs[0].fields) > 1)
    return RefinementSeries(sizes, t, changes, error, max(float(high - low), least) or 1.0, adapts)


def _step(run: Result) -> float:
    """Return the run's mean Δt, or for adaptive steps tolerance^⅓, to which Δt is proportional."""
    time = run.config["time"]
    return run.t[-1] / run.steps[-1] if "tolerance" not in time else time["tolerance"] ** (1 / 3)


def all_series(runs: list[Result], unknown: Unknown) -> dict[str, RefinementSeries]:
    """Return the series in space and in time, from the members of `refinements` in their order."""
    levels, t = (len(runs) + 1) // 2, shared_times(runs)
    return {
        "space": refinement_series(runs[:levels], "space", t, unknown),
        "time": refinement_series([runs[0], *runs[levels:]], "time", t, unknown),
    }


class Refinement(TypedDict):
    """The findings in one direction, from the run as given to the finest."""

    sizes: list[float]
    differences: list[float]
    orders: list[float | None]
    max_error: float


class EventError(TypedDict):
    """An event's time in each run, with its estimated error and its extrapolated value.

    None stands for an event that has not happened in some run.
    """

    time: float | None  # in the run as given
    error: float | None
    space: list[float | None]  # its times, from the run as given to the finest
    steps: list[float | None]
    extrapolated: float | None


def _richardson(values: Sequence[float], order: int) -> tuple[float, float]:
    """Return the error of the first of these values, and the limit to which they point.

    They are from the members of `refinements` in their order, and have this `order` in space.
    """
    levels = (len(values) + 1) // 2
    by_direction = np.array([values[:levels], [values[0], *values[levels:]]], float)
    last_changes = by_direction[:, -1] - by_direction[:, -2]
    shifts = by_direction[:, -1] + last_changes / (2.0 ** np.array([order, 2]) - 1) - values[0]
    error = np.maximum(np.abs(shifts), np.ptp(by_direction, axis=1)).sum()
    return float(error), float(values[0] + shifts.sum())


def event_errors(runs: list[Result]) -> dict[str, EventError]:
    """Estimate the error of each event's time, from the members of `refinements` in their order."""
    levels, found = (len(runs) + 1) // 2, {}
    for name in runs[0].config.get("events", {}):
        times = [run.summary["events"].get(name) for run in runs]
        space, steps = times[:levels], [times[0], *times[levels:]]
        found[name] = one = EventError(
            time=times[0], error=None, space=space, steps=steps, extrapolated=None
        )
        if None not in times:
            one["error"], one["extrapolated"] = _richardson(
                np.array(times).tolist(), _order_in_space(runs[0])
            )
    return found


def with_errors(rows: list[Row], names: Sequence[str], first: Result) -> Row:
    """Return the first row's values of these columns, each with its error and its limit.

    The `rows` are measured in the members of `refinements`, of which `first` is the run as given.
    Interfaces are located at order 2, whatever the run's order. A measure's own uncertainty, which
    no refinement removes, is added.
    """
    found: Row = {}
    for name in names:
        error, limit = _richardson([row[name] for row in rows], min(2, _order_in_space(first)))
        error += rows[0].get(name + ERROR, 0.0)
        found |= {name: rows[0][name], name + ERROR: error, name + EXTRAPOLATED: limit}
    return found


class FieldReport(TypedDict):
    """The findings on one field, or on its own value on the walls."""

    resolved: bool
    resolved_until: float
    wrong_pattern_from: float | None
    end: float
    limited_by: str | None
    allowed_error: float
    max_error: float
    orders_until: float
    space: Refinement
    time: Refinement


class ConvergenceReport(FieldReport):
    """The findings of `pch converge`, as convergence.json has them: those on the worst field."""

    events: dict[str, EventError]
    field: NotRequired[str]  # the worst; these two only unless u is the one unknown
    fields: NotRequired[dict[str, FieldReport]]
    recommended_order: NotRequired[int]  # these two only where there is a choice
    errors_by_order: NotRequired[dict[str, float]]


def _refinement(one: RefinementSeries, until: float, scatter: float = 0.0) -> Refinement:
    return {
        "sizes": one.sizes,
        "differences": one.differences(until).tolist(),
        "orders": one.orders(until, scatter),
        "max_error": float(one.error.max()),
    }


def field_report(series: dict[str, RefinementSeries], threshold: float) -> FieldReport:
    """Add up the errors from space and from time, and report until when the run is resolved.

    `threshold` is the allowed error, over the range of u.
    """
    space, time = series["space"], series["time"]
    t, error, allowed = space.t, space.error + time.error, threshold * space.scale
    beyond = np.flatnonzero(error > allowed)
    until = float(t[max(0, beyond[0] - 1)] if beyond.size else t[-1])
    wrong = t[error > WRONG_PATTERN * space.scale]
    window = until or float(t[-1])
    limited_by = None
    if beyond.size:  # other cells bring other adaptive steps, which may remove the error by chance
        by_chance = (1 + SCATTER * time.adapts) * time.error[beyond[0]]
        limited_by = "time" if space.error[beyond[0]] < by_chance else "space"
    return {
        "resolved": not beyond.size,
        "resolved_until": until,
        "wrong_pattern_from": float(wrong[0]) if wrong.size else None,
        "end": float(t[-1]),
        "limited_by": limited_by,
        "allowed_error": allowed,
        "max_error": float(error.max()),
        "orders_until": window,
        "space": _refinement(space, window, time.scatter(window)),
        "time": _refinement(time, window),
    }


def worst_of(reports: dict[Unknown, FieldReport]) -> Unknown:
    """Return what is the first not to be resolved, or else what comes nearest to its threshold."""

    def rank(unknown: Unknown) -> tuple[float, float]:
        one = reports[unknown]
        return one["resolved_until"], -one["max_error"] / one["allowed_error"]

    return min(reports, key=rank)
