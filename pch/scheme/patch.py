"""One process's share of the grid, and the order of its unknowns.

Local nodes are the owned ones followed by their neighbours elsewhere (ghosts). A local vector
of unknowns is

    P₀ V₀ P₁ V₁ … for every local node, then Θ for every local wall node if the wall has its own

and a vector of residuals is the same for owned nodes only. P comes before V because an LU
without pivoting then starts each node from m S, which is never 0, unlike γ S/2 + W F″/2.
"""

from dataclasses import dataclass

import numpy as np

from pch.jit import Floats, Ints
from pch.model.grid import Edges
from pch.model.problem import Problem
from pch.scheme.stiffness import Runs, compress

COMPONENTS = 3  # P, V, Θ


@dataclass(frozen=True)
class Patch:
    nodes: Ints  # the grid's number of each local node
    weight: Floats  # W of the owned nodes
    stiffness: Runs  # their rows of S, in local numbers
    wall_nodes: Ints  # the local number of each local wall node
    wall_weight: Floats  # B of the owned ones, which come first
    wall_stiffness: Runs  # their rows of S_Γ, in positions within `wall_nodes`
    theta_at: Ints  # where each local wall node's Θ stands among the unknowns; empty without Θ
    theta_row: Ints  # where each owned wall node's balance stands among the residuals
    keys: Ints  # COMPONENTS · node + component, the same on any decomposition
    owned: Ints  # the positions of the owned unknowns among the local ones


def make_patch(problem: Problem, owned: Ints) -> Patch:
    """The patch that owns the given nodes, which are in ascending order."""
    grid, count = problem.grid, len(owned)
    edges = grid.edges(owned)
    whole = count == grid.size
    nodes = owned if whole else np.concatenate([owned, np.setdiff1d(edges.neighbour, owned)])

    wall_weight = grid.wall_weight(nodes)
    wall_nodes = np.flatnonzero(wall_weight)
    owned_wall = wall_nodes[wall_nodes < count]
    weight = grid.weight(owned)
    if problem.one_sided:
        weight[owned_wall] = 0.0

    keys = (COMPONENTS * nodes[:, None] + np.arange(2)).ravel()
    own_unknowns = np.arange(2 * count)
    theta_at = theta_row = np.empty(0, np.int64)
    if problem.wall.theta == "shared":
        theta_at, theta_row = 2 * wall_nodes, 2 * owned_wall
    elif problem.wall.theta == "own":
        theta_at = len(keys) + np.arange(len(wall_nodes))
        theta_row = 2 * count + np.arange(len(owned_wall))
        keys = np.concatenate([keys, COMPONENTS * nodes[wall_nodes] + 2])
        own_unknowns = np.concatenate([own_unknowns, theta_at[: len(owned_wall)]])

    return Patch(
        nodes=nodes,
        weight=weight,
        stiffness=compress(edges if whole else _renumbered(edges, nodes)),
        wall_nodes=wall_nodes,
        wall_weight=wall_weight[owned_wall],
        wall_stiffness=compress(
            _renumbered(grid.edges(nodes[owned_wall], wall=True), nodes[wall_nodes])
        ),
        theta_at=theta_at,
        theta_row=theta_row,
        keys=keys.astype(np.int32),
        owned=own_unknowns.astype(np.int32),
    )


def _renumbered(edges: Edges, nodes: Ints) -> Edges:
    order = np.argsort(nodes).astype(np.int32)
    return edges._replace(neighbour=order[np.searchsorted(nodes, edges.neighbour, sorter=order)])
