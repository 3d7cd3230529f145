"""All that the scheme knows of a domain: the weights W and B and the stiffnesses S and S_Γ."""

from typing import NamedTuple, Protocol

from pch.jit import Floats, Ints


class Edges(NamedTuple):
    """Rows of a stiffness matrix: (S U)[row] = Σ conductance · (U[row] − U[neighbour])."""

    row: Ints
    neighbour: Ints
    conductance: Floats


class Geometry(Protocol):
    """Nodes are numbered from 0. Each method gives the rows of the nodes that it is asked for."""

    @property
    def size(self) -> int: ...

    @property
    def finest(self) -> float:
        """About the shortest distance between nodes."""

    def weight(self, nodes: Ints) -> Floats:
        """W"""

    def wall_weight(self, nodes: Ints) -> Floats:
        """B, which is 0 away from the wall."""

    def edges(self, nodes: Ints, *, wall: bool = False) -> Edges:
        """S, or S_Γ. `row` counts positions within `nodes`."""
