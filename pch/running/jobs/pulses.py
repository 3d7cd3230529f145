"""Ending a job that has lost a rank, a node or the file system, where MPI would wait for ever.

Each rank counts up in a small file of its own, its pulse, and reads that of the next rank. A second
thread touches no file, so it can end the job even when the first one hangs in the file system.
Neither looks at the steps, so a slow step is never killed. Time is counted in their own intervals,
so a job that was suspended as a whole does not find itself dead on waking.
"""

import contextlib
import os
import signal
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pch.platform import parallel, threads
from pch.platform.errors import UNREACHABLE, Stopped
from pch.platform.jit import call_c, inner, kernel
from pch.platform.parallel import Comm, compiled
from pch.platform.threads import Bytes, Counts, NativeThread, Timer, as_bytes, ticks
from pch.storage import lease

ABORT_SECONDS = 10  # seconds for the message and for MPI_Abort, either of which may hang
# The two counters that the threads share: how often the file system has answered, and for how many
# intervals in a row the watched pulse has not changed.
_REACHED, _SILENT = 0, 1
_STATUS, _ALARM = Stopped.exit_status, int(signal.SIGALRM)


class _Files(NamedTuple):
    """The arguments of the pulse thread's file calls. Texts end in a 0 byte, for C."""

    own: Bytes  # empty if no other rank reads it
    watched: Bytes
    update: Bytes  # modes of `fopen`
    create: Bytes
    read: Bytes
    value: Counts  # the buffer for the count that is written or read


class _Abort(NamedTuple):
    """All that the watchdog needs to end the job without Python."""

    limit: int  # the intervals without an answer, or without a pulse, that end the job
    unreachable: Bytes  # the message for each of those two cases
    silent: Bytes
    abort: int  # the address of MPI_Abort, or 0
    comm: int


@inner
def _is_unreachable() -> bool:
    return threads.errno_location()[0] in UNREACHABLE


@inner
def _write(files: _Files, count: int) -> bool:
    """Write the count to this rank's pulse file, and return whether the file system answered."""
    file = threads.fopen(files.own.ctypes.data, files.update.ctypes.data)
    if not file and not _is_unreachable():
        file = threads.fopen(files.own.ctypes.data, files.create.ctypes.data)
    if not file:
        return not _is_unreachable()
    files.value[0] = count
    threads.fwrite(files.value.ctypes.data, 8, 1, file)
    return threads.fclose(file) == 0 or not _is_unreachable()


@kernel
def _pulse(timer: Timer, files: _Files, counters: Counts) -> None:
    """In each interval, write this rank's pulse, read the next rank's, and update the counters."""
    count, last, has_partner = 0, 0, len(files.own) > 0
    while ticks(timer):
        count += 1
        answered = not has_partner or _write(files, count)
        files.value[0] = 0
        file = threads.fopen(files.watched.ctypes.data, files.read.ctypes.data)
        answered &= file != 0 or not _is_unreachable()
        if file:
            threads.fread(files.value.ctypes.data, 8, 1, file)
            threads.fclose(file)
        # A pulse that was there and is gone has been removed, which says nothing of its rank.
        is_same = has_partner and answered and files.value[0] == last
        last = files.value[0] or last
        counters[_SILENT] = counters[_SILENT] + 1 if is_same else 0
        counters[_REACHED] += answered


@kernel
def _watchdog(timer: Timer, ending: _Abort, counters: Counts) -> None:
    """End the job once the file system or the next rank has been silent for too long."""
    reached = unanswered = 0
    while ticks(timer):
        unanswered = unanswered + 1 if counters[_REACHED] == reached else 0
        reached = counters[_REACHED]
        if max(unanswered, counters[_SILENT]) >= ending.limit:
            threads.set_handler(_ALARM, 0)
            threads.alarm(ABORT_SECONDS)
            message = ending.unreachable if unanswered >= ending.limit else ending.silent
            threads.write(2, message.ctypes.data, len(message))
            if ending.abort:
                call_c(ending.abort, (ending.comm, _STATUS))
            threads.exit_now(_STATUS)


def _for_c(text: Path | str | None) -> Bytes:
    return as_bytes(os.fsencode(text) + b"\0" if text else b"")


def _prepare_abort(world: Comm, folder: Path, seconds: float) -> _Abort:
    hosts, watched = parallel.hosts(world), (world.rank + 1) % world.size
    waited = f"{lease.silence(seconds):.3g} s"
    causes = (
        f"{hosts[world.rank]} has had no answer from the file system of {folder} for {waited}.",
        f"rank {watched} on {hosts[watched]} has given no sign of life for {waited}. It has died, "
        "or its node has lost the network or the file system.",
    )
    advice = "What was saved is intact. Give the same command to go on."
    lost, silent = (as_bytes(os.fsencode(f"pch: error: {text} {advice}\n")) for text in causes)
    limit = round(lease.silence(seconds) / lease.interval(seconds))
    return _Abort(limit, lost, silent, *(compiled.abort_call(world) if world.size > 1 else (0, 0)))


@contextlib.contextmanager
def watching(
    world: Comm, folder: Path, pulses: tuple[Path, Path] | None, seconds: float
) -> Iterator[NativeThread]:
    """Run the pulse and the watchdog threads while the context lasts. It is collective.

    `pulses` are the files of this rank and of the next, or None to watch only the folder. `seconds`
    is the lease.

    Yields the thread that writes the pulse, for the caller to stop before it removes the file.
    """
    own, watched = (path and path.absolute() for path in pulses or (None, folder))
    files = _Files._make([*map(_for_c, (own, watched, "r+e", "we", "re")), np.zeros(1, np.int64)])
    counters, interval = np.zeros(2, np.int64), lease.interval(seconds)
    ending = _prepare_abort(world, folder, seconds)
    pulse = NativeThread(interval, _pulse, files, counters)
    watchdog = NativeThread(interval, _watchdog, ending, counters)
    try:
        yield pulse
    finally:
        pulse.stop()
        watchdog.stop()
