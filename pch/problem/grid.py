"""A box of equally spaced nodes, as a Geometry.

Nodes are numbered in C order, the last axis fastest.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pch.platform.arrays import Floats, Ints
from pch.problem.geometry import AXES, Corners, Edges

Index = tuple[NDArray, ...]  # for each axis, the positions of some nodes along it


@dataclass(frozen=True)
class Grid:
    """A box in one to three dimensions, with a length and a number of cells for each axis.

    An axis with walls has one node more than it has cells. A periodic axis has as many.
    """

    length: tuple[float, ...]
    cells: tuple[int, ...]
    periodic: tuple[bool, ...]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(k + (not wraps) for k, wraps in zip(self.cells, self.periodic, strict=True))

    @property
    def dimension(self) -> int:
        return len(self.cells)

    @property
    def cell_dimension(self) -> int:
        """The dimension of the cells, which for a box is that of the space."""
        return len(self.cells)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def spacing(self) -> tuple[float, ...]:
        return tuple(length / k for length, k in zip(self.length, self.cells, strict=True))

    @property
    def finest(self) -> float:
        return min(self.spacing)

    @property
    def largest_k2(self) -> float:
        """The largest squared wave number k² of any mode, roughly."""
        return sum(4 / h**2 for h in self.spacing)

    @property
    def coordinates(self) -> dict[str, Floats]:
        """The positions of the nodes along each axis, by the axis's name."""
        axes = zip(AXES, self.length, self.cells, self.shape, strict=False)
        return {name: length * np.arange(n) / k for name, length, k, n in axes}

    @property
    def stored(self) -> dict[str, NDArray]:
        """The arrays that describe the grid in a result file."""
        return self.coordinates

    def places(self) -> dict[str, Floats]:
        """Return the nodes' coordinates, in shapes that broadcast to that of a field."""
        return dict(zip(AXES, np.ix_(*self.coordinates.values()), strict=False))

    def weight(self, nodes: Ints) -> Floats:
        """Return the diagonal of W, which holds the trapezoid weights."""
        return self._measure(np.unravel_index(nodes, self.shape), without=())

    def points(self, nodes: Ints) -> Floats:
        points, index = np.zeros((len(nodes), 3)), np.unravel_index(nodes, self.shape)
        for axis, line in enumerate(self.coordinates.values()):
            points[:, axis] = line[index[axis]]
        return points

    def locate(self, place: Sequence[float]) -> tuple[Ints, Floats] | None:
        nodes, weights = np.zeros(1, int), np.ones(1)
        for at, length, cells, count in zip(
            place, self.length, self.cells, self.shape, strict=True
        ):
            if not -1e-9 <= at / length <= 1 + 1e-9:
                return None
            left = min(max(math.floor(at / length * cells), 0), cells - 1)
            share = min(max(at / length * cells - left, 0.0), 1.0)
            nodes = np.add.outer(count * nodes, [left, (left + 1) % count]).ravel()
            weights = np.outer(weights, [1 - share, share]).ravel()
        return nodes, weights

    def motions(self, u: Floats) -> list[Floats]:
        u = u.reshape(self.shape)
        return [
            (np.roll(u, -1, axis) - np.roll(u, 1, axis)).ravel() * cells / (4 * math.pi)
            for axis, cells in enumerate(self.cells)
            if self.periodic[axis]
        ]

    def wall_weight(self, nodes: Ints, faces: Collection[str]) -> Floats:
        """Return the diagonal of B: each face's own trapezoid weights, summed over the faces."""
        return self._face_measure(np.unravel_index(nodes, self.shape), (), faces)

    @property
    def digest(self) -> None:
        return None

    def edges(self, nodes: Ints) -> Edges:
        return self._edges(nodes, self._measure)

    def corners(self, nodes: Ints) -> Corners | None:
        return None  # no conductance is negative

    def wall_edges(self, nodes: Ints, faces: Collection[str]) -> Edges:
        return self._edges(nodes, lambda index, without: self._face_measure(index, without, faces))

    def _edges(self, nodes: Ints, measure: Callable[[Index, tuple[int, ...]], Floats]) -> Edges:
        """Return each node's edges, whose conductance is their cross-section over their length.

        `measure` gives the cross-section across an axis. Edges for which it is 0 are left out.
        """
        index = np.unravel_index(nodes, self.shape)
        parts = []
        for axis, count in enumerate(self.shape):
            section = measure(index, (axis,))
            stride = math.prod(self.shape[axis + 1 :])
            for shift in (-1, 1):
                moved = index[axis] + shift
                if self.periodic[axis]:
                    moved %= count
                row = np.flatnonzero((moved >= 0) & (moved < count) & (section > 0))
                neighbour = (nodes + (moved - index[axis]) * stride)[row]
                parts.append(
                    (
                        row.astype(np.int32),
                        neighbour.astype(np.int32),
                        section[row] / self.spacing[axis],
                    )
                )
        return Edges(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def _at_wall(self, index: Index, axis: int) -> NDArray[np.bool_]:
        return (index[axis] % self.cells[axis] == 0) & (not self.periodic[axis])

    def _measure(self, index: Index, without: tuple[int, ...]) -> NDArray:
        """Return the product of the nodes' trapezoid weights along all axes but `without`."""
        measure = np.ones(len(index[0]))
        for axis, h in enumerate(self.spacing):
            if axis not in without:
                measure *= np.where(self._at_wall(index, axis), h / 2, h)
        return measure

    def _face_measure(
        self, index: Index, without: tuple[int, ...], faces: Collection[str]
    ) -> Floats:
        """Return `_measure` within each face, summed over the faces on which a node lies.

        A face whose normal is among `without` does not count.
        """
        measure = np.zeros(len(index[0]))
        for normal, axis in enumerate(AXES[: self.dimension]):
            if normal not in without:
                on = (index[normal] == 0) & (f"{axis}_min" in faces)
                on |= (index[normal] == self.cells[normal]) & (f"{axis}_max" in faces)
                there = tuple(along[on] for along in index)
                measure[on] += self._measure(there, (*without, normal))
        return measure
