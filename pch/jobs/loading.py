"""Opening whatever a job has left in a folder."""

from pathlib import Path

from pch.ensemble.manifest import is_sweep
from pch.ensemble.results import Ensemble, load_ensemble
from pch.storage.result import Result, load_result


def load(path: Path, *, lazy: bool = False) -> Result | Ensemble:
    return (load_ensemble if is_sweep(path) else load_result)(path, lazy=lazy)
