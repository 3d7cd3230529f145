"""What to tell the user about a run's ending, and about a faster way to run it."""

from typing import Any

from pch.config.settings import Settings
from pch.jit import Floats
from pch.model.problem import Problem
from pch.solvers import newton


def failure(settings: Settings, problem: Problem, clock: Any) -> str:
    verdict = int(clock["verdict"])
    cause = newton.REASONS.get(verdict, "its error stayed above time.tolerance")
    if settings.time.tolerance:
        tried = "even with ever shorter steps"
        advice = "Check that the potential is smooth and bounded below, so that a solution exists"
    else:
        tried = "even with a fresh Jacobian and a line search"
        advice = "Use a smaller time.step, or time.tolerance for adaptive steps"
    if problem.potential.bound < float("inf"):
        advice += f". Too long a step may have no solution with |u| < {problem.potential.bound:g}"
    if verdict == newton.LINEAR_SOLVE:
        advice += ". `pch check` shows whether it is long for the fastest growth"
    step = f"the step of {clock['dt']:.3g} from t = {clock['t']:.10g}"
    return f"{step} failed: {cause}, {tried}. {advice}."


def is_unstable(problem: Problem, u: Floats) -> bool:
    """Whether u lies so wholly within the spinodal that it must go on to separate."""
    return problem.fastest_growth(float(problem.potential.derivatives(u)[1].max())) > 0


def at_rest(settings: Settings, t: float, interfaces: int) -> str:
    note = (
        f"max |u_t| stayed below time.steady = {settings.time.steady:g}, so it ended at t = {t:g}. "
    )
    if interfaces > 1 + any(settings.domain.periodic) * (settings.dimension == 1):
        note += f"With {interfaces} interfaces left this is likely a metastable plateau, not rest"
    else:
        note += "A slow start or a metastable plateau can look the same"
    return note + ": lower time.steady or remove it, and the same command goes on."


def faster_engine(settings: Settings, members: int) -> str:
    time, solver = settings.time, settings.solver
    steps = 2000 if time.tolerance else time.end / (time.step or 1)
    small = settings.dimension == 1 and settings.domain.nodes <= 20_000
    if small and solver.engine == "snes" and not solver.petsc and steps * members >= 20_000:
        return 'solver.engine = "banded" would run this 1-D problem several times faster.'
    return ""
