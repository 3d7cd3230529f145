"""What a mesh file holds, in one form for all formats."""

import itertools
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pch.platform.arrays import Floats, Ints

# The dimension of each kind of element, and below that its number of corners
RANKS = {"vertex": 0, "line": 1, "triangle": 2, "quad": 2, "polygon": 2}
RANKS |= {"tetra": 3, "pyramid": 3, "wedge": 3, "hexahedron": 3}
CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4}
CORNERS |= {"tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8}
# The corners round each side of an element. The sides are in the order of Exodus.
SIDES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)],
    "pyramid": [(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4), (0, 3, 2, 1)],
    "wedge": [(0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)],
    "hexahedron": [
        (0, 1, 5, 4),
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (0, 4, 7, 3),
        (0, 3, 2, 1),
        (4, 5, 6, 7),
    ],
}
# meshio's names for data that number groups, which it carries into the files that it converts.
MESHIO_TAGS = ["gmsh:physical", "medit:ref", "su2:tag", "netgen:index", "nastran:ref", "tetgen:ref"]
MESHIO_TAGS += ["ugrid:ref", "avsucd:material"]
# Like every warning and error about a file, these are worded to follow the file's name.
PERIODIC = "has periodic sides, which pch does not join: they are walls"
MISSING_NODE = "is cut off or damaged: an element names a node that it lacks"
_MOST_LISTED = 8


class Unusable(Exception):
    """An error for a file that gives no mesh. Its text is worded to follow the file's name."""


class Block(NamedTuple):
    """A block holds elements of one kind, each as a row of nodes with the corners first."""

    kind: str  # a key of RANKS, unless pch cannot use it
    nodes: Ints  # places in Contents.points

    @property
    def cell_dimension(self) -> int:
        """The elements' dimension. An unknown kind counts as a solid, so that it is refused."""
        return RANKS.get(self.kind, 3)

    def rows(self, chosen: Ints | Sequence[int]) -> "Block":
        return Block(self.kind, self.nodes[chosen])

    def side(self, number: int) -> "Block":
        """Return one side of each element, numbered from 0 as in SIDES."""
        corners = SIDES[self.kind][number]
        return Block(flat_kind(len(corners)), self.nodes[:, corners])


@dataclass
class Contents:
    """The nodes, elements, groups and node sets of a mesh file, as a reader found them.

    A reader keeps nodes and elements in the file's order, which restarts rely on.
    """

    points: Floats
    blocks: list[Block] = field(default_factory=list)
    groups: dict[str, list[Block]] = field(default_factory=dict)
    node_sets: dict[str, Ints] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # warnings, whose text follows the file's name

    def add_group(self, name: str, *blocks: Block) -> None:
        self.groups.setdefault(name, []).extend(blocks)

    def add_node_set(self, name: str, nodes: Ints) -> None:
        self.node_sets[name] = np.union1d(self.node_sets.get(name, nodes), nodes)


def flat_kind(corners: int) -> str:
    """Return the kind of a line or polygon with so many corners."""
    return {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}.get(corners, "polygon")


def flat_blocks(rows: Iterable[Sequence[int]]) -> list[Block]:
    """Return lines and polygons as blocks, in the same order."""
    return [
        Block(flat_kind(corners), np.array(list(run), np.int64))
        for corners, run in itertools.groupby(rows, len)
    ]


def by_tag(block: Block, tags: Ints) -> dict[int, Block]:
    """Split a block by a number that each element has, keeping the order within each part."""
    order = np.argsort(tags, kind="stable")
    values, starts = np.unique(tags[order], return_index=True)
    return dict(zip(values.tolist(), map(block.rows, np.split(order, starts[1:])), strict=False))


class Labels:
    """An index of nodes by the numbers that a file gives them, with any gaps and in any order."""

    def __init__(self, labels: Ints) -> None:
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]

    def places(self, labels: Ints) -> Ints:
        """Return the nodes' positions, given their labels. Of a repeated one, the last counts."""
        positions = np.searchsorted(self._sorted, labels, side="right") - 1
        if (positions < 0).any() or (self._sorted[positions] != labels).any():
            raise Unusable(MISSING_NODE)
        return self._order[positions]


def listed(names: Collection[str]) -> str:
    """Return the first few names, for a message."""
    more = len(names) - _MOST_LISTED
    return ", ".join(itertools.islice(names, _MOST_LISTED)) + f" and {more} more" * (more > 0)


def where(points: Floats, nodes: Ints) -> str:
    """Return the coordinates of the middle of some nodes, as text for a message."""
    return f"({', '.join(f'{at:.6g}' for at in points[nodes].mean(axis=0))})"
