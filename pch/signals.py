"""Requests to stop: USR1, TERM and INT are noted here, and the time loop acts on them."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

_Handler = Callable[[int, FrameType | None], object] | int | None

received: list[str] = []


def _note(number: int, _: FrameType | None) -> None:
    if number == signal.SIGINT and "SIGINT" in received and sys.stdin and sys.stdin.isatty():
        raise KeyboardInterrupt  # Ctrl-C twice: the user will not wait for the checkpoint
    received.append(signal.Signals(number).name)


def _may_handle() -> bool:
    return threading.current_thread() is threading.main_thread()


def listen() -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, _note)


def _reinstall(handlers: dict[signal.Signals, _Handler]) -> None:
    for number, handler in handlers.items():
        if handler is not None and _may_handle():
            signal.signal(number, handler)


@contextlib.contextmanager
def listening() -> Iterator[None]:
    """Note the signals for a while, and then hand them back to the caller's program."""
    before = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    _reinstall(dict.fromkeys(STOP_SIGNALS, _note))
    try:
        yield
    finally:
        _reinstall(before)
        received.clear()


@contextlib.contextmanager
def shielded() -> Iterator[None]:
    """Hold signals back while MPI or PETSc starts, and take back the handlers that they replace.

    MPICH takes USR1, and PETSc takes TERM. A signal that Python does not handle is left to them.
    """
    before = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        yield
    finally:
        _reinstall({number: handler for number, handler in before.items() if callable(handler)})
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
