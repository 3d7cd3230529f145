"""Threads that run whatever Python is doing, and the C functions that they call.

petsc4py holds the GIL through a solve, which starves a Python thread, and a helper process needs
a fork, which some of MPI's networks forbid. So such a thread spends its life in one compiled call.
"""

import os
import select
import signal
import struct
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from pch.platform.jit import inner

Bytes = NDArray[np.uint8]
Counts = NDArray[np.int64]

_INT, _WORD = types.intc, types.intp  # the latter also serves for addresses
alarm = types.ExternalFunction("alarm", _INT(_INT))
clock_gettime = types.ExternalFunction("clock_gettime", _INT(_INT, _WORD))
errno_location = types.ExternalFunction("__errno_location", types.CPointer(_INT)())
exit_now = types.ExternalFunction("_exit", types.void(_INT))
fclose = types.ExternalFunction("fclose", _INT(_WORD))
fopen = types.ExternalFunction("fopen", _WORD(_WORD, _WORD))
fread = types.ExternalFunction("fread", _WORD(_WORD, _WORD, _WORD, _WORD))
futimens = types.ExternalFunction("futimens", _INT(_INT, _WORD))
fwrite = types.ExternalFunction("fwrite", _WORD(_WORD, _WORD, _WORD, _WORD))
pwrite = types.ExternalFunction("pwrite", _WORD(_INT, _WORD, _WORD, _WORD))
set_handler = types.ExternalFunction("signal", _WORD(_INT, _WORD))
write = types.ExternalFunction("write", _WORD(_INT, _WORD, _WORD))
_poll = types.ExternalFunction("poll", _INT(_WORD, _WORD, _INT))


def as_bytes(content: bytes) -> Bytes:
    """Return a writable copy as an array, which kernels can take."""
    return np.array(bytearray(content), np.uint8)


class Timer(NamedTuple):
    """The interval of a NativeThread, and the means by which it starts and stops."""

    milliseconds: int
    pollfd: Bytes  # a C `struct pollfd` for the pipe that tells the thread to end
    begun: Counts  # one flag, which is set once the thread is in compiled code


@inner
def ticks(timer: Timer) -> bool:
    """Sleep for one interval. Return False once the thread is to end."""
    timer.begun[0] = 1
    return _poll(timer.pollfd.ctypes.data, 1, timer.milliseconds) <= 0


def idle_timer() -> Timer:
    """Return a Timer that serves only as an example of the type, for compiling."""
    return Timer(0, as_bytes(b""), np.zeros(1, np.int64))


class NativeThread:
    """A thread that runs `kernel(timer, *arguments)` without the GIL.

    The kernel must loop `while ticks(timer)`, which wakes it every so many seconds until `stop`.
    """

    def __init__(self, seconds: float, kernel: Callable[..., None], *arguments: object) -> None:
        self._pipe = list(os.pipe())
        pollfd = as_bytes(struct.pack("ihh", self._pipe[0], select.POLLIN, 0))
        timer = Timer(max(1, round(1000 * seconds)), pollfd, np.zeros(1, np.int64))
        self._thread = threading.Thread(target=kernel, args=(timer, *arguments), daemon=True)
        # The thread inherits the mask, so no signal cuts its intervals short.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
        try:
            self._thread.start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        while not timer.begun[0] and self._thread.is_alive():  # until then it needs the GIL
            time.sleep(0)

    def stop(self) -> None:
        if self._pipe:
            os.write(self._pipe[1], b".")
            self._thread.join()
        while self._pipe:
            os.close(self._pipe.pop())
