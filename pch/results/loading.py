"""Opening whatever a job has left in a folder."""

from pathlib import Path

from pch.results.ensemble import Ensemble
from pch.results.result import Result
from pch.storage.manifest import is_sweep


def load_result(path: Path, *, lazy: bool = False) -> Result:
    """Read a run's folder or one .h5 file. If `lazy`, even small fields are read on first use."""
    return Result._load(path, lazy=lazy)


def load_ensemble(folder: Path, *, lazy: bool = False) -> Ensemble:
    return Ensemble._load(folder, Result, lazy=lazy)


def load(path: Path, *, lazy: bool = False) -> Result | Ensemble:
    """Read a sweep's folder as an Ensemble, and any other output as a Result."""
    return (load_ensemble if is_sweep(path) else load_result)(path, lazy=lazy)
