"""Gmsh's .msh files of the versions 2, 4.0 and 4.1, as text or binary."""

import itertools
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pch.platform.arrays import Floats, Ints
from pch.problem.mesh.contents import (
    CORNERS,
    PERIODIC,
    Block,
    Contents,
    Labels,
    Unusable,
    by_tag,
    listed,
)
from pch.problem.mesh.formats import text

CONVERSION = "Convert it with `gmsh FILE -save -save_all -format msh41 -o new.msh`"
_CUT = "is cut off: it does not end as Gmsh's files do. Write or copy it again"
_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")
# Version 2 may give each partition's share of a group a number of its own, with this name.
_SHARE = re.compile(r"_part\{.*\}_physical\{(-?\d+)\}_dim\{\d\}")


def recognises(path: Path) -> bool:
    """Tell by its start whether a file is Gmsh's, since other programs use .msh too."""
    with path.open("rb") as file:
        head = text.plain(file.read(64)).lstrip()
    return head.startswith((b"$MeshFormat", b"$Comments", b"$NOD"))


class _Numbers:
    """A cursor that hands out the numbers of a section in turn, from text or binary data.

    Text is converted to doubles at the start.
    """

    def __init__(self, body: bytes, types: dict[str, str] | None) -> None:
        self.binary, self._types, self._at = bool(types), types or {}, 0
        with warnings.catch_warnings(action="error"):  # NumPy 1 only warns of a non-number
            self._data = body if types else np.fromstring(body, sep=" ").data

    def table(self, count: int, *columns: tuple[str, int]) -> list[NDArray]:
        """Return `count` rows, as one array for each of the columns' types and widths."""
        row = np.dtype([("", self._types.get(kind, "f8"), (width,)) for kind, width in columns])
        if count < 0:
            raise ValueError("a count is negative")
        rows = np.frombuffer(self._data, row, count, self._at)
        self._at += rows.nbytes
        return [
            rows[f"f{k}"].astype(float if kind == "double" else np.int64)
            for k, (kind, _) in enumerate(columns)
        ]

    def take(self, kind: str, count: int) -> list[int]:
        return self.table(count, (kind, 1))[0].ravel().tolist()

    def counted(self) -> list[int]:
        """Return a list that starts with its length."""
        return self.take("int", *self.take("size", 1))

    def remaining(self) -> Ints:
        """Return the rest of a section of integers."""
        kind = np.dtype(self._types.get("int", "f8"))
        count = (memoryview(self._data).nbytes - self._at) // kind.itemsize
        return np.frombuffer(self._data, kind, count, self._at).astype(np.int64)


class _Elements(NamedTuple):
    """The elements that have been read so far, with their groups and partitions."""

    blocks: list[Block]  # with the file's own numbers for nodes
    groups: list[tuple[int, Block]]  # with their physical tags, negative if reversed
    partitions: set[int]  # those that have elements


class _File:
    """A .msh file split into its sections, with the way in which its numbers are written."""

    def __init__(self, data: bytes) -> None:
        self.sections: list[tuple[str, bytes]] = []
        at = 0
        while start := _SECTION.search(data, at):
            if start[1] == b"NOD":
                raise _unsupported("1")
            if (end := data.find(b"$End" + start[1], start.end())) < 0:
                raise Unusable(_CUT)
            self.sections.append((start[1].decode(), data[start.end() : end]))
            at = end + len(b"$End" + start[1])
        if b"$" in data[at:] or not self.bodies("MeshFormat"):
            raise Unusable(_CUT)
        header, _, one = self.bodies("MeshFormat")[0].lstrip().partition(b"\n")
        version, binary, size = header.decode().split()[:3]
        self.version = float(version)
        if not (2 <= self.version < 3 or self.version in (4.0, 4.1)):
            raise _unsupported(version)
        order = "<" if one.startswith(b"\1") else ">"
        types = {"int": f"{order}i4", "size": f"{order}u{size}", "double": f"{order}f8"}
        self._types = types if binary == "1" else None

    def bodies(self, name: str) -> list[bytes]:
        return [body for section, body in self.sections if section == name]

    def numbers(self, body: bytes) -> _Numbers:
        return _Numbers(body, self._types)


def _unsupported(version: str) -> Unusable:
    return Unusable(
        f"has version {version} of Gmsh's format, which pch does not support. {CONVERSION}"
    )


def _kind(number: int) -> tuple[str, int]:
    """Return the kind of a type of element, and how many nodes it has."""
    from meshio.gmsh import gmsh_to_meshio_type

    if number not in gmsh_to_meshio_type:
        raise Unusable(
            f"has elements of Gmsh's type {number}, which pch does not support. Mesh it with "
            "`-order 1`"
        )
    name = gmsh_to_meshio_type[number]
    kind = name.rstrip("0123456789")
    return kind, int(name.removeprefix(kind) or CORNERS[kind])


def _nodes_2(file: _File) -> list[tuple[Ints, Floats]]:
    """Return the nodes of a file of version 2, in blocks of tags and coordinates."""
    blocks = []
    for body in file.bodies("Nodes"):
        count, _, rows = body.lstrip().partition(b"\n")
        tags, xyz = file.numbers(rows).table(int(count), ("int", 1), ("double", 3))
        blocks.append((tags, xyz))
    for body in file.bodies("ParametricNodes"):
        count, _, rows = body.lstrip().partition(b"\n")
        numbers = file.numbers(rows)
        for _node in range(int(count)):
            tags, xyz, entity = numbers.table(1, ("int", 1), ("double", 3), ("int", 2))
            numbers.take("double", entity[0, 0] % 3)  # a volume's nodes have no parameters
            blocks.append((tags, xyz))
    return blocks


def _elements_2(file: _File, body: bytes, elements: _Elements) -> None:
    """Add the elements in a section of version 2 to `elements`.

    Each row gives an element's number, type, count of tags, tags and nodes. A binary file has the
    type and the count of tags in a header before one or more rows.
    """
    count, _, rows = body.lstrip().partition(b"\n")
    numbers = file.numbers(rows)
    values = numbers.remaining()
    items, at = values.data, 0
    sizes: dict[int, int] = {}
    shapes: list[tuple[int, int]] = []
    starts: list[int] = []  # of the tags
    while len(starts) < (total := int(count)):
        if numbers.binary:
            number, repeats, tags, at = items[at], items[at + 1], items[at + 2], at + 3
        else:
            number, repeats, tags, at = items[at + 1], 1, items[at + 2], at + 2
        if not 0 <= repeats <= min(total, len(items)) or tags < 0:
            raise ValueError("a count is out of range")
        width = 1 + tags + (sizes.get(number) or sizes.setdefault(number, _kind(number)[1]))
        starts += range(at + 1, at + 1 + repeats * width, width)
        shapes += [(number, tags)] * repeats
        at += repeats * width
    if at != len(values):
        raise ValueError("$Elements has more or fewer numbers than it announces")
    first = 0
    for (number, tags), run in itertools.groupby(shapes):
        some = starts[first : (first := first + len(list(run)))]
        table = values[np.add.outer(some, np.arange(tags + sizes[number]))]
        elements.blocks.append(block := Block(_kind(number)[0], table[:, tags:]))
        if tags:
            elements.groups.extend(by_tag(block, table[:, 0]).items())
        if tags > 3:
            elements.partitions.update(table[table[:, 2] > 0, 3].tolist())


class _Entity(NamedTuple):
    """A point, curve, surface or volume of the model, with its physical groups and partitions."""

    groups: list[int]
    partitions: list[int]


def _entities(file: _File) -> dict[tuple[int, int], _Entity]:
    """Return the points, curves, surfaces and volumes by their dimension and tag."""
    entities = {}
    for name, body in file.sections:
        if name not in ("Entities", "PartitionedEntities"):
            continue
        numbers, partitioned = file.numbers(body), name != "Entities"
        if partitioned:
            numbers.take("int", 2 * numbers.take("size", 2)[1])  # ghost entities
        for cell_dimension, count in enumerate(numbers.take("size", 4)):
            for _ in range(count):
                (tag,) = numbers.take("int", 1)
                parent_rank = numbers.take("int", 2)[0] if partitioned else cell_dimension
                partitions = numbers.counted() if partitioned else []
                numbers.take("double", 6 if cell_dimension or file.version == 4.0 else 3)  # its box
                groups = numbers.counted()
                if cell_dimension:
                    numbers.counted()  # its boundary
                # A cut between partitions may carry the tags of what it cuts.
                entities[cell_dimension, tag] = _Entity(
                    groups * (parent_rank == cell_dimension), partitions
                )
    return entities


def _header_4(file: _File, numbers: _Numbers) -> tuple[int, int, int, int]:
    """Return a block's dimension, entity, type and length."""
    first, second, kind = numbers.take("int", 3)
    cell_dimension, entity = (second, first) if file.version == 4.0 else (first, second)
    return cell_dimension, entity, kind, numbers.take("size", 1)[0]


def _nodes_4(file: _File) -> list[tuple[Ints, Floats]]:
    """Return the nodes of a file of version 4, in blocks of tags and coordinates."""
    blocks = []
    for numbers in map(file.numbers, file.bodies("Nodes")):
        for _ in range(numbers.take("size", 2 if file.version == 4.0 else 4)[0]):
            cell_dimension, _, parametric, count = _header_4(file, numbers)
            place = ("double", 3 + cell_dimension * parametric)
            if file.version == 4.0:
                tags, xyz = numbers.table(count, ("int", 1), place)
            else:
                (tags,), (xyz,) = numbers.table(count, ("size", 1)), numbers.table(count, place)
            blocks.append((tags, xyz[:, :3]))
    return blocks


def _elements_4(file: _File, body: bytes, elements: _Elements) -> None:
    """Add the elements in a section of version 4 to `elements`."""
    numbers, entities = file.numbers(body), _entities(file)
    for _ in range(numbers.take("size", 2 if file.version == 4.0 else 4)[0]):
        cell_dimension, tag, number, count = _header_4(file, numbers)
        kind, nodes = _kind(number)
        (table,) = numbers.table(count, ("int" if file.version == 4.0 else "size", 1 + nodes))
        elements.blocks.append(block := Block(kind, table[:, 1:]))
        entity = entities.get((cell_dimension, tag), _Entity([], []))
        elements.groups.extend((group, block) for group in entity.groups)
        elements.partitions.update(entity.partitions * (len(entity.partitions) == 1))


def _names(file: _File) -> dict[tuple[int, int], str]:
    """Return the names of physical groups by their dimension and tag."""
    rows = (line for body in file.bodies("PhysicalNames") for line in text.lines(body.strip())[1:])
    return {
        (int(cell_dimension), abs(int(tag))): name.strip("\"'")
        for cell_dimension, tag, name in (row.split(maxsplit=2) for row in rows if row)
    }


def read(path: Path) -> Contents:
    """Return a file's mesh, with its physical groups."""
    file = _File(text.plain(path.read_bytes()))
    if not (nodes := _nodes_2(file) if file.version < 3 else _nodes_4(file)):
        raise Unusable("has no nodes: it is cut off, or was saved before it was meshed")
    if not file.bodies("Elements"):
        raise Unusable("is cut off: it has nodes and no elements. Write or copy it again")
    elements = _Elements([], [], set())
    for body in file.bodies("Elements"):
        (_elements_2 if file.version < 3 else _elements_4)(file, body, elements)
    tags, points = map(np.concatenate, zip(*nodes, strict=True))
    labels, names = Labels(tags.ravel()), _names(file)

    def placed(block: Block) -> Block:
        return Block(block.kind, labels.places(block.nodes))

    contents = Contents(points, list(map(placed, elements.blocks)))
    for tag, block in elements.groups:
        if share := _SHARE.fullmatch(names.get((block.cell_dimension, abs(tag)), "")):
            tag = int(share[1])
        if tag:
            contents.add_group(
                names.get((block.cell_dimension, abs(tag))) or str(abs(tag)), placed(block)
            )
    cell_dimension = max((block.cell_dimension for block in contents.blocks), default=0)
    lower = dict.fromkeys(name for (own, _), name in names.items() if own < cell_dimension)
    if empty := [name for name in lower if name not in contents.groups and not _SHARE.match(name)]:
        contents.notes.append(
            f"names groups but puts no element in them, so they are no faces: {listed(empty)}"
            + ". Version 2 loses all groups with Mesh.SaveAll: save it as version 4.1"
            * (file.version < 3 and not contents.groups)
        )
    if len(elements.partitions) == 1:
        contents.notes.append(
            "holds a single partition, which may be only a part of the mesh. For the whole, save "
            "it with Mesh.PartitionSplitMeshFiles = 0"
        )
    if any(body.strip(b"0\0 \r\n") for body in file.bodies("Periodic")):  # more than a count of 0
        contents.notes.append(PERIODIC)
    return contents
