"""The stepping loop, for every controller and engine."""

from enum import IntEnum
from typing import NamedTuple

from pch.engines import SOLVE, Entry, perform
from pch.jit import inner, kernel
from pch.jit.pinning import unpinned
from pch.newton.iteration import begin, discard_jacobian, note_motion
from pch.newton.state import Newton, Verdict
from pch.stepping.books import Books, enter
from pch.stepping.clock import Clock, aim, count_rejection, give_up, tick
from pch.stepping.control import Controller, Plan, accepts, propose, tries_again
from pch.stepping.estimate import Sources, estimate
from pch.stepping.history import History, push
from pch.stepping.predictor import predict
from pch.stepping.rest import Rest, is_at_rest
from pch.stepping.step import measure


class Outcome(IntEnum):
    UNDER_WAY = 0
    ARRIVED = 1
    AT_REST = 2
    FAILED = 3


class State(NamedTuple):
    clock: Clock
    history: History
    books: Books
    rest: Rest
    sources: Sources  # of the last error that was estimated


@kernel
def march(
    work: tuple[State, Controller, Entry, Newton], target: float, tries: int
) -> tuple[int, int]:
    """Try so many steps towards `target`. Returns an Outcome, and the last step's Verdict."""
    state, controller, engine, newton = unpinned(work)
    clock, history, books, verdict = state.clock, state.history, state.books, Verdict.CONVERGED
    for _ in range(tries):
        plan = propose(controller, clock, target)
        aim(clock, target, plan.way)
        verdict = _solve(clock, history, plan, engine, newton, False)
        if verdict == Verdict.STALLED:
            verdict = _solve(clock, history, plan, engine, newton, True)

        estimated = plan.estimated and history.past.history >= 2
        if verdict == Verdict.CONVERGED and estimated:
            verdict = estimate(state.sources, history, engine, newton, clock.retries > 0)
        if verdict == Verdict.CONVERGED:
            step = measure(history, newton, books.mean, (books.rate, books.pattern_rate), estimated)
            if step.negative:
                verdict = Verdict.NEGATIVE_MOBILITY
            elif accepts(controller, clock, step):
                push(history, newton.x, clock.dt)
                note_motion(newton.memory, step.distance / 2)
                tick(clock, plan.end)
                enter(books, step, clock, newton.limits.unit)
                if is_at_rest(state.rest, step, clock.t):
                    return Outcome.AT_REST.value, verdict.value
                if clock.left == 0:
                    return Outcome.ARRIVED.value, verdict.value
                continue

        count_rejection(clock)
        discard_jacobian(newton.memory)
        solved = verdict == Verdict.CONVERGED
        if verdict == Verdict.ABORTED or not tries_again(controller, clock, solved):
            give_up(clock)
            return Outcome.FAILED.value, verdict.value
    return Outcome.UNDER_WAY.value, verdict.value


@inner
def _solve(
    clock: Clock, history: History, plan: Plan, engine: Entry, newton: Newton, again: bool
) -> Verdict:
    predict(history, newton, plan.guess, clock.dt)
    begin(newton.attempt, clock.t, clock.dt, plan.careful, again)
    return perform(engine, SOLVE)
