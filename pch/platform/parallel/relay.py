"""Passing a stop signal that reached one rank on to all, without making any wait for another."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from pch.platform import signals

if TYPE_CHECKING:
    from pch.platform.parallel import Comm, Request


class _Relay:
    """A channel that spreads a stop signal through rank 0.

    Rank 0 and each other rank send one another exactly one message: a signal's name as soon as they
    know of one, or else an empty one at the end. So none is left over for the next run.
    """

    def __init__(self, comm: "Comm") -> None:
        self.comm = comm.Dup()
        self.partners = range(1, comm.size) if comm.rank == 0 else range(1)
        self.unheard = len(self.partners)
        self.sent: list[Request] = []

    def _tell(self, name: str) -> None:
        """Send the one message to each partner, unless it has been sent."""
        self.sent = self.sent or [self.comm.isend(name, rank) for rank in self.partners]

    def poll(self) -> None:
        while self.comm.iprobe():
            self.unheard -= 1
            if (name := self.comm.recv()) and not signals.received:
                signals.received.append(name)
        if signals.received:
            self._tell(signals.received[0])

    def close(self) -> None:
        self._tell("")
        for _ in range(self.unheard):
            self.comm.recv()
        for request in self.sent:
            request.wait()
        self.comm.Free()


_open: list[_Relay] = []
_ERROR = "an error"


@contextlib.contextmanager
def relaying(comm: "Comm") -> Iterator[None]:
    """Let `poll` spread stop signals among the ranks within this context. It is collective."""
    if comm.size == 1:
        yield
        return
    _open.append(_Relay(comm))
    try:
        yield
    finally:
        _open.pop().close()
        signals.received[:] = [name for name in signals.received if name != _ERROR]


def stop_all() -> None:
    """After an error on this rank, make the others stop at a checkpoint, as a signal would."""
    if _open:
        signals.received.append(_ERROR)
        poll()


def poll() -> None:
    """Note any stop signal that another rank has sent, and pass on this rank's, without waiting."""
    for relay in _open:
        relay.poll()
