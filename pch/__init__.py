"""The Cahn-Hilliard equation with dynamic boundary conditions, with exact mass and energy laws.

The names in `__all__` are the whole public interface. The modules inside may change.
"""

import importlib
from typing import TYPE_CHECKING

from pch.errors import InputError, PchError, SimulationError, Stopped, StorageError
from pch.version import __version__

if TYPE_CHECKING:
    from pch.api import load, run, steady
    from pch.ensemble.results import Ensemble
    from pch.equilibria.result import Equilibrium
    from pch.storage.result import Result

__all__ = [
    "Ensemble",
    "Equilibrium",
    "InputError",
    "PchError",
    "Result",
    "SimulationError",
    "Stopped",
    "StorageError",
    "__version__",
    "load",
    "run",
    "steady",
]

# Imported on first use, so that the command line can catch signals before the slow imports.
_HOMES = {"run": "api", "load": "api", "Ensemble": "ensemble.results", "Result": "storage.result"}
_HOMES |= {"steady": "api", "Equilibrium": "equilibria.result"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'pch' has no attribute {name!r}")
    return getattr(importlib.import_module(f"pch.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
