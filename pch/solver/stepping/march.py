"""The stepping loop, for every controller and engine."""

from enum import IntEnum
from typing import NamedTuple

from pch.platform.arrays import Floats, Ints
from pch.platform.jit import call_c, inner, kernel
from pch.platform.jit.structs import Several
from pch.solver.engines import SOLVE_STEP, EntryPoint, run_operation
from pch.solver.newton.iteration import begin_attempt, discard_jacobian, note_accepted
from pch.solver.newton.state import Newton, NewtonStatus
from pch.solver.scheme.system import Scheme
from pch.solver.scheme.terms import begin_terms
from pch.solver.stepping.clock import (
    Clock,
    advance_clock,
    count_rejection,
    note_stall,
    reset_retries,
    set_target,
)
from pch.solver.stepping.control import Controller, Plan, accepts, propose, tries_again
from pch.solver.stepping.estimate import Estimator, estimate_error
from pch.solver.stepping.history import History, level, push
from pch.solver.stepping.predictor import predict
from pch.solver.stepping.statistics import Statistics, accumulate
from pch.solver.stepping.steady import SteadyTest, is_steady
from pch.solver.stepping.step import NEGATIVES, TO_EDGE, measure_step, note_context, step_of


class Outcome(IntEnum):
    """The reason for which `march` has returned."""

    UNDER_WAY = 0  # it has used up its attempts before the target, or a Lookout has seen a change
    ARRIVED = 1  # at the target
    AT_REST = 2  # the test of `time.steady` holds
    FAILED = 3  # the controller gave a step up, or Python raised an exception


class LoopState(NamedTuple):
    """The state that the loop carries from step to step, whatever its controller and engine."""

    clock: Clock
    history: History
    statistics: Several[Statistics]  # of each part
    measured: Floats  # the last solved step, as `measure_step` leaves it
    steady: SteadyTest
    lookout: Ints  # the addresses of a Lookout's kernel and Struct, or zeros


class Loop(NamedTuple):
    """Everything that `march` works on."""

    state: LoopState
    controller: Controller
    engine: EntryPoint
    newton: Newton
    estimator: Estimator | None  # None if the controller needs no errors
    driven: Scheme | None  # None if nothing brings mass in or does work
    refresh: EntryPoint  # Python that updates a velocity before each attempt; its function may be 0


@kernel
def march(work: Loop, target: float, attempts: int) -> tuple[int, int]:
    """Attempt at most so many steps towards `target`.

    Return the values of an Outcome and of the last attempt's NewtonStatus.
    """
    state, controller, engine, newton = work.state, work.controller, work.engine, work.newton
    clock, history, status = state.clock, state.history, NewtonStatus.CONVERGED
    for _ in range(attempts):
        plan = propose(controller, clock, target)
        set_target(clock, target, plan.split)
        status = _begin(work, plan)
        if status != NewtonStatus.ABORTED:
            status = _solve(clock, history, plan, engine, newton, False)
        if status == NewtonStatus.STALLED:
            if note_stall(clock) and work.estimator is not None:
                status = NewtonStatus.LINEAR_SOLVE_FAILED  # a shorter step costs far less
            else:
                status = _solve(clock, history, plan, engine, newton, True)

        estimated = work.estimator is not None and history.steps.history >= 2
        if status == NewtonStatus.CONVERGED and estimated:
            status = estimate_error(work.estimator, history, engine, newton, clock.retries > 0)
        if status == NewtonStatus.CONVERGED:
            status = _measure(work, estimated)
            if status == NewtonStatus.CONVERGED and accepts(controller, clock, state.measured):
                _accept(state, newton, plan.end)
                alert = state.lookout[0] != 0 and call_c(state.lookout[0], (state.lookout[1],)) != 0
                if is_steady(state.steady, state.measured, clock.t):
                    return Outcome.AT_REST.value, status.value
                if clock.left == 0:
                    return Outcome.ARRIVED.value, status.value
                if alert:
                    break
                continue

        count_rejection(clock)
        discard_jacobian(newton.memory)
        solved = status == NewtonStatus.CONVERGED
        if status == NewtonStatus.ABORTED or not tries_again(controller, clock, solved):
            reset_retries(clock)
            return Outcome.FAILED.value, status.value
    return Outcome.UNDER_WAY.value, status.value


@inner
def _measure(work: Loop, estimated: bool) -> NewtonStatus:
    """Measure the solved step, and return its status.

    Its mobility may be negative, and the repair of its mass may have taken it past an edge of F.
    """
    state, status = work.state, NewtonStatus.CONVERGED
    measure_step(state.history, work.newton, work.driven, estimated, state.measured)
    for part, row in enumerate(state.measured):
        statistics, least = state.statistics[part], work.newton.scheme.systems[part].least
        note_context(row, statistics.mean, statistics.rate, statistics.pattern_rate, least)
        if row[TO_EDGE] >= 1:
            return NewtonStatus.NOT_FINITE
        if row[NEGATIVES]:
            status = NewtonStatus.NEGATIVE_MOBILITY
    return status


@inner
def _accept(state: LoopState, newton: Newton, end: float) -> None:
    """Make the solved step's V the newest level, at the time `end`."""
    push(state.history, newton.x, state.clock.dt)
    advance_clock(state.clock, end)
    for part, row in enumerate(state.measured):
        step, unit = step_of(row), newton.scheme.systems[part].unit
        note_accepted(newton.memory, newton.attempt, step.distance / 2 * (part == 0))
        accumulate(state.statistics[part], state.statistics[0], step, state.clock, unit)


@inner
def _begin(work: Loop, plan: Plan) -> NewtonStatus:
    """Prepare the system's further terms for an attempt. Return ABORTED if Python has failed."""
    clock, history = work.state.clock, work.state.history
    older, times = level(history.values, history.steps, 1), (clock.t, plan.end, clock.dt)
    begin_terms(work.newton.scheme.terms, times, clock.steps, older, history.old.u)
    return run_operation(work.refresh, 0) if work.refresh.function else NewtonStatus.ITERATING


@inner
def _solve(
    clock: Clock,
    history: History,
    plan: Plan,
    engine: EntryPoint,
    newton: Newton,
    use_fallback: bool,
) -> NewtonStatus:
    """Predict the step's solution, and have the engine iterate from there."""
    predict(history, newton, plan.guess, clock.dt)
    begin_attempt(newton, clock.t, clock.dt, plan.safeguarded, use_fallback)
    return run_operation(engine, SOLVE_STEP)
