"""Compiled formulas with the arrays that they read and fill, listed for kernels to call."""

import numpy as np
from numpy.typing import NDArray

from pch.platform.arrays import Floats
from pch.platform.jit import Nodewise, call_c, inner

Calls = NDArray[np.int64]  # a row for each: its address, its count, and its five arrays' addresses


class CallList:
    """A list of compiled formulas, each with the arrays to call it on.

    It holds only addresses, so whoever uses `calls` must keep the code and the arrays alive.
    """

    def __init__(self) -> None:
        self._rows: list[list[int]] = []

    def add(self, code: Nodewise, count: int, *arrays: Floats) -> None:
        self._rows.append([code.address, count, *(array.ctypes.data for array in arrays)])

    @property
    def calls(self) -> Calls:
        return np.array(self._rows, np.int64).reshape(-1, 7)


@inner
def fill_potentials(calls: Calls) -> None:
    """Call each listed potential, which fills its quotients and their slopes."""
    for k in range(len(calls)):
        row = calls[k]
        call_c(row[0], (row[1], row[2], row[3], row[4], row[5], row[6]))


@inner
def fill_coefficients(calls: Calls, t: float) -> None:
    """Call each listed coefficient at time t, which fills its values and their slopes."""
    for k in range(len(calls)):
        row = calls[k]
        call_c(row[0], (row[1], t, row[2], row[3], row[4], row[5], row[6]))
