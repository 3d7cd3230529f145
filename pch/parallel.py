"""Starting MPI, and the few ways in which ranks agree."""

import contextlib
import functools
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from pch import signals
from pch.errors import InputError, PchError, for_users

Comm = Any  # an mpi4py communicator
T = TypeVar("T")

# What launchers tell their processes: (the number of ranks, this one's rank)
_LAUNCHERS = {
    "Open MPI's mpiexec": ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    "an MPICH-style mpiexec or srun --mpi=pmi2": ("PMI_SIZE", "PMI_RANK"),
    "srun": ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
}
# A lone process needs neither Open MPI's daemon nor its search for networks, which take 0.3 s.
_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}


def launcher() -> tuple[str, int, int] | None:
    """Who started this process, with how many ranks, and as which."""
    for name, (size, rank) in _LAUNCHERS.items():
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return name, int(os.environ[size]), int(os.environ[rank])
    return None


@functools.cache
def mpi() -> Any:
    """mpi4py's MPI module, initialised."""
    launched = launcher() or any(name.startswith(("PMI", "ALPS", "PALS")) for name in os.environ)
    added = {} if launched else {k: v for k, v in _ALONE.items() if k not in os.environ}
    os.environ.update(added)
    try:
        with signals.shielded():
            from mpi4py import MPI
    finally:
        for name in added:
            del os.environ[name]
    return MPI


def library() -> str:
    first_line = mpi().Get_library_version().splitlines()[0].split(",")[0]
    return " ".join(first_line.replace("\0", "").split())


def world() -> Comm:
    """All ranks, once it is clear that the launcher and the library understand each other."""
    comm, started = mpi().COMM_WORLD, launcher()
    if started and started[1] > 1 and comm.size == 1:
        raise InputError(
            f"{started[0]} started {started[1]} processes, but each believes it is alone: that "
            f"launcher does not match the MPI library in use ({library()}). Use the library's own "
            "mpiexec, or pick the right `srun --mpi=` from `srun --mpi=list`. `pch doctor` checks."
        )
    return comm


def on_root(comm: Comm, work: Callable[[], T]) -> T:
    """Do `work` on rank 0. Every rank gets its value or raises its error, so none hangs."""
    if comm.size == 1:
        return work()
    value = error = None
    if comm.rank == 0:
        try:
            value = work()
        except Exception as raised:
            error = for_users(raised)
            if error is not raised:
                traceback.print_exc()
    wait_for_all(comm, busy=0.2)
    value, error = comm.bcast((value, error))
    if error is not None:
        raise error
    return value  # type: ignore[return-value]


def wait_for_all(comm: Comm, busy: float = 0.02) -> None:
    """A barrier that sleeps after `busy` seconds, to leave the cores to the ranks still at work."""
    request, start = comm.Ibarrier(), time.monotonic()
    while not request.Test():
        if time.monotonic() - start > busy:
            time.sleep(0.005)


@contextlib.contextmanager
def all_or_none(comm: Comm) -> Iterator[None]:
    """End the job on an error that this rank may have met alone: its partners would wait for ever.

    A PchError is raised by all ranks of a communicator together, and passes.
    """
    try:
        yield
    except PchError:
        raise
    except Exception:
        if comm.size > 1:
            traceback.print_exc()
            sys.stderr.flush()
            comm.Abort(1)
        raise


def speaks() -> bool:
    """Whether this process prints what all ranks would. It does not start MPI to find out."""
    if mpi.cache_info().currsize and mpi().COMM_WORLD.size > 1:
        return mpi().COMM_WORLD.rank == 0
    started = launcher()
    return started is None or started[2] == 0
