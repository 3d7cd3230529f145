"""Exodus II files, which are netCDF: either its classic format or HDF5."""

import re
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import scipy
from numpy.typing import NDArray

from pch.platform.arrays import Ints
from pch.problem.mesh import elements
from pch.problem.mesh.contents import SIDES, Block, Contents, Unusable, by_tag
from pch.problem.mesh.formats import text

Variables = dict[str, NDArray]

# The variables that describe the mesh. No others are loaded: they may be gigabytes of results.
_OF_MESH = re.compile(
    r"coord[xyz]?|(connect|facconn|elem_ss|side_ss|node_ns)\d+|[ns]s_(names|prop1)"
)
# Only the start of a type's name counts, as in TETRA10.
_KINDS = {"TRI": "triangle", "QUA": "quad", "SHE": "quad", "TET": "tetra", "PYR": "pyramid"}
_KINDS |= {"WED": "wedge", "HEX": "hexahedron", "SPH": "vertex", "CIR": "vertex"}
_KINDS |= dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD"), "line")
_SHELL_FACES = 2  # a shell's first sides are its front and back, and its edges follow


def _load(path: Path) -> tuple[Variables, dict[str, str]]:
    """Return the variables that describe the mesh, and the type of each block of elements."""
    with path.open("rb") as stream:
        start = stream.read(4)
        stream.seek(0)
        if start == b"CDF\5":
            raise Unusable(
                "is in netCDF's 64-bit data format, which pch does not support. Convert it with "
                "`nccopy -k nc4 FILE new.exo`"
            )
        if start.startswith(b"CDF"):
            stored = scipy.io.netcdf_file(stream, mmap=False).variables
            types = {name: getattr(one, "elem_type", b"") for name, one in stored.items()}
            variables = {name: stored[name].data for name in stored if _OF_MESH.fullmatch(name)}
        else:
            with h5py.File(stream, "r") as file:
                variables = {name: file[name][()] for name in file if _OF_MESH.fullmatch(name)}
                types = {name: file[name].attrs.get("elem_type", b"") for name in variables}
    return variables, {
        name: np.array(one, "S").item().decode().upper() for name, one in types.items()
    }


def _numbered(variables: Variables, prefix: str) -> list[int]:
    """Return, in order, the numbers k of the variables that are named `prefix` + k."""
    return sorted(int(name.removeprefix(prefix)) for name in variables if name.startswith(prefix))


def _name(variables: Variables, kind: str, number: int, unnamed: str) -> str:
    """Return a set's name, or else its id after the prefix `unnamed`."""
    names, ids = variables.get(f"{kind}_names"), variables.get(f"{kind}_prop1")
    name = "" if names is None else text.padded_name(names[number - 1].tobytes())
    return name or f"{unnamed}{number if ids is None else ids[number - 1]}"


def _block(name: str, nodes: NDArray) -> Block:
    if name[:3] not in _KINDS:
        raise Unusable(
            f"has elements of Exodus's type {name}, which pch does not support. Mesh it with "
            "triangles or tetrahedra"
        )
    kind = _KINDS[name[:3]]
    if name.startswith("SHELL"):
        kind = {2: "line", 3: "triangle", 6: "triangle"}.get(nodes.shape[1], kind)
    return Block(kind, nodes.astype(np.int64) - 1)


def _all_on_boundary(blocks: list[Block], members: Block, sides: Ints) -> bool:
    """Tell whether these sides of triangles, counted from 0, each belong to one element."""
    flat = [block for block in blocks if block.cell_dimension == 2]
    every = [block.side(k).nodes for block in flat for k in range(len(SIDES[block.kind]))]
    chosen = [some.side(side).nodes for side, some in by_tag(members, sides).items()]
    numbers = elements.numbered(np.concatenate([*chosen, *every]))
    return bool((np.bincount(numbers[len(sides) :])[numbers[: len(sides)]] == 1).all())


def _side_set(
    contents: Contents, types: list[str], members: Ints, sides: Ints, largest: int
) -> Iterator[Block]:
    """Yield the sides of these elements. Both are counted from 0, elements through all blocks.

    `largest` is the largest side of any set.
    """
    first = 0
    for block, name in zip(contents.blocks, types, strict=True):
        own = (first <= members) & (members < first + len(block.nodes))
        some, numbers = block.rows(members[own] - first), sides[own]
        first += len(block.nodes)
        if not own.any() or block.cell_dimension < 2:
            continue
        shell = "SHELL" in name
        if block.kind == "triangle" and contents.points.shape[1] == 3 and not shell:
            # A triangle in space is a shell to Cubit, but a plane element to libMesh.
            mixed = numbers.min() < _SHELL_FACES <= numbers.max()
            shell = largest > 2 or not (mixed or _all_on_boundary(contents.blocks, some, numbers))
        for side, part in by_tag(some, numbers - _SHELL_FACES * shell).items():
            if side >= 0:
                yield part.side(side)
            elif any(other.cell_dimension == 3 for other in contents.blocks):
                yield part
    if len(members) and not 0 <= members.min() <= members.max() < first:
        raise Unusable("is cut off or damaged: a side set names an element that it lacks")


def read(path: Path) -> Contents:
    """Return a file's mesh, with its side sets and node sets."""
    variables, type_of = _load(path)
    axes = variables.get(
        "coord", [variables[f"coord{x}"] for x in "xyz" if f"coord{x}" in variables]
    )
    if not len(axes):
        raise Unusable("has no coordinates, so it is no Exodus mesh")
    if _numbered(variables, "facconn"):
        raise Unusable("has polyhedra, which pch does not support. Mesh it with tetrahedra")
    contents = Contents(np.transpose(axes))
    names = [f"connect{number}" for number in _numbered(variables, "connect")]
    types = [type_of[name] for name in names]
    contents.blocks = [_block(type_of[name], variables[name]) for name in names]
    side_sets = {
        k: [variables[f"{part}_ss{k}"].astype(np.int64) - 1 for part in ("elem", "side")]
        for k in _numbered(variables, "elem_ss")
    }
    largest = max((sides.max(initial=0) for _, sides in side_sets.values()), default=0)
    for number, (members, sides) in side_sets.items():
        name = _name(variables, "ss", number, "")
        contents.add_group(name, *_side_set(contents, types, members, sides, largest))
    for number in _numbered(variables, "node_ns"):
        name = _name(variables, "ns", number, "nodeset_")
        contents.add_node_set(name, variables[f"node_ns{number}"].astype(np.int64) - 1)
    return contents
