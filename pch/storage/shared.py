"""Looking at files that other nodes make and remove, in ways that hold on NFS too.

NFS says ESTALE, not ENOENT, of a file that another node has removed. And a node remembers that a
name was absent until it sees its folder change, for which it may not look for a minute. Opening
the folder makes it look (close-to-open consistency, in nfs(5)).
"""

import contextlib
import errno
import os
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

_GONE = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ESTALE)
_TRIES = 3  # each further one is needed only if another node got in between again
_CLOCK_KEPT = 10.0  # seconds for which a reading of a file system's clock serves

_clocks: dict[Path, tuple[float, float]] = {}  # by folder: its time, and time.monotonic() then


def is_gone(error: BaseException) -> bool:
    """Tell whether an error says that there is no such file.

    HDF5 may give the error's number only in its text.
    """
    return getattr(error, "errno", None) in _GONE or f"errno = {errno.ESTALE}," in str(error)


@contextlib.contextmanager
def unless_gone() -> Iterator[None]:
    """Leave the block quietly if a file that it uses is not there, or no longer there."""
    try:
        yield
    except OSError as error:
        if not is_gone(error):
            raise


def refresh(folder: Path) -> bool:
    """Drop what this node remembers of the names in a folder, and return whether it exists."""

    def opens() -> bool:
        with contextlib.suppress(PermissionError), unless_gone():
            os.scandir(folder).close()
            return True
        return os.path.isdir(folder)  # noqa: PTH112, as Path.is_dir raises ESTALE

    return opens() or (folder != folder.parent and refresh(folder.parent) and opens())


def exists(path: Path) -> bool:
    """Tell whether a path exists now, whatever this node remembers of it."""
    if refresh(path.parent):
        for _ in range(2):  # a stale handle may be that of a file which was replaced
            with unless_gone():
                path.stat()
                return True
    return False


def listing(folder: Path) -> list[Path]:
    """List what a folder holds now, which is nothing if it does not exist."""
    if refresh(folder):
        with unless_gone():
            return list(folder.iterdir())
    return []


def read(path: Path) -> tuple[bytes, os.stat_result] | None:
    """Return a small file's content and times, or None if there is no such file."""
    for _ in range(_TRIES):
        if not refresh(path.parent):
            break
        try:
            with path.open("rb") as file:  # opening makes NFS refresh the times as well
                return file.read(), os.fstat(file.fileno())
        except OSError as error:
            if not is_gone(error):
                raise
            if error.errno != errno.ESTALE:  # else it may have been replaced
                break
    return None


def remove(path: Path) -> None:
    """Remove a file, unless it is gone already."""
    with unless_gone():
        path.unlink()


def make_folder(folder: Path) -> None:
    """Make a folder and its parents, even while other nodes make or remove them."""
    for tries_left in reversed(range(_TRIES)):
        try:
            if not refresh(folder):
                folder.mkdir(parents=True, exist_ok=True)
            return
        except OSError as error:
            if not (tries_left and (error.errno == errno.EEXIST or is_gone(error))):
                raise


def now(folder: Path) -> float:
    """Return the time by the clock that stamps the folder's files.

    If the folder cannot be written, this machine's clock serves.
    """
    if folder not in _clocks or time.monotonic() - _clocks[folder][1] > _CLOCK_KEPT:
        if (stamp := _stamp(folder)) is None:
            return time.time()
        _clocks[folder] = stamp, time.monotonic()
    stamp, then = _clocks[folder]
    return stamp + time.monotonic() - then


def _stamp(folder: Path) -> float | None:
    """Read the file system's clock by making a file in the folder, or return None if that fails."""
    for _ in range(_TRIES):
        probe = folder / f".clock.{uuid.uuid4().hex}.part"
        with contextlib.suppress(OSError):
            try:
                probe.write_bytes(b"")
                return probe.stat().st_mtime
            finally:
                remove(probe)
    return None
