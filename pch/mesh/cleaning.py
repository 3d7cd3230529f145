"""From what a file holds to a Mesh: its simplices, its boundary, and the faces of that."""

import re
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from pch.jit import Floats, Ints
from pch.mesh import elements
from pch.mesh.locating import Locator
from pch.mesh.mesh import Mesh

FLAT = 1e-7  # a fullness below this leaves S without correct digits
REST = "rest"  # the face of all that is in no group
_CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4}


class Unusable(Exception):
    """Its text follows the file's name."""


class Block(NamedTuple):
    kind: str  # as meshio calls it
    rank: int
    nodes: Ints
    groups: dict[str, Ints]  # the rows that are in each


def _where(points: Floats, nodes: Ints) -> str:
    return f"({', '.join(f'{at:.6g}' for at in points[nodes].mean(axis=0))})"


def _halves(points: Floats, quads: Ints) -> Ints:
    """Cut along the shorter diagonal, unless that lies outside."""
    cuts = quads[:, [[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]]]
    corners = points[cuts]
    normals = np.cross(
        corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :]
    )
    inside = (normals[:, :, 0] * normals[:, :, 1]).sum(axis=2) > 0
    lengths = np.linalg.norm(corners[:, :, 0, 2] - corners[:, :, 0, 0], axis=2) * [1, 1 + 1e-6]
    return cuts[np.arange(len(quads)), np.where(inside, lengths, np.inf).argmin(axis=1)].reshape(
        -1, 3
    )


def _simplices(points: Floats, block: Block, notes: list[str]) -> Ints:
    kind = block.kind.rstrip("0123456789")
    if kind not in _CORNERS:
        raise Unusable(
            f"has elements of the kind {block.kind}. pch takes triangles, quadrilaterals and "
            "tetrahedra: mesh it with those, in Gmsh without Recombine"
        )
    if block.nodes.ndim != 2 or block.nodes.shape[1] < _CORNERS[kind]:
        raise Unusable("is cut off or damaged: some elements lack nodes")
    nodes = block.nodes[:, : _CORNERS[kind]].astype(np.int64)
    if nodes.min() < 0 or nodes.max() >= len(points):
        raise Unusable("is cut off or damaged: an element names a node that it lacks")
    if kind != block.kind:
        notes.append("has elements of higher order, of which only the corners are used")
    return _halves(points, nodes) if kind == "quad" else nodes


def face_name(group: str) -> str:
    """As a run file's key has it."""
    name = re.sub(r"[.+\s]+", "_", group.strip().lower())
    return f"{name}_face" if name in ("", REST) else name


def _faces(boundary: Ints, groups: dict[str, list[Ints]]) -> tuple[Ints, tuple[str, ...]]:
    face, memberships = np.zeros(len(boundary), int), [list[str]()]
    for name in sorted(groups):
        numbers = elements.numbered(np.concatenate([boundary, *groups[name]]))
        inside = np.isin(numbers[: len(boundary)], numbers[len(boundary) :])
        kinds, face = np.unique(2 * face + inside, return_inverse=True)
        memberships = [memberships[kind // 2] + [name] * (kind % 2) for kind in kinds.tolist()]
    names, places = np.unique(["+".join(some) or REST for some in memberships], return_inverse=True)
    return places[face], tuple(names.tolist()) * bool(len(boundary))


def clean(points: Floats, blocks: list[Block]) -> tuple[Mesh, list[str]]:
    """Also returns what the user should know."""
    blocks, notes = [block for block in blocks if len(block.nodes)], list[str]()
    rank = max((block.rank for block in blocks), default=0)
    if rank < 2 or points.ndim != 2:
        raise Unusable(
            "has no triangles or tetrahedra. Once there are physical groups, Gmsh saves only what "
            "is in one: add a Physical Surface or Physical Volume"
        )
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    cells = np.concatenate([_simplices(points, b, notes) for b in blocks if b.rank == rank])
    # Gmsh's format 2 repeats an element for each of its groups.
    cells = cells[np.sort(np.unique(elements.numbered(cells), return_index=True)[1])]
    used = np.unique(cells)
    if not np.isfinite(points[used]).all():
        raise Unusable("has a node whose place is not finite")
    if (fullness := elements.fullness(points, cells)).min() < FLAT:
        raise Unusable(
            f"has {np.count_nonzero(fullness < FLAT)} degenerate element(s), which are flat. One "
            f"is at {_where(points, cells[fullness.argmin()])}. Mesh it again"
        )
    flat = rank == 2 and np.ptp(points[used, 2]) <= 1e-12 * np.ptp(points[used], axis=0).max()
    numbers = elements.numbered(sides := elements.sides(cells))
    shared = np.bincount(numbers)[numbers]
    if shared.max() > 2 and (flat or rank == 3):
        raise Unusable(f"has elements that overlap, at {_where(points, sides[shared.argmax()])}")

    groups: dict[str, list[Ints]] = {}
    spellings: dict[str, str] = {}
    for block in (block for block in blocks if block.rank == rank - 1):
        for name, rows in block.groups.items():
            if len(rows):
                facets = _simplices(points, block._replace(nodes=block.nodes[rows]), notes)
                groups.setdefault(face_name(name), []).append(facets)
                if (other := spellings.setdefault(face_name(name), name)) != name:
                    notes.append(f"has the groups {other} and {name}, which are one face here")
    boundary = sides[shared == 1]
    face, names = _faces(boundary, groups)
    cells, boundary = np.searchsorted(used, cells), np.searchsorted(used, boundary)
    mesh = Mesh(points[used, : 2 if flat else 3] + 0.0, cells, boundary, face, names)
    return mesh, [*dict.fromkeys(notes), *_pinches(mesh), *_cracks(mesh)]


def _pinches(mesh: Mesh) -> list[str]:
    """Also the one sign of a missing end in formats that neither count nor close their lists."""
    joints = elements.sides(mesh.facets)
    numbers = elements.numbered(joints)
    if not (pinched := np.flatnonzero(np.bincount(numbers)[numbers] > 2)).size:
        return []
    return [
        f"has a boundary that touches itself, as at {_where(mesh.xyz, joints[pinched[0]])}. Mass "
        "passes there. If elements are missing, the file may be cut off"
    ]


def _check_apart(mesh: Mesh, pieces: Ints) -> None:
    """By a sample of each of the first pieces."""
    for piece in range(min(pieces.max() + 1, 8) * (mesh.rank == mesh.dimension)):
        own = pieces[mesh.elements[:, 0]] == piece
        others = mesh.elements[~own]
        centres = mesh.xyz[others[:: 1 + len(others) // 2000]].mean(axis=1)
        if (distance := Locator(mesh.xyz, mesh.elements[own])(centres)[2]).min() < 1e-9:
            raise Unusable(
                f"has pieces that overlap, at {_where(centres, distance.argmin(keepdims=True))}. "
                "To join or cut them, use BooleanFragments or BooleanDifference in Gmsh"
            )


def _cracks(mesh: Mesh) -> list[str]:
    count, pieces = connected_components(mesh.graph, directed=False)
    if count > 1:
        _check_apart(mesh, pieces)
    rim = mesh.xyz[np.unique(mesh.facets)]
    rounded = np.rint(rim / (1e-9 * max(mesh.length))) + 0.0
    if twins := len(rim) - len(np.unique(rounded, axis=0)):
        return [
            f"has {twins} node(s) in the place of another, so that walls run between elements that "
            "touch. To join them, use Coherence or BooleanFragments in Gmsh"
        ]
    return [f"is in {count} pieces, each of which keeps its own mass"] * (count > 1)
