"""All that the scheme knows of a domain: the weights W and B and the stiffnesses S and S_Γ."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, Protocol

from pch.platform.arrays import Floats, Ints

AXES = ("x", "y", "z")


class Edges(NamedTuple):
    """Rows of a stiffness matrix: (S U)[row] = Σ conductance · (U[row] − U[neighbour])."""

    row: Ints
    neighbour: Ints
    conductance: Floats


class Corners(NamedTuple):
    """What turns S_m from the mean of m over each edge into its mean over each element:

    (S_m P)[row] += share · (m[third] − (m[row] + m[neighbour])/2) · (P[row] − P[neighbour])

    Where S has a negative conductance, only that keeps PᵀS_m P from being negative.
    """

    row: Ints
    neighbour: Ints
    third: Ints  # another node of an element that has the edge
    share: Floats


class Geometry(Protocol):
    """Nodes are numbered from 0. Each method gives the rows of the nodes that it is asked for."""

    @property
    def size(self) -> int: ...

    @property
    def finest(self) -> float:
        """About the shortest distance between nodes."""

    @property
    def digest(self) -> str | None:
        """Of a mesh's nodes and elements, which the settings alone do not fix."""

    def weight(self, nodes: Ints) -> Floats:
        """W"""

    def edges(self, nodes: Ints) -> Edges:
        """S. `row` counts positions within `nodes`."""

    def corners(self, nodes: Ints) -> Corners | None:
        """Likewise. None if no conductance is negative."""

    def wall_weight(self, nodes: Ints, faces: Collection[str]) -> Floats:
        """B of these faces together, which is 0 away from them."""

    def wall_edges(self, nodes: Ints, faces: Collection[str]) -> Edges:
        """S_Γ, likewise."""

    def locate(self, place: Sequence[float]) -> tuple[Ints, Floats] | None:
        """The nodes and weights that interpolate at a place. None if it lies outside."""

    def motions(self, u: Floats) -> list[Floats]:
        """For each way to shift or turn the domain into itself: du, per full round over 2π."""

    def points(self, nodes: Ints) -> Floats:
        """A row x, y, z for each. Only users' formulas need them."""
