"""Trying a simulation's input without running it."""

from pch.problem.pde import Problem
from pch.running.initial.field import InitialField, initial_field
from pch.running.simulation import events
from pch.settings.build import build_problem, fitted
from pch.settings.schema import Settings


def check_problem(settings: Settings) -> Problem:
    """Raises what is wrong only on the domain itself: a wall's name, or a probe's place."""
    problem = build_problem(settings)
    events.probes(settings, problem)
    return problem


def check_start(settings: Settings) -> tuple[Problem, InitialField]:
    """Raises what beginning the simulation would."""
    problem = check_problem(settings)
    initial = initial_field(settings, problem)
    return fitted(settings, problem, initial.u.min(), initial.u.max()), initial
