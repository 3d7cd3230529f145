"""A box of equally spaced nodes, as a Geometry.

Nodes are numbered in C order, the last axis fastest.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pch.jit import Floats, Ints
from pch.model.geometry import Edges

AXES = ("x", "y", "z")


@dataclass(frozen=True)
class Grid:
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
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def spacing(self) -> tuple[float, ...]:
        return tuple(length / k for length, k in zip(self.length, self.cells, strict=True))

    @property
    def finest(self) -> float:
        return min(self.spacing)

    @property
    def coordinates(self) -> dict[str, Floats]:
        axes = zip(AXES, self.length, self.cells, self.shape, strict=False)
        return {name: length * np.arange(n) / k for name, length, k, n in axes}

    def weight(self, nodes: Ints) -> Floats:
        """W: the trapezoid weights."""
        return self._measure(np.unravel_index(nodes, self.shape), without=())

    def wall_weight(self, nodes: Ints) -> Floats:
        """B: the trapezoid weights of each face's own grid, summed over the faces."""
        return self._on_faces(np.unravel_index(nodes, self.shape), without=())

    def edges(self, nodes: Ints, *, wall: bool = False) -> Edges:
        """The rows `nodes` of S, or of S_Γ. `row` counts positions within `nodes`."""
        index = np.unravel_index(nodes, self.shape)
        parts = []
        for axis, count in enumerate(self.shape):
            section = (self._on_faces if wall else self._measure)(index, without=(axis,))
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

    def _at_wall(self, index: tuple[NDArray, ...], axis: int) -> NDArray[np.bool_]:
        return (index[axis] % self.cells[axis] == 0) & (not self.periodic[axis])

    def _measure(self, index: tuple[NDArray, ...], without: tuple[int, ...]) -> NDArray:
        measure = np.ones(len(index[0]))
        for axis, h in enumerate(self.spacing):
            if axis not in without:
                measure *= np.where(self._at_wall(index, axis), h / 2, h)
        return measure

    def _on_faces(self, index: tuple[NDArray, ...], without: tuple[int, ...]) -> NDArray:
        measure = np.zeros(len(index[0]))
        for normal in range(self.dimension):
            if normal not in without:
                measure += self._at_wall(index, normal) * self._measure(index, (*without, normal))
        return measure
