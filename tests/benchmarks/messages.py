"""Where two ranks lose time: a stepper whose kernels' MPI calls are timed."""

import ctypes
import time
from unittest import mock

import numpy as np

from pch.platform.parallel import compiled
from tests.benchmarks import marching

ARGUMENTS = {"allgather": 7, "allreduce": 6, "sendrecv": 12}


class Watched:
    def __init__(self, cells, dimension, comm):
        self._comm, self._calls, self._seconds = comm, [], 0.0
        library = compiled._library()
        self._shims = {name: self._shim(getattr(library, name), n) for name, n in ARGUMENTS.items()}
        addresses = {k: ctypes.cast(f, ctypes.c_void_p).value for k, f in self._shims.items()}
        with mock.patch.object(compiled, "_library", lambda: library._replace(**addresses)):
            self._stepper = marching.started(cells, dimension, comm)
        self._calls.clear()

    def _shim(self, address, count):
        kind = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_int64] * count)
        function = kind(address)

        def timed(*arguments):
            began = time.monotonic()  # one clock for both ranks
            status = function(*arguments)
            self._calls.append((began, time.monotonic()))
            return status

        return kind(timed)

    def step(self, steps):
        self._seconds += marching.seconds(self._stepper, steps)

    def shares(self):
        """Of each rank's time: waiting for the other to arrive at a call, and in it after that."""
        began, ended = np.array(self._comm.allgather(self._calls)).transpose(2, 0, 1)
        met = np.minimum(began.max(axis=0), ended)
        return [(span.sum(axis=1) / self._seconds).tolist() for span in (met - began, ended - met)]
