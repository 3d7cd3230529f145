"""Collectives for Python objects of any size, such as results and whole fields.

They work like a communicator's own methods of these names. Those stop at 2 GiB before MPI 4 and
mpi4py 4, since MPI counts bytes in an int. Here a large object travels in pieces, and its arrays
are sent from where they lie, without a copy.
"""

import pickle
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

if TYPE_CHECKING:
    from pch.platform.parallel import Comm

T = TypeVar("T")

PIECE = 2**24  # bytes: far below MPI's limit, and so many that the latency does not count
TAG = 7002

Parts = list[memoryview]  # an object's pickle, and then its arrays
Envelope = list[bytearray] | list[int]  # the parts themselves if they are small, or their sizes


def _pack(value: object, comm: "Comm") -> tuple[Envelope, Parts]:
    """Return the envelope, and what must follow it. All ranks' envelopes fit in one piece."""
    arrays: list[pickle.PickleBuffer] = []
    pickled = pickle.dumps(value, 5, buffer_callback=arrays.append)
    parts = [memoryview(pickled), *(array.raw() for array in arrays)]
    if sum(map(len, parts)) * comm.size <= PIECE:
        return [bytearray(part) for part in parts], []
    return [len(part) for part in parts], parts


def _move(parts: Parts, move: Callable[..., None], *arguments: int) -> None:
    """Call `move`, such as a Send or a Bcast, on each piece of each part."""
    for part in parts:
        for start in range(0, len(part), PIECE):
            move(part[start : start + PIECE], *arguments)


def _unpack(parts: Sequence[memoryview | bytearray]) -> Any:
    return pickle.loads(parts[0], buffers=parts[1:])


def _receive(envelope: Envelope, move: Callable[..., None], *arguments: int) -> Any:
    """Return the object of an envelope, after receiving its parts with `move` if they follow."""
    buffers = [np.empty(size, np.uint8).data for size in envelope if isinstance(size, int)]
    _move(buffers, move, *arguments)
    return _unpack(buffers or envelope)  # type: ignore[arg-type]


def bcast(comm: "Comm", value: T) -> T:
    """Return rank 0's value on every rank."""
    if comm.rank > 0:
        return _receive(comm.bcast(None), comm.Bcast, 0)
    envelope, parts = _pack(value, comm)
    comm.bcast(envelope)
    _move(parts, comm.Bcast, 0)
    return value


def allgather(comm: "Comm", value: T) -> list[T]:
    """Return all ranks' values on every rank."""
    own, parts = _pack(value, comm)
    values = []
    for rank, envelope in enumerate(comm.allgather(own)):
        if rank == comm.rank:
            _move(parts, comm.Bcast, rank)
        values.append(value if rank == comm.rank else _receive(envelope, comm.Bcast, rank))
    return values


def gather(comm: "Comm", value: T) -> list[T]:
    """Return all ranks' values on rank 0, and an empty list on the others."""
    if comm.rank > 0:
        envelope, parts = _pack(value, comm)
        comm.gather(envelope)
        _move(parts, comm.Send, 0, TAG)
        return []
    envelopes = comm.gather(None)
    return [value, *(_receive(envelopes[k], comm.Recv, k, TAG) for k in range(1, comm.size))]


def scatter(comm: "Comm", values: Sequence[T]) -> T:
    """Return this rank's value from those that rank 0 gives, one for each rank."""
    if comm.rank > 0:
        return _receive(comm.scatter(None), comm.Recv, 0, TAG)
    packed = [_pack(value, comm) for value in values[1:]]
    comm.scatter([None, *(envelope for envelope, _ in packed)])
    for rank, (_, parts) in enumerate(packed, start=1):
        _move(parts, comm.Send, rank, TAG)
    return values[0]
