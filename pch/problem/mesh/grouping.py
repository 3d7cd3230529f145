"""Turning the groups and node sets of a mesh file into the faces of its boundary."""

import re

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.problem.mesh import elements, splitting
from pch.problem.mesh.contents import Block, Contents, listed

REST = "rest"  # the face of all that is in no group

Members = dict[str, Ints]  # for each name, its rows of the boundary


def face_name(group: str) -> str:
    """Return a group's name as it is spelt in a run file's keys."""
    name = re.sub(r"[.+\s]+", "_", group.strip().lower())
    return f"{name}_face" if name in ("", REST) else name


def faces(
    contents: Contents, used: Ints, boundary: Ints, notes: list[str]
) -> tuple[Ints, tuple[str, ...]]:
    """Return the number of each boundary facet's face, and the faces' names.

    Node sets count only if no group has a side of the boundary. Warnings, such as of names that
    give no face, are added to `notes`.
    """
    members = _of_groups(contents, boundary, notes)
    node_sets = _of_node_sets(contents, used, boundary)
    if members:
        taken = set(map(face_name, members))
        if spare := [name for name in node_sets if face_name(name) not in taken]:
            notes.append(
                f"has node sets, which are no faces since it also has groups of sides: "
                f"{listed(spare)}. To use one, make it a group of sides"
            )
    else:
        members = {name: rows for name, rows in node_sets.items() if len(rows)}
        if members:
            notes.append(
                "has node sets but no groups of sides, so a side of the boundary is in a face if "
                f"all its corners are in that set: {listed(members)}"
            )
        if spare := [name for name in node_sets if name not in members]:
            notes.append(f"has node sets that hold no side, and are no faces: {listed(spare)}")
    return _partition(len(boundary), _by_face_name(members, notes))


def _of_groups(contents: Contents, boundary: Ints, notes: list[str]) -> Members:
    """Return the boundary facets of each group that has some.

    A group of the domain's own elements is a region, and is passed over without a warning.
    """
    cell_dimension, members, outside, partly = boundary.shape[1], {}, [], []
    for name, blocks in contents.groups.items():
        sides = _sides(contents.points, blocks, cell_dimension)
        if not len(sides) and any(
            block.cell_dimension == cell_dimension and len(block.nodes) for block in blocks
        ):
            continue
        near = np.flatnonzero(np.isin(boundary[:, 0], sides))
        numbers = elements.numbered(np.concatenate([boundary[near], sides]))
        ours, theirs = numbers[: len(near)], numbers[len(near) :]
        if not (rows := near[np.isin(ours, theirs)]).size:
            outside.append(name)
            continue
        members[name] = rows
        if not np.isin(theirs, ours).all():
            partly.append(name)
    if outside:
        notes.append(
            f"has groups that hold no side of the boundary, and are no faces: {listed(outside)}"
        )
    if partly:
        notes.append(
            f"has groups of which only a part is on the boundary, and only that part is a face: "
            f"{listed(partly)}"
        )
    return members


def _sides(points: Floats, blocks: list[Block], cell_dimension: int) -> Ints:
    """Return the facets in a group's blocks, for a domain of the dimension `cell_dimension`."""
    some = [
        block for block in blocks if block.cell_dimension == cell_dimension - 1 and len(block.nodes)
    ]
    none = np.zeros((0, cell_dimension), np.int64)
    return np.concatenate([none, *(splitting.facets(points, block) for block in some)])


def _of_node_sets(contents: Contents, used: Ints, boundary: Ints) -> Members:
    """Return, for each node set, the boundary facets whose corners are all in it.

    A set with inner nodes holds no facet. A set of all nodes only repeats what is known, and is
    left out. So is one without facets that has a group's name.
    """
    inner, members = np.setdiff1d(used, boundary), {}
    groups = set(map(face_name, contents.groups))
    for name, nodes in contents.node_sets.items():
        if np.isin(used, nodes).all():
            continue
        on_boundary = not np.isin(nodes, inner).any()
        rows = np.flatnonzero(np.isin(boundary, nodes).all(axis=1) & on_boundary)
        if len(rows) or face_name(name) not in groups:
            members[name] = rows
    return members


def _by_face_name(members: Members, notes: list[str]) -> Members:
    """Join the groups whose names give the same `face_name`, with a warning."""
    joined: Members = {}
    spellings: dict[str, str] = {}
    for group, rows in members.items():
        name = face_name(group)
        joined[name] = np.union1d(joined.get(name, rows), rows)
        if (other := spellings.setdefault(name, group)) != group:
            notes.append(f"has the groups {other} and {group}, which are one face here")
    return joined


def _partition(count: int, members: Members) -> tuple[Ints, tuple[str, ...]]:
    """Make one face of all facets that are in the same groups, and return it as `faces` does."""
    face, memberships = np.zeros(count, int), [list[str]()]
    for name in sorted(members):
        inside = np.isin(np.arange(count), members[name])
        kinds, face = np.unique(2 * face + inside, return_inverse=True)
        memberships = [memberships[kind // 2] + [name] * (kind % 2) for kind in kinds.tolist()]
    names, places = np.unique(["+".join(some) or REST for some in memberships], return_inverse=True)
    return places[face], tuple(names.tolist()) * bool(count)
