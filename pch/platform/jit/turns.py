"""Taking turns, so that one process compiles a kernel and the others load it.

Whoever compiles keeps touching a marker beside the entry. The marker only saves work: if it cannot
be made, or its maker has died, the others compile for themselves.
"""

import contextlib
import os
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from numba.core import event

WAITING = "pch:waiting"  # Numba's listeners can hear of this event
_TOUCH_INTERVAL = 1.0  # seconds between touches
_STALE_AFTER = 15.0  # seconds after which an untouched marker is taken to be a dead process's
_HEAD_START = 0.1  # seconds that a process waits if it has not compiled anything yet

_has_compiled = False


@contextlib.contextmanager
def turn(entry: Path) -> Iterator[None]:
    """Wait while another process compiles the entry. If none does, make the others wait."""
    global _has_compiled
    # A process that has compiled before goes first: it has the kernels' shared functions at hand.
    if not _has_compiled:
        time.sleep(_HEAD_START)
    marker = entry.with_suffix(".compiling")
    if not _acquire(marker):
        yield
        return
    _has_compiled, done = True, threading.Event()
    toucher = threading.Thread(target=_touch, args=(marker, done), daemon=True)
    toucher.start()
    try:
        yield
    finally:
        done.set()
        toucher.join()
        with contextlib.suppress(OSError):
            marker.unlink()


def _acquire(marker: Path) -> bool:
    """Create the marker and return True, or wait until its maker is done and return False.

    A dead process's marker is taken over. If none can be made, the result is False too.
    """
    with contextlib.suppress(OSError):
        marker.parent.mkdir(parents=True, exist_ok=True)
        while True:
            with contextlib.suppress(FileExistsError):
                marker.touch(exist_ok=False)
                return True
            _wait(marker)
            marker.unlink()
    with contextlib.suppress(OSError):
        os.scandir(marker.parent).close()  # or NFS would remember that the entry was missing
    return False


def _wait(marker: Path) -> None:
    """Return once the marker has gone stale. Raise OSError once it has been removed."""
    began, seen, since = time.monotonic(), None, 0.0
    while True:
        with event.trigger_event(WAITING), marker.open("rb") as file:
            touched, now = os.fstat(file.fileno()).st_mtime_ns, time.monotonic()
        if touched != seen:
            seen, since = touched, now
        elif now - since > _STALE_AFTER:
            return
        time.sleep(min(1.0, 0.05 + (now - began) / 10))


def _touch(marker: Path, done: threading.Event) -> None:
    """Keep the marker fresh until `done` is set."""
    while not done.wait(_TOUCH_INTERVAL):
        with contextlib.suppress(OSError):
            os.utime(marker)
