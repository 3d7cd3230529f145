"""The stepping loop, for every controller and engine."""

from enum import IntEnum
from typing import NamedTuple

from pch.platform.jit import inner, kernel
from pch.solver.engines import SOLVE, EntryPoint, perform
from pch.solver.newton.iteration import begin, discard_jacobian, note_accepted
from pch.solver.newton.state import Newton, NewtonStatus
from pch.solver.scheme.system import Drive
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
    statistics: Statistics
    steady: SteadyTest


class Loop(NamedTuple):
    state: LoopState
    controller: Controller
    engine: EntryPoint
    newton: Newton
    estimator: Estimator | None  # None if the controller needs no errors
    drive: Drive | None  # None if nothing brings mass in or does work


@kernel
def march(work: Loop, target: float, tries: int) -> tuple[int, int]:
    """Try so many steps towards `target`. Returns an Outcome, and the last step's Verdict."""
    state, controller, engine, newton = work.state, work.controller, work.engine, work.newton
    clock, history, statistics, status = (
        state.clock,
        state.history,
        state.statistics,
        NewtonStatus.CONVERGED,
    )
    for _ in range(tries):
        plan = propose(controller, clock, target)
        aim(clock, target, plan.way)
        status = _solve(clock, history, plan, engine, newton, False)
        if status == NewtonStatus.STALLED:
            status = _solve(clock, history, plan, engine, newton, True)

        estimated = work.estimator is not None and history.steps.history >= 2
        if status == NewtonStatus.CONVERGED and estimated:
            status = estimate(work.estimator, history, engine, newton, clock.retries > 0)
        if status == NewtonStatus.CONVERGED:
            step = measure(
                history,
                newton,
                work.drive,
                statistics.mean,
                (statistics.rate, statistics.pattern_rate),
                estimated,
            )
            if step.negative:
                status = NewtonStatus.NEGATIVE_MOBILITY
            elif accepts(controller, clock, step):
                push(history, newton.x, clock.dt)
                note_accepted(newton.memory, newton.attempt, step.distance / 2)
                tick(clock, plan.end)
                accumulate(statistics, step, clock, newton.limits.unit)
                if is_steady(state.steady, step, clock.t):
                    return Outcome.AT_REST.value, status.value
                if clock.left == 0:
                    return Outcome.ARRIVED.value, status.value
                continue

        count_rejection(clock)
        discard_jacobian(newton.memory)
        solved = status == NewtonStatus.CONVERGED
        if status == NewtonStatus.ABORTED or not tries_again(controller, clock, solved):
            give_up(clock)
            return Outcome.FAILED.value, status.value
    return Outcome.UNDER_WAY.value, status.value


@inner
def _solve(
    clock: Clock, history: History, plan: Plan, engine: EntryPoint, newton: Newton, again: bool
) -> NewtonStatus:
    predict(history, newton, plan.guess, clock.dt)
    begin(newton.attempt, clock.t, clock.dt, plan.careful, again)
    return perform(engine, SOLVE)
