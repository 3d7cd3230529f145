"""The Linux calls for namespaces and mounts, which Python 3.11 lacks."""

import ctypes
import os
import select
import signal
from pathlib import Path

_libc = ctypes.CDLL(None, use_errno=True)

_NEWNS, _NEWUTS, _NEWIPC, _NEWPID, _NEWNET = 1 << 17, 1 << 26, 1 << 27, 1 << 29, 1 << 30
READ_ONLY, _BIND, _RECURSIVE, _PRIVATE = 1, 1 << 12, 1 << 14, 1 << 18
_SET_PARENT_DEATH_SIGNAL = 1


def _check(result: int, action: str) -> None:
    if result:
        number = ctypes.get_errno()
        raise OSError(number, f"cannot {action}: {os.strerror(number)}")


def unshare() -> None:
    """Move into new namespaces. The next child is the first process of the new PID namespace."""
    _check(_libc.unshare(_NEWNS | _NEWUTS | _NEWIPC | _NEWPID | _NEWNET), "make namespaces")
    mount("none", "/", _RECURSIVE | _PRIVATE)


def mount(kind: str, target: str | Path, flags: int = 0, source: str | Path = "none") -> None:
    paths = os.fsencode(source), os.fsencode(target)
    _check(_libc.mount(*paths, kind.encode(), ctypes.c_ulong(flags), None), f"mount {target}")


def bind(source: str | Path, target: str | Path) -> None:
    mount("none", target, _BIND | _RECURSIVE, source)


def die_with_parent(parent: int) -> None:
    """Have this process killed when its parent ends, of which `parent` is a pidfd."""
    death = ctypes.c_ulong(signal.SIGKILL)
    _check(_libc.prctl(_SET_PARENT_DEATH_SIGNAL, death), "follow the parent process")
    if select.select([parent], [], [], 0)[0]:
        os._exit(1)
