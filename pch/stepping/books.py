"""What a solved step did, and the running sums over all accepted ones."""

from typing import NamedTuple

from pch.jit import from_magnitude, inner, magnitude
from pch.jit.records import Record
from pch.model.problem import NEGATIVE
from pch.newton.iteration import evaluate
from pch.newton.state import Newton
from pch.parallel.team import pool
from pch.scheme.equations import levels, new_level
from pch.scheme.flows import dissipation, supply
from pch.scheme.invariants import add_exactly
from pch.stepping.history import History, level

NOISE = 1e-13  # changes of u below this, relative to max |u|, are not resolved


class Books(Record):
    """These names are part of the checkpoint format."""

    bulk_dissipated: float
    bulk_carry: float  # what rounding dropped from that sum
    wall_dissipated: float
    wall_carry: float
    inflow: float  # these three as `flows.supply` gives them
    inflow_carry: float
    wall_inflow: float
    wall_inflow_carry: float
    supplied: float
    supplied_carry: float
    mean: float  # type: ignore[assignment]  # of the initial data
    peak: float  # max |u| over all steps
    rate: float  # the last step's, as in Step

    @property
    def dissipated(self) -> float:
        return self.bulk_dissipated + self.wall_dissipated


class Step(NamedTuple):
    """Over the whole grid."""

    bulk_dissipated: float
    wall_dissipated: float
    inflow: float
    wall_inflow: float
    supplied: float
    negative: bool  # whether the mobility is, anywhere
    size: float  # max |V|
    spread: float  # max |V − mean|
    error: float  # of V; 0 where it was not estimated
    closing: float  # the largest share of its way to an edge of F or G that a node went
    motion: float  # over two steps, so that alternating stiff modes do not count
    rate: float  # that motion in unit time
    last_rate: float
    moving: bool  # by more than noise
    rising: bool  # and faster than in the last step


@inner
def _flows(newton: Newton) -> tuple[float, ...]:
    system, x, dt = newton.system, newton.x, newton.attempt.dt
    supplies, negatives = (0.0, 0.0, 0.0), 0
    if system.drive.active:
        evaluate(newton)
        supplies = supply(system, x, dt)
    elif len(system.bulk.mobility_calls):
        levels(system.bulk, x, newton.old)
    m, least = system.bulk.m, NEGATIVE * system.bulk.mobility
    for i in range(len(m)):
        negatives += m[i] < least
    in_bulk, at_wall, drag = dissipation(system, x, dt)
    return in_bulk, at_wall + drag, *supplies, float(negatives)


@inner
def _closing(newton: Newton) -> float:
    u, change, wall, largest = newton.old.u, newton.x.change, newton.system.wall, 0.0
    for edge in newton.system.bulk.potential.edges:
        for i in range(len(u)):
            largest = max(largest, change[i] / (edge - u[i]))
    for k, i in enumerate(wall.edge_nodes):
        largest = max(largest, change[i] / (wall.edges[k] - u[i]))
    return largest


@inner
def measure(books: Books, history: History, newton: Newton, estimated: bool) -> Step:
    """Of the solution in `newton.x`, with its error in `newton.correction` if it was estimated."""
    dt, mean, change = newton.attempt.dt, books.mean, newton.x.change
    older, owned = level(history.values, history.past, 1), len(newton.residuals.mass)
    largest = farthest = moved = wrong = 0
    for i in range(owned):
        v = new_level(history.old, change, i)
        largest, farthest = max(largest, magnitude(v)), max(farthest, magnitude(v - mean))
        moved = max(moved, magnitude(v - older[i]))
    for i in range(owned if estimated else 0):
        wrong = max(wrong, magnitude(newton.correction.change[i]))
    maxima = (from_magnitude(largest), from_magnitude(farthest), from_magnitude(wrong))
    own = (*_flows(newton), *maxima, _closing(newton), from_magnitude(moved))
    pooled = pool(newton.team, own, sums=6)
    bulk, wall, inflow, wall_inflow, supplied, negatives = pooled[:6]
    size, spread, error, closing, motion = pooled[6:]
    flows = bulk, wall, inflow, wall_inflow, supplied, negatives > 0
    rate, moving = motion / (dt + history.past.h1), motion > 100 * NOISE * size
    rising = moving and rate > books.rate > 0
    return Step(*flows, size, spread, error, closing, motion, rate, books.rate, moving, rising)


@inner
def enter(books: Books, step: Step) -> None:
    books.bulk_dissipated, books.bulk_carry = add_exactly(
        books.bulk_dissipated, books.bulk_carry, step.bulk_dissipated
    )
    books.wall_dissipated, books.wall_carry = add_exactly(
        books.wall_dissipated, books.wall_carry, step.wall_dissipated
    )
    books.inflow, books.inflow_carry = add_exactly(books.inflow, books.inflow_carry, step.inflow)
    books.wall_inflow, books.wall_inflow_carry = add_exactly(
        books.wall_inflow, books.wall_inflow_carry, step.wall_inflow
    )
    books.supplied, books.supplied_carry = add_exactly(
        books.supplied, books.supplied_carry, step.supplied
    )
    books.peak, books.rate = max(books.peak, step.size), step.rate


def open_books(books: Books, mean: float, peak: float) -> None:
    books.mean, books.peak = mean, peak


def forget_rate(books: Books) -> None:
    books.rate = 0.0
