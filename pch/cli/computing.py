"""What the commands that run simulations share: `run`, `converge` and `paper`."""

import math
import time
from collections.abc import Callable
from pathlib import Path

from pch.cli import STARTED
from pch.platform import parallel
from pch.running.jobs.admission import Admission
from pch.running.jobs.execution import Ending, run_study
from pch.running.simulation.stopping import StopCondition, parse_duration
from pch.settings.runfile import read_study
from pch.settings.study import Study


def read(file: Path, changes: tuple[str, ...]) -> Study:
    """Read the run file on rank 0, and hand the study to all ranks."""
    return parallel.on_root(parallel.world(), lambda: read_study(file, changes))


def execute(
    study: Study,
    folder: Path,
    max_wall: str | None,
    ranks_per_member: int,
    *,
    replace: bool,
    file: Path | None = None,
    prepare: Callable[[], None] = lambda: None,
) -> Ending:
    """Run the study in the folder. Rank 0 calls `prepare` once the folder is the study's."""
    limit = math.inf if max_wall is None else parse_duration(max_wall, "--max-wall")
    stop = StopCondition(limit, spent=time.monotonic() - STARTED)
    world, admission = parallel.world(), Admission(folder, replace=replace, run_file=file)
    with admission.undone_if_refused():
        admitted = parallel.on_root(world, lambda: admission.admit(study))
        parallel.on_root(world, prepare)
        return run_study(
            admitted, folder, stop, ranks_per_member=ranks_per_member, shown=True, may_exit=True
        )
