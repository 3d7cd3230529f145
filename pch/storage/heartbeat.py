"""Renewing a claim at intervals, for as long as its holder lives and is not stuck.

Each beat also writes for how many seconds the holder has reported no progress. A holder that stays
stuck is not killed: its claim lapses, and it loses that only if another job then takes it.
"""

import threading
import time
from typing import NamedTuple

import numba
import numpy as np

from pch.platform import threads
from pch.platform.jit import inner, kernel
from pch.platform.threads import Bytes, Counts, NativeThread, Timer, ticks
from pch.storage.lease import DIGITS

# A step may take this many times as long as the longest before it, besides `patience`.
SLOWDOWN_ALLOWED = 10


class _BeatState(NamedTuple):
    """What the heartbeat's thread works with, including its buffers, since it cannot allocate."""

    file: int  # the claim's descriptor
    offset: int  # of the digits in the file
    patience: int  # in milliseconds
    clock: int  # of the working thread's processor time; 0 if that proves nothing
    reports: Counts  # how many reports of progress the holder has made
    digits: Bytes
    timespec: Counts


@inner
def _busy_milliseconds(state: _BeatState) -> int:
    """Return the processor time that the working thread has used, or 0 if there is no `clock`."""
    if state.clock:
        threads.clock_gettime(state.clock, state.timespec.ctypes.data)
    return 1000 * state.timespec[0] + state.timespec[1] // 1_000_000


@inner
def _renew(state: _BeatState, seconds: int) -> None:
    """Write the seconds without progress into the claim, and touch it."""
    for k in range(len(state.digits) - 1, -1, -1):
        state.digits[k], seconds = 48 + seconds % 10, seconds // 10
    threads.pwrite(state.file, state.digits.ctypes.data, len(state.digits), state.offset)
    threads.futimens(state.file, 0)  # given no time, NFS takes the server's


@kernel
def _beat(timer: Timer, state: _BeatState) -> None:
    """Renew the claim at each tick of the timer, unless its holder has been stuck for too long.

    `still` is the time since the last report of progress, and `stuck` that since the last report or
    use of the processor. `longest` is the longest wait for a report so far. All are in
    milliseconds.
    """
    reports = busy = still = stuck = longest = 0
    while ticks(timer):
        still, stuck = still + timer.milliseconds, stuck + timer.milliseconds
        if state.reports[0] != reports:
            reports, longest, still, stuck = state.reports[0], max(longest, still), 0, 0
        before, busy = busy, _busy_milliseconds(state)
        if busy - before > timer.milliseconds / 100:
            stuck = 0
        if stuck < state.patience + SLOWDOWN_ALLOWED * longest:
            _renew(state, still // 1000)


def _beat_state(file: int, size: int, patience: float, clock: int) -> _BeatState:
    arrays = np.zeros(1, np.int64), np.zeros(DIGITS, np.uint8), np.zeros(2, np.int64)
    return _BeatState(file, size - DIGITS, round(1000 * patience), clock, *arrays)


# Compiled on import, since a claim that is already in place could not be renewed meanwhile.
_beat.compile(tuple(map(numba.typeof, (threads.idle_timer(), _beat_state(0, 0, 0, 0)))))  # type: ignore[attr-defined]


class Heartbeat:
    """A native thread that renews a claim every `interval` seconds until it is stopped."""

    def __init__(self, file: int, size: int, interval: float, patience: float, ranks: int) -> None:
        """Start renewing the claim whose descriptor is `file`. That must stay open until `stop`.

        The file has `size` bytes, of which the last DIGITS are the count that each beat writes.
        `patience` is as in `lease.patience`.

        One rank is not stuck while it uses the processor. With several `ranks` that proves nothing,
        since MPI waits by spinning.
        """
        clock = time.pthread_getcpuclockid(threading.get_ident()) if ranks == 1 else 0
        self._state = _beat_state(file, size, patience, clock)
        self._thread = NativeThread(interval, _beat, self._state)

    def note_progress(self) -> None:
        self._state.reports[0] += 1

    def stop(self) -> None:
        self._thread.stop()
