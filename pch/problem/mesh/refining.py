"""Uniform refinement. The old nodes stay first, and the boundary stays where it is."""

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.problem.mesh import elements
from pch.problem.mesh.mesh import Mesh

# The children of a simplex, by its number of corners. Its nodes are numbered with the corners
# first, and then the midpoints of its edges in the order of `elements.pairs`.
_CHILDREN = {
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    4: [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]],
}
# The octahedron that is left of a tetrahedron: each diagonal, and the ring round it
_DIAGONALS = np.array([[4, 9], [5, 8], [6, 7]])
_RINGS = np.array([[5, 6, 8, 7], [4, 7, 9, 6], [4, 5, 9, 8]])


def _octahedra(points: Floats, nodes: Ints) -> Ints:
    """Cut the octahedron inside each tetrahedron into four more tetrahedra.

    The cut is along the shortest diagonal, so that the shapes do not worsen.
    """
    ends = points[nodes[:, _DIAGONALS]]
    best = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2).argmin(axis=1)
    diagonal, ring = (np.take_along_axis(nodes, table[best], 1) for table in (_DIAGONALS, _RINGS))
    return np.concatenate([np.c_[diagonal, ring[:, k - 1], ring[:, k]] for k in range(4)])


def refined(mesh: Mesh) -> Mesh:
    """Return the mesh with every edge halved."""

    def edge_keys(simplices: Ints) -> Ints:
        return np.sort(simplices[:, elements.pairs(simplices)], axis=2).astype(np.int64) @ [
            mesh.size,
            1,
        ]

    edges = np.unique(edge_keys(mesh.elements))
    points = np.concatenate(
        [mesh.xyz, sum(mesh.xyz[end] for end in np.divmod(edges, mesh.size)) / 2]
    )

    def children(simplices: Ints) -> Ints:
        corners = simplices.shape[1]
        nodes = np.c_[simplices, mesh.size + np.searchsorted(edges, edge_keys(simplices))]
        outer = nodes[:, _CHILDREN[corners]].reshape(-1, corners)
        return np.concatenate([outer, _octahedra(points, nodes)]) if corners == 4 else outer

    face = np.repeat(mesh.face, len(_CHILDREN[mesh.cell_dimension]))
    return Mesh(points, children(mesh.elements), children(mesh.facets), face, mesh.names)
