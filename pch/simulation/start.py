"""Trying a simulation's input without running it."""

from pch.config.settings import Settings
from pch.initial.field import Initial, initial_field
from pch.model.problem import Problem
from pch.simulation import events
from pch.simulation.build import build_problem, fitted


def check_problem(settings: Settings) -> Problem:
    """Raises what is wrong only on the domain itself: a wall's name, or a probe's place."""
    problem = build_problem(settings)
    events.probes(settings, problem)
    return problem


def check_start(settings: Settings) -> tuple[Problem, Initial]:
    """Raises what beginning the simulation would."""
    problem = check_problem(settings)
    initial = initial_field(settings, problem)
    return fitted(settings, problem, initial.u.min(), initial.u.max()), initial
