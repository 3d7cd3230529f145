"""Checking a simulation's input without running it."""

from pch.problem.pde import Problem
from pch.running.initial.field import InitialField, initial_field
from pch.running.simulation import events
from pch.settings.build import build_problem, with_data_range
from pch.settings.schema import Settings


def check_problem(settings: Settings) -> Problem:
    """Build the problem, and refuse what only the domain shows: a bad wall name or probe place."""
    problem = build_problem(settings)
    events.probes(settings, problem)
    return problem


def check_start(settings: Settings) -> tuple[Problem, InitialField]:
    """Build the problem and its initial field, raising whatever starting the simulation would."""
    problem = check_problem(settings)
    initial = initial_field(settings, problem)
    return with_data_range(settings, problem, initial.u.min(), initial.u.max()), initial
