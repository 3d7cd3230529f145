"""The test of `time.steady`: the rate has stayed below it for a while, and has not grown."""

from typing import NamedTuple

from pch.platform.jit import inner
from pch.platform.jit.records import Record
from pch.solver.stepping.step import Step

WINDOW_STEPS = 10  # the rate must stay low for more steps than this,
WINDOW_TIME_RATIO = 1.25  # and until t has grown by this factor
NEVER = -1.0


class SteadyWindow(Record):
    """The present stretch of steps in which u's rate of change is below the threshold.

    These names are part of the checkpoint format.
    """

    calm_since: float  # when the rate fell below the threshold, or NEVER
    calm_rate: float  # the rate then
    calm_steps: int  # the steps since


class SteadyTest(NamedTuple):
    """The threshold of `time.steady`, with the state of its test."""

    threshold: float  # 0 turns the test off
    window: SteadyWindow


def make_steady_test(threshold: float) -> SteadyTest:
    window = SteadyWindow.zeros()
    window.calm_since = NEVER
    return SteadyTest(threshold, window)


@inner
def is_steady(steady: SteadyTest, step: Step, t: float) -> bool:
    """Take note of an accepted step that ended at t, and tell whether u has come to rest.

    After saying yes the test starts anew, since the run may go on all the same.
    """
    window, motion = steady.window, step.whole
    if not motion.rate < steady.threshold:
        window.calm_since = NEVER
        return False
    if window.calm_since == NEVER or (motion.moving and motion.rate > window.calm_rate):
        window.calm_since, window.calm_rate, window.calm_steps = t, motion.rate, 0
    window.calm_steps += 1
    at_rest = (
        window.calm_steps > WINDOW_STEPS
        and t >= WINDOW_TIME_RATIO * window.calm_since
        and not motion.accelerating
    )
    if at_rest:
        window.calm_since = NEVER
    return at_rest
