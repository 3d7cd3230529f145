"""The folder of compiled kernels, which many processes on many machines may fill at once.

An entry is one file, named after all that its code depends on. It is written under another name
and then renamed, and it begins with a checksum of its name and contents. There is no index and no
lock (`turns.py` only saves work). So writers cannot disturb each other, and a file that is cut
short, changed or misplaced counts as missing: its kernel is compiled again, and replaces it.
"""

import contextlib
import functools
import hashlib
import os
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba

_KERNEL_SOURCES = ("platform", "problem", "solver")
_SUFFIX = ".nbc"
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@functools.cache
def folder() -> Path | None:
    """Return the folder for compiled kernels, or None if there is no writable place.

    It lies in the user's cache, or failing that in a private temporary folder.

    A kernel contains what it calls in other files. So the folder is named after all the kernels'
    sources, and after the processor, since the nodes of a cluster share a home.
    """
    package = Path(__file__).parents[2]
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.binding.get_host_cpu_name()}".encode())
    for name in _KERNEL_SOURCES:
        for source in sorted((package / name).rglob("*.py")):
            digest.update(source.read_bytes())
    home = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    for parent, name in ((home, "pch"), (None, f"pch-cache-{os.getuid()}")):
        with contextlib.suppress(OSError, RuntimeError):
            base = Path(parent or tempfile.gettempdir(), name).expanduser()
            base.mkdir(mode=0o700, parents=True, exist_ok=True)
            if base.stat().st_uid == os.getuid() and os.access(base, os.W_OK):
                return base / digest.hexdigest()[:16]
    return None


@functools.cache
def _source_digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


def entries(home: Path, function: Callable[..., Any]) -> Callable[[str], Path]:
    """Return a function that names the file of a kernel, given its types and target as text.

    The kernel's own source counts too, since that may lie outside the kernels' packages.
    """
    name, code = f"{function.__module__}.{function.__qualname__}", function.__code__
    source = f"{_source_digest(code.co_filename)} {code.co_firstlineno}"

    def entry(variant: str) -> Path:
        digest = hashlib.sha256(f"{source} {variant}".encode()).hexdigest()
        return home / f"{name}-{digest[:32]}{_SUFFIX}"

    return entry


def _checksum(path: Path, contents: bytes | memoryview) -> bytes:
    digest = hashlib.sha256(path.name.encode())
    digest.update(contents)
    return digest.digest()


def read(path: Path) -> memoryview | None:
    """Return what `write` put there, or None if the file is missing or holds anything else."""
    with contextlib.suppress(OSError):
        whole = memoryview(path.read_bytes())
        checksum, contents = whole[:_CHECKSUM_BYTES], whole[_CHECKSUM_BYTES:]
        if checksum == _checksum(path, contents):
            return contents
    return None


def write(path: Path, contents: bytes) -> None:
    """Write an entry atomically, so that no reader sees a part of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        draft.write_bytes(_checksum(path, contents) + contents)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def repair(home: Path) -> tuple[int, int]:
    """Remove the damaged entries. Returns how many are sound, and how many were not.

    Raises OSError if the folder takes no new entries, or keeps a damaged one.
    """
    trial = home / f"{uuid.uuid4().hex}.tmp"
    write(trial, b"")
    trial.unlink()
    found = list(home.glob(f"*{_SUFFIX}"))
    damaged = [path for path in found if read(path) is None]
    for path in damaged:
        path.unlink(missing_ok=True)
    return len(found) - len(damaged), len(damaged)
