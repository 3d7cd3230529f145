"""Requests to stop: USR1, TERM and INT are noted here, and the time loop acts on them."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from types import CodeType, FrameType
from typing import TypeVar

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)

_Handler = Callable[[int, FrameType | None], object] | int | None

Function = TypeVar("Function", bound=Callable[..., object])

received: list[str] = []  # the names of the stop signals so far
_deferred: list[BaseException] = []  # what a handler raised inside `deferring`
_CALLBACKS: set[CodeType] = set()


def _note(number: int, _: FrameType | None) -> None:
    if number == signal.SIGINT and "SIGINT" in received and sys.stdin and sys.stdin.isatty():
        raise KeyboardInterrupt  # Ctrl-C twice: the user will not wait for the checkpoint
    received.append(signal.Signals(number).name)


def _may_handle() -> bool:
    """Tell whether this is the main thread, the only one on which Python handles signals."""
    return threading.current_thread() is threading.main_thread()


def listen() -> None:
    """Note the stop signals in `received` from now on, and do not let them end the process."""
    for number in STOP_SIGNALS:
        signal.signal(number, _note)


def _reinstall(handlers: Mapping[signal.Signals, _Handler]) -> None:
    for number, handler in handlers.items():
        if handler is not None and _may_handle():
            signal.signal(number, handler)


@contextlib.contextmanager
def listening() -> Iterator[None]:
    """Note the stop signals within this context, and then restore the caller's handlers."""
    before = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    _reinstall(dict.fromkeys(STOP_SIGNALS, _note))
    try:
        yield
    finally:
        _reinstall(before)
        received.clear()


def callback(function: Function) -> Function:
    """Mark a function that compiled code calls: inside `deferring`, no signal raises in its frame.

    A signal that came during compiled code is handled at the next line of Python, which is before
    any `try`. ctypes would drop the exception, and hand its caller an arbitrary number.
    """
    _CALLBACKS.add(function.__code__)
    return function


@contextlib.contextmanager
def deferring() -> Iterator[None]:
    """Turn what a signal's handler raises, such as KeyboardInterrupt, into a request to stop.

    It is raised on leaving, or by `raise_deferred`. Raised at once, it would cut through PETSc or
    LLVM and leave them half-way. A second signal does raise at once, for those who will not wait.
    """
    if not _may_handle():
        yield
        return
    handlers = {number: signal.getsignal(number) for number in signal.Signals}
    before = {number: handler for number, handler in handlers.items() if callable(handler)}
    has_deferred = False

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal has_deferred
        try:
            before[signal.Signals(number)](number, frame)
        except BaseException as error:
            if received and not (frame and frame.f_code in _CALLBACKS):
                raise
            has_deferred = True
            # Its frames would keep PETSc's objects alive on this rank alone. The next run would
            # then hang, since the other ranks would make PETSc's communicator anew.
            _deferred.append(error.with_traceback(None))
            received.append(signal.Signals(number).name)

    try:
        _reinstall(dict.fromkeys(before, handle))
        yield
    finally:
        _reinstall(before)
        if has_deferred:
            error = _deferred[0]
            _deferred.clear()
            received.clear()
            raise error from None


def raise_deferred() -> None:
    """Raise what `deferring` holds back, at a place where that does no harm."""
    if _deferred and _may_handle():
        raise _deferred[0]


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
