"""The modules that pickles of earlier releases name, and where their classes are now."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "pch.analysis": "results.analysis",
    "pch.analysis.coarsening": "results.analysis.coarsening",
    "pch.analysis.paths": "results.analysis.paths",
    "pch.ensemble": "results",
    "pch.ensemble.results": "results.ensemble",
    "pch.equilibria": "studies.equilibria",
    "pch.equilibria.result": "studies.equilibria.result",
    "pch.errors": "platform.errors",
    "pch.parallel": "platform.parallel",
    "pch.simulation": "storage",
    "pch.simulation.resume": "storage.continuing",
    "pch.storage.result": "results.result",
}


class _Importer:
    """An import hook that makes each old module from the classes of its successors.

    Python asks it for a module only once it has found no file of that name.
    """

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        """Return None, so that Python makes the usual empty module."""

    def exec_module(self, module: ModuleType) -> None:
        names = vars(importlib.import_module(f"pch.{_MOVED[module.__name__]}")).items()
        vars(module).update({name: one for name, one in names if isinstance(one, type)})


def install() -> None:
    """Make the old modules importable, so that old pickles load."""
    sys.meta_path.append(_Importer())  # type: ignore[arg-type]
