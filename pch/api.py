"""`pch.run` and `pch.load`."""

import os
from collections.abc import Mapping
from pathlib import Path

from pch import parallel, signals
from pch.config.runfile import Config
from pch.ensemble.results import Ensemble
from pch.errors import SimulationError
from pch.initial.objects import read_with_objects
from pch.jobs import loading, running
from pch.jobs.admission import Admission, warn_of_noise
from pch.simulation.single import run_in_memory
from pch.simulation.stopping import Stop
from pch.storage.result import Result


def run(
    config: Config, output: str | os.PathLike[str] | None = None, *, replace: bool = False
) -> Result | Ensemble:
    """Run the path of a run file, or a nested dict of the same settings.

    Returns a Result, or an Ensemble for a sweep. With `output`, the run is kept in that folder
    and the same call resumes it; without, nothing is written. With `replace`, another computation
    in the folder is moved aside instead of being refused. Under MPI every rank must call it.

    In a dict, initial.u may also be an array, a function of the coordinates or a Result.

    Raises InputError, SimulationError (whose `result` is the output so far), StorageError, or
    Stopped after a checkpoint on USR1, TERM or INT.
    """
    world = parallel.world()
    study = parallel.on_root(world, lambda: read_with_objects(config))
    result: Result | Ensemble
    if output is None:
        parallel.on_root(world, lambda: warn_of_noise(study))
    if output is not None:
        file = None if isinstance(config, Mapping) else Path(config)
        admission = Admission(Path(output), replace=replace, run_file=file)
        with admission.undone_if_refused():
            study = parallel.on_root(world, lambda: admission.admit(study))
            with signals.listening():
                error = running.run_study(study, Path(output), Stop()).error
        result = load(output)
    elif study.keys:
        result, error = running.sweep_in_memory(study)
    else:
        result = run_in_memory(study.settings(), world)
        error = running.run_error(result.summary)
    if isinstance(error, SimulationError):
        error.result = result
    if error:
        raise error
    return result


def load(path: str | os.PathLike[str]) -> Result | Ensemble:
    """Read an output folder or one of its .h5 files, even while its job runs.

    Returns a Result, or an Ensemble for a sweep's folder.
    """
    return loading.load(Path(path))
