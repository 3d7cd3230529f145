"""Checks that the steps have not decided a result. Each returns a warning or ""."""

import math
from collections.abc import Sequence

import numpy as np

from pch.platform.arrays import Floats
from pch.problem import degenerate
from pch.problem.mixture import Mixture
from pch.running.initial import admissible
from pch.running.simulation import noisy_steps, stability
from pch.running.simulation.advice import FLAT_CELLS
from pch.running.simulation.diagnostics import AFRESH, LONG_STEPS, Diagnostics, rounded_down
from pch.settings.schedule import Schedule
from pch.settings.schema import Settings
from pch.solver.stepping.adaptive import AdaptiveController
from pch.solver.stepping.fixed import FixedController
from pch.solver.stepping.stepper import Stepper

RINGING = 0.01  # the amplitude that gets a warning, as a share of the gap between the phases
LONG_STEP = 0.2  # in e-folding times, over which the scheme misses the growth rate by 0.3 %
TOO_LONG_STEP = 0.5  # and by 2 %
MOST_ADVISED = 1e6  # fixed steps in a run; where more are needed, the advice is adaptive ones
MOST_TRUNCATION = 0.01  # of the gap between the phases, in one fixed step
MOST_OVERSHOOT = 0.1  # as in the summary. A coarse grid alone gives a few hundredths.
MOST_MISSED = 0.1  # of a drive's integral over time
SAMPLED_STEPS = 500  # at most, over which `aliasing` samples a drive
MANY_STEPS = 30_000  # a crawl with fewer to go is not worth a warning


def ringing(
    stepper: Stepper, diagnostics: Diagnostics, u: Floats, amplitudes: Sequence[float]
) -> str:
    """Warn if some part alternates in sign from step to step, by more than noise explains."""
    mixture, clock = stepper.mixture, stepper.clock
    if not any(amplitudes):
        return ""
    spans = [part.data_range[1] - part.data_range[0] for part in mixture.parts]
    for k, field in enumerate(u):
        low, high = field.min(), field.max()
        spans[k] = max(spans[k], high - low, 1e-6 * max(high, -low))
    for k, (size, gap) in enumerate(zip(amplitudes, diagnostics.gaps(spans), strict=True)):
        if size >= RINGING * gap and size > noisy_steps.thermal_ringing(mixture, k, clock.dt):
            remedy = "Adaptive steps do damp them: set time.tolerance = 1e-4"
            if mixture.temperature:
                remedy = noisy_steps.against_ringing(mixture, u, clock.t, clock.dt)
            return (
                f"At t = {clock.t:g}, {mixture.names[k]} rings by ±{size:.2g} from step to step, "
                f"since fixed steps do not damp rough data. Do not trust this run. {remedy}, "
                f"{AFRESH}."
            )
    return ""


def long_step(settings: Settings, stepper: Stepper, u: Floats, gaps: Sequence[float]) -> str:
    """Warn if u is nearly uniform and a fixed step is long beside the growth of small waves.

    Such steps falsify that growth, or freeze it.
    """
    mixture, clock, controller = stepper.mixture, stepper.clock, stepper.controller
    fields = list(zip(mixture.fields, stepper.statistics, u, strict=False))
    if not isinstance(controller, FixedController) or any(
        own.widest > max(gap, field.unit) / 4
        for (field, own, _), gap in zip(fields, gaps, strict=False)
    ):
        return ""
    step = clock.dt or min(controller.step, Schedule.of(settings).after(0.0))
    start = [own.mean for _, own, _ in fields]
    now = [
        values.mean() if field.drives or not field.conserved else own.mean
        for field, own, values in fields
    ]
    rate = stability.growth_between(mixture, (start, now), (0.0, clock.t)).max()
    if not rate * step > TOO_LONG_STEP:
        return ""
    remedy = f"Set time.step = {rounded_down(LONG_STEP / rate)} or less"
    if settings.time.end * rate > MOST_ADVISED * LONG_STEP:
        remedy = _shorter(mixture, step)
    return (
        f"{LONG_STEPS}: small waves grow by a factor of e in a time of {1 / rate:.2g}, and one "
        f"step takes {step:.2g}. Do not trust this run. {remedy}, {AFRESH}."
    )


def truncation(stepper: Stepper, gaps: Sequence[float], *, is_last: bool) -> str:
    """Warn if the estimated error of some fixed step is large beside the gap between the phases."""
    clock, controller = stepper.clock, stepper.controller
    if not isinstance(controller, FixedController) or (clock.steps < 3 and not is_last):
        return ""
    parts = zip(stepper.mixture.names, controller.worst, stepper.statistics, gaps, strict=True)
    for name, worst, statistics, gap in parts:
        if (error := worst.truncation) > MOST_TRUNCATION * gap + 1e-9 * statistics.peak:
            return (
                f"{LONG_STEPS}: the one from t = {worst.truncation_at:g} may be off by {error:.2g} "
                f"in {name}. Do not trust this run. For steps that adapt, set time.tolerance = "
                f"1e-4, {AFRESH}."
            )
    return ""


def overshooting(stepper: Stepper) -> str:
    """Warn if u has gone far past a phase at which the mobility is 0."""
    problem, statistics = stepper.mixture.parts[0], stepper.statistics[0]
    if not problem.barriers:
        return ""
    if (
        share := degenerate.overshoot(problem, statistics.lowest, statistics.highest)
    ) < MOST_OVERSHOOT:
        return ""
    if problem.drives:
        remedy = f"If {problem.drives[0].key} pushes it there, no solution goes on: weaken that"
    else:
        remedy = "Keep the initial data, and any value that a wall prefers, between the phases"
    return (
        f"By t = {stepper.clock.t:g}, u has passed a phase at which the mobility is 0 by "
        f"{share:.0%}, and the equation's solution cannot. Do not trust this run. {remedy}, or "
        f"keep the mobility positive, as in max(0.01, …), {AFRESH}."
    )


def _shorter(mixture: Mixture, step: float) -> str:
    if mixture.temperature:
        return f"Set time.step = {rounded_down(step / 10)} or less"
    return "For steps that adapt, set time.tolerance = 1e-4"


def aliasing(settings: Settings, mixture: Mixture) -> str:
    """Warn if a drive changes too much within a fixed step.

    A step takes the drive at its middle, and is blind to what it does in between. So that value is
    compared with the step's mean by Gauss quadrature.
    """
    if not mixture.is_timed:
        return ""
    time, end = settings.time, settings.time.end
    every = min(settings.output.every or end, end)
    step = every / math.ceil(every / min(time.step or end, time.max_step or end) - 1e-9)
    starts = step * np.unique(np.rint(np.linspace(0, max(end / step - 1, 0), SAMPLED_STEPS)))
    shares, weights = np.polynomial.legendre.leggauss(7)  # the fourth is the middle
    times = (starts[:, None] + step * (1 + shares) / 2).reshape(-1, 1)
    highs = [np.float64(part.usual_range[1]) for part in mixture.parts]
    for drive, nodes, k in admissible.formulas(mixture, mixture.parts[0].sample_nodes):
        if drive.uses("t"):
            x, y, z = mixture.grid.points(nodes[:: 1 + len(nodes) // 8]).T
            state = dict(zip(mixture.names, highs, strict=True))
            if k is not None:  # a potential often changes least between its phases
                part = mixture.parts[k]
                state["u"] = np.mean(part.usual_range) if drive in part.drives else highs[k]
            with np.errstate(all="ignore"):
                values = drive.formula(**state, p=np.float64(0), t=times, x=x, y=y, z=z)
                values = values.reshape(len(starts), len(shares), -1).swapaxes(1, 2)
                missed = np.abs(values @ weights / 2 - values[..., 3]).sum()
                if missed > MOST_MISSED * (np.abs(values) @ weights / 2).sum():
                    return (
                        f"{LONG_STEPS}: {drive.key} changes too much within one. Do not trust this "
                        f"run. {_shorter(mixture, step)}, {AFRESH}."
                    )
    return ""


def crawling(settings: Settings, stepper: Stepper) -> str:
    """Warn if adaptive steps hardly move u, and very many of them are still to come."""
    clock, controller, grid = stepper.clock, stepper.controller, stepper.mixture.grid
    if not (isinstance(controller, AdaptiveController) and controller.crawls):
        return ""
    if (left := (settings.time.end - clock.t) / controller.state.ideal) < MANY_STEPS:
        return ""
    aspect_ratio = max(grid.spacing) / grid.finest
    if aspect_ratio > FLAT_CELLS:
        remedy = f"The cells are {aspect_ratio:.0e} times longer than wide: make them more even"
    elif controller.tolerance < 1e-3:
        remedy = (
            f"For longer steps, set time.tolerance = {min(100 * controller.tolerance, 1e-3):.2g}"
        )
    else:
        remedy = "Smooth any kink or jump in the formulas, and keep u away from the edges of F"
    if stepper.mixture.has_edges:
        remedy += (
            ". If a field has nearly run out under a logarithm, add a millionth of its usual size "
            "there instead, as in log(u + 1e-6)"
        )
    return (
        f"At t = {clock.t:g} the run crawls: thousands of steps have hardly moved u, and at this "
        f"pace it needs {left:.0e} more. Its results are sound. {remedy}, {AFRESH}."
    )
