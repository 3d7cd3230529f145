"""What a step controller must offer. It is a NamedTuple whose class implements these three."""

from typing import NamedTuple, Protocol

from pch.platform.jit import interface
from pch.platform.jit.records import Record
from pch.solver.stepping.clock import Clock, Split
from pch.solver.stepping.predictor import Guess
from pch.solver.stepping.step import Step


class Controller(Protocol):
    @property
    def needs_error(self) -> bool:
        """Whether each step's local error must be estimated for it."""

    @property
    def records(self) -> tuple[Record, ...]:
        """What a checkpoint must save of it."""

    def start(self, t: float, stiffest: float) -> None:
        """Choose steps afresh at time t. `stiffest` is the fastest rate of decay there."""


class Plan(NamedTuple):
    split: Split  # to the target
    end: float  # the time at which the step ends
    guess: Guess
    safeguarded: bool  # as in newton.Attempt


@interface
def propose(controller: Controller, clock: Clock, target: float) -> Plan:
    raise NotImplementedError


@interface
def accepts(controller: Controller, clock: Clock, step: Step) -> bool:
    """Whether to keep a step that was solved."""
    raise NotImplementedError


@interface
def tries_again(controller: Controller, clock: Clock, solved: bool) -> bool:
    """After a step that was not solved or not accepted, which the clock has counted."""
    raise NotImplementedError
