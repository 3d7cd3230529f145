"""Running one simulation, in an output folder of its own or in memory."""

import contextlib
import functools
import logging
import time
from collections.abc import Iterator
from pathlib import Path

from pch.platform import parallel
from pch.platform.errors import InputError, Stopped
from pch.platform.parallel import Comm, on_root
from pch.results.loading import load_result
from pch.results.result import Result
from pch.running.simulation import compiling
from pch.running.simulation.loop import Simulation
from pch.running.simulation.progress import Progress
from pch.running.simulation.ranks import check_machines, start_petsc
from pch.running.simulation.resume import check_continues
from pch.running.simulation.stopping import StopCondition
from pch.running.simulation.watching import Watcher
from pch.settings import limits
from pch.settings.schema import Settings
from pch.storage import claims, files, shared
from pch.storage.archive import Archive
from pch.storage.continuing import is_done
from pch.storage.layout import Header
from pch.storage.summary import ProgressReport

log = logging.getLogger("pch")

PATIENCE = 4.0  # seconds to wait for the ranks of a job that was just killed to exit


def memory_demand(settings: Settings, comm: Comm) -> tuple[list[int], int]:
    """Return the run's bytes of memory and its number of ranks, as `check_machines` takes them."""
    if settings.domain.mesh:  # one rank may be unable to read it
        parallel.on_each(comm, lambda: settings.domain.nodes)
    ranks = 1 if settings.dimension == 1 else comm.size
    return [limits.memory_needed(settings, ranks)], ranks


def run_in_memory(
    settings: Settings,
    comm: Comm,
    label: str = "",
    progress: Progress | None = None,
    watcher: Watcher | None = None,
) -> Result:
    """Run a simulation without writing anything. It is collective on `comm`.

    The KeyboardInterrupt of a Ctrl-C gets the snapshots so far as its `result`.
    """
    check_machines(comm, *memory_demand(settings, comm), held=limits.output_size(settings))
    start_petsc([settings.solver.petsc])
    if settings.dimension == 1 and comm.size > 1:
        alone = parallel.mpi().COMM_SELF
        return on_root(comm, lambda: run_in_memory(settings, alone, label, progress, watcher))
    available = limits.available_memory()
    on_root(comm, lambda: limits.check_size(settings, comm.size, available, in_memory=True))
    stop, run, result = StopCondition(slurm=False), None, None
    progress = None if progress and progress.is_silent else progress
    report = functools.partial(progress.follow, settings.time.end) if progress else None
    try:
        with parallel.all_or_none(comm), compiling.interruptible(parallel.world(), stop):
            run = Simulation(settings, comm, None, label=label, watcher=watcher)
            with contextlib.closing(run):
                header = run.run(stop, report)
                result = on_root(comm, functools.partial(run.recorder.in_memory, header))
    except KeyboardInterrupt as error:
        if result is None and run and run.recorder.holds_any:  # a second Ctrl-C has cut a step off
            result = run.recorder.in_memory(run.reporter.header("stopped", "SIGINT"))
        vars(error)["result"] = result
        raise
    return result


def run_in_folder(
    settings: Settings,
    comm: Comm,
    folder: Path,
    stop: StopCondition,
    progress: Progress,
    watcher: Watcher | None = None,
) -> Header:
    """Run or resume a simulation in a folder, and return its last header. It is collective."""
    if settings.dimension == 1 and comm.size > 1:
        if comm.rank == 0:
            log.info("a 1-D run is solved directly on one rank; the others wait.")
        alone = parallel.mpi().COMM_SELF
        return on_root(
            comm, lambda: run_in_folder(settings, alone, folder, stop, progress, watcher)
        )

    archive, claim = Archive.of_run(folder), claims.Claim(folder, "run", ranks=comm.size)
    if done := on_root(
        comm, lambda: _check_before_run(settings, comm.size, folder, archive, claim, watcher)
    ):
        return done

    def report(progress_report: ProgressReport) -> None:
        claim.progress = progress_report
        progress.follow(settings.time.end, progress_report)

    with (
        parallel.all_or_none(comm),
        contextlib.closing(Simulation(settings, comm, archive, watcher=watcher)) as simulation,
        contextlib.ExitStack() as held,
    ):
        on_root(comm, lambda: held.enter_context(_holding_claim(claim, folder, stop)))
        archive.guard = claim.check
        header = simulation.run(stop, report)
        on_root(comm, held.close)
        return header


def _check_before_run(
    settings: Settings,
    ranks: int,
    folder: Path,
    archive: Archive,
    claim: claims.Claim,
    watcher: Watcher | None,
) -> Header | None:
    """Refuse what cannot work before anything is written, and show a callback what is there.

    Return the saved header if the run is finished and nothing is left to tidy up.
    """
    limits.check_size(settings, ranks, limits.available_memory())
    files.check_folder(folder)
    if shared.exists(folder / "study.json"):
        raise InputError(
            f"{folder} holds a sweep. Choose another output folder, or move it aside with --replace"
        )
    saved = archive.latest()
    if saved:
        check_continues(saved, settings, folder)
        if watcher:
            watcher.replay(load_result(folder, lazy=True))
            if watcher.error or (
                watcher.has_ended and saved.header.summary["status"] == "finished"
            ):
                return saved.header
        if is_done(saved.header, settings):
            log.info("this run is finished already. To repeat it, choose another output folder.")
            return None if shared.exists(archive.folder) or claim.is_left else saved.header
    else:
        files.check_space(folder, 2 * limits.output_size(settings))  # the parts and their join
    return None


@contextlib.contextmanager
def _holding_claim(claim: claims.Claim, folder: Path, stop: StopCondition) -> Iterator[None]:
    """Hold the folder's claim. Wait for that of a dead job to lapse, and refuse a live job's."""
    since, first = time.monotonic(), claim.holder()
    if first and not first.is_local:
        log.info(f"{folder} is claimed by {first}. Waiting to see whether that job still lives.")
    while not claim.acquire():
        if reason := stop.reason():
            raise Stopped(f"stopped by {reason} while waiting for {folder}.")
        holder = claim.holder()
        first = first or holder
        if holder and first:
            beating = holder.touched != first.touched
            if time.monotonic() - since > PATIENCE and (holder.is_local or beating):
                raise InputError(f"{folder} is in use by {holder}. Wait for it or choose another")
        time.sleep(0.1)
    try:
        yield
    finally:
        claim.release()
        claims.tidy(folder)
