"""Reading a mesh file: choosing its reader, and passing on the errors and warnings."""

import functools
import logging
from collections.abc import Callable
from pathlib import Path

from pch.platform import parallel
from pch.platform.errors import InputError
from pch.problem.mesh.cleaning import clean
from pch.problem.mesh.contents import Contents, Unusable
from pch.problem.mesh.formats import abaqus, exodus, gmsh, med, netgen, obj, others
from pch.problem.mesh.mesh import Mesh

log = logging.getLogger("pch")

MAX_BYTES = 2**30
_READERS: dict[tuple[str, ...], Callable[[Path], Contents]] = {
    (".inp",): abaqus.read,
    (".e", ".exo", ".ex2", ".exii", ".g", ".gen"): exodus.read,
    (".med", ".rmed", ".mmed"): med.read,
    (".vol", ".vol.gz"): netgen.read,
    (".obj",): obj.read,
}


def read_mesh(path: Path) -> Mesh:
    """Return the mesh in a file. It is cached, and read again only once the file has changed."""
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        raise InputError(
            f"domain.mesh: cannot read {path}: {getattr(error, 'strerror', error)}"
        ) from None
    return _read(path, status.st_size, status.st_mtime_ns, status.st_ino)


@functools.lru_cache(maxsize=4)
def _read(path: Path, size: int, *_: int) -> Mesh:
    """Read and clean a mesh, and log its warnings. The unnamed arguments only key the cache."""
    try:
        if not path.is_file():
            raise Unusable("is not a file")
        if size > MAX_BYTES:
            raise Unusable(f"is larger than the limit of {MAX_BYTES // 2**30} GiB")
        if not size:
            raise Unusable("is empty. Write or copy it again")
        mesh, notes = clean(_contents(path))
    except Unusable as fault:
        raise InputError(f"domain.mesh: {path} {fault}") from None
    for note in notes if parallel.speaks() else ():
        log.warning(f"domain.mesh: {path} {note}.")
    return mesh


def _contents(path: Path) -> Contents:
    """Call the reader that a file's first bytes or its suffix ask for."""
    name = path.name.lower()
    read = next((read for ends, read in _READERS.items() if name.endswith(ends)), others.read)
    try:
        return gmsh.read(path) if gmsh.recognises(path) else read(path)
    except Unusable:
        raise
    except PermissionError as error:
        raise Unusable(f"cannot be read: {error.strerror}") from None
    except Exception as error:  # what a parser meets first in an unexpected file can be anything
        raise others.unreadable(path, f"{type(error).__name__}: {error}") from None
