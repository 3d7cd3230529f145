"""Writing so that a kill or a full disk leaves either the old file or the whole new one."""

import contextlib
import errno
import os
import shutil
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path

from pch.platform.errors import InputError, StorageError, unreachable
from pch.settings.limits import in_units
from pch.storage import shared


def check_folder(folder: Path) -> None:
    """Refuse an output folder that cannot be made."""
    try:
        existing = nearest_existing(folder)
    except OSError as error:
        raise InputError(f"cannot use {folder} for output: {error.strerror}") from None
    if not existing.is_dir():
        raise InputError(f"cannot use {folder} for output: {existing} is not a folder")
    if existing != folder.absolute() and not os.access(existing, os.W_OK):
        raise InputError(f"cannot use {folder} for output: {existing} is not writable")


def nearest_existing(path: Path) -> Path:
    """Return the path, made absolute, if it exists, or else its nearest parent that does."""
    shared.refresh(path.absolute().parent)
    return next(p for p in (path.absolute(), *path.absolute().parents) if _is_there(p))


def _is_there(path: Path) -> bool:
    with shared.unless_gone():
        path.lstat()
        return True
    return False


def check_space(folder: Path, needed: float) -> None:
    """Refuse output of `needed` bytes if the folder's disk has less than that free."""
    if needed > (free := shutil.disk_usage(nearest_existing(folder)).free):
        raise InputError(
            f"the output needs about {in_units(needed)}, and the disk of {folder} has "
            f"{in_units(free)} free. Make space, raise output.every or choose another folder"
        )


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError in the block into an error for users, which names the path being written."""
    try:
        yield
    except StorageError:
        raise
    except OSError as error:
        if lost := unreachable(error):
            raise lost from None
        advice = "What was saved before is intact"
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            advice = f"The disk or quota is full. {advice}: make space and give the same command"
        raise StorageError(f"cannot write {path}: {error.strerror or error}. {advice}.") from None


@contextlib.contextmanager
def temporary(path: Path, *, suffix: str = ".part") -> Iterator[Path]:
    """Yield a draft's name beside `path`, to write to and then `publish`.

    A draft that has not been published is removed at the end of the block.
    """
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{suffix}")
    with writing(path):
        shared.make_folder(path.parent)
        try:
            yield draft
        finally:
            shared.remove(draft)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def publish(draft: Path, path: Path) -> None:
    """Sync a draft to the disk, and then rename it to `path` in one atomic step."""
    _sync(draft)
    draft.replace(path)
    with contextlib.suppress(OSError):  # some file systems cannot sync a folder
        _sync(path.parent)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode(errors="surrogateescape"))


def write_bytes(path: Path, data: bytes) -> None:
    """Write a file atomically. One that has this content already is left alone."""
    with contextlib.suppress(OSError):
        if path.read_bytes() == data:
            return
    with temporary(path) as draft:
        draft.write_bytes(data)
        publish(draft, path)


def checksum(path: Path) -> str:
    """Return the CRC-32 of a file's content, as eight hexadecimal digits."""
    value = 0
    with path.open("rb") as file:
        while block := file.read(2**20):
            value = zlib.crc32(block, value)
    return f"{value:08x}"
