"""The compiled side of an engine whose operations are written in Python."""

import ctypes
from collections.abc import Callable
from typing import NamedTuple

from pch import engines
from pch.jit import call_c, implements
from pch.newton.state import Newton, Verdict

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64)
_SOLVE, _CORRECT = range(2)


class Hosted(NamedTuple):
    address: int


class Host:
    """An exception cannot pass through compiled code, so it waits here."""

    def __init__(self, solve: Callable[[], Verdict], correct: Callable[[], Verdict]) -> None:
        self._operations = solve, correct
        self._callback = _CALLBACK(self._call)
        self._error: BaseException = KeyboardInterrupt()  # all that can strike outside the `try`
        self.parts = Hosted(ctypes.cast(self._callback, ctypes.c_void_p).value or 0)

    def _call(self, operation: int) -> Verdict:
        try:
            return self._operations[operation]()
        except BaseException as error:
            self._error = error
            return Verdict.ABORTED

    def raise_pending(self) -> None:
        raise self._error


_VERDICTS = tuple(Verdict)


@implements(engines.solve, Hosted)
def _solve(parts: Hosted, _: Newton) -> Verdict:
    return _VERDICTS[call_c(parts.address, (_SOLVE,))]


@implements(engines.correct, Hosted)
def _correct(parts: Hosted, _: Newton) -> Verdict:
    return _VERDICTS[call_c(parts.address, (_CORRECT,))]
