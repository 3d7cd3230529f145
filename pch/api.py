"""The public functions `pch.run`, `pch.load` and `pch.steady`."""

import contextlib
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING

from pch.platform import parallel, paths, signals
from pch.platform.errors import InputError, SimulationError
from pch.results import loading
from pch.results.ensemble import Ensemble
from pch.results.result import Result
from pch.running.initial.objects import read_with_objects
from pch.running.jobs import agreement, execution
from pch.running.jobs.admission import Admission, warn_of_noise
from pch.running.simulation.progress import Progress
from pch.running.simulation.single import run_in_memory
from pch.running.simulation.stopping import StopCondition
from pch.settings.runfile import Config

if TYPE_CHECKING:
    from pch.studies.equilibria.result import Equilibrium


def run(
    config: Config,
    output: str | os.PathLike[str] | None = None,
    *,
    replace: bool = False,
    progress: bool = False,
) -> Result | Ensemble:
    """Run a simulation or a sweep, given the path of a run file or a nested dict of its settings.

    Returns a Result, or an Ensemble for a sweep. With `output`, the run is kept in that folder and
    the same call resumes it; without, nothing is written. With `replace`, another computation in
    the folder is moved aside instead of being refused. `progress` shows how far it is. Under MPI
    every rank must call it.

    In a dict, initial.u may also be an array, a function of the coordinates or a Result.

    Raises InputError, SimulationError (whose `result` is the output so far), StorageError, or
    Stopped after a checkpoint on USR1, TERM or INT.
    """
    world = parallel.world()
    study = parallel.on_root(world, lambda: read_with_objects(config))
    result: Result | Ensemble
    if output is not None:
        file = None if isinstance(config, Mapping) else paths.given(config)
        admission = Admission(folder := paths.given(output), replace=replace, run_file=file)
        with admission.undone_if_refused():
            study = parallel.on_root(world, lambda: admission.admit(study))
            with signals.listening():
                error = execution.run_study(study, folder, StopCondition(), shown=progress).error
        result = load(output)
    else:
        agreement.confirm_inputs(world, study)
        parallel.on_root(world, lambda: warn_of_noise(study))
        with contextlib.closing(Progress(shown=progress and world.rank == 0)) as display:
            if study.keys:
                result, error = execution.sweep_in_memory(study, display)
            else:
                result = run_in_memory(study.settings(), world, "", display if progress else None)
                error = execution.run_error(result.summary)
    if isinstance(error, SimulationError):
        error.result = result
    if error:
        raise error
    return result


def load(path: str | os.PathLike[str]) -> Result | Ensemble:
    """Read an output folder or one of its .h5 files, even while its job runs.

    Returns a Result, or an Ensemble for a sweep's folder.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"load takes the path of an output folder or an .h5 file, not a {type(path).__name__}"
        )
    return loading.load(paths.given(path))


def steady(
    source: Config | Result,
    output: str | os.PathLike[str] | None = None,
    *,
    time: float | None = None,
    modes: int = 4,
    follow: Mapping[str, float] | str | None = None,
) -> "Equilibrium":
    """Find the equilibrium near a snapshot, or near a configuration's initial data.

    `source` is a Result, an output folder or one of its .h5 files, a run file or a nested dict.
    `time` picks a snapshot other than the last, and `modes` is the number of growth rates.
    `follow={"model.gamma": 2}` continues the equilibrium to that value. Files are written only
    with `output`. Under MPI every rank must call it, and one does the work.

    Raises InputError if the problem is driven, and SimulationError if no equilibrium is near.
    """
    from pch.studies.equilibria import study  # loads SciPy's eigensolvers

    folder = None if output is None else paths.given(output)
    return study.steady(source, lambda _: folder, time=time, modes=modes, follow=follow)
