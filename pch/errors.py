"""The ways a run can end other than by finishing, each with its exit status."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pch.ensemble.results import Ensemble
    from pch.storage.result import Result


class PchError(Exception):
    """An error whose message is all the user needs: the command line prints no traceback."""

    exit_status = 1


class InputError(PchError, ValueError):
    """The settings, an input file or the output folder cannot be used as given."""

    exit_status = 2


class StorageError(PchError, OSError):
    """Output could not be written. What was saved before is intact."""


class SimulationError(PchError, RuntimeError):
    """A simulation failed. `result` holds the output up to the last accepted step."""

    result: "Result | Ensemble | None" = None


class Stopped(PchError):
    """A signal or the wall-clock limit ended the run at a checkpoint."""

    exit_status = 75


def for_users(error: Exception) -> PchError:
    """Any error as one that can be recorded, and sent to other ranks."""
    return error if isinstance(error, PchError) else PchError(f"{type(error).__name__}: {error}")
