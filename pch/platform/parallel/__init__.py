"""Starting MPI, and the few ways in which ranks agree."""

import contextlib
import functools
import socket
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, TypeVar

from pch.platform import signals
from pch.platform.errors import InputError, PchError, for_users, unreachable
from pch.platform.parallel import launch, messages, relay

Comm = Any  # an mpi4py communicator
Request = Any  # what its `isend` returns
T = TypeVar("T")

ERROR_TIMEOUT = 5.0  # seconds for all ranks to meet the same error, before one aborts the job


class MaybeAlone(InputError):
    """Bad input that only some ranks may notice, such as a file that rank 0 opens for PETSc."""


@functools.cache
def mpi() -> ModuleType:
    """Return mpi4py's MPI module, initialised."""
    try:
        import mpi4py

        # One thread at a time calls MPI. Asked for more, Open MPI drops a UCX that was built
        # without threads, and the fast network with it.
        if getattr(mpi4py.rc, "thread_level", "multiple") == "multiple":
            mpi4py.rc.thread_level = "serialized"
        with launch.environment(), signals.shielded():
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # the latter if mpi4py 4 finds no MPI library
        raise InputError(
            f"mpi4py cannot be loaded ({' '.join(str(error).split())}). Load or install the one "
            "for the MPI of your PETSc (PETSC_DIR), or use ./with-env. See docs/install.md"
        ) from None
    return MPI


def library() -> str:
    """Return the name and version of the MPI library."""
    first_line = mpi().Get_library_version().splitlines()[0].split(",")[0]
    return " ".join(first_line.replace("\0", "").split())


def world() -> Comm:
    """Return COMM_WORLD, after checking that the launcher and the MPI library match."""
    comm, started = mpi().COMM_WORLD, launch.launcher()
    if started and started[1] > 1 and comm.size == 1:
        raise InputError(
            f"{started[0]} started {started[1]} processes, but each believes it is alone: that "
            f"launcher does not match the MPI library in use ({library()}). Use the library's own "
            "mpiexec, or pick the right `srun --mpi=` from `srun --mpi=list`. `pch doctor` checks."
        )
    return comm


def hosts(comm: Comm) -> list[str]:
    """Return the name of each rank's machine. It is collective."""
    return comm.allgather(socket.gethostname())


def place_on_machine(comm: Comm) -> tuple[int, int]:
    """Return this rank's number among those on its machine, and their count. It is collective."""
    machine = comm.Split_type(mpi().COMM_TYPE_SHARED)
    place = machine.rank, machine.size
    machine.Free()
    return place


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
            if error is not raised and not unreachable(error):
                traceback.print_exc()
    wait_for_all(comm, busy=0.2)
    value, error = messages.bcast(comm, (value, error))
    if error is not None:
        raise error
    return value  # type: ignore[return-value]


def on_each(comm: Comm, work: Callable[[], T]) -> T:
    """Do `work` on every rank. If any fails, all raise the first one's error."""
    value = error = None
    try:
        value = work()
    except Exception as raised:
        error = for_users(raised)
    wait_for_all(comm)
    if error := next(filter(None, comm.allgather(error)), None):
        raise error
    return value  # type: ignore[return-value]


def wait_for_all(comm: Comm, busy: float = 0.02) -> None:
    """Wait at a barrier. After `busy` seconds, sleep to leave the cores to ranks still at work."""
    request, start = comm.Ibarrier(), time.monotonic()
    while not request.Test():
        if time.monotonic() - start > busy:
            relay.poll()
            time.sleep(0.005)


@contextlib.contextmanager
def all_or_none(comm: Comm) -> Iterator[None]:
    """End the job on an error that this rank may have met alone: its partners would wait for ever.

    Any PchError but MaybeAlone is raised by all ranks of a communicator together, and passes.
    Ctrl-C strikes each rank at another moment, so it is deferred until they have stopped together.
    """
    with signals.deferring(), _aborting(comm) if comm.size > 1 else contextlib.nullcontext():
        yield


@contextlib.contextmanager
def _aborting(comm: Comm) -> Iterator[None]:
    """Abort the job on any error within this context that the other ranks may not share."""
    aside = comm.Dup()  # the others may be inside any collective of `comm`
    # Kernels do not look at what MPI returns, and a lost partner must end the job in any case.
    handler = comm.Get_errhandler()
    comm.Set_errhandler(mpi().ERRORS_ARE_FATAL)
    try:
        yield
    except MaybeAlone as error:
        request, deadline = aside.Ibarrier(), time.monotonic() + ERROR_TIMEOUT
        while not request.Test():
            if time.monotonic() > deadline:
                abort_if_parallel(error.exit_status, f"pch: error: {error}\n")
            time.sleep(0.005)
        raise
    except PchError:
        raise
    except KeyboardInterrupt:  # a second Ctrl-C, which is not deferred
        abort_if_parallel(130)
        raise
    except Exception as error:
        if lost := unreachable(error):
            abort_if_parallel(lost.exit_status, f"pch: error: {lost}\n")
        abort_if_parallel(1, traceback.format_exc())
        raise
    finally:
        comm.Set_errhandler(handler)
        handler.Free()
        aside.Free()


def _has_partners() -> bool:
    """Tell whether MPI is running with other ranks, without starting it to find out."""
    return bool(mpi.cache_info().currsize) and mpi().COMM_WORLD.size > 1


def abort_if_parallel(status: int, message: str = "") -> None:
    """Print the message and abort the job if there are other ranks, and otherwise do nothing.

    An ordinary exit would wait for them for ever.
    """
    if _has_partners():
        print(message, end="", file=sys.stderr, flush=True)
        time.sleep(0.5)  # MPICH's launcher drops the output that it has not yet passed on
        mpi().COMM_WORLD.Abort(status)


def speaks() -> bool:
    """Tell whether this is the one process that prints what all ranks would: rank 0."""
    if _has_partners():
        return mpi().COMM_WORLD.rank == 0
    started = launch.launcher()
    return started is None or started[2] == 0
