"""Cutting elements into triangles and tetrahedra, without new nodes."""

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.problem.mesh import elements
from pch.problem.mesh.contents import CORNERS, MISSING_NODE, RANKS, SIDES, Block, Unusable, where

_ON_LINE = 1e-9  # a triangle below this share of its polygon's area has its corners on one line


def corners(points: Floats, block: Block) -> Ints:
    """Return each element's corners. Refuse an unknown kind of element, or a missing node."""
    if block.kind not in RANKS:
        raise Unusable(
            f"has elements of the kind {block.kind}, which pch does not support. Mesh it with "
            "triangles or tetrahedra"
        )
    if block.nodes.ndim != 2 or block.nodes.shape[1] < CORNERS.get(block.kind, 3):
        raise Unusable("is cut off or damaged: some elements lack nodes")
    nodes = block.nodes[:, : CORNERS.get(block.kind)].astype(np.int64)
    if nodes.min() < 0 or nodes.max() >= len(points):
        raise Unusable(MISSING_NODE)
    return nodes


def simplices(points: Floats, block: Block) -> Ints:
    """Return the triangles or tetrahedra that fill the elements of a domain."""
    nodes = corners(points, block)
    if not np.isfinite(points[nodes]).all():
        raise Unusable("has a node whose place is not finite")
    if nodes.shape[1] == block.cell_dimension + 1:
        return nodes
    if block.cell_dimension == 3:
        return _tetrahedra(points, block.kind, nodes)
    pieces = (_split_quads if nodes.shape[1] == 4 else _clip_ears)(points, nodes)
    return pieces[_distinct(pieces)]


def facets(points: Floats, block: Block) -> Ints:
    """Return lines as they are, and the sides of solids as `simplices` cuts them."""
    nodes = corners(points, block)
    if nodes.shape[1] == block.cell_dimension + 1:
        return nodes
    pieces = _fans(nodes).reshape(-1, 3)
    return pieces[_distinct(pieces)]


def _distinct(pieces: Ints) -> Ints:
    """Return the rows that repeat no node. A triangle may be written as a collapsed quad."""
    return np.flatnonzero(np.diff(np.sort(pieces, axis=1), axis=1).all(axis=1))


def _split_quads(points: Floats, quads: Ints) -> Ints:
    """Cut quadrilaterals along the shorter diagonal, unless that lies outside."""
    cuts = quads[:, [[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]]]
    xyz = points[cuts]
    normals = np.cross(xyz[..., 1, :] - xyz[..., 0, :], xyz[..., 2, :] - xyz[..., 0, :])
    inside = (normals[:, :, 0] * normals[:, :, 1]).sum(axis=2) > 0
    lengths = np.linalg.norm(xyz[:, :, 0, 2] - xyz[:, :, 0, 0], axis=2) * [1, 1 + 1e-6]
    best = np.where(inside, lengths, np.inf).argmin(axis=1)
    return cuts[np.arange(len(quads)), best].reshape(-1, 3)


def _clip_ears(points: Floats, polygons: Ints) -> Ints:
    """Cut polygons, which need not be convex, by taking off the best-shaped ear in turn.

    An ear is a convex corner whose triangle holds no other corner.
    """
    xyz = points[polygons] - points[polygons[:, :1]]
    normal = np.cross(xyz, np.roll(xyz, -1, axis=1)).sum(axis=1)
    normal /= np.maximum((normal**2).sum(axis=1, keepdims=True), 1e-300)

    def share(a: Floats, b: Floats, c: Floats) -> Floats:
        """Return the signed area of a triangle over that of its polygon."""
        return np.einsum("p...i,pi->p...", np.cross(b - a, c - a), normal)

    every, ears = np.arange(len(polygons))[:, np.newaxis], []
    while (count := polygons.shape[1]) > 3:
        triples = (np.arange(count)[:, np.newaxis] + [-1, 0, 1]) % count
        a, b, c = (points[polygons[:, column]] for column in triples.T)
        edges = (a, b), (b, c), (c, a)
        area = share(a, b, c)
        # If any corner lies in a triangle, one that is not convex does.
        dents = np.flatnonzero((area < _ON_LINE).any(axis=0))
        others = points[polygons[:, np.newaxis, dents]]
        within = (polygons[:, triples, np.newaxis] != polygons[:, None, None, dents]).all(axis=2)
        for start, end in edges:
            within &= share(start[:, :, np.newaxis], end[:, :, np.newaxis], others) > -_ON_LINE
        squares = sum(((end - start) ** 2).sum(axis=2) for start, end in edges)
        quality = np.where(within.any(axis=2), 0, area) / np.maximum(squares, 1e-300)
        best = quality.argmax(axis=1)
        ears.append(polygons[every, triples[best]])
        polygons = polygons[np.arange(count) != best[:, np.newaxis]].reshape(-1, count - 1)
    return np.stack([*ears, polygons], axis=1).reshape(-1, 3)


def _fans(polygons: Ints) -> Ints:
    """Cut each polygon from its lowest node, so that two solids cut a shared side alike."""
    count = polygons.shape[1]
    turn = (polygons.argmin(axis=1)[:, np.newaxis] + np.arange(count)) % count
    fan = [[0, k, k + 1] for k in range(1, count - 1)]
    return np.take_along_axis(polygons, turn, axis=1)[:, fan]


def _tetrahedra(points: Floats, kind: str, solids: Ints) -> Ints:
    """Join each solid's lowest node to the triangles of the sides that lack that node."""
    triangles = np.concatenate([_fans(solids[:, side]) for side in SIDES[kind]], axis=1)
    owner = np.repeat(np.arange(len(solids)), triangles.shape[1])
    pieces = np.c_[solids.min(axis=1)[owner], triangles.reshape(-1, 3)]
    kept = _distinct(pieces)
    pieces, owner = pieces[kept], owner[kept]
    volumes = np.linalg.det(elements.spans(points, pieces))
    if (inverted := volumes * np.bincount(owner, volumes)[owner] < 0).any():
        raise Unusable(
            f"has a {kind} at {where(points, solids[owner[inverted.argmax()]])} that is too "
            "distorted to be cut into tetrahedra. Mesh it with tetrahedra, in Gmsh without "
            "Recombine"
        )
    return pieces
