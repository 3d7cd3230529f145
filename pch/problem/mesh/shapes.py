"""The built-in meshes: discs, annuli and spheres.

With twice the rings or cells, each keeps all the nodes that it had.
"""

import itertools

import numpy as np
import scipy

from pch.platform.arrays import Ints
from pch.problem.mesh.mesh import Mesh


def _band(inner: Ints, outer: Ints) -> Ints:
    """Return the triangles between two rings: one for each edge of either, in order of angle."""
    n, m = len(inner) * (len(inner) > 1), len(outer)
    is_outer = (
        np.argsort(np.r_[(2 * np.arange(n) + 1) * m, (2 * np.arange(m) + 1) * n], kind="stable")
        >= n
    )
    i, j = np.cumsum(~is_outer), np.cumsum(is_outer)  # the node reached so far on each ring
    behind = np.where(is_outer, outer[(j - 1) % m], inner[(i - 1) % len(inner)])
    return np.transpose([behind, outer[j % m], inner[i % len(inner)]])


def rings(inner_radius: float, radius: float, first: int, cells: int) -> Mesh:
    """Return a disc or an annulus of `cells` + 1 concentric rings of nodes.

    Ring k has 6 (first + k) nodes. For a disc `first` is 0, and ring 0 is one node at the centre.
    """
    counts = np.maximum(1, 6 * (first + np.arange(cells + 1)))
    nodes = np.split(np.arange(counts.sum()), np.cumsum(counts)[:-1])
    angles = 2 * np.pi * np.concatenate([np.arange(count) / count for count in counts])
    radii = np.repeat(np.linspace(inner_radius, radius, cells + 1), counts)
    walls = {"outer": nodes[-1]} | ({"inner": nodes[0]} if first else {})
    return Mesh(
        np.transpose([radii * np.cos(angles), radii * np.sin(angles)]).copy(),
        np.concatenate([_band(*pair) for pair in itertools.pairwise(nodes)]),
        np.concatenate([np.transpose([ring, np.roll(ring, -1)]) for ring in walls.values()]),
        np.repeat(np.arange(len(walls)), [len(ring) for ring in walls.values()]),
        tuple(walls),
    )


def sphere(radius: float, cells: int) -> Mesh:
    """Return a sphere's surface: an icosahedron with `cells` along each edge, projected onto it."""
    golden = (1 + 5**0.5) / 2
    corners = np.array(
        [np.roll([0, a, b], k) for k in range(3) for a in (-1, 1) for b in (-golden, golden)]
    )
    faces = np.unique(np.sort(scipy.spatial.ConvexHull(corners).simplices), axis=0)
    i, j = np.nonzero(np.add.outer(*[np.arange(cells + 1)] * 2) <= cells)
    number = np.full((cells + 2, cells + 2), -1)
    number[i, j] = np.arange(len(i))
    up, down = (
        np.transpose([number[i + k, j + k], number[i + 1, j], number[i, j + 1]]) for k in (0, 1)
    )
    within = np.concatenate([up, down])
    within = within[within.min(axis=1) >= 0]
    # A node is known by its whole-numbered shares of the corners, which faces have in common.
    shares = np.transpose([i, j, cells - i - j])
    keys = np.sort((faces[:, np.newaxis] * (cells + 1) + shares) * (shares > 0), axis=2)
    keys = keys @ (12 * (cells + 1)) ** np.arange(3)
    _, kept, nodes = np.unique(keys.ravel(), return_index=True, return_inverse=True)
    points = (shares @ corners[faces]).reshape(-1, 3)[kept]
    points *= radius / np.linalg.norm(points, axis=1, keepdims=True)
    triangles = nodes.reshape(len(faces), -1)[:, within].reshape(-1, 3)
    inward = np.linalg.det(points[triangles] / radius) < 0
    triangles[inward] = triangles[inward, ::-1]
    return Mesh(points, triangles, np.zeros((0, 2), int), np.zeros(0, int), ())
