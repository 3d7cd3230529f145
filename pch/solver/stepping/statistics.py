"""The running sums and extremes over all accepted steps."""

from pch.platform.jit import inner
from pch.platform.jit.records import Record
from pch.solver.newton.iteration import NOISE
from pch.solver.scheme.invariants import kahan_add
from pch.solver.scheme.system import MIN_SIZE
from pch.solver.stepping.clock import Clock
from pch.solver.stepping.step import Step

FLAT = 2e-3  # of u's unit: u is nearly uniform while its range is below this


class Statistics(Record):
    """One part's sums that the two laws need, and the extremes that the warnings need.

    These names are part of the checkpoint format.
    """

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
    rate: float  # `Motion.rate` of the last step, for the whole and for the pattern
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
def accumulate(
    statistics: Statistics, first: Statistics, step: Step, clock: Clock, unit: float
) -> None:
    """Add an accepted step to a part's statistics. Its work goes to the `first` part's.

    The clock must already stand at the step's end. `unit` is the scale of u, as in Problem.
    """
    flows = step.flows
    statistics.bulk_dissipated, statistics.bulk_carry = kahan_add(
        statistics.bulk_dissipated, statistics.bulk_carry, flows.bulk_dissipated
    )
    statistics.wall_dissipated, statistics.wall_carry = kahan_add(
        statistics.wall_dissipated, statistics.wall_carry, flows.wall_dissipated
    )
    statistics.inflow, statistics.inflow_carry = kahan_add(
        statistics.inflow, statistics.inflow_carry, flows.inflow
    )
    statistics.wall_inflow, statistics.wall_inflow_carry = kahan_add(
        statistics.wall_inflow, statistics.wall_inflow_carry, flows.wall_inflow
    )
    first.supplied, first.supplied_carry = kahan_add(
        first.supplied, first.supplied_carry, flows.supplied
    )
    statistics.rate, statistics.pattern_rate = step.whole.rate, step.pattern.rate
    statistics.peak, statistics.widest = (
        max(statistics.peak, step.size),
        max(statistics.widest, step.high - step.low),
    )
    statistics.lowest, statistics.highest = (
        min(statistics.lowest, step.low),
        max(statistics.highest, step.high),
    )
    was_flat, statistics.is_flat = statistics.is_flat, step.high - step.low < FLAT * unit
    if statistics.is_flat:
        statistics.flat_until, statistics.flat_until_u = clock.t, step.low
        if not was_flat:
            statistics.flat_from, statistics.flat_from_u = clock.t, step.low
    if step.high - step.low <= 10 * NOISE * max(statistics.peak, MIN_SIZE * unit):
        if not statistics.uniform_until:
            statistics.uniform_lowest = statistics.uniform_highest = step.low
        statistics.uniform_until = clock.t
        statistics.uniform_lowest = min(statistics.uniform_lowest, step.low)
        statistics.uniform_highest = max(statistics.uniform_highest, step.low)


def start_statistics(statistics: Statistics, mean: float, low: float, high: float) -> None:
    """Enter the mean, the least and the greatest value of the initial data."""
    statistics.mean, statistics.peak, statistics.widest = mean, max(abs(low), abs(high)), high - low
    statistics.lowest, statistics.highest = low, high


def forget_rate(statistics: Statistics) -> None:
    statistics.rate = statistics.pattern_rate = 0.0
