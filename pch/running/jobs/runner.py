"""Running studies with one set of options, for the commands and the Python functions alike."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from pch.platform import parallel, signals
from pch.platform.errors import PchError, SimulationError, Stopped
from pch.results import loading
from pch.results.ensemble import Ensemble
from pch.results.result import Result
from pch.running.jobs import agreement, execution
from pch.running.jobs.admission import Admission, warn_of_noise, warn_of_unread
from pch.running.jobs.execution import Ending
from pch.running.simulation.single import run_in_memory
from pch.running.simulation.stopping import StopCondition
from pch.running.simulation.watching import Watcher
from pch.settings.study import Study


@dataclass(frozen=True)
class Runner:
    """The options with which studies are run. Its methods are collective on all ranks."""

    replace: bool = False  # whether another computation in a folder is moved aside
    run_file: Path | None = None  # which is never moved aside
    shown: bool = False  # whether progress is shown
    watcher: Watcher | None = None
    ranks_per_member: int = 1
    max_wall: float = math.inf  # seconds since `started`
    started: float = field(default_factory=time.monotonic)
    is_command: bool = False  # a command owns the process: it hears signals already, and may exit

    def in_folder(
        self, study: Study, folder: Path, prepare: Callable[[], None] = lambda: None
    ) -> Ending:
        """Run or resume a study in a folder. Rank 0 calls `prepare` once that is the study's."""
        stop = StopCondition(self.max_wall, spent=time.monotonic() - self.started)
        world = parallel.world()
        admission = Admission(folder, replace=self.replace, run_file=self.run_file)
        with admission.undone_if_refused():
            admitted = parallel.on_root(world, lambda: admission.admit(study))
            parallel.on_root(world, prepare)
            with contextlib.nullcontext() if self.is_command else signals.listening():
                return execution.run_study(
                    admitted,
                    folder,
                    stop,
                    ranks_per_member=self.ranks_per_member,
                    shown=self.shown,
                    may_exit=self.is_command,
                    watcher=self.watcher,
                )

    def _in_memory(self, study: Study) -> tuple[Result | Ensemble, PchError | None]:
        world = parallel.world()
        agreement.confirm_inputs(world, study)
        parallel.on_root(world, lambda: warn_of_noise(study.as_given()))
        first = study.settings()
        with contextlib.closing(execution.progress_of(first, shown=self.shown)) as progress:
            if study.keys:
                return execution.sweep_in_memory(study, progress)
            if world.rank == 0:
                warn_of_unread(study, first)
            result = run_in_memory(first, world, "", progress, self.watcher)
        if (summary := result.summary)["status"] == "stopped":  # as by a signal to another rank
            return result, Stopped(f"stopped by {summary['reason']} at t = {summary['t']:g}.")
        return result, execution.run_error(summary)

    def run(
        self, study: Study, folder: Path | None, prepare: Callable[[], None] = lambda: None
    ) -> Result | Ensemble:
        """Run a study in a folder, or without one in memory, and return its output.

        If it fails or is stopped, the error has the output so far as its `result`. The error of a
        callback is raised as it is, once the run is saved.
        """
        if folder is None:
            output, error = self._in_memory(study)
        else:
            error = self.in_folder(study, folder, prepare).error
            output = loading.load(folder, lazy=self.is_command)
        if self.watcher:
            self.watcher.raise_error(parallel.world())
        if isinstance(error, SimulationError | Stopped):
            error.result = output
        if error:
            raise error
        return output
