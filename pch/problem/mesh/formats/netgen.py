"""Netgen's .vol files, which are sections of a keyword, a count and so many rows."""

import gzip
import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pch.platform.arrays import Ints
from pch.problem.mesh.contents import PERIODIC, Block, Contents, Unusable, by_tag
from pch.problem.mesh.formats import text

Rows = list[list[str]]

_SURFACES = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad"}  # by their count of nodes
_VOLUMES = {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 12: "wedge"}
_VOLUMES |= {15: "wedge", 8: "hexahedron", 20: "hexahedron"}
_NAMES = ("materials", "bcnames", "cd2names")  # by how many dimensions an element lacks
_SEGMENTS = ("edgesegments", "edgesegmentsgi", "edgesegmentsgi2", "edgesegmentsgi3")
_UNNAMED = "default"
_PERIODIC_TYPE = "2"
_GZIP = b"\x1f\x8b"


def _sections(lines: list[str]) -> dict[str, Rows]:
    """Return each section's rows. A section of a single value has that as its only row."""
    if "mesh3d" not in lines:
        raise Unusable("lacks the line mesh3d, so it is no mesh of Netgen's")
    sections: dict[str, Rows] = {}
    rows: Rows = []
    for line in itertools.takewhile("endmesh".__ne__, lines):
        if line[:1].isalpha():
            rows = sections.setdefault(line, [])
        elif line and not line.startswith("#"):
            rows.append(line.split())
    return sections


def _counted(sections: dict[str, Rows], name: str) -> Rows:
    """Return a section's rows, checked against the count that comes before them."""
    (count,), *rows = sections.get(name) or [["0"]]
    if name in _SEGMENTS and len(rows) == 2 * int(count):  # early versions use two lines for each
        return rows[::2]
    if len(rows) != int(count):
        raise Unusable(f"is cut off or damaged: it has {len(rows)} of its {count} {name}")
    return rows


def _elements(
    rows: Rows, kinds: dict[int, str], index: int, count: int
) -> Iterator[tuple[Block, Ints]]:
    """Yield blocks of elements, each with the Netgen index of every element in it.

    `index` and `count` are the columns that hold that index and the number of nodes.
    """
    for nodes, run in itertools.groupby(rows, lambda row: int(row[count])):
        table = np.array([row[: count + 1 + nodes] for row in run], np.int64)
        block = Block(kinds[nodes], table[:, count + 1 :] - 1)
        if block.kind == "tetra":  # Netgen's are left-handed, and a restart compares the order
            block.nodes[:, [1, 2]] = block.nodes[:, [2, 1]]
        yield block, table[:, index]


def _blocks(sections: dict[str, Rows]) -> Iterator[tuple[Block, Ints]]:
    """Yield the volume elements, surface elements and segments, as `_elements` does."""
    for name in sections:
        if name == "volumeelements":
            yield from _elements(_counted(sections, name), _VOLUMES, 0, 1)
        elif name in ("surfaceelements", "surfaceelementsgi", "surfaceelementsuv"):
            yield from _elements(_counted(sections, name), _SURFACES, 1, 4)
        elif name in _SEGMENTS:
            newest = name == _SEGMENTS[-1]  # which has its index last, counted from 0
            columns = (0, 1, 6) if newest else (2, 3, 0)
            rows = [[row[k] for k in columns] for row in _counted(sections, name)]
            table = np.array(rows, np.int64).reshape(-1, 3)
            yield Block("line", table[:, :2] - 1), table[:, 2] + newest
        elif name.startswith(("surfaceelements", "volumeelements", "edgesegments")):
            raise Unusable(
                f"has the section {name}, which pch does not support. Convert it in Netgen with "
                '`mesh.Export("new.inp", "Abaqus Format")`'
            )


def read(path: Path) -> Contents:
    """Return a file's mesh, with the names of its boundary conditions."""
    data = path.read_bytes()
    lines = text.lines(gzip.decompress(data) if data.startswith(_GZIP) else data)
    sections = _sections(lines)
    if "points" not in sections:
        raise Unusable("is cut off: it has no points. Write or copy it again")
    dimension = int(sections.get("dimension", [["3"]])[0][0])
    points = np.array([row[:dimension] for row in _counted(sections, "points")], float)
    indexed = list(_blocks(sections))
    contents = Contents(points, [block for block, _ in indexed])
    cell_dimension = max(
        (block.cell_dimension for block in contents.blocks if len(block.nodes)), default=dimension
    )
    rows = _counted(sections, _NAMES[min(dimension - cell_dimension + 1, 2)])
    names = {int(index): " ".join(words) for index, *words in rows}
    # Sides that nobody has named can be told apart only by their numbers.
    numbered = list(names.values()).count(_UNNAMED) > 1
    for block, indices in indexed:
        for index, members in (
            by_tag(block, indices).items() if block.cell_dimension == cell_dimension - 1 else ()
        ):
            if name := names.get(index):
                contents.add_group(name, members)
            if index and (not name or (name == _UNNAMED and numbered)):
                contents.add_group(str(index), members)
    if cell_dimension == 3:  # so that the user hears that these are no faces
        for _, *words in _counted(sections, "cd2names"):
            if words not in ([], [_UNNAMED]):
                contents.add_group(" ".join(words))
    if any(_PERIODIC_TYPE in row for row in sections.get("identificationtypes", [])[1:]):
        contents.notes.append(PERIODIC)
    if "endmesh" not in lines:
        contents.notes.append("lacks the line endmesh, so it may be cut off")
    return contents
