"""A cylinder or a ball in which u depends on the radius alone, as a Geometry.

Each node stands for the shell between its neighbours' midpoints. A cylinder is 1 long.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.problem.geometry import Edges
from pch.problem.grid import Grid

POWERS = {"cylindrical": 1, "spherical": 2}


@dataclass(frozen=True)
class Radial(Grid):
    """A 1-D grid along the radius, whose weights and conductances include the shells' areas."""

    power: int  # a shell's area grows as radius**power

    def area(self, radius: Floats) -> Floats:
        return 2 * math.pi * self.power * radius**self.power

    def volume(self, radius: Floats) -> Floats:
        return self.area(radius) * radius / (self.power + 1)

    @property
    def largest_k2(self) -> float:
        return 4 * (self.power + 1) / self.finest**2  # at the centre

    def weight(self, nodes: Ints) -> Floats:
        """Return the volume of each node's shell. Simpson's rule is exact for the mean area."""
        low, high = (self.finest * np.clip(nodes + half, 0, self.cells[0]) for half in (-0.5, 0.5))
        mean_area = (self.area(low) + 4 * self.area((low + high) / 2) + self.area(high)) / 6
        return super().weight(nodes) * mean_area

    def edges(self, nodes: Ints) -> Edges:
        row, neighbour, conductance = super().edges(nodes)
        middle = self.finest * (nodes[row] + neighbour) / 2
        return Edges(row, neighbour, conductance * self.area(middle))

    def wall_weight(self, nodes: Ints, faces: Collection[str]) -> Floats:
        return super().wall_weight(nodes, faces) * self.area(self.finest * nodes)
