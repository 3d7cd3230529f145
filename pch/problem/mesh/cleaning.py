"""Turning what a file holds into a Mesh: finding its simplices and boundary, and checking them."""

import dataclasses

import numpy as np
from scipy import sparse

from pch.platform.arrays import Ints
from pch.problem.mesh import elements, grouping, splitting
from pch.problem.mesh.contents import CORNERS, Contents, Unusable, where
from pch.problem.mesh.locating import Locator
from pch.problem.mesh.mesh import Mesh

FLAT = 1e-7  # an element whose `elements.quality` is below this leaves S without correct digits


def clean(contents: Contents) -> tuple[Mesh, list[str]]:
    """Return the mesh that a file's contents give, and the warnings for the user.

    The elements of the highest dimension form the domain, and unused nodes are dropped.
    """
    blocks, notes = [block for block in contents.blocks if len(block.nodes)], list(contents.notes)
    cell_dimension = max((block.cell_dimension for block in blocks), default=0)
    if cell_dimension < 2 or contents.points.ndim != 2:
        raise Unusable(
            "has no triangles or tetrahedra. If Gmsh wrote it, add a Physical Surface or Physical "
            "Volume: once there are physical groups, Gmsh saves only what is in one"
            + "".join(f". It also {note}" for note in notes)
        )
    points = np.asarray(contents.points[:, :3], float)
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    contents = dataclasses.replace(contents, points=points, blocks=blocks)
    domain = [block for block in blocks if block.cell_dimension == cell_dimension]
    cells = np.concatenate([splitting.simplices(points, block) for block in domain])
    if any(block.nodes.shape[1] > CORNERS.get(block.kind, np.inf) for block in domain):
        notes.append("has elements of higher order, of which only the corners are used")
    # Gmsh's format 2 repeats an element for each of its groups.
    cells = cells[np.sort(np.unique(elements.numbered(cells), return_index=True)[1])]
    used = np.unique(cells)
    if not len(cells):
        raise Unusable("has only degenerate elements, which repeat their nodes. Mesh it again")
    if (fullness := elements.quality(points, cells)).min() < FLAT:
        raise Unusable(
            f"has {np.count_nonzero(fullness < FLAT)} degenerate element(s), which are flat. One "
            f"is at {where(points, cells[fullness.argmin()])}. Mesh it again"
        )
    flat = (
        cell_dimension == 2
        and np.ptp(points[used, 2]) <= 1e-12 * np.ptp(points[used], axis=0).max()
    )
    numbers = elements.numbered(sides := elements.sides(cells))
    shared = np.bincount(numbers)[numbers]
    if shared.max() > 2 and (flat or cell_dimension == 3):
        raise Unusable(f"has elements that overlap, at {where(points, sides[shared.argmax()])}")

    boundary = sides[shared == 1]
    notes += _left_out_notes(contents, used, cell_dimension)
    face, names = grouping.faces(contents, used, boundary, notes)
    cells, boundary = np.searchsorted(used, cells), np.searchsorted(used, boundary)
    mesh = Mesh(points[used, : 2 if flat else 3] + 0.0, cells, boundary, face, names)
    return mesh, [*dict.fromkeys(notes), *_pinch_notes(mesh), *_crack_notes(mesh)]


def _left_out_notes(contents: Contents, used: Ints, cell_dimension: int) -> list[str]:
    """Return a warning if beams or shells reach beyond the domain's nodes."""
    unused = np.ones(len(contents.points), bool)
    unused[used] = False
    lower = (
        splitting.corners(contents.points, b)
        for b in contents.blocks
        if 0 < b.cell_dimension < cell_dimension
    )
    if not (apart := [row for nodes in lower for row in nodes[unused[nodes].any(axis=1)]]):
        return []
    return [
        f"has {len(apart)} element(s) of a lower dimension that are not part of the "
        f"{'surface' if cell_dimension == 2 else 'body'}, and are left out. One is at "
        f"{where(contents.points, apart[0])}"
    ]


def _pinch_notes(mesh: Mesh) -> list[str]:
    """Return a warning if the boundary touches itself, which may be the one sign of a cut file."""
    joints = elements.sides(mesh.facets)
    numbers = elements.numbered(joints)
    if not (pinched := np.flatnonzero(np.bincount(numbers)[numbers] > 2)).size:
        return []
    return [
        f"has a boundary that touches itself, as at {where(mesh.xyz, joints[pinched[0]])}. Mass "
        "passes there. If elements are missing, the file may be cut off"
    ]


def _check_apart(mesh: Mesh, pieces: Ints) -> None:
    """Refuse pieces that overlap, judged by a sample of each of the first pieces."""
    for piece in range(min(pieces.max() + 1, 8) * (mesh.cell_dimension == mesh.dimension)):
        own = pieces[mesh.elements[:, 0]] == piece
        others = mesh.elements[~own]
        centres = mesh.xyz[others[:: 1 + len(others) // 2000]].mean(axis=1)
        if (distance := Locator(mesh.xyz, mesh.elements[own])(centres)[2]).min() < 1e-9:
            raise Unusable(
                f"has pieces that overlap, at {where(centres, distance.argmin(keepdims=True))}. "
                "To join or cut them, use BooleanFragments or BooleanDifference in Gmsh"
            )


def _crack_notes(mesh: Mesh) -> list[str]:
    """Return a warning if boundary nodes coincide, or else if the mesh is in several pieces.

    Pieces that overlap are refused.
    """
    count, pieces = sparse.csgraph.connected_components(mesh.graph, directed=False)
    if count > 1:
        _check_apart(mesh, pieces)
    boundary_points = mesh.xyz[np.unique(mesh.facets)]
    rounded = np.rint(boundary_points / (1e-9 * max(mesh.length))) + 0.0
    if duplicates := len(boundary_points) - len(np.unique(rounded, axis=0)):
        return [
            f"has {duplicates} node(s) in the place of another, so that walls run between elements "
            "that touch. To join them, use Coherence or BooleanFragments in Gmsh"
        ]
    return [f"is in {count} pieces, each of which keeps its own mass"] * (count > 1)
