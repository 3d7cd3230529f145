"""Abaqus's .inp files, either flat or as an assembly of instances of parts."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import scipy

from pch.platform.arrays import Floats
from pch.problem.mesh.contents import (
    CORNERS,
    RANKS,
    SIDES,
    Block,
    Contents,
    Labels,
    Unusable,
    listed,
)
from pch.problem.mesh.formats.keywords import Keyword, keywords

_FLAT = {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}
_SOLID = {4: "tetra", 10: "tetra", 5: "pyramid", 6: "wedge", 15: "wedge"}
_SOLID |= dict.fromkeys((8, 20, 27), "hexahedron")
_LINE = {2: "line", 3: "line"}
# A type's name gives its family and then its count of nodes.
_FAMILIES = (
    (re.compile(r"(?:[A-Z]*C3D|COH3D|Q3D|SC|CSS)(\d+)"), _SOLID),
    (re.compile(r"(?:CP[ES]G?|CG?AX|[A-Z]+C(?:2D|AX)|COH(?:2D|AX)|WARP2D)(\d+)"), _FLAT),
    (re.compile(r"(?:D?S|STRI|M3D|R3D|SFM3D)(\d)"), _FLAT),
    (re.compile(r"(?:T[23]D|RB?2D|RB3D|RAX|DCC?1D)(\d)"), _LINE),
)
_BEAM = re.compile(r"(?:B[23]|PIPE[23]|[SM]AX)(\d)")  # its digit is its order
_ON_A_POINT = ("MASS", "ROTARYI", "HEATCAP", "SPRING1", "DASHPOT1", "DCOUP2D", "DCOUP3D")
# Where the sides S1, S2, ... are in SIDES, if their order differs.
_SIDE_ORDER = {
    "tetra": (3, 0, 1, 2),
    "pyramid": (4, 0, 1, 2, 3),
    "wedge": (3, 4, 0, 1, 2),
    "hexahedron": (4, 5, 0, 1, 2, 3),
}
_GENERATING = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM", "IMPORT")
_WRITE_OUT = "Write the file with every node and element listed, in Cartesian coordinates"

Member = tuple[str, int]  # an instance's name in upper case, or "" for the own scope, and a label
Element = tuple[str, list[int]]  # a kind, and the labels of the nodes


@dataclass
class _Namespace:
    """The nodes, elements, sets and surfaces of a part, of an instance or of the model itself.

    Each of those has its own labels and its own names. Names ignore case, so they are kept in upper
    case.
    """

    nodes: dict[int, list[float]] = field(default_factory=dict)
    elements: dict[int, Element] = field(default_factory=dict)
    nsets: dict[str, list[Member]] = field(default_factory=dict)
    elsets: dict[str, list[Member]] = field(default_factory=dict)
    surfaces: dict[str, list[tuple[Member, str]]] = field(default_factory=dict)
    placement: list[list[str]] = field(default_factory=list)  # a shift, and then a rotation
    internal: set[str] = field(default_factory=set)  # names that Abaqus/CAE made for itself

    def instantiate(self, placement: list[list[str]]) -> "_Namespace":
        """Return a copy of this part for an instance, which may add to it."""
        return _Namespace(
            dict(self.nodes),
            dict(self.elements),
            {name: list(members) for name, members in self.nsets.items()},
            {name: list(members) for name, members in self.elsets.items()},
            {name: list(sides) for name, sides in self.surfaces.items()},
            placement,
            set(self.internal),
        )


def _number(word: str) -> float:
    """Return a number as Fortran writes it, for which a blank is 0."""
    return float(word.lower().replace("d", "e") or 0)


def _element_type(name: str) -> tuple[dict[int, str], int] | None:
    """Return the kinds of a type's family by their counts of nodes, and the type's own count."""
    if beam := _BEAM.match(name):
        return _LINE, 3 if beam[1] == "2" else 2
    for pattern, kinds in _FAMILIES:
        if (match := pattern.match(name)) and int(match[1]) in kinds:
            return kinds, int(match[1])
    return None


def _element_rows(lines: list[str], count: int) -> list[list[int]]:
    """Return each element's label and nodes. A long one goes on in the next line."""
    rows: list[list[int]] = []
    goes_on = False
    for line in lines:
        if not goes_on:
            rows.append([])
        rows[-1] += [int(word) for word in line.split(",") if word.strip()]
        goes_on = len(rows[-1]) <= count and (line.endswith(",") or count > CORNERS["hexahedron"])
    return rows


class _Reader:
    """A reader that collects the parts and instances, one keyword at a time."""

    def __init__(self, notes: list[str]) -> None:
        self.notes = notes
        self.scope = self.top = _Namespace()
        self.parts: dict[str, _Namespace] = {}
        self.instances: dict[str, _Namespace] = {}
        self.instanced: set[str] = set()  # the parts that have an instance

    def take(self, keyword: Keyword) -> None:
        """Apply a keyword to the current scope. Those that do not concern the mesh are ignored."""
        name = keyword.parameters.get("NAME", "").upper()
        match keyword.name:
            case "PART":
                self.scope = self.parts[name] = _Namespace()
            case "INSTANCE":
                part = keyword.parameters.get("PART", "").upper()
                if part not in self.parts:
                    raise Unusable(f"has the instance {name}, but not its part. {_WRITE_OUT}")
                self.instanced.add(part)
                self.scope = self.instances[name] = self.parts[part].instantiate(keyword.rows)
            case "ENDPART" | "ENDINSTANCE":
                self.scope = self.top
            case "NODE":
                self._nodes(keyword)
            case "ELEMENT":
                self._elements(keyword)
            case "NSET" | "ELSET":
                self._set(keyword)
            case "SURFACE" if "INTERNAL" not in keyword.parameters:
                self._surface(name, keyword)
            case "SYSTEM" if _is_global(keyword):
                pass
            case other if other in _GENERATING:
                raise Unusable(f"uses *{other}, which pch does not support. {_WRITE_OUT}")

    def _nodes(self, keyword: Keyword) -> None:
        if keyword.parameters.get("SYSTEM", "R").upper() != "R":
            raise Unusable(f"uses *NODE with SYSTEM, which pch does not support. {_WRITE_OUT}")
        nodes = {int(row[0]): [*map(_number, row[1:4]), 0, 0, 0][:3] for row in keyword.rows}
        if any(self.scope.nodes.get(label, place) != place for label, place in nodes.items()):
            raise Unusable("gives one number to two nodes. Renumber them, or put them in two parts")
        self.scope.nodes |= nodes
        if name := keyword.parameters.get("NSET"):
            self.scope.nsets.setdefault(name.upper(), []).extend(("", label) for label in nodes)

    def _elements(self, keyword: Keyword) -> None:
        name = keyword.parameters["TYPE"].upper()
        elset = keyword.parameters.get("ELSET", "").upper()
        members = self.scope.elsets.setdefault(elset, []) if elset else []
        if not (known := _element_type(name)):
            if name not in _ON_A_POINT:
                self.notes.append(f"has elements of the type {name}, which are left out")
            return
        kinds, count = known
        rows = _element_rows(keyword.lines, count)
        counts = {min(len(row) - 1, count) for row in rows}
        if len(counts) > 1 or not counts <= set(kinds):
            raise Unusable(f"is cut off or damaged: some elements of the type {name} lack nodes")
        if counts - {count}:
            self.notes.append(
                f"gives only {min(counts)} nodes for each element of the type {name}, so they "
                f"are read as the kind {kinds[min(counts)]}"
            )
        if "AX" in name and kinds is _FLAT:
            self.notes.append("has axisymmetric elements, which pch takes as plane ones")
        for label, *nodes in rows:
            nodes = nodes[:count]
            if kinds is _LINE and len(nodes) == 3:
                nodes = [nodes[0], nodes[2], nodes[1]]  # the middle node is listed second
            element = kinds[len(nodes)], nodes
            if self.scope.elements.get(label, element) != element:
                self.notes.append("gives one number to two elements. In a set, it means the first")
                label = -len(self.scope.elements)
            self.scope.elements[label] = element
            members.append(("", label))

    def _members(self, word: str, sets: str, instance: str = "") -> list[Member]:
        """Return what a label or a set's name stands for. An instance's name may come first."""
        word = word.upper()
        scope = self.instances[instance] if instance else self.scope
        known = scope.nsets if sets == "NSET" else scope.elsets
        if (label := word.removesuffix(".0")).isdigit():  # meshio writes some labels as 13.0
            return [(instance, int(label))]
        if word in known:
            return [(owner or instance, label) for owner, label in known[word]]
        for name in self.instances:
            if word.startswith(f"{name}."):
                return self._members(word.removeprefix(f"{name}."), sets, name)
        self.notes.append(f"uses the set {word} without defining it first, so it counts as empty")
        return []

    def _set(self, keyword: Keyword) -> None:
        parameters = keyword.parameters
        name, instance = parameters[keyword.name].upper(), parameters.get("INSTANCE", "").upper()
        members: list[Member] = []
        for row in keyword.rows:
            if "GENERATE" in parameters:
                first, last, step = map(int, [*row, "1"][:3])
                members += [(instance, label) for label in range(first, last + 1, step)]
            else:
                for word in filter(None, row):
                    members += self._members(word, keyword.name, instance)
        if keyword.name == "NSET" and "ELSET" in parameters:
            for owner, label in self._members(parameters["ELSET"], "ELSET", instance):
                elements = (self.instances[owner] if owner else self.scope).elements
                members += [(owner, node) for node in elements.get(label, ("", []))[1]]
        if keyword.name == "NSET" and "INTERNAL" in parameters:
            self.scope.internal.add(name)
        sets = self.scope.nsets if keyword.name == "NSET" else self.scope.elsets
        sets.setdefault(name, []).extend(members)

    def _surface(self, name: str, keyword: Keyword) -> None:
        kind = keyword.parameters.get("TYPE", "ELEMENT").upper()
        if kind == "NODE":
            nodes = [one for row in keyword.rows for one in self._members(row[0], "NSET")]
            self.scope.nsets.setdefault(name, []).extend(nodes)
        elif kind != "ELEMENT" or keyword.parameters.keys() & {"COMBINE", "CROP"}:
            self.notes.append(
                f"has the surface {name}, which is no face since it does not list sides of elements"
            )
        else:
            sides = self.scope.surfaces.setdefault(name, [])
            for word, side, *_ in ([*row, ""] for row in keyword.rows):
                sides += [(member, side.upper()) for member in self._members(word, "ELSET")]


def _is_global(system: Keyword) -> bool:
    """Tell whether *SYSTEM only restates the origin and the axes."""
    numbers = [_number(word) for row in system.rows for word in row]
    return numbers == [0, 0, 0, 1, 0, 0, 0, 1, 0][: len(numbers)]


def _points(scope: _Namespace) -> Floats:
    """Return the nodes' places, shifted and then turned round the axis from a to b."""
    points = np.array(list(scope.nodes.values()), float).reshape(-1, 3)
    rows = [[*map(_number, row), 0, 0] for row in scope.placement]
    if rows:
        points += rows[0][:3]
    if len(rows) > 1 and rows[1][6]:
        a, b, degrees = np.array(rows[1][:3]), np.array(rows[1][3:6]), rows[1][6]
        turn = scipy.spatial.transform.Rotation.from_rotvec(
            (b - a) / np.linalg.norm(b - a) * degrees, degrees=True
        )
        points = a + turn.apply(points - a)
    return points


def _sides(element: Element, side: str) -> list[Element]:
    """Return what a surface takes of an element: S1 or E1 is its first side or edge."""
    kind, nodes = element
    if RANKS[kind] < 2 or (RANKS[kind] == 2 and side in ("SPOS", "SNEG")):
        return [element]
    sides = SIDES[kind]
    if re.fullmatch(r"[SE]\d", side):
        sides = [sides[_SIDE_ORDER.get(kind, range(4))[int(side[1]) - 1]]]
    kinds = {2: "line"} | _FLAT
    return [(kinds[len(corners)], [nodes[k] for k in corners]) for corners in sides]


class _Instances:
    """A numbering of the nodes of all instances in one list, which resolves their labels."""

    def __init__(self, scopes: dict[str, _Namespace]) -> None:
        self._scopes = scopes
        sizes = [len(scope.nodes) for scope in scopes.values()]
        self._first = dict(zip(scopes, itertools.accumulate(sizes, initial=0), strict=False))
        self._labels = {name: Labels(np.array(list(s.nodes), int)) for name, s in scopes.items()}

    def blocks(self, elements: list[tuple[str, Element]]) -> Iterator[Block]:
        """Yield elements, each given with its instance, as blocks in the same order."""
        runs = itertools.groupby(elements, lambda one: (one[0], one[1][0], len(one[1][1])))
        for (owner, kind, _), run in runs:
            labels = np.array([nodes for _, (_, nodes) in run])
            yield Block(kind, self._first[owner] + self._labels[owner].places(labels))

    def existing(self, own: str, member: Member) -> list[tuple[str, Element]]:
        """Return a member's element, or nothing: a generated set may run over gaps."""
        owner, label = member[0] or own, member[1]
        element = self._scopes[owner].elements.get(label)
        return [(owner, element)] if element else []

    def add(self, contents: Contents, own: str, prefix: str) -> None:
        """Add an instance's elements, and its sets and surfaces with a prefix to their names."""
        scope = self._scopes[own]
        contents.blocks += self.blocks([(own, element) for element in scope.elements.values()])
        for name, members in scope.elsets.items():
            elements = [one for member in members for one in self.existing(own, member)]
            contents.add_group((prefix + name).lower(), *self.blocks(elements))
        for name, sides in scope.surfaces.items():
            elements = [
                (owner, one)
                for member, side in sides
                for owner, element in self.existing(own, member)
                for one in _sides(element, side)
            ]
            contents.add_group((prefix + name).lower(), *self.blocks(elements))
        for name in (name for name in scope.nsets if name not in scope.internal):
            for owner, run in itertools.groupby(scope.nsets[name], lambda one: one[0] or own):
                labels = [label for _, label in run if label in self._scopes[owner].nodes]
                places = self._first[owner] + self._labels[owner].places(np.array(labels, int))
                contents.add_node_set((prefix + name).lower(), places)


def read(path: Path) -> Contents:
    """Return a file's assembly, with its surfaces and its sets of elements and nodes."""
    notes: list[str] = []
    model = _Reader(notes)
    if not (all_keywords := keywords(path, notes)):
        raise Unusable(
            "has no keywords such as *NODE, so it is not Abaqus's. If it is in AVS's UCD format, "
            "give it the suffix .avs"
        )
    for keyword in all_keywords:
        model.take(keyword)
    if model.scope is not model.top:
        notes.append("ends within a part or an instance, so it may be cut off")
    instances = model.instances or model.parts
    unused = [
        name for name, part in model.parts.items() if part.elements and name not in model.instanced
    ]
    if model.instances and unused:
        notes.append(f"has parts that are not in its assembly, and are left out: {listed(unused)}")
    scopes = instances | {"": model.top}
    contents = Contents(np.concatenate(list(map(_points, scopes.values()))), notes=notes)
    assembly = _Instances(scopes)
    several = sum(bool(scope.elements) for scope in instances.values()) > 1
    for name in scopes:
        assembly.add(contents, name, f"{name}." if name and several else "")
    return contents
