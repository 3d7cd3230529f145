"""Steps chosen by their local error. The constants were tuned on the paper's examples."""

import math
from typing import NamedTuple

from pch.platform.jit import implements, inner
from pch.platform.jit.records import Record
from pch.solver.stepping import control
from pch.solver.stepping.clock import Clock, split_interval
from pch.solver.stepping.control import Plan
from pch.solver.stepping.predictor import Guess
from pch.solver.stepping.step import NOISE, Motion, Step

SAFETY = 0.9  # on the step that would just meet the bound
MAX_FACTOR = 2.0  # a longer stride would pass a stiff mode's time scale without damping it
MIN_FACTOR = 0.2
FAILURE_FACTOR = 0.25
MAX_RETRIES = 40
MIN_STEP = 1e-15  # of t
# A drive that switches on at rest gives an error in proportion to all motion, however short the
# step. So where one depends on t, a step of this share of t is accepted whatever its error.
FORCED_STEP = 1e-12
# An instability can be far below the tolerance and still decide the future. Steps longer than its
# e-folding time would freeze it, so they shrink, gently, to this share of it.
E_FOLDING = 0.2
E_FOLDING_MIN_FACTOR = 0.7
# Near an edge F″ is so large that any step leaves u ringing. Once that is this share of its
# distance from the edge, the steps start anew from the stiffest mode's time scale, which damps it.
MAX_SWING = 0.3
RECOVERY_STEPS = 64  # steps before they may do so again, in which they double back to their length
# Where rejections come close together, as domains collapse, a step also follows the fall of the
# last ones (Gustafsson's predictive control), and grows slowly.
REJECTION_DECAY = 0.99  # in each step
PREDICTIVE_ABOVE = 1.5
PREDICTIVE_SAFETY = 0.95
PREDICTIVE_GROWTH = 1.25
CRAWLING_STEPS = (
    3000  # more idle steps than this get a warning, or end a run that is at an edge of F
)
# How far the bound is tightened on a plateau, and eased in a transient; see `allowed_error`
MIN_WEIGHT = 0.01
MAX_WEIGHT = 30.0
MAX_EASED_TOLERANCE = 1e-3  # an eased tolerance stays below this
HORIZONS = 10  # motion counts as slow if it would not cross u's spread in this many-th of t


class AdaptiveState(Record):
    """These names are part of the checkpoint format."""

    wanted: float  # the next step
    allowed: float  # the error that it was chosen for
    pattern_allowed: float
    wariness: float  # each rejection adds 1, and it fades
    ideal: float  # what the last accepted step's error alone asked for
    damped_at: int  # the step after which they last started anew
    idle: int  # short steps that moved u by less than the tolerance, less those that did more


class AdaptiveController(NamedTuple):
    tolerance: float
    first_step: float  # the first step is no longer than this
    max_step: float
    max_weight: float  # EASIEST, or 1 if errors can freeze in
    forced_step: float  # INSTANT, or 0 if no drive depends on t
    min_size: float  # stands in for a smaller max |u|
    decay: float  # times F″, about the rate of the stiffest mode beside an edge
    state: AdaptiveState

    @property
    def needs_error(self) -> bool:
        return True

    @property
    def records(self) -> tuple[Record, ...]:
        return (self.state,)

    def start(self, t: float, stiffest: float) -> None:
        """The scheme does not damp stiff modes. Steps that start by resolving the stiffest and
        then double pass through each mode's own time scale, which does."""
        resolving = min(0.5, self.tolerance ** (1 / 3)) / stiffest
        self.state.wanted = min(self.first_step, max(resolving, 100 * MIN_STEP * t))
        self.state.allowed = self.state.pattern_allowed = self.state.wariness = 0.0

    @property
    def crawls(self) -> bool:
        return self.state.idle > CRAWLING_STEPS


@implements(control.propose, AdaptiveController)
def _propose(adaptive: AdaptiveController, clock: Clock, target: float) -> Plan:
    split = split_interval(clock.t, target, min(adaptive.state.wanted, adaptive.max_step))
    end = clock.t + split.dt if split.steps > 1 else target
    return Plan(split, end, Guess.SMOOTH, False)


@inner
def allowed_error(adaptive: AdaptiveController, clock: Clock, motion: Motion, size: float) -> float:
    """The tolerance times the departure from the mean, so that small early amplitudes count.

    It is weighted by what the error can do later. An error e shifts what follows by e/rate in
    time, so a slow plateau that is gathering speed is allowed less. A transient that dies out long
    before the next snapshot takes its errors with it, and is allowed more.
    """
    tolerance, spread = adaptive.tolerance, motion.spread
    least, most = MIN_WEIGHT, 1.0
    if not motion.accelerating:
        least = 0.5 * (clock.target / (clock.t + clock.dt)) ** 2
        most = min(adaptive.max_weight, max(1.0, MAX_EASED_TOLERANCE / tolerance))
    reach = motion.rate * clock.target / HORIZONS
    weighted = min(max(reach, least * spread), most * spread)
    return tolerance * weighted + NOISE * max(size, adaptive.min_size)


@inner
def _margin(allowed: float, error: float) -> float:
    return math.inf if error == 0 else allowed / error


@inner
def _e_folding_factor(motion: Motion) -> float:
    """The factor on the step that a motion which gathers speed allows."""
    if not motion.accelerating:
        return math.inf
    return max(E_FOLDING_MIN_FACTOR, E_FOLDING / math.log(motion.rate / motion.last_rate + 1e-9))


@implements(control.accepts, AdaptiveController)
def _accepts(adaptive: AdaptiveController, clock: Clock, step: Step) -> bool:
    state, whole, pattern, edge = adaptive.state, step.whole, step.pattern, step.edge
    allowed = allowed_error(adaptive, clock, whole, step.size)
    pattern_allowed = allowed_error(adaptive, clock, pattern, step.size)
    accepted = whole.error <= max(allowed, state.allowed)
    accepted &= pattern.error <= max(pattern_allowed, state.pattern_allowed)
    accepted |= clock.dt <= adaptive.forced_step * clock.t * 1.001 and whole.error < math.inf
    margin = min(_margin(allowed, whole.error), _margin(pattern_allowed, pattern.error), 1e300)
    factor = SAFETY * margin ** (1 / 3)
    factor = factor if factor > MIN_FACTOR else MIN_FACTOR  # also if it is NaN
    state.wariness = REJECTION_DECAY * state.wariness + (not accepted)
    if accepted:
        trend, state.ideal = factor * clock.dt / state.ideal, factor * clock.dt
        if state.wariness > PREDICTIVE_ABOVE:
            factor = min(PREDICTIVE_SAFETY * factor * min(1.0, max(trend, 0.5)), PREDICTIVE_GROWTH)
        factor = min(factor, _e_folding_factor(whole), _e_folding_factor(pattern))
        factor = min(factor, 1.0 if clock.retries else MAX_FACTOR)
        is_short = clock.left > 2 and factor * clock.dt < adaptive.max_step
        moved_little = step.distance < adaptive.tolerance * whole.spread + allowed
        state.idle = state.idle + 1 if is_short and moved_little else max(0, state.idle - 1)
    state.wanted, state.allowed, state.pattern_allowed = factor * clock.dt, allowed, pattern_allowed
    if accepted:
        state.wanted = max(state.wanted, min(adaptive.forced_step * clock.t, MAX_FACTOR * clock.dt))
    if accepted and edge.swing > MAX_SWING and clock.steps > state.damped_at + RECOVERY_STEPS:
        state.damped_at = clock.steps
        state.wanted = min(state.wanted, 1 / (adaptive.decay * edge.curvature + 1e-300))
    return accepted


@implements(control.tries_again, AdaptiveController)
def _tries_again(adaptive: AdaptiveController, clock: Clock, solved: bool) -> bool:
    if not solved:
        adaptive.state.wanted = FAILURE_FACTOR * clock.dt
        adaptive.state.wariness += 1
    recovers = 0 < adaptive.state.damped_at > clock.steps - RECOVERY_STEPS
    return clock.retries <= MAX_RETRIES and (
        recovers or adaptive.state.wanted >= MIN_STEP * clock.t
    )
