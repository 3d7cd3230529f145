"""Step control, for both engines: choose Δt, accept or reject the step, and keep the ledger."""

import math
from typing import Any

from pch.jit import from_magnitude, inner, kernel, magnitude
from pch.scheme.equations import dissipation
from pch.scheme.invariants import add_exactly
from pch.solvers.newton import CONVERGED, is_careful
from pch.solvers.predictor import predict
from pch.solvers.state import (
    BULK,
    DEPTH,
    ERROR,
    MOTION,
    SIZE,
    SLOTS,
    SPREAD,
    WALL,
    State,
    level,
)

UNDER_WAY, ARRIVED, CALM, FAILED = range(4)

NOISE = 1e-13  # changes of u below this, relative to max |u|, are not resolved
MAX_RETRIES = 40


def march(
    engine: Any,
    state: State,
    target: float,
    attempts: int,
    solve: Any,
    smooth: Any,
    share: Any,
    propose: Any,
    pose_error: Any,
    measure: Any,
    decide: Any,
) -> int:
    """Step towards `target`. The banded engine compiles this loop; the SNES engine interprets it.

    `solve` runs Newton on x and returns its verdict, `smooth` solves with the step's Jacobian in
    place on r and returns one too, and `share` makes the tally the whole grid's. The rest are the
    kernels of those names, in the form that the engine calls fastest.
    """
    for _ in range(attempts):
        estimated = propose(state, target)
        verdict = solve(engine)
        if verdict == CONVERGED and estimated:
            pose_error(state)
            verdict = smooth(engine)
        if verdict == CONVERGED:
            measure(state, estimated)
            share(engine)
        outcome = decide(state, verdict)
        if outcome != UNDER_WAY:
            return outcome
    return UNDER_WAY


@kernel
def propose(state: State, target: float) -> bool:
    """Split the way to `target` into equal steps no longer than wanted, and guess the first.

    Returns whether this step's error is to be estimated.
    """
    c = state.clock[0]
    adaptive = c["tolerance"] > 0
    if adaptive or c["target"] != target:
        span, wanted = target - c["t"], min(c["wanted"], c["max_step"])
        slack = 1e-14 * target  # output times are rounded decimals
        count = max(1, math.ceil(min((span - slack) / wanted, 1e15)))
        whole = count == 1e15 or (not adaptive and abs(count * wanted - span) <= slack)
        c["target"], c["left"], c["dt"] = target, count, wanted if whole else span / count
    predict(state, is_careful(state) or c["retries"] > 1)
    c["iteration"], c["damped"] = 0, False
    return adaptive and c["history"] >= 2


@kernel
def measure(state: State, estimated: bool) -> None:
    """Copy the solution into the spare slot and tally this patch."""
    s, x, tally, c = state.system, state.x, state.tally, state.clock[0]
    n, mean = s.work.shape[1], c["mean"]
    v, u, older = level(state, DEPTH), level(state, 0), level(state, 1)
    p = v[n:]
    for i in range(n):
        p[i], v[i] = x[2 * i], u[i] + (state.carry[i] + x[2 * i + 1])
    for i in range(2 * n, len(x)):
        v[i] = x[i]
    tally[BULK], tally[WALL] = dissipation(s, x, p, c["dt"])
    size = spread = motion = error = 0
    for i in range(len(s.weight)):
        size = max(size, magnitude(v[i]))
        spread = max(spread, magnitude(v[i] - mean))
        motion = max(motion, magnitude(v[i] - older[i]))
    if estimated:
        for i in range(len(s.weight)):
            error = max(error, magnitude(state.r[2 * i + 1]))
    tally[SIZE], tally[SPREAD] = from_magnitude(size), from_magnitude(spread)
    tally[MOTION], tally[ERROR] = from_magnitude(motion), from_magnitude(error)


@kernel
def decide(state: State, verdict: int) -> int:
    c, tally = state.clock[0], state.tally
    c["verdict"] = verdict
    if verdict != CONVERGED:
        return _reject(state, 0.25)
    # Measured over two steps, so that alternating stiff modes do not count as motion.
    rate = tally[MOTION] / (c["dt"] + c["h1"])
    moving = tally[MOTION] > 100 * NOISE * tally[SIZE]
    rising = moving and rate > c["rate"] > 0
    if c["tolerance"] > 0:
        allowed = _allowed_error(state, rate, rising)
        factor = 0.9 * (allowed / (tally[ERROR] + 1e-300)) ** (1 / 3)
        factor = factor if factor > 0.2 else 0.2
        planned_for, c["allowed"] = c["allowed"], allowed
        if not tally[ERROR] <= max(allowed, planned_for):
            return _reject(state, factor)
        if rising:
            # An instability can be far below the tolerance and still decide the future. Steps
            # longer than its e-folding time would freeze it, so take five to each.
            factor = min(factor, max(0.7, 0.2 / math.log(rate / c["rate"] + 1e-9)))
        c["wanted"] = c["dt"] * min(factor, 1.0 if c["retries"] else 2.0)
    _accept(state)
    c["rate"] = rate
    if _is_calm(state, moving, rising):
        return CALM
    return ARRIVED if c["left"] == 0 else UNDER_WAY


@inner
def _allowed_error(state: State, rate: float, rising: bool) -> float:
    """The tolerance times the departure from the mean, so that small early amplitudes count.

    It is weighted by what the error can do later. An error e shifts what follows by e/rate in
    time, so a slow plateau that is gathering speed is allowed as little as a hundredth. A
    transient that dies out long before the next snapshot takes its errors with it, and is allowed
    up to 30 times more. The constants were tuned on the paper's examples.
    """
    c, spread = state.clock[0], state.tally[SPREAD]
    least, most = 0.01, 1.0
    if not rising:
        least = 0.5 * (c["target"] / (c["t"] + c["dt"])) ** 2
        most = min(30.0, max(1.0, 1e-3 / c["tolerance"]))
    weighted = min(max(rate * c["target"] / 10, least * spread), most * spread)
    return c["tolerance"] * weighted + NOISE * state.tally[SIZE] + 1e-300


@inner
def _reject(state: State, factor: float) -> int:
    c = state.clock[0]
    c["rejected"] += 1
    c["retries"] += 1
    c["kept_dt"] = 0.0
    if c["tolerance"] == 0:
        return FAILED if c["retries"] > 1 else UNDER_WAY
    c["wanted"] = factor * c["dt"]
    return FAILED if c["retries"] > MAX_RETRIES or c["wanted"] < 1e-15 * c["t"] else UNDER_WAY


@inner
def _accept(state: State) -> None:
    c, tally = state.clock[0], state.tally
    c["head"] = (c["head"] + DEPTH) % SLOTS
    carry, v, u = state.carry, level(state, 0), level(state, 1)
    for i in range(len(carry)):
        carry[i] = (u[i] - v[i]) + (carry[i] + state.x[2 * i + 1])
    c["equal_steps"] = c["equal_steps"] + 1 if c["dt"] == c["h1"] else 1
    c["h1"], c["h2"], c["h3"], c["h4"] = c["dt"], c["h1"], c["h2"], c["h3"]
    c["steps"] += 1
    c["history"] = min(c["history"] + 1, DEPTH)
    c["left"] -= 1
    c["retries"] = 0
    if c["tolerance"] > 0 and c["left"] > 0:
        c["t"] += c["dt"]
    else:
        c["t"] = c["target"] - c["left"] * c["dt"]  # counted, not summed, so it cannot drift
    c["bulk_dissipated"], c["bulk_carry"] = add_exactly(
        c["bulk_dissipated"], c["bulk_carry"], tally[BULK]
    )
    c["wall_dissipated"], c["wall_carry"] = add_exactly(
        c["wall_dissipated"], c["wall_carry"], tally[WALL]
    )
    c["moved"] += tally[MOTION] / 2
    c["peak"] = max(c["peak"], tally[SIZE])


@inner
def _is_calm(state: State, moving: bool, rising: bool) -> bool:
    """The rate has been below `steady`, and has not grown, for 10 steps and the last fifth of t."""
    c = state.clock[0]
    if not c["rate"] < c["steady"]:
        c["calm_since"] = -1.0
        return False
    if c["calm_since"] < 0 or (moving and c["rate"] > c["calm_rate"]):
        c["calm_since"], c["calm_rate"], c["calm_steps"] = c["t"], c["rate"], 0
    c["calm_steps"] += 1
    return c["calm_steps"] > 10 and c["t"] >= 1.25 * c["calm_since"] and not rising
