"""Mesh files through meshio, which may print, exit or never return on a damaged one."""

import contextlib
import functools
import io
import logging
import signal
import threading
import types
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from pch import parallel
from pch.errors import InputError
from pch.mesh.cleaning import Block, Unusable, clean
from pch.mesh.mesh import Mesh

log = logging.getLogger("pch")

MAX_BYTES = 2**30
SECONDS, SECONDS_PER_BYTE = 3.0, 1e-6  # of the processor; some readers wait for ever at a cut
_FROM_GMSH = ". From Gmsh, save version 4.1 or 2.2, without partitions or parametric coordinates"
_TAGS = ("gmsh:physical", "medit:ref", "su2:tag", "netgen:index", "nastran:ref", "tetgen:ref")


def read_mesh(path: Path) -> Mesh:
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        raise InputError(
            f"domain.mesh: cannot read {path}: {getattr(error, 'strerror', error)}"
        ) from None
    return _read(path, status.st_size, status.st_mtime_ns, status.st_ino)


@functools.lru_cache(maxsize=4)
def _read(path: Path, size: int, *_: int) -> Mesh:
    try:
        if not path.is_file():
            raise Unusable("is not a file")
        if size > MAX_BYTES:
            raise Unusable(f"is larger than the limit of {MAX_BYTES // 2**30} GiB")
        found = _parse(path, size)
        mesh, notes = clean(np.asarray(found.points, float), list(_blocks(found)))
    except Unusable as fault:
        raise InputError(f"domain.mesh: {path} {fault}") from None
    if getattr(found, "gmsh_periodic", None):
        notes.append("has periodic sides, which pch does not join: they are walls")
    for note in notes if parallel.speaks() else ():
        log.warning(f"domain.mesh: {path} {note}.")
    return mesh


@contextlib.contextmanager
def _at_most(seconds: float) -> Iterator[None]:
    def give_up(*_: object) -> None:
        raise Unusable("is cut off or damaged: its reader found no end")

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds, 0.1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def _is_gmsh(path: Path, size: int) -> bool:
    with path.open("rb") as file:
        head = file.read(64)
        file.seek(max(0, size - 4096))
        tail = file.read().split()
    if not head.lstrip().startswith((b"$MeshFormat", b"$Comments")):
        return False
    if not tail or tail[-1] not in _ENDS:
        raise Unusable("is cut off: it does not end as Gmsh's files do. Write or copy it again")
    return True


_ENDS = {
    b"$End" + name
    for name in b"Elements Periodic NodeData ElementData ElementNodeData Comments GhostElements "
    b"Parametrizations InterpolationScheme".split()
}


def _check_last_line(path: Path, size: int) -> None:
    """These formats neither count nor close their lists."""
    if path.suffix.lower() in (".inp", ".obj") and size:
        with path.open("rb") as file:
            file.seek(size - 1)
            if file.read() not in b"\r\n":
                raise Unusable(
                    "is cut off: it ends within a line. Write or copy it again, or if it is "
                    "whole, add a line break at its end"
                )


def _parse(path: Path, size: int) -> Any:
    import meshio

    if path.suffix.lower() == ".geo":
        raise Unusable("is a geometry. Mesh it first, as with `gmsh -2`, and name the .msh file")
    said = io.StringIO()
    try:
        with (
            contextlib.redirect_stdout(said),
            contextlib.redirect_stderr(said),
            warnings.catch_warnings(action="ignore"),
            _at_most(SECONDS + SECONDS_PER_BYTE * size),
        ):
            if not _is_gmsh(path, size):
                _check_last_line(path, size)
                return meshio.read(path)
            # meshio's own class refuses a file in which only some elements are in groups.
            with mock.patch("meshio.gmsh._gmsh41.Mesh", _as_it_is):
                return meshio.gmsh.read(path)
    except Unusable:
        raise
    except OSError as error:
        raise Unusable(f"cannot be read: {error.strerror or error}") from None
    except (Exception, SystemExit) as error:
        cause = " ".join((said.getvalue() if isinstance(error, SystemExit) else str(error)).split())
        remedy = _FROM_GMSH * (path.suffix.lower() == ".msh")
        cause = cause[:200] or type(error).__name__
        raise Unusable(
            f"is cut off, damaged, or no mesh that meshio reads ({cause}){remedy}"
        ) from None


def _as_it_is(points: object, cells: object, **others: object) -> object:
    return types.SimpleNamespace(points=points, cells=cells, **others)


def _blocks(found: Any) -> Iterator[Block]:
    """With the groups that formats keep as sets, and those that they keep as numbers."""
    sets = {name: parts for name, parts in found.cell_sets.items() if not name.startswith("gmsh:")}
    tags: list[np.ndarray] = next(
        (found.cell_data[name] for name in _TAGS if name in found.cell_data), []
    )
    names = {
        tuple(map(int, v)): name for name, v in found.field_data.items() if np.shape(v) == (2,)
    }
    for k, cells in enumerate(found.cells):
        groups = {
            n: np.asarray(p[k], int) for n, p in sets.items() if k < len(p) and p[k] is not None
        }
        own = np.ravel(tags[k]) if len(tags) == len(found.cells) else np.zeros(0, int)
        for tag in np.unique(own[own != 0]).tolist():  # Gmsh negates that of a reversed curve
            name = names.get((abs(tag), cells.dim), str(abs(tag)))
            groups[name] = np.union1d(groups.get(name, own[:0]), np.flatnonzero(own == tag))
        yield Block(cells.type, cells.dim, np.asarray(cells.data), groups)
