"""The controller that chooses steps by their local error.

Its constants were tuned on the paper's examples.
"""

import math
from typing import NamedTuple

from pch.platform.arrays import Floats
from pch.platform.jit import implements, inner
from pch.platform.jit.records import Record
from pch.platform.jit.structs import Several
from pch.solver.newton.iteration import NOISE
from pch.solver.stepping import control
from pch.solver.stepping.clock import Clock, split_interval
from pch.solver.stepping.control import Plan
from pch.solver.stepping.predictor import Guess
from pch.solver.stepping.step import Motion, step_of

SAFETY = 0.9  # the factor on the step that would just meet the bound
MAX_FACTOR = 2.0  # faster growth would pass a stiff mode's time scale without damping it
MIN_FACTOR = 0.2  # the most that a step shrinks for its error
FAILURE_FACTOR = 0.25  # on a step that could not be solved
# A step that is rejected so often is cut by FAILURE_FACTOR, since a stiff mode's error need not
# fall as Δt³. It also gets a line search, since a shorter step is no easier where P must meet a
# condition at once, as under a flux in p on a wall whose value is fixed.
STUBBORN = 3
MAX_RETRIES = 40  # of one step
MIN_STEP = 1e-15  # of t: a shorter step would hardly change t in double precision
# A drive that switches on at rest gives an error in proportion to all motion, however short the
# step. So where one depends on t, a step of this share of t is accepted whatever its error.
FORCED_STEP = 1e-12
# An instability can be far below the tolerance and still decide the future. Steps longer than its
# e-folding time would freeze it, so they shrink to this share of that time, but by no more than
# E_FOLDING_MIN_FACTOR at a time.
E_FOLDING = 0.2
E_FOLDING_MIN_FACTOR = 0.7
# The filter hides all error in stiff modes. Yet such a mode may follow a drive or a slower field
# along a curve, and a long step's equations can have further solutions. So `Step.leap` stays below
# a share of u's spread: LEAP_FACTOR × tolerance^⅔, as the whole run's error does, or MAX_LEAP.
LEAP_FACTOR = 3.0
MAX_LEAP = 0.25
# Near an edge F″ is so large that any step leaves u ringing. Once the ringing is this share of u's
# distance from the edge, the steps start anew from the stiffest mode's time scale, which damps it.
# Less suffices if steps are often rejected, since even slight ringing spoils Newton's first guess.
MAX_SWING = 0.3
# They also do if any ringing outgrows the run's error, as when a field dwindles and the ringing of
# its past remains. That may be in a stiff source, whose rate is not known, so they shrink by this.
ANEW = 1e-12
RECOVERY_STEPS = 64  # before they may do so again; meanwhile they double back to their length
# Where rejections come close together, as when domains collapse, the next step also follows the
# downward trend of the last ones (Gustafsson's predictive control), and grows slowly.
REJECTION_DECAY = 0.99  # the factor on `AdaptiveState.wariness` in each step
PREDICTIVE_ABOVE = 1.5  # the `wariness` above which that applies; one rejection alone stays below
PREDICTIVE_SAFETY = 0.95  # a further safety factor while it does
PREDICTIVE_GROWTH = 1.25  # and the largest factor
CRAWLING_STEPS = 3000  # more idle steps get a warning, or end a run that is at an edge of F
# How far the bound is tightened on a plateau, and eased in a transient; see `allowed_error`
MIN_WEIGHT = 0.01
MAX_WEIGHT = 30.0
MAX_EASED_TOLERANCE = 1e-3  # an eased tolerance stays below this
# Motion counts as slow if it would not cross u's spread within `Clock.target`/HORIZONS.
HORIZONS = 10


class AdaptiveState(Record):
    """What the adaptive controller carries from one step to the next.

    These names are part of the checkpoint format.
    """

    wanted: float  # the size of the next step
    wariness: float  # a count of the recent rejections: each adds 1, and it decays
    ideal: float  # the step that the last accepted step's error alone asked for
    damped_at: int  # the number of the step after which ringing last made them start anew
    idle: int  # +1 for each short step that hardly moved u, and −1 for any other


class ErrorBounds(Record):
    """The errors of one part for which the next step was chosen.

    These names are part of the checkpoint format.
    """

    allowed: float
    pattern_allowed: float  # for `Step.pattern`


class AdaptiveController(NamedTuple):
    """A Controller that keeps each part's local error below `allowed_error`."""

    tolerance: float
    first_step: float  # the first step is no longer than this
    max_step: float
    max_weight: float  # MAX_WEIGHT, or 1 if a flow or a vanishing mobility can keep errors alive
    forced_step: float  # FORCED_STEP, or 0 if no drive depends on t
    pattern_noise: float  # NOISE, or among several parts what Newton's method leaves
    # These three are for each part:
    min_size: Floats  # stands in for a smaller max |u|
    decay: Floats  # times F″, about the rate of the stiffest mode beside an edge
    bounds: Several[ErrorBounds]
    state: AdaptiveState

    @property
    def needs_error(self) -> bool:
        return True

    @property
    def records(self) -> tuple[Record | Several[Record], ...]:
        return self.state, self.bounds

    def start(self, t: float, stiffest: float) -> None:
        """Begin with a step that resolves the stiffest mode, whose rate of decay is given.

        The scheme does not damp stiff modes. But steps that start so and then double pass through
        each mode's own time scale, which does.
        """
        resolving = min(0.5, self.tolerance ** (1 / 3)) / stiffest
        self.state.wanted = min(self.first_step, max(resolving, 100 * MIN_STEP * t))
        self.state.wariness = 0.0
        for bounds in self.bounds:
            bounds.allowed = bounds.pattern_allowed = 0.0

    @property
    def crawls(self) -> bool:
        """Whether thousands of short steps have hardly moved u."""
        return self.state.idle > CRAWLING_STEPS


@implements(control.propose, AdaptiveController)
def _propose(adaptive: AdaptiveController, clock: Clock, target: float) -> Plan:
    split = split_interval(clock.t, target, min(adaptive.state.wanted, adaptive.max_step))
    end = clock.t + split.dt if split.steps > 1 else target
    safeguarded = clock.retries >= STUBBORN
    return Plan(split, end, Guess.OLD if safeguarded else Guess.SMOOTH, safeguarded)


@inner
def allowed_error(
    adaptive: AdaptiveController, clock: Clock, motion: Motion, noise: float
) -> float:
    """Return the bound on this step's local error, which is at least `noise`.

    The bound is the tolerance times u's departure from the mean, so that small early amplitudes
    count.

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
    return tolerance * weighted + noise


@inner
def _allowed_leap(adaptive: AdaptiveController, part: int, spread: float, allowed: float) -> float:
    """Return the bound on a part's `Step.leap`, given that on its error."""
    least = adaptive.min_size[part]  # F is all but quadratic over less, and the solves leave noise
    share = (allowed + adaptive.tolerance * least) / (spread + least)
    return min(LEAP_FACTOR * share ** (2 / 3), MAX_LEAP) * (spread + least)


@inner
def _margin(allowed: float, error: float) -> float:
    """Return how many times the error fits into its bound."""
    return math.inf if error == 0 else allowed / error


@inner
def _e_folding_factor(motion: Motion) -> float:
    """Return the largest factor on the step that an accelerating motion allows."""
    if not motion.accelerating:
        return math.inf
    return max(E_FOLDING_MIN_FACTOR, E_FOLDING / math.log(motion.rate / motion.last_rate + 1e-9))


@implements(control.accepts, AdaptiveController)
def _accepts(adaptive: AdaptiveController, clock: Clock, measured: Floats) -> bool:
    """Tell whether the step's error is within its bound, and choose the next step either way.

    The error may meet either this step's bound or the one for which the step was chosen. It grows
    as Δt³, hence the cube root. There are two errors: `whole` is that of u, and `pattern` is how
    much that varies over the nodes.
    """
    state, margin, most, swing, decay = adaptive.state, 1e300, math.inf, 0.0, 1e-300
    accepted = is_finite = moved_little = True
    rings = False
    for part, row in enumerate(measured):
        step, last = step_of(row), adaptive.bounds[part]
        whole, pattern, size = step.whole, step.pattern, max(step.size, adaptive.min_size[part])
        allowed = allowed_error(adaptive, clock, whole, NOISE * size)
        pattern_allowed = allowed_error(adaptive, clock, pattern, adaptive.pattern_noise * size)
        accepted &= whole.error <= max(allowed, last.allowed)
        accepted &= pattern.error <= max(pattern_allowed, last.pattern_allowed)
        leap_margin = _margin(_allowed_leap(adaptive, part, whole.spread, allowed), step.leap)
        accepted, margin = accepted and leap_margin >= 1, min(margin, leap_margin)
        last.allowed, last.pattern_allowed = allowed, pattern_allowed
        is_finite &= whole.error < math.inf
        margin = min(margin, _margin(allowed, whole.error), _margin(pattern_allowed, pattern.error))
        most = min(most, _e_folding_factor(whole), _e_folding_factor(pattern))
        moved_little &= step.distance < adaptive.tolerance * whole.spread + allowed
        most_ringing = adaptive.tolerance ** (2 / 3) * step.size / 2 + 100 * NOISE * size
        rings |= step.truncation > max(step.leap, most_ringing)
        swing, decay = (
            max(swing, step.edge.swing),
            max(decay, adaptive.decay[part] * step.edge.curvature),
        )
    accepted |= clock.dt <= adaptive.forced_step * clock.t * 1.001 and is_finite
    factor = SAFETY * margin ** (1 / 3)
    factor = max(factor, MIN_FACTOR) if is_finite else MIN_FACTOR
    if not accepted and clock.retries + 1 >= STUBBORN:
        factor = min(factor, FAILURE_FACTOR)
    state.wariness = REJECTION_DECAY * state.wariness + (not accepted)
    if accepted:
        trend, state.ideal = factor * clock.dt / state.ideal, factor * clock.dt
        if state.wariness > PREDICTIVE_ABOVE:
            factor = min(PREDICTIVE_SAFETY * factor * min(1.0, max(trend, 0.5)), PREDICTIVE_GROWTH)
        factor = min(factor, most, 1.0 if clock.retries else MAX_FACTOR)
        is_short = clock.left > 2 and factor * clock.dt < adaptive.max_step
        state.idle = state.idle + 1 if is_short and moved_little else max(0, state.idle - 1)
    state.wanted = factor * clock.dt
    if accepted:
        state.wanted = max(state.wanted, min(adaptive.forced_step * clock.t, MAX_FACTOR * clock.dt))
    swings = swing * max(1.0, state.wariness) > MAX_SWING
    if accepted and (swings or rings) and clock.steps > state.damped_at + RECOVERY_STEPS:
        state.damped_at = clock.steps
        state.wanted = min(state.wanted * (ANEW if rings else 1.0), 1 / decay)
    return accepted


@implements(control.tries_again, AdaptiveController)
def _tries_again(adaptive: AdaptiveController, clock: Clock, solved: bool) -> bool:
    """Shorten a step that was not solved, and tell whether another attempt is allowed.

    MIN_STEP does not apply while the steps recover from starting anew.
    """
    if not solved:
        adaptive.state.wanted = FAILURE_FACTOR * clock.dt
        adaptive.state.wariness += 1
    recovers = 0 < adaptive.state.damped_at > clock.steps - RECOVERY_STEPS
    return clock.retries <= MAX_RETRIES and (
        recovers or adaptive.state.wanted >= MIN_STEP * clock.t
    )
