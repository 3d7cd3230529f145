"""The formats that meshio reads for pch, with a check of what it would lose from each.

On a file that it does not expect, meshio may print, exit or never return.
"""

import contextlib
import io
import re
import signal
import tempfile
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pch.problem.mesh.contents import (
    CORNERS,
    MESHIO_TAGS,
    Block,
    Contents,
    Unusable,
    by_tag,
    listed,
)
from pch.problem.mesh.formats import gmsh, text

# The processor time that meshio may take, since some of its readers loop for ever on a cut file
SECONDS, SECONDS_PER_BYTE = 3.0, 1e-6

_BY_PARAVIEW = "Open it in ParaView, apply Merge Blocks and Tetrahedralize, and save that as .vtu"
_EXPORT_AGAIN = "it again from the program that made it, as Gmsh, Exodus, MED or Abaqus"
_CONVERSIONS = {
    (".unv", ".cgns", ".bdf", ".nas", ".mesh", ".off", ".ply2"): gmsh.CONVERSION,
    (".vtk", ".vtu", ".vtp", ".vti", ".vtr", ".vts", ".vtm", ".pvtu", ".vtkhdf"): _BY_PARAVIEW,
    (".ply", ".xdmf", ".xmf", ".dat", ".tec"): _BY_PARAVIEW,
}
_WITH_OTHER_FILES = ("xdmf", "tetgen")  # these need files beside them, so a copy will not do
_GEOMETRIES = (".geo", ".step", ".stp", ".iges", ".igs", ".brep")

# By format, a pattern for what meshio would misread, and words for it. Such a file is refused.
_REFUSED = {
    "ansys": (rb"\(\s*(?:[23]0)?13\s*\(\s*[1-9a-f]", "Fluent's cells, given by their faces"),
    "mdpa": (
        rb"Begin Elements\s+(?!\w*(?:Triangle|Quadrilateral|Tetrahedra|Hexahedra|Prism))\w*\dD\d+N",
        "elements named as in Kratos's applications",
    ),
    "nastran": (rb"(?m)^INCLUDE", "INCLUDE statements"),
    "tecplot": (rb"(?ims)^\s*ZONE\b.*^\s*ZONE(?![A-Z])", "several zones"),
    "vtu": (rb"(?s)<Piece\b.*<Piece\b", "several pieces"),
}
# The same for names and sets that meshio passes over, which only earn a warning
_NOT_READ = {
    "dolfin-xml": (rb"<mesh_value_collection[^>]*size=\"[1-9]", "marked domains"),
    "h5m": (rb"NEUMANN_SET|DIRICHLET_SET", "sets"),
    "mdpa": (rb"Begin SubModelPart", "sub-model parts"),
    "nastran": (rb"(?m)^(?:\$HMNAME|\$ANSA_NAME|\$ Femap Prop|\$ Pset|SET[13])", "names or sets"),
    "permas": (rb"(?im)^\s*\$(?:[EN]SET|SURFACE|SFSET)", "sets"),
    "xdmf": (rb"<Set\b", "sets"),
}
_VTK_KINDS = {"VTK_LAGRANGE_CURVE": "line", "VTK_LAGRANGE_TRIANGLE": "triangle"}
_VTK_KINDS |= {"VTK_LAGRANGE_QUADRILATERAL": "quad", "VTK_LAGRANGE_TETRAHEDRON": "tetra"}
_VTK_KINDS |= {"VTK_LAGRANGE_HEXAHEDRON": "hexahedron", "VTK_LAGRANGE_WEDGE": "wedge"}
_HOW_TO_KEEP_NAMES = "To give faces their own walls, export it as Gmsh, Exodus, MED or Abaqus"


def _conversion(path: Path) -> str:
    """Return advice on how to convert this file into one that pch reads."""
    known = next((way for ends, way in _CONVERSIONS.items() if path.suffix.lower() in ends), None)
    return f"{known}. Or else export {_EXPORT_AGAIN}" if known else f"Export {_EXPORT_AGAIN}"


def unreadable(path: Path, cause: str) -> Unusable:
    """Return the error for a file that a reader gave up on, for a reason that pch cannot judge."""
    return Unusable(
        f"could not be read ({' '.join(cause.split())[:200]}). Either it is incomplete, or it uses "
        f"a part of its format that pch does not support. {_conversion(path)}"
    )


def _unsupported(path: Path, what: str) -> Unusable:
    return Unusable(f"has {what}, which pch does not support. {_conversion(path)}")


def _format(path: Path) -> str:
    """Return meshio's name for a file's format."""
    import meshio

    suffix = path.suffix.lower()
    if suffix in _GEOMETRIES:
        raise Unusable("is a geometry. Mesh it first, as with `gmsh -2`, and name the .msh file")
    known = meshio.extension_to_filetypes
    names = known.get(suffix) or known.get("".join(path.suffixes[-2:]).lower())
    if not names or suffix == ".svg":
        raise _unsupported(path, f"the suffix {suffix}" if suffix else "a name without a suffix")
    return names[0]


@contextlib.contextmanager
def _time_limit(path: Path, seconds: float) -> Iterator[None]:
    """Raise Unusable in the block once it has used so many seconds of processor time.

    Only the main thread can take the signal, so in any other there is no limit.
    """

    def give_up(*_: object) -> None:
        raise unreadable(path, "meshio found no end")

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


def _by_meshio(path: Path, name: str, data: bytes) -> tuple[Any, str]:
    """Return meshio's mesh, and what it printed."""
    import meshio

    printed = io.StringIO()
    try:
        with (
            contextlib.ExitStack() as stack,
            contextlib.redirect_stdout(printed),
            contextlib.redirect_stderr(printed),
            warnings.catch_warnings(action="ignore"),
            _time_limit(path, SECONDS + SECONDS_PER_BYTE * len(data)),
        ):
            source, plain = path, data if name in _WITH_OTHER_FILES else text.plain(data)
            # meshio trips over a byte-order mark, and over other files beside one of DOLFIN's.
            if plain != data or name == "dolfin-xml":
                source = Path(stack.enter_context(tempfile.TemporaryDirectory())) / path.name
                source.write_bytes(plain)
            return meshio.read(source, name), " ".join(printed.getvalue().split())
    except SystemExit:
        cause = printed.getvalue().partition("Error: Couldn't read")[0].strip()
        raise unreadable(path, cause or f"meshio does not take it for {name}") from None


def _check(path: Path, name: str, data: bytes, mesh: Any, printed: str) -> None:
    """Refuse what meshio has read wrongly."""
    if skipped := re.search(r"cannot handle \(type (\d+)|doesn't know (Gmf\w+[PQ]\d)", printed):
        raise _unsupported(path, f"elements of its format's type {skipped[1] or skipped[2]}")
    if any(c.data.shape[1:] > (CORNERS[c.type],) for c in mesh.cells if c.type in CORNERS):
        raise unreadable(path, "some elements have more nodes than their kind")
    if name == "nastran" and np.any(mesh.point_data.get("nastran:ref", 0)):
        raise Unusable(
            "has nodes in local coordinate systems, which pch does not support. Export it with "
            "all nodes in the basic system"
        )
    if name == "mdpa":
        rows = b"".join(re.findall(rb"(?s)Begin Nodes(.*?)End Nodes", data))
        labels = list(map(int, re.findall(rb"(?m)^\s*(\d+)", rows)))
        if labels != list(range(1, len(mesh.points) + 1)):
            raise _unsupported(path, "nodes that are not numbered 1, 2, 3 and so on")


def _contents(mesh: Any) -> Contents:
    """Convert meshio's mesh to Contents, with the groups that it keeps as sets and as numbers."""
    contents = Contents(np.asarray(mesh.points, float))
    for cells in mesh.cells:
        kind = _VTK_KINDS.get(cells.type, cells.type.rstrip("0123456789"))
        nodes = np.zeros((len(cells), 0), int) if kind == "polyhedron" else cells.data
        contents.blocks.append(Block(kind, nodes))
    cell_dimension = max(
        (block.cell_dimension for block in contents.blocks if len(block.nodes)), default=0
    )
    sides = [
        k for k, block in enumerate(contents.blocks) if block.cell_dimension == cell_dimension - 1
    ]
    names = {tuple(v): name for name, v in mesh.field_data.items() if np.shape(v) == (2,)}
    key = next((key for key in MESHIO_TAGS if key in mesh.cell_data), None)
    if key and list(map(len, mesh.cell_data[key])) != list(map(len, mesh.cells)):
        contents.notes.append(
            f"numbers only some elements, so it has no groups. {_HOW_TO_KEEP_NAMES}"
        )
        sides = []
    for k in sides if key else ():
        tags = np.abs(np.ravel(mesh.cell_data[key][k])).astype(int)  # a sign gives a direction
        for tag, members in by_tag(contents.blocks[k], tags).items():
            if tag:
                contents.add_group(names.get((tag, cell_dimension - 1), str(tag)), members)
    # Of these formats only FLAC3D has sets, whose elements meshio counts through all blocks.
    firsts = np.cumsum([0, *map(len, mesh.cells)])
    for name, parts in mesh.cell_sets.items():
        for block, rows, first in zip(contents.blocks, parts, firsts, strict=False):
            contents.add_group(name, block.rows(rows - first))
    if not key and (
        marks := [
            name
            for name, parts in mesh.cell_data.items()
            if name != "cell_ids" and any(parts[k].dtype.kind in "iu" for k in sides)
        ]
    ):
        contents.notes.append(
            f"has numbers on its sides that pch does not take for groups: {listed(marks)}. "
            f"{_HOW_TO_KEEP_NAMES}"
        )
    return contents


def _notes(path: Path, name: str, data: bytes, printed: str) -> Iterator[str]:
    """Yield a warning for the names that meshio has passed over."""
    if name in _NOT_READ and re.search(_NOT_READ[name][0], data):
        yield f"has {_NOT_READ[name][1]}, which pch does not read. {_HOW_TO_KEEP_NAMES}"
    if name == "tetgen" and (faces := path.with_suffix(".face")).exists():
        yield (
            f"has markers in {faces.name}, which pch does not read. For those, run TetGen with -g "
            "and name its .mesh file"
        )
    if name == "dolfin-xml" and (marks := path.with_stem(f"{path.stem}_facet_region")).exists():
        yield f"has markers in {marks.name}, which pch does not read. {_HOW_TO_KEEP_NAMES}"
    if markers := re.findall(r"Surface tag (.*?) will be replaced by (\d+)", printed):
        pairs = ", ".join(f"{marker} is {number}" for marker, number in markers)
        yield f"has named markers, which go by numbers here: {pairs}"
    if re.search(r"expected \d+ markers|End-of-file reached", printed):
        yield "ends before all that it announces, so it may be cut off"


def read(path: Path) -> Contents:
    """Return a file's mesh, with the groups that meshio finds."""
    name, data = _format(path), path.read_bytes()
    if name in _REFUSED and re.search(_REFUSED[name][0], data):
        raise _unsupported(path, _REFUSED[name][1])
    mesh, printed = _by_meshio(path, name, data)
    _check(path, name, data, mesh, printed)
    contents = _contents(mesh)
    contents.notes += _notes(path, name, data, printed)
    return contents
