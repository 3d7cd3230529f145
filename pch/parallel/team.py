"""The ranks of one simulation, for kernels: they call MPI's C functions themselves."""

import ctypes
import functools
from typing import NamedTuple

import numpy as np

from pch import parallel
from pch.jit import Floats, call_c, inlined, inner
from pch.parallel import Comm

MOST_POOLED = 16


class Team(NamedTuple):
    size: int
    allgather: int  # the address of MPI_Allgather
    double: int  # the handle of MPI_DOUBLE
    comm: int
    own: Floats
    gathered: Floats


@functools.cache
def address(name: str) -> int:
    """Of a function in the MPI library that mpi4py is linked to."""
    function = getattr(ctypes.CDLL(parallel.mpi().__file__), name)
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def make_team(comm: Comm) -> Team:
    MPI = parallel.mpi()
    handles = (ctypes.c_int64(MPI._handleof(thing)).value for thing in (MPI.DOUBLE, comm))
    own, gathered = np.zeros(MOST_POOLED), np.zeros(comm.size * MOST_POOLED)
    return Team(comm.size, address("MPI_Allgather"), next(handles), next(handles), own, gathered)


@inlined
def pool(team: Team, values: tuple[float, ...], sums: int) -> Floats:
    """The values over all ranks: the first `sums` added up, and the others' maxima."""
    _pool(team, values, sums)
    return team.own[: len(values)]


@inner
def _pool(team: Team, values: tuple[float, ...], sums: int) -> None:
    """Every rank adds in the same order, so that all take the same decisions."""
    count, own, gathered = len(values), team.own, team.gathered
    for k in range(count):
        own[k] = values[k]
    if team.size > 1:
        sent, received = (own.ctypes.data, count, team.double), (gathered.ctypes.data, count)
        call_c(team.allgather, (*sent, *received, team.double, team.comm))
        for k in range(count):
            own[k] = gathered[k]
            for rank in range(1, team.size):
                other = gathered[rank * count + k]
                own[k] = own[k] + other if k < sums else np.maximum(own[k], other)
