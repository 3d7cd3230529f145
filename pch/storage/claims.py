"""Claims, which say who may write a simulation's files. They need no locks and outlive no job.

A claim is a file that is written in full and then linked into place, which fails if the name is
taken. It names its holder, who touches it every few seconds. It is dead once it has not been
touched for its holder's lease, and on the holder's machine also once that process is. A dead claim
`name.k` is taken over by making the next generation, `name.k+1`, which only one rival can do.

The file has three lines: the holder's identity and its progress, both as JSON, and the seconds for
which it has made no progress.
"""

import contextlib
import functools
import itertools
import json
import os
import socket
import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from pch.platform.errors import StorageError
from pch.settings.values import Json
from pch.storage import lease, shared
from pch.storage.files import writing

LEASE = lease.USUAL  # the lease of a claim that does not state its own
# For how many seconds a claim may be seen empty before it counts as dead. Older releases fill
# theirs in after making it, and so must we where there are no hard links.
_EMPTY_SECONDS = 10.0
_PROGRESS_SECONDS = 1.0  # seconds between writes of the progress
_PROGRESS_WIDTH = 400  # the progress is padded to this, so that the last line keeps its place

# Others' claims as they were last read, and the time.monotonic() since which they have not changed
_last_seen: dict[Path, tuple["Holder", float]] = {}


class ClaimLost(StorageError):
    """An error that says that the simulation is no longer this job's to write."""


@functools.cache
def _machine_id() -> str:
    """Return an id that two processes share only if each can see the other's process number."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return uuid.uuid4().hex


def _start_time(pid: int) -> str | None:
    """Return when a process started, or None if it is dead.

    That tells it from a later process of the same number.
    """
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
    """The holder of a claim, as the claim's file described it when it was read."""

    path: Path
    identity: dict[str, Json]
    progress: dict[str, Json]
    touched: float  # by the file system's clock
    unchanged: int  # seconds for which it had made no progress when it was last touched

    @property
    def is_local(self) -> bool:
        """Whether the holder runs on this machine, so that its process can be looked up."""
        return self.identity.get("machine") == _machine_id()

    @property
    def is_alive(self) -> bool:
        """Whether the claim still stands: its lease has not run out, nor its process ended."""
        seconds = self.identity.get("lease", LEASE)
        if self.is_local:
            if _start_time(self.identity["pid"]) not in (self.identity["birth"], "hidden"):
                return False
            if abs(time.time() - self.touched) < seconds / 2:  # which spares asking for the time
                return True
        # No two nodes' clocks are compared: the age is by the file system's, and the silence by
        # our stopwatch, which also ends a claim that is stamped in the future.
        if self.path not in _last_seen or _last_seen[self.path][0] != self:
            _last_seen[self.path] = self, time.monotonic()
        silence = time.monotonic() - _last_seen[self.path][1]
        return self._age < seconds and silence < (seconds if self.identity else _EMPTY_SECONDS)

    @property
    def _age(self) -> float:
        return shared.now(self.path.parent) - self.touched

    @property
    def still_seconds(self) -> int:
        """The seconds for which the holder has made no progress."""
        return self.unchanged + max(0, int(self._age))

    def __str__(self) -> str:
        return f"process {self.identity.get('pid', '?')} on {self.identity.get('host', '?')}"


def _read(path: Path) -> Holder | None:
    """Return the holder that a claim's file names, or None if there is no such file."""
    if (found := shared.read(path)) is None:
        return None
    lines, times = [*found[0].splitlines(), b"", b"", b""], found[1]
    parts: list[dict[str, Json]] = [{}, {}]
    for k in range(2):
        with contextlib.suppress(ValueError, TypeError):
            parts[k] = dict(json.loads(lines[k]))
    # Just after an exclusive create, NFS keeps a random number in the time of modification.
    touched = times.st_mtime if parts[0] else times.st_ctime
    return Holder(path, parts[0], parts[1], touched, int(lines[2]) if lines[2].isdigit() else 0)


def _create(path: Path, content: bytes) -> None:
    """Write and sync a new file. Raise FileExistsError if the name is taken."""
    with path.open("xb") as file:
        try:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        except OSError:
            shared.remove(path)
            raise


def _create_unless_taken(path: Path, content: bytes) -> None:
    """Make a file with this content, unless the name is taken.

    Only reading the file tells whose it is: when NFS loses the reply to a link and sends it again,
    the link that was made is reported as failed.
    """
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    shared.make_folder(path.parent)
    with shared.unless_gone(), contextlib.suppress(FileExistsError):  # tidied away, or taken
        _create(draft, content)
        try:
            os.link(draft, path)
        except OSError as error:
            if isinstance(error, FileExistsError) or shared.is_gone(error):
                raise
            _create(path, content)  # file systems without hard links refuse them in many ways
        finally:
            shared.remove(draft)


class Claim:
    """A named claim in an output folder, which this process can inspect, acquire and release."""

    def __init__(self, folder: Path, name: str, *, ranks: int = 1) -> None:
        """Refer to a claim without acquiring it. `ranks` is how many will do its work together."""
        self._folder, self._stem, self._ranks = folder, folder / "claims" / name, ranks
        self._identity: dict[str, Json] = {}
        self._progress: Mapping[str, object] = {}
        self._file: int | None = None  # open while this holds it
        self._due = 0.0  # when the progress is next written

    @property
    def progress(self) -> Mapping[str, object]:
        """The holder's latest report, which `pch status` shows.

        Setting it also tells the heartbeat that the job is not stuck.
        """
        return self._progress

    @progress.setter
    def progress(self, progress: Mapping[str, object]) -> None:
        self._progress = progress
        if self._file is None:
            return
        self._heartbeat.note_progress()
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _PROGRESS_SECONDS
            with contextlib.suppress(OSError):
                os.pwrite(self._file, self._content(), 0)

    def _content(self) -> bytes:
        identity, progress = json.dumps(self._identity), json.dumps(self._progress)
        return f"{identity}\n{progress:{_PROGRESS_WIDTH}}\n{0:0{lease.DIGITS}}".encode()

    def _path(self, generation: int) -> Path:
        return self._stem.with_suffix(f".{generation}")

    def _newest(self) -> tuple[int, Holder | None]:
        """Return the next free generation, and the holder of the one before it."""
        last = None
        for generation in itertools.count():
            if (holder := _read(self._path(generation))) is None:
                break
            last = holder
        return generation, last

    @property
    def is_left(self) -> bool:
        """Whether the claim has a file, be its holder alive or dead."""
        return shared.exists(self._path(0))

    def last_holder(self) -> Holder | None:
        """Return the latest holder, alive or dead, or None if there is no claim."""
        return self._newest()[1]

    def holder(self) -> Holder | None:
        """Return the latest holder if it is alive."""
        holder = self.last_holder()
        return holder if holder and holder.is_alive else None

    def acquire(self) -> bool:
        """Try once to take the claim, and return whether that worked.

        A dead holder's claim is taken over. A heartbeat then renews the claim until `release`.
        """
        with writing(self._stem):
            generation, previous = self._newest()
            if previous and previous.is_alive:
                return False
            from pch.storage.heartbeat import Heartbeat  # late, as readers need no compiler

            path, pid, seconds = self._path(generation), os.getpid(), lease.seconds()
            self._generation = generation
            self._identity = {"host": socket.gethostname(), "machine": _machine_id(), "pid": pid}
            self._identity |= {
                "birth": _start_time(pid),
                "token": uuid.uuid4().hex,
                "lease": seconds,
            }
            _create_unless_taken(path, self._content())
            if not ((placed := _read(path)) and placed.identity == self._identity):
                return False
            with contextlib.ExitStack() as undo, shared.unless_gone():
                undo.callback(shared.remove, path)
                # The dead claim may have been cleared, and made anew, since it was read.
                if previous and _read(previous.path) != previous:
                    return False
                shared.refresh(self._folder)  # to see all that earlier holders wrote
                file = os.open(path, os.O_WRONLY)
                undo.callback(os.close, file)
                times = lease.interval(seconds), lease.patience(seconds, generation)
                self._heartbeat = Heartbeat(file, len(self._content()), *times, self._ranks)
                self._file, self._due = file, time.monotonic() + _PROGRESS_SECONDS
                undo.pop_all()
        if self._file is not None and not self.is_held:  # a later one lay beyond a removed one
            self.release()
        return self._file is not None

    @property
    def is_held(self) -> bool:
        """Whether this object still holds the claim, by what its files say now."""
        with writing(self._stem):
            holder = self.last_holder()
        return self._file is not None and holder is not None and holder.identity == self._identity

    def check(self) -> None:
        """Raise ClaimLost unless this object still holds the claim."""
        if not self.is_held:
            raise ClaimLost(
                f"{self._stem}: this job's claim is gone. It was removed, or another job took over "
                "while this one stood still. Give the same command again."
            )

    def release(self) -> None:
        """Stop renewing the claim, and remove its files unless another job has taken it over."""
        if self._file is None:
            return
        self._heartbeat.stop()
        held = False
        with contextlib.suppress(OSError):
            if not (held := self.is_held):
                # A later claim is found only through this one, so it stays. But it must not
                # seem alive for as long as this process is.
                self._identity["birth"] = "released"
                os.pwrite(self._file, self._content(), 0)
        with contextlib.suppress(OSError):
            os.close(self._file)  # first, or NFS keeps the file under another name
        self._file = None
        with contextlib.suppress(OSError):
            for generation in range(self._generation, -1, -1) if held else ():
                shared.remove(self._path(generation))
                _last_seen.pop(self._path(generation), None)


def tidy(folder: Path) -> None:
    """Remove the drafts of claims that kills left behind, and the folders that are empty.

    If a draft was still in use, its maker tries again.
    """
    with contextlib.suppress(OSError):
        for path in shared.listing(folder / "claims"):
            if path.match(".*.part"):
                shared.remove(path)
    for name in ("claims", "checkpoints"):
        with contextlib.suppress(OSError):
            (folder / name).rmdir()
