"""Salome's .med files, which are HDF5.

Each node and element has the number of a family, and each family lists the groups that it is in.
"""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pch.problem.mesh.contents import (
    MESHIO_TAGS,
    Block,
    Contents,
    Unusable,
    by_tag,
    flat_blocks,
    listed,
)
from pch.problem.mesh.formats import text

_KINDS = {"PO1": "vertex", "SE2": "line", "SE3": "line", "SE4": "line"}
_KINDS |= dict.fromkeys(("TR3", "TR6", "TR7"), "triangle")
_KINDS |= dict.fromkeys(("QU4", "QU8", "QU9"), "quad")
_KINDS |= {"TE4": "tetra", "T10": "tetra", "PY5": "pyramid", "P13": "pyramid"}
_KINDS |= dict.fromkeys(("PE6", "P15", "P18"), "wedge")
_KINDS |= dict.fromkeys(("HE8", "H20", "H27"), "hexahedron")
_NAME_BYTES = 80


def _table(dataset: Any) -> np.ndarray:
    """Return a table that is stored column by column."""
    return dataset[()].reshape(-1, dataset.attrs["NBR"]).T


def _families(folder: Any) -> dict[int, list[str]]:
    """Return the names of each family's groups."""
    groups = {}
    for family in folder.values():
        data = family["GRO/NOM"][()].tobytes() if "GRO" in family else b""
        names = [data[at : at + _NAME_BYTES] for at in range(0, len(data), _NAME_BYTES)]
        groups[int(family.attrs["NUM"])] = list(map(text.padded_name, names))
    return groups


def _blocks(name: str, elements: Any) -> list[Block]:
    if name == "POG":
        polygons = np.split(elements["NOD"][()] - 1, elements["INN"][1:-1] - 1)
        return flat_blocks(nodes.tolist() for nodes in polygons)
    if name not in _KINDS or "NOD" not in elements:
        raise Unusable(
            f"has elements of MED's type {name}, which pch does not support. Mesh it with "
            "triangles or tetrahedra"
        )
    return [Block(_KINDS[name], _table(elements["NOD"]) - 1)]


def _converted_tags(file: Any, name: str) -> np.ndarray | None:
    """Return the groups' numbers that meshio has stored as a field, for one type of element."""
    steps: Any = next((file[f"CHA/{key}"] for key in MESHIO_TAGS if f"CHA/{key}" in file), {})
    for step in steps.values():
        if (values := step.get(f"MAI.{name}/MED_NO_PROFILE_INTERNAL/CO")) is not None:
            return np.abs(values[()]).astype(int)
    return None


def _contents(file: Any) -> Contents:
    if len(meshes := list(file.get("ENS_MAA", ()))) != 1:
        raise Unusable(
            f"has {len(meshes)} meshes, and pch needs one. Export a single mesh"
            + f" of these: {listed(meshes)}" * bool(meshes)
        )
    mesh, notes = file["ENS_MAA"][meshes[0]], []
    families = mesh.get("FAS") or file.get(f"FAS/{meshes[0]}", {})
    if mesh.attrs.get("TYP"):
        raise Unusable("has a structured grid, which pch does not support. Export it unstructured")
    if "NOE" not in mesh:  # since MED 3, a mesh may change with time
        if len(mesh) > 1:
            notes.append("has its mesh at several times, of which the first is used")
        mesh = mesh[min(mesh, key=lambda step: mesh[step].attrs["NDT"])]
    contents = Contents(_table(mesh["NOE/COO"]), notes=notes)
    groups = _families(families.get("ELEME", {}))
    for name, elements in mesh.get("MAI", {}).items():
        blocks = _blocks(name, elements)
        contents.blocks += blocks
        if (tags := _converted_tags(file, name)) is not None:
            for tag, members in by_tag(blocks[0], tags).items():
                if tag:
                    contents.add_group(str(tag), members)
        if "FAM" not in elements:
            continue
        ends = np.cumsum([len(block.nodes) for block in blocks])
        for block, tags in zip(blocks, np.split(elements["FAM"][()], ends), strict=False):
            for family, members in by_tag(block, tags).items():
                for group in groups.get(family, ()):
                    contents.add_group(group, members)
    if "FAM" in mesh["NOE"]:
        tags = mesh["NOE/FAM"][()]
        for family, names in _families(families.get("NOEUD", {})).items():
            for group in names:
                contents.add_node_set(group, np.flatnonzero(tags == family))
    return contents


def read(path: Path) -> Contents:
    """Return a file's mesh, with its groups of elements and of nodes."""
    # Given an open file, HDF5 takes no lock, which some clusters' file systems refuse.
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        return _contents(file)
