"""The running sums and extremes over all accepted steps."""

from pch.platform.jit import inner
from pch.platform.jit.records import Record
from pch.solver.scheme.invariants import add_exactly
from pch.solver.stepping.clock import Clock
from pch.solver.stepping.step import LEAST_SIZE, NOISE, Step

FLAT = 2e-3  # of u's unit: u is nearly uniform while its range is below this


class Statistics(Record):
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
    lowest: float  # min u, likewise
    highest: float
    widest: float  # the largest range of u in one level
    rate: float  # the last step's, as in Motion
    pattern_rate: float
    # The last time at which u was uniform but for rounding, or 0, and the values that it then had:
    uniform_until: float
    uniform_lowest: float
    uniform_highest: float
    # The last stretch of time in which u was nearly uniform, and its value at either end:
    is_flat: bool
    flat_from: float
    flat_from_u: float
    flat_until: float
    flat_until_u: float

    @property
    def dissipated(self) -> float:
        return self.bulk_dissipated + self.wall_dissipated


@inner
def accumulate(books: Statistics, step: Step, clock: Clock, unit: float) -> None:
    """The clock must stand at the step's end. `unit` is as in Problem."""
    flows = step.flows
    books.bulk_dissipated, books.bulk_carry = add_exactly(
        books.bulk_dissipated, books.bulk_carry, flows.bulk_dissipated
    )
    books.wall_dissipated, books.wall_carry = add_exactly(
        books.wall_dissipated, books.wall_carry, flows.wall_dissipated
    )
    books.inflow, books.inflow_carry = add_exactly(books.inflow, books.inflow_carry, flows.inflow)
    books.wall_inflow, books.wall_inflow_carry = add_exactly(
        books.wall_inflow, books.wall_inflow_carry, flows.wall_inflow
    )
    books.supplied, books.supplied_carry = add_exactly(
        books.supplied, books.supplied_carry, flows.supplied
    )
    books.rate, books.pattern_rate = step.whole.rate, step.pattern.rate
    books.peak, books.widest = max(books.peak, step.size), max(books.widest, step.high - step.low)
    books.lowest, books.highest = min(books.lowest, step.low), max(books.highest, step.high)
    was_flat, books.is_flat = books.is_flat, step.high - step.low < FLAT * unit
    if books.is_flat:
        books.flat_until, books.flat_until_u = clock.t, step.low
        if not was_flat:
            books.flat_from, books.flat_from_u = clock.t, step.low
    if step.high - step.low <= 10 * NOISE * max(books.peak, LEAST_SIZE * unit):
        if not books.uniform_until:
            books.uniform_lowest = books.uniform_highest = step.low
        books.uniform_until = clock.t
        books.uniform_lowest = min(books.uniform_lowest, step.low)
        books.uniform_highest = max(books.uniform_highest, step.low)


def start_statistics(books: Statistics, mean: float, low: float, high: float) -> None:
    books.mean, books.peak, books.widest = mean, max(abs(low), abs(high)), high - low
    books.lowest, books.highest = low, high


def forget_rate(books: Statistics) -> None:
    books.rate = books.pattern_rate = 0.0
