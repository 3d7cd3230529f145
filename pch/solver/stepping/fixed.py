"""Fixed steps. One that fails is tried once more, carefully and from the old level."""

from typing import NamedTuple

from pch.platform.jit import implements
from pch.platform.jit.records import Record
from pch.solver.stepping import control
from pch.solver.stepping.clock import SLACK, Clock, Split, split_interval
from pch.solver.stepping.control import Plan
from pch.solver.stepping.predictor import Guess
from pch.solver.stepping.step import Step


class WorstTruncation(Record):
    """The largest of any step. These names are part of the checkpoint format."""

    truncation: float
    truncation_at: float  # the time


class FixedController(NamedTuple):
    step: float
    worst: WorstTruncation

    @property
    def needs_error(self) -> bool:
        return False

    @property
    def records(self) -> tuple[Record, ...]:
        return (self.worst,)

    def start(self, t: float, stiffest: float) -> None:
        """Its steps depend on nothing that went before."""


@implements(control.propose, FixedController)
def _propose(fixed: FixedController, clock: Clock, target: float) -> Plan:
    split = Split(clock.left, clock.dt)
    if clock.target != target:
        split = split_interval(clock.t, target, fixed.step)
        if abs(split.steps * fixed.step - (target - clock.t)) <= SLACK * target:
            split = Split(split.steps, fixed.step)  # to the last digit
    end = target - (split.steps - 1) * split.dt  # counted, not summed, so that it cannot drift
    safeguarded = clock.retries > 0
    return Plan(split, end, Guess.OLD if safeguarded else Guess.RINGING, safeguarded)


@implements(control.accepts, FixedController)
def _accepts(fixed: FixedController, clock: Clock, step: Step) -> bool:
    # The third step has the first real estimate, which takes the place of those that stood in.
    if step.truncation > fixed.worst.truncation or clock.steps == 2:
        fixed.worst.truncation, fixed.worst.truncation_at = step.truncation, clock.t
    return True


@implements(control.tries_again, FixedController)
def _tries_again(fixed: FixedController, clock: Clock, solved: bool) -> bool:
    return clock.retries == 1
