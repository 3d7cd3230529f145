"""From settings to the model's and the solvers' terms."""

from collections.abc import Callable
from typing import Any

from pch.config.keys import show
from pch.config.settings import Settings
from pch.errors import InputError
from pch.model import potentials
from pch.model.formula import from_formula
from pch.model.problem import Problem
from pch.model.walls import WALLS
from pch.petsc.library import split_options
from pch.stepping.stepper import Stepping


def _formula(settings: Settings, key: str, text: str) -> potentials.Potential:
    try:
        return from_formula(settings.formula(text, ("u",)))
    except Exception as error:  # whatever Numba makes of a formula such as 1/(u-u)
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise InputError(f"{key} = {show(text)} cannot be differentiated ({cause})") from None


# Each takes the [potential] settings and all of them.
POTENTIALS: dict[str, Callable[[Any, Settings], potentials.Potential]] = {
    "double-well": lambda p, _: potentials.double_well(p.q, p.r),
    "logarithmic": lambda p, _: potentials.logarithmic(p.theta, p.theta_c),
    "expression": lambda p, s: _formula(s, "potential.F", p.F),
}


def build_problem(settings: Settings) -> Problem:
    model, boundary = settings.model, settings.boundary
    return Problem(
        grid=settings.domain.grid(),
        gamma=model.gamma,
        mobility=model.mobility,
        potential=POTENTIALS[settings.potential.kind](settings.potential, settings),
        wall=WALLS[boundary.kind](boundary, model.mobility),
        kappa=boundary.kappa,
        wall_potential=_formula(settings, "boundary.potential", boundary.potential),
        one_sided=settings.solver.scheme == "one-sided",
    )


def build_stepping(settings: Settings) -> Stepping:
    time, solver = settings.time, settings.solver
    try:
        options = split_options(solver.petsc)
    except ValueError as error:
        raise InputError(f"solver.petsc: {error}") from None
    return Stepping(time.step, time.tolerance, time.max_step, time.steady, solver.engine, options)
