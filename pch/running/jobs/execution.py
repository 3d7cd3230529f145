"""Running any study, single or swept, to a folder or in memory, and telling how it ended."""

import collections
import contextlib
import logging
from dataclasses import dataclass
from pathlib import Path

from pch.platform import parallel
from pch.platform.errors import InputError, PchError, SimulationError, Stopped, unreachable
from pch.platform.parallel import messages, relay
from pch.results.ensemble import Ensemble
from pch.results.result import Result
from pch.running.jobs import agreement, presence
from pch.running.jobs.admission import warn_of_unread
from pch.running.jobs.dispatch import Job
from pch.running.simulation import advice, compiling, ranks, single
from pch.running.simulation.progress import Progress
from pch.running.simulation.stopping import StopCondition
from pch.running.simulation.watching import Watcher
from pch.settings import limits
from pch.settings.schema import Settings
from pch.settings.study import Study
from pch.storage import survey
from pch.storage.summary import Summary
from pch.storage.survey import Row

log = logging.getLogger("pch")

_GRID_KEYS = ("domain.", "parameters.")  # the keys that a member's grid may depend on


@dataclass(frozen=True)
class Ending:
    """The outcome of running a study in a folder."""

    rows: list[Row]  # of a sweep, on rank 0 only
    error: PchError | None  # on every rank
    summary: Summary | None = None  # of a single run


def run_study(
    study: Study,
    folder: Path,
    stop: StopCondition,
    *,
    ranks_per_member: int = 1,
    shown: bool = False,
    may_exit: bool = False,
    watcher: Watcher | None = None,
) -> Ending:
    """Run or resume a study in a folder, on all ranks, and return how it ended.

    `shown` shows the progress. With `may_exit`, even a lone process is ended once the file system
    has long been silent.
    """
    world = parallel.world()
    try:
        with (
            compiling.interruptible(world, stop),
            presence.present(world, folder, may_exit=may_exit) as present,
        ):
            agreement.confirm_inputs(world, study)
            ending = _run(study, folder, stop, ranks_per_member, watcher, shown=shown)
            present.all_done = not ending.error
            return ending
    except Exception as error:
        if (lost := unreachable(error)) and lost is not error:
            raise lost from None
        raise


def _run(
    study: Study,
    folder: Path,
    stop: StopCondition,
    ranks_per_member: int,
    watcher: Watcher | None,
    *,
    shown: bool,
) -> Ending:
    world, first = parallel.world(), study.settings()
    if world.rank == 0:
        warn_of_unread(study)
    with (
        relay.relaying(world),
        parallel.all_or_none(world),
        contextlib.closing(progress_of(first, shown=shown)) as progress,
    ):
        _prepare(study, ranks_per_member)
        if study.keys:
            rows, reason = Job(study, folder, world, ranks_per_member, stop, progress).run()
            _warn_of_members(rows)
            return Ending(rows, world.bcast(_sweep_error(rows, reason)))
        summary = single.run_in_folder(first, world, folder, stop, progress, watcher).summary
    return Ending([], run_error(summary), summary)


def progress_of(settings: Settings, *, shown: bool) -> Progress:
    """Return this rank's progress display, with any hint on how the run could run faster."""
    speaks = parallel.world().rank == 0
    return Progress(shown=shown and speaks, hint=advice.faster_engine(settings) * speaks)


def _prepare(study: Study, ranks_per_member: int, held: int = 0) -> None:
    """Check each machine's memory and start PETSc, while all ranks are still together.

    Each rank will hold `held` bytes of output.
    """
    world, first = parallel.world(), study.settings()
    if not study.keys:
        ranks.check_machines(world, *single.memory_demand(first, world))
    elif world.size > 1:
        sizes = parallel.on_root(
            world, lambda: _memory_needs(study, ranks_per_member)[: world.size]
        )
        ranks.check_machines(world, sizes, ranks_per_member, held)
    options = [first.solver.petsc]
    if "solver.petsc" in study.keys:
        column = study.keys.index("solver.petsc")
        options = list(dict.fromkeys(str(row[column]) for row in study.rows))
    ranks.start_petsc(options)


def _memory_needs(study: Study, ranks_per_member: int) -> list[int]:
    """Return the bytes of memory that each member needs, the largest first.

    Settings are slow to build, so they are built only once for each grid.
    """
    columns = [k for k, key in enumerate(study.keys) if key.startswith(_GRID_KEYS)]
    by_grid = collections.defaultdict(list)
    for row in study.rows:
        by_grid[repr([row[k] for k in columns])].append(row)
    sizes = []
    for rows in by_grid.values():
        for row in rows:
            with contextlib.suppress(InputError):  # such a member fails by itself
                sizes += [limits.memory_needed(study.settings(row), ranks_per_member)] * len(rows)
                break
    return sorted(sizes, reverse=True)


def _warn_of_members(rows: list[Row]) -> None:
    if warned := [row for row in rows if row["warning"]]:
        log.warning(
            f"{len(warned)} of {len(rows)} members have a warning in their summary. "
            f"Member {warned[0]['member']}: {warned[0]['warning']}"
        )


def run_error(summary: Summary) -> PchError | None:
    """Return the error to raise for a run that failed or was stopped, or None if it finished."""
    if summary["status"] == "failed":
        return SimulationError(f"{summary['reason']} The output so far is kept.")
    if summary["status"] == "stopped":
        return _stopped(f"{summary['reason']} at t = {summary['t']:g}")
    return None


def _stopped(reason: str) -> Stopped:
    return Stopped(f"stopped by {reason}, with a checkpoint. Give the same command to go on.")


def _sweep_error(rows: list[Row], reason: str) -> PchError | None:
    if reason:
        return _stopped(reason)
    if failed := [row for row in rows if row["status"] == "failed"]:
        return SimulationError(
            f"{len(failed)} of {len(rows)} members failed. "
            f"Member {failed[0]['member']}: {failed[0]['reason']}"
        )
    return None


def sweep_in_memory(study: Study, progress: Progress) -> tuple[Ensemble, PchError | None]:
    """Run a sweep without writing anything, each member on one rank.

    Return the whole ensemble on every rank, and the error to raise if members failed.
    """
    world, count = parallel.world(), len(study.rows)
    size = count * max(map(limits.output_size, study.samples()))
    if size > min(world.allgather(limits.available_memory())):
        raise InputError(f"sweep: its {limits.in_units(size)} of output need an output folder")
    _prepare(study, 1, held=size)
    if world.rank == 0:
        warn_of_unread(study)
    own: dict[int, Result | str] = {}  # by member, its output or else why it has none
    try:
        for member in range(world.rank, count, world.size):
            try:
                settings, alone = study.settings(study.rows[member]), parallel.mpi().COMM_SELF
                own[member] = single.run_in_memory(settings, alone, f"member {member}: ")
            except Exception as error:
                own[member] = str(error)
            progress.update((member + 1) / count, f"{member + 1} of {count} members")
        parallel.wait_for_all(world)
    except KeyboardInterrupt as error:  # the ranks cannot meet again, so each keeps its own members
        if result := vars(error).get("result"):
            own[member] = result
        vars(error)["result"] = _ensemble(study, own)
        raise
    ensemble = _ensemble(study, dict(collections.ChainMap(*messages.allgather(world, own))))
    _warn_of_members(ensemble.summary if world.rank == 0 else [])
    return ensemble, _sweep_error(ensemble.summary, "")


def _ensemble(study: Study, members: dict[int, Result | str]) -> Ensemble:
    """Return a sweep in memory, from each member's output or the reason why it has none."""
    results = {k: one for k, one in members.items() if isinstance(one, Result)}
    rows = []
    for k in range(len(study.rows)):
        summary: Row = {"status": "pending", "snapshots": 0}
        if k in results:
            summary = {**results[k].summary, "snapshots": len(results[k].t)}
        elif k in members:
            summary |= {"status": "failed", "reason": members[k]}
        rows.append(survey.sweep_row(study, k, k, survey.summary_row(summary)))
    return Ensemble(study.keys, rows, results.__getitem__)
