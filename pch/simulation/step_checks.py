"""Signs that the steps, or rounding, decided a result. Each returns a warning, or nothing."""

import math

import numpy as np

from pch.config.schedule import Schedule
from pch.config.settings import Settings
from pch.jit import Floats
from pch.model.problem import Problem
from pch.simulation.advice import FLAT_CELLS
from pch.simulation.trust import AFRESH, LONG_STEPS
from pch.stepping.adaptive import Adaptive
from pch.stepping.fixed import Fixed
from pch.stepping.stepper import Stepper

LONG_STEP = 0.2  # in e-folding times, over which the scheme misses the growth rate by 0.3 %
TOO_LONG_STEP = 0.5  # and by 2 %
MOST_TRUNCATION = 0.01  # of the gap between the phases, in one fixed step
NOISE = 1e-3  # of that gap: what is advised as a start, and what counts as nearly uniform
FROM_ROUNDING = 40  # e-folding times, in which even rounding errors grow into a pattern
MANY_STEPS = 30_000  # a crawl with fewer to go is not worth a warning


def _growth(problem: Problem, start: float, end: float) -> float:
    """The fastest about any uniform state between two."""
    return max(problem.fastest_growth(u) for u in np.unique(np.linspace(start, end, 17)))


def rounded_down(value: float) -> str:
    """With two digits, for advice that must not pass the value."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return f"{math.floor(value / unit + 1e-9) * unit:.2g}"


def long_step(settings: Settings, stepper: Stepper, u: Floats, gap: float) -> str:
    """Fixed steps that are long beside the growth of small waves falsify or freeze them."""
    books, clock, controller = stepper.books, stepper.clock, stepper.controller
    if not isinstance(controller, Fixed) or books.widest > max(gap, stepper.problem.unit) / 4:
        return ""
    step = clock.dt or min(controller.step, Schedule.of(settings).after(0.0))
    rate = _growth(stepper.problem, books.mean, u.mean() if stepper.problem.drives else books.mean)
    if not rate * step > TOO_LONG_STEP:
        return ""
    return (
        f"{LONG_STEPS}: small waves grow by a factor of e in a time of {1 / rate:.2g}, and one "
        f"step takes {step:.2g}. Do not trust this run. Set time.step = "
        f"{rounded_down(LONG_STEP / rate)} or less, {AFRESH}."
    )


def truncation(settings: Settings, stepper: Stepper, gap: float) -> str:
    clock, controller = stepper.clock, stepper.controller
    if not isinstance(controller, Fixed) or (clock.steps < 3 and clock.t < settings.time.end):
        return ""
    error, t = controller.worst.truncation, controller.worst.truncation_at
    if not error > MOST_TRUNCATION * gap + 1e-9 * stepper.books.peak:
        return ""
    return (
        f"{LONG_STEPS}: the one from t = {t:g} may be off by {error:.2g} in u. Do not trust this "
        f"run. For steps that adapt, set time.tolerance = 1e-4, {AFRESH}."
    )


def unseeded(settings: Settings, stepper: Stepper, gap: float) -> str:
    """A uniform state that is unstable stays as it is, or separates from rounding errors."""
    books, problem = stepper.books, stepper.problem
    was_uniform = books.uniform_until and (
        _growth(problem, books.uniform_lowest, books.uniform_highest) * books.uniform_until > 1
    )
    # A slow creep elsewhere can hide the growth from adaptive steps.
    is_overdue = books.highest - books.lowest < NOISE * gap and (
        problem.fastest_growth(books.mean) * stepper.clock.t > FROM_ROUNDING
    )
    finding = "u is uniform where that is unstable, so rounding errors decide whether it separates."
    if (was_uniform or is_overdue) and not settings.initial.noise:
        noise = rounded_down(NOISE * (gap or problem.unit or 1.0))
        return f"{finding} To give it a start, set initial.noise = {noise}, {AFRESH}."
    if not was_uniform:
        return ""
    visited = books.mean, books.uniform_lowest, books.uniform_highest
    if min(map(problem.fastest_growth, visited)) > 0:  # and yet the noise died: the walls hold it
        return ""
    return (
        f"{finding} Its noise had died away before it became unstable. Start from a mean of u "
        f"nearer to that point, {AFRESH}."
    )


def crawling(settings: Settings, stepper: Stepper) -> str:
    clock, controller, grid = stepper.clock, stepper.controller, stepper.problem.grid
    if not (isinstance(controller, Adaptive) and controller.crawls):
        return ""
    if (left := (settings.time.end - clock.t) / controller.wish.ideal) < MANY_STEPS:
        return ""
    stretch = max(grid.spacing) / grid.finest
    if stretch > FLAT_CELLS:
        remedy = f"The cells are {stretch:.0e} times longer than wide: make them more even"
    elif controller.tolerance < 1e-3:
        remedy = (
            f"For longer steps, set time.tolerance = {min(100 * controller.tolerance, 1e-3):.2g}"
        )
    else:
        remedy = "Smooth any kink or jump in the formulas, and keep u away from the edges of F"
    return (
        f"At t = {clock.t:g} the run crawls: thousands of steps have hardly moved u, and at this "
        f"pace it needs {left:.0e} more. Its results are sound. {remedy}, {AFRESH}."
    )
