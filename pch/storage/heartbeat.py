"""Touching a file at intervals, whatever Python is doing, for as long as the process lives.

petsc4py holds the GIL through a solve, which starves a Python thread, and a helper process needs
a fork, which some of MPI's networks forbid. So the thread spends its life in one compiled call.
"""

import os
import select
import struct
import threading
import time

import numpy as np
from numba import types
from numpy.typing import NDArray

from pch import jit

_poll = types.ExternalFunction("poll", types.intc(types.uintp, types.ulong, types.intc))
_futimens = types.ExternalFunction("futimens", types.intc(types.intc, types.uintp))


@jit.kernel
def _beat(
    file: int, milliseconds: int, pollfd: NDArray[np.uint8], begun: NDArray[np.int64]
) -> None:
    begun[0] = 1
    while _poll(pollfd.ctypes.data, 1, milliseconds) <= 0:
        _futimens(file, 0)  # given no time, NFS takes the server's


# Now, since a claim that is already in place cannot beat while this compiles.
_beat.compile((types.int64, types.int64, types.uint8[::1], types.int64[::1]))  # type: ignore[attr-defined]


class Heartbeat:
    def __init__(self, file: int, seconds: float) -> None:
        """`file` is a descriptor, which must stay open until `stop`."""
        self._pipe = os.pipe()
        pollfd = np.array(bytearray(struct.pack("ihh", self._pipe[0], select.POLLIN, 0)))
        begun = np.zeros(1, np.int64)
        arguments = file, round(1000 * seconds), pollfd, begun
        self._thread = threading.Thread(target=_beat, args=arguments, daemon=True)
        self._thread.start()
        while not begun[0] and self._thread.is_alive():  # until then it needs the GIL
            time.sleep(0)

    def stop(self) -> None:
        os.write(self._pipe[1], b".")
        self._thread.join()
        for end in self._pipe:
            os.close(end)
