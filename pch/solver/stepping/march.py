"""The stepping loop, for every controller and engine."""

from enum import IntEnum
from typing import NamedTuple

from pch.platform.jit import inner, kernel
from pch.platform.jit.pinning import unpinned
from pch.solver.engines import SOLVE, EntryPoint, perform
from pch.solver.newton.iteration import begin, discard_jacobian, note_motion
from pch.solver.newton.state import Newton, NewtonStatus
from pch.solver.stepping.clock import Clock, aim, count_rejection, give_up, tick
from pch.solver.stepping.control import Controller, Plan, accepts, propose, tries_again
from pch.solver.stepping.estimate import Estimator, estimate
from pch.solver.stepping.history import History, push
from pch.solver.stepping.predictor import predict
from pch.solver.stepping.statistics import Statistics, accumulate
from pch.solver.stepping.steady import SteadyTest, is_steady
from pch.solver.stepping.step import measure


class Outcome(IntEnum):
    UNDER_WAY = 0
    ARRIVED = 1
    AT_REST = 2
    FAILED = 3


class LoopState(NamedTuple):
    clock: Clock
    history: History
    books: Statistics
    rest: SteadyTest
    sources: Estimator  # of the last error that was estimated


@kernel
def march(
    work: tuple[LoopState, Controller, EntryPoint, Newton], target: float, tries: int
) -> tuple[int, int]:
    """Try so many steps towards `target`. Returns an Outcome, and the last step's Verdict."""
    state, controller, engine, newton = unpinned(work)
    clock, history, books, verdict = state.clock, state.history, state.books, NewtonStatus.CONVERGED
    for _ in range(tries):
        plan = propose(controller, clock, target)
        aim(clock, target, plan.way)
        verdict = _solve(clock, history, plan, engine, newton, False)
        if verdict == NewtonStatus.STALLED:
            verdict = _solve(clock, history, plan, engine, newton, True)

        estimated = plan.estimated and history.past.history >= 2
        if verdict == NewtonStatus.CONVERGED and estimated:
            verdict = estimate(state.sources, history, engine, newton, clock.retries > 0)
        if verdict == NewtonStatus.CONVERGED:
            step = measure(history, newton, books.mean, (books.rate, books.pattern_rate), estimated)
            if step.negative:
                verdict = NewtonStatus.NEGATIVE_MOBILITY
            elif accepts(controller, clock, step):
                push(history, newton.x, clock.dt)
                note_motion(newton.memory, step.distance / 2)
                tick(clock, plan.end)
                accumulate(books, step, clock, newton.limits.unit)
                if is_steady(state.rest, step, clock.t):
                    return Outcome.AT_REST.value, verdict.value
                if clock.left == 0:
                    return Outcome.ARRIVED.value, verdict.value
                continue

        count_rejection(clock)
        discard_jacobian(newton.memory)
        solved = verdict == NewtonStatus.CONVERGED
        if verdict == NewtonStatus.ABORTED or not tries_again(controller, clock, solved):
            give_up(clock)
            return Outcome.FAILED.value, verdict.value
    return Outcome.UNDER_WAY.value, verdict.value


@inner
def _solve(
    clock: Clock, history: History, plan: Plan, engine: EntryPoint, newton: Newton, again: bool
) -> NewtonStatus:
    predict(history, newton, plan.guess, clock.dt)
    begin(newton.attempt, clock.t, clock.dt, plan.careful, again)
    return perform(engine, SOLVE)
