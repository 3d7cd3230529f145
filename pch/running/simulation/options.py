"""Translating a run's settings into the stepper's options."""

from pch.platform.errors import InputError
from pch.platform.petsc import split_options
from pch.settings.schema import Settings
from pch.solver.stepping.stepper import StepperOptions


def stepper_options(settings: Settings) -> StepperOptions:
    """Return the stepper's options, and refuse a solver.petsc that cannot be parsed."""
    time, solver = settings.time, settings.solver
    try:
        options = split_options(solver.petsc)
    except ValueError as error:
        raise InputError(f"solver.petsc: {error}") from None
    return StepperOptions(
        time.step, time.tolerance, time.max_step, time.steady, solver.engine, options, time.end
    )
