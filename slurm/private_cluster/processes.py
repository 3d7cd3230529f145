"""Finding, killing and waiting. Pids are those of the caller's own PID namespace."""

import contextlib
import os
import select
import signal
import time
from collections.abc import Callable
from pathlib import Path

from .settings import ClusterError

PATIENCE = 90  # seconds for any one step, which is ample even on a busy machine


def matching(first: int, text: str) -> list[int]:
    """List the processes whose command line contains `text`, on the host whose first is `first`."""
    namespace, found = Path(f"/proc/{first}/ns/pid").readlink(), []
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):  # it has just ended
            if (process / "ns/pid").readlink() == namespace:
                line = os.fsdecode((process / "cmdline").read_bytes()).replace("\0", " ")
                if line and text in line:
                    found.append(int(process.name))
    return sorted(set(found) - {os.getpid()})


def kill(pid: int) -> None:
    """Kill a process and wait until it is gone. A first process outlasts the rest of its host."""
    with contextlib.suppress(ProcessLookupError), os.fdopen(os.pidfd_open(pid)) as process:
        signal.pidfd_send_signal(process.fileno(), signal.SIGKILL)
        if not select.select([process], [], [], PATIENCE)[0]:
            raise ClusterError(f"process {pid} is still there, {PATIENCE} s after KILL")


def wait_until(condition: Callable[[], object], complaint: str) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise ClusterError(f"{complaint} after {PATIENCE} s")
        time.sleep(0.1)
