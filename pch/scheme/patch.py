"""One process's share of a geometry, and the arrays of its unknowns and residuals.

Local nodes are the owned ones followed by their neighbours elsewhere (ghosts).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pch.jit import Floats, Ints
from pch.model.geometry import Edges, Geometry
from pch.model.walls import Wall
from pch.scheme.stiffness import Runs, compress


class Unknowns(NamedTuple):
    """Views of `all`, which is P, then Θ if the wall has its own, then V − U, at local nodes."""

    all: Floats
    p: Floats
    change: Floats


class Residuals(NamedTuple):
    """Laid out as the unknowns: each equation stands where P, Θ or V − U does. Owned nodes only."""

    all: Floats
    mass: Floats
    wall: Floats
    potential: Floats


@dataclass(frozen=True)
class Patch:
    nodes: Ints  # the geometry's number of each local node
    weight: Floats  # W of the owned nodes
    stiffness: Runs  # their rows of S, in local numbers
    wall_nodes: Ints  # the local number of each local wall node
    wall_weight: Floats  # B of the owned ones, which come first
    wall_stiffness: Runs  # their rows of S_Γ, in positions within `wall_nodes`
    theta_at: Ints  # where each local wall node's Θ stands among the unknowns; empty without Θ
    finest: float  # as in Geometry

    @property
    def owned(self) -> Ints:
        return self.nodes[: len(self.weight)]

    @property
    def theta_nodes(self) -> Ints:
        """The local nodes that have a Θ which is not P. Owned ones come first."""
        return self.wall_nodes[: len(self.theta_at)][self.theta_at >= len(self.nodes)]

    def unknowns(self) -> Unknowns:
        n = len(self.nodes)
        values = np.zeros(2 * n + len(self.theta_nodes))
        return Unknowns(values, p=values[:n], change=values[-n:])

    def residuals(self) -> Residuals:
        n, owned, values = len(self.nodes), len(self.weight), self.unknowns().all
        wall = values[n:][: np.count_nonzero(self.theta_nodes < owned)]
        return Residuals(values, mass=values[:owned], wall=wall, potential=values[-n:][:owned])


def make_patch(geometry: Geometry, owned: Ints, wall: Wall, *, one_sided: bool) -> Patch:
    """The patch that owns the given nodes, which are in ascending order."""
    count, edges = len(owned), geometry.edges(owned)
    whole = count == geometry.size
    nodes = owned if whole else np.concatenate([owned, np.setdiff1d(edges.neighbour, owned)])

    wall_weight = geometry.wall_weight(nodes)
    wall_nodes = np.flatnonzero(wall_weight)
    owned_wall = wall_nodes[wall_nodes < count]
    weight = geometry.weight(owned)
    if one_sided:
        weight[owned_wall] = 0.0
    theta_at = {
        "none": wall_nodes[:0],
        "shared": wall_nodes,
        "own": len(nodes) + np.arange(len(wall_nodes)),
    }
    along = _renumbered(geometry.edges(nodes[owned_wall], wall=True), nodes[wall_nodes])
    return Patch(
        nodes=nodes,
        weight=weight,
        stiffness=compress(edges if whole else _renumbered(edges, nodes)),
        wall_nodes=wall_nodes,
        wall_weight=wall_weight[owned_wall],
        wall_stiffness=compress(along),
        theta_at=theta_at[wall.theta],
        finest=geometry.finest,
    )


def _renumbered(edges: Edges, nodes: Ints) -> Edges:
    order = np.argsort(nodes).astype(np.int32)
    return edges._replace(neighbour=order[np.searchsorted(nodes, edges.neighbour, sorter=order)])
