"""Fixed steps. One that fails is tried once more, carefully and from the old level."""

from typing import NamedTuple

from pch.jit import implements
from pch.jit.records import Record
from pch.stepping import control
from pch.stepping.books import Step
from pch.stepping.clock import SLACK, Clock, Split, split
from pch.stepping.control import Plan
from pch.stepping.predictor import Guess


class Fixed(NamedTuple):
    step: float

    @property
    def records(self) -> tuple[Record, ...]:
        return ()

    def start(self, t: float, stiffest: float) -> None:
        """It remembers nothing."""


@implements(control.propose, Fixed)
def _propose(fixed: Fixed, clock: Clock, target: float) -> Plan:
    way = Split(clock.left, clock.dt)
    if clock.target != target:
        way = split(clock.t, target, fixed.step)
        if abs(way.steps * fixed.step - (target - clock.t)) <= SLACK * target:
            way = Split(way.steps, fixed.step)  # to the last digit
    end = target - (way.steps - 1) * way.dt  # counted, not summed, so that it cannot drift
    careful = clock.retries > 0
    return Plan(way, end, Guess.OLD if careful else Guess.RINGING, careful, False)


@implements(control.accepts, Fixed)
def _accepts(fixed: Fixed, clock: Clock, step: Step) -> bool:
    return True


@implements(control.tries_again, Fixed)
def _tries_again(fixed: Fixed, clock: Clock, solved: bool) -> bool:
    return clock.retries == 1
