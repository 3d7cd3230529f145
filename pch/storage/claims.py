"""Claims: who may write a simulation's files. They need no file locks and outlive no job.

A claim is a file that was created exclusively. It names its holder, who touches it every few
seconds. On the holder's machine a claim is dead once its process is; elsewhere, once it has not
been touched for LEASE seconds. A dead claim `name.k` is taken over by creating `name.k+1`, which
only one rival can do.
"""

import contextlib
import functools
import itertools
import json
import os
import socket
import threading
import time
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pch.errors import StorageError
from pch.storage.files import writing

HEARTBEAT = 5.0
LEASE = 120.0
_UNSIGNED = 3.0  # how long a claim may stay empty between its creation and its first write
_WIDTH = 400


@functools.cache
def _machine() -> str:
    """Equal for two processes only if each can see the other's process number."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return uuid.uuid4().hex


def _birth(pid: int) -> str | None:
    """When a living process started, which tells it from a later one of the same number."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        with contextlib.suppress(ProcessLookupError):
            try:
                os.kill(pid, 0)
            except PermissionError:
                return "hidden"  # another user's, on a machine that does not show those
        return None
    return None if fields[0] in "ZX" else fields[19]


@dataclass(frozen=True)
class Holder:
    identity: dict[str, Any]
    progress: dict[str, Any]
    touched: float

    @property
    def is_local(self) -> bool:
        return self.identity.get("machine") == _machine()

    @property
    def is_alive(self) -> bool:
        if self.is_local:
            return _birth(self.identity["pid"]) in (self.identity["birth"], "hidden")
        return time.time() - self.touched < (LEASE if self.identity else _UNSIGNED)

    def __str__(self) -> str:
        return f"process {self.identity.get('pid', '?')} on {self.identity.get('host', '?')}"


def _read(path: Path) -> Holder | None:
    try:
        with path.open("rb") as file:  # opening makes NFS refresh the time as well
            lines, touched = [*file.read().splitlines(), b"", b""], os.fstat(file.fileno()).st_mtime
    except (FileNotFoundError, NotADirectoryError):
        return None
    parts: list[dict[str, Any]] = [{}, {}]
    for k in range(2):
        with contextlib.suppress(ValueError):
            parts[k] = json.loads(lines[k])
    return Holder(parts[0], parts[1], touched)


class Claim:
    def __init__(self, folder: Path, name: str) -> None:
        self._stem = folder / "claims" / name
        self.progress: dict[str, Any] = {}  # shown by `pch status`

    def _path(self, generation: int) -> Path:
        return self._stem.with_suffix(f".{generation}")

    def _newest(self) -> tuple[int, Holder | None]:
        """The next free generation, and the holder of the one before."""
        last = None
        for generation in itertools.count():
            if (holder := _read(self._path(generation))) is None:
                break
            last = holder
        return generation, last

    @property
    def is_left(self) -> bool:
        """Whether there is a claim, alive or dead."""
        return self._path(0).exists()

    def holder(self) -> Holder | None:
        """Whoever has it and is alive."""
        holder = self._newest()[1]
        return holder if holder and holder.is_alive else None

    def acquire(self) -> bool:
        with writing(self._stem):
            generation, previous = self._newest()
            if previous and previous.is_alive:
                return False
            path = self._path(generation)
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                self._file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
            except (FileExistsError, FileNotFoundError):  # taken, or the empty folder was tidied
                return False
            pid = os.getpid()
            self._generation = generation
            self._identity = {"host": socket.gethostname(), "machine": _machine(), "pid": pid}
            self._identity |= {"birth": _birth(pid), "token": uuid.uuid4().hex}
            try:
                self._sign()
                # The dead claim may have been cleared, and made anew, since it was read.
                held = not previous or _read(self._path(generation - 1)) == previous
            except OSError:
                path.unlink()
                os.close(self._file)
                raise
            if not held:
                path.unlink()
                os.close(self._file)
                return False
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        self._heart.start()
        return True

    def _sign(self) -> None:
        text = f"{json.dumps(self._identity)}\n{json.dumps(self.progress):{_WIDTH}}\n"
        os.pwrite(self._file, text.encode(), 0)

    def _beat(self) -> None:
        pause = 1.0
        while not self._released.wait(pause):
            pause = HEARTBEAT
            with contextlib.suppress(OSError):
                self._sign()
                os.fsync(self._file)

    def _is_held(self) -> bool:
        holder = self._newest()[1]
        return holder is not None and holder.identity == self._identity

    def check(self) -> None:
        if not self._is_held():
            raise StorageError(
                f"{self._stem}: this job's claim is gone. It was removed, or another job took over "
                f"while this one stalled for more than {LEASE:.0f} s. Give the same command again."
            )

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with contextlib.suppress(OSError):
            os.close(self._file)
            if self._is_held():
                for generation in range(self._generation, -1, -1):
                    self._path(generation).unlink()


def tidy(folder: Path) -> None:
    for name in ("claims", "checkpoints"):
        with contextlib.suppress(OSError):
            (folder / name).rmdir()
