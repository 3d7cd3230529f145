"""GMRES with multigrid on a mesh. Smoothed aggregation of S gives the levels of P and V alike.

Θ has the same aggregates, smoothed with S_Γ. Every rank finds all the levels, so they do not depend
on the number of ranks. As in `galerkin`, the coarse operators are PETSc's products.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pch.platform.arrays import Ints
from pch.platform.parallel import Comm
from pch.platform.petsc import Options, Pc, Scope
from pch.problem.mesh.mesh import Mesh
from pch.solver.linear import galerkin
from pch.solver.linear.matrices import diagonal
from pch.solver.petsc.algebra import THETA
from pch.solver.petsc.decomposition import COMPONENTS, global_numbers, to_petsc

COARSEST = 300  # nodes; a level of at most this size is solved by LU
STRONG = 0.15  # an edge is strong if it has this share of either end's largest conductance

OPTIONS: Options = {"ksp_gmres_restart": "15"}


class Prolongation(NamedTuple):
    """The interpolation from the next coarser level onto this one."""

    of_nodes: sparse.csr_array  # for P and V
    of_thetas: sparse.csr_array  # for the walls' own Θ
    roots: Ints  # a node of each aggregate, whose owner owns it


def _laplacian(links: sparse.csr_array) -> sparse.csr_array:
    """Return the stiffness matrix whose edges have these conductances."""
    return (diagonal(links.sum(axis=1)) - links).tocsr()


def _aggregates(stiffness: sparse.csr_array, order: Ints) -> tuple[Ints, Ints]:
    """Return each node's aggregate, and each aggregate's root. Nodes are visited in `order`."""
    from pyamg.aggregation import standard_aggregation

    ordered = stiffness[order][:, order].tocoo()
    largest = np.zeros(len(order))
    np.maximum.at(largest, ordered.row, -ordered.data)
    least = STRONG * np.minimum(largest[ordered.row], largest[ordered.col])
    strong = (-ordered.data >= least) & (ordered.row != ordered.col)
    ends = ordered.row[strong].astype(np.int32), ordered.col[strong].astype(np.int32)
    found = standard_aggregation(sparse.csr_matrix((np.ones(len(ends[0])), ends), ordered.shape))[
        0
    ].tocoo()
    labels = len(order) + np.arange(len(order))  # a node without neighbours stays alone
    labels[found.row[found.data != 0]] = found.col[found.data != 0]
    # A piece of the mesh that became one node would have a zero for P's pivot. So its first stays.
    crossing = labels[ordered.row] != labels[ordered.col]
    names, first = np.unique(labels, return_index=True)
    apart = first[~np.isin(names, labels[ordered.row[crossing]])]
    labels[apart] = len(order) + apart
    _, first, labels = np.unique(labels, return_index=True, return_inverse=True)
    return labels[np.argsort(order)], order[first]


def _smoothed(stiffness: sparse.csr_array, pieces: sparse.csr_array) -> sparse.csr_array:
    """Smooth a piecewise constant prolongation by a Jacobi sweep, damped by Gershgorin's bound."""
    sizes = abs(stiffness).sum(axis=1)
    sizes[sizes <= 1e-13 * sizes.max()] = np.inf
    return (pieces - diagonal(1.6 / sizes) @ (stiffness @ pieces)).tocsr()


@functools.lru_cache(maxsize=1)
def _levels(mesh: Mesh, faces: tuple[str, ...]) -> list[Prolongation]:
    """Return the prolongations, the finest first. `faces` are those that have their own Θ."""
    nodes, order, levels = np.arange(mesh.size), np.argsort(mesh.rcm_position), list[Prolongation]()
    row, neighbour, conductance = mesh.wall_edges(nodes, faces)
    along = _laplacian(sparse.coo_array((conductance, (row, neighbour)), mesh.links.shape).tocsr())
    stiffness, thetas = _laplacian(mesh.links), np.flatnonzero(mesh.wall_weight(nodes, faces))
    while len(order) > COARSEST or not levels:
        labels, roots = _aggregates(stiffness, order)
        if levels and len(roots) > 0.8 * len(order):
            break
        shape = len(order), len(roots)
        of_nodes, of_thetas = (
            _smoothed(
                matrix, sparse.coo_array((np.ones(len(some)), (some, labels[some])), shape).tocsr()
            )
            for matrix, some in ((stiffness, np.arange(len(order))), (along, thetas))
        )
        levels.append(Prolongation(of_nodes, of_thetas, roots))
        stiffness, along = (
            (of_nodes.T @ stiffness @ of_nodes).tocsr(),
            (of_thetas.T @ along @ of_thetas).tocsr(),
        )
        order, thetas = np.arange(len(roots)), np.unique(labels[thetas])
    return levels


def prepare(
    mesh: Mesh, faces: tuple[str, ...], keys: Ints, comm: Comm, scope: Scope, pc: Pc
) -> None:
    """Make `pc` a multigrid preconditioner on the mesh, for this rank's unknowns `keys`."""
    matrices = []
    for of_nodes, of_thetas, roots in _levels(mesh, faces):
        node, component = np.divmod(keys, COMPONENTS)
        both = sparse.csr_array(sparse.vstack([of_nodes, of_thetas]))
        rows = both[node + of_nodes.shape[0] * (component == THETA)].tocoo()
        # Θ, P and V of each aggregate in turn, as on the finest level
        own = np.flatnonzero(np.isin(roots, node))
        keys = (COMPONENTS * own[:, np.newaxis] + (np.arange(COMPONENTS) - 1) % COMPONENTS).ravel()
        keys = keys[(keys % COMPONENTS != THETA) | np.isin(keys // COMPONENTS, of_thetas.indices)]
        numbers = global_numbers(
            len(roots), keys, COMPONENTS * rows.col + component[rows.row], comm
        )
        shape = len(node), comm.allreduce(len(keys))
        matrix = sparse.coo_array((rows.data, (rows.row, numbers)), shape).tocsr()
        matrices.append(to_petsc(matrix, len(keys), comm)[0])
    galerkin.attach(matrices, scope, pc)
