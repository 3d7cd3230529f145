"""Steps chosen by their local error. The constants were tuned on the paper's examples."""

import math
from typing import NamedTuple

from pch.platform.jit import implements, inner
from pch.platform.jit.records import Record
from pch.solver.stepping import control
from pch.solver.stepping.clock import Clock, split
from pch.solver.stepping.control import Plan
from pch.solver.stepping.predictor import Guess
from pch.solver.stepping.step import NOISE, Motion, Step

SAFETY = 0.9  # on the step that would just meet the bound
MOST_GROWTH = 2.0  # a longer stride would pass a stiff mode's time scale without damping it
MOST_SHRINKING = 0.2
AFTER_FAILURE = 0.25
MOST_RETRIES = 40
SHORTEST = 1e-15  # of t
# A drive that switches on at rest gives an error in proportion to all motion, however short the
# step. So where one depends on t, a step of this share of t is accepted whatever its error.
INSTANT = 1e-12
# An instability can be far below the tolerance and still decide the future. Steps longer than its
# e-folding time would freeze it, so they shrink, gently, to this share of it.
E_FOLDING = 0.2
GENTLY = 0.7
# Near an edge F″ is so large that any step leaves u ringing. Once that is this share of its
# distance from the edge, the steps start anew from the stiffest mode's time scale, which damps it.
MOST_SWING = 0.3
RECOVERY = 64  # steps before they may do so again, in which they double back to their length
# Where rejections come close together, as domains collapse, a step also follows the fall of the
# last ones (Gustafsson's predictive control), and grows slowly.
FADING = 0.99  # in each step
WARY = 1.5
WARY_SAFETY = 0.95
WARY_GROWTH = 1.25
CRAWLING = 3000  # more idle steps than this get a warning, or end a run that is at an edge of F
# How far the bound is tightened on a plateau, and eased in a transient; see `allowed_error`
TIGHTEST = 0.01
EASIEST = 30.0
EASED_UP_TO = 1e-3  # an eased tolerance stays below this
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
    first: float  # the first step is no longer than this
    longest: float
    easiest: float  # EASIEST, or 1 if errors can freeze in
    instant: float  # INSTANT, or 0 if no drive depends on t
    least_size: float  # stands in for a smaller max |u|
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
        self.state.wanted = min(self.first, max(resolving, 100 * SHORTEST * t))
        self.state.allowed = self.state.pattern_allowed = self.state.wariness = 0.0

    @property
    def crawls(self) -> bool:
        return self.state.idle > CRAWLING


@implements(control.propose, AdaptiveController)
def _propose(adaptive: AdaptiveController, clock: Clock, target: float) -> Plan:
    way = split(clock.t, target, min(adaptive.state.wanted, adaptive.longest))
    end = clock.t + way.dt if way.steps > 1 else target
    return Plan(way, end, Guess.SMOOTH, False)


@inner
def allowed_error(adaptive: AdaptiveController, clock: Clock, motion: Motion, size: float) -> float:
    """The tolerance times the departure from the mean, so that small early amplitudes count.

    It is weighted by what the error can do later. An error e shifts what follows by e/rate in
    time, so a slow plateau that is gathering speed is allowed less. A transient that dies out long
    before the next snapshot takes its errors with it, and is allowed more.
    """
    tolerance, spread = adaptive.tolerance, motion.spread
    least, most = TIGHTEST, 1.0
    if not motion.rising:
        least = 0.5 * (clock.target / (clock.t + clock.dt)) ** 2
        most = min(adaptive.easiest, max(1.0, EASED_UP_TO / tolerance))
    reach = motion.rate * clock.target / HORIZONS
    weighted = min(max(reach, least * spread), most * spread)
    return tolerance * weighted + NOISE * max(size, adaptive.least_size)


@inner
def _room(allowed: float, error: float) -> float:
    return math.inf if error == 0 else allowed / error


@inner
def _gentle(motion: Motion) -> float:
    """The factor on the step that a motion which gathers speed allows."""
    if not motion.rising:
        return math.inf
    return max(GENTLY, E_FOLDING / math.log(motion.rate / motion.last_rate + 1e-9))


@implements(control.accepts, AdaptiveController)
def _accepts(adaptive: AdaptiveController, clock: Clock, step: Step) -> bool:
    state, whole, pattern, edge = adaptive.state, step.whole, step.pattern, step.edge
    allowed = allowed_error(adaptive, clock, whole, step.size)
    pattern_allowed = allowed_error(adaptive, clock, pattern, step.size)
    accepted = whole.error <= max(allowed, state.allowed)
    accepted &= pattern.error <= max(pattern_allowed, state.pattern_allowed)
    accepted |= clock.dt <= adaptive.instant * clock.t * 1.001 and whole.error < math.inf
    room = min(_room(allowed, whole.error), _room(pattern_allowed, pattern.error), 1e300)
    factor = SAFETY * room ** (1 / 3)
    factor = factor if factor > MOST_SHRINKING else MOST_SHRINKING  # also if it is NaN
    state.wariness = FADING * state.wariness + (not accepted)
    if accepted:
        trend, state.ideal = factor * clock.dt / state.ideal, factor * clock.dt
        if state.wariness > WARY:
            factor = min(WARY_SAFETY * factor * min(1.0, max(trend, 0.5)), WARY_GROWTH)
        factor = min(factor, _gentle(whole), _gentle(pattern))
        factor = min(factor, 1.0 if clock.retries else MOST_GROWTH)
        held = clock.left > 2 and factor * clock.dt < adaptive.longest
        slight = step.distance < adaptive.tolerance * whole.spread + allowed
        state.idle = state.idle + 1 if held and slight else max(0, state.idle - 1)
    state.wanted, state.allowed, state.pattern_allowed = factor * clock.dt, allowed, pattern_allowed
    if accepted:
        state.wanted = max(state.wanted, min(adaptive.instant * clock.t, MOST_GROWTH * clock.dt))
    if accepted and edge.swing > MOST_SWING and clock.steps > state.damped_at + RECOVERY:
        state.damped_at = clock.steps
        state.wanted = min(state.wanted, 1 / (adaptive.decay * edge.curvature + 1e-300))
    return accepted


@implements(control.tries_again, AdaptiveController)
def _tries_again(adaptive: AdaptiveController, clock: Clock, solved: bool) -> bool:
    if not solved:
        adaptive.state.wanted = AFTER_FAILURE * clock.dt
        adaptive.state.wariness += 1
    recovers = 0 < adaptive.state.damped_at > clock.steps - RECOVERY
    return clock.retries <= MOST_RETRIES and (
        recovers or adaptive.state.wanted >= SHORTEST * clock.t
    )
