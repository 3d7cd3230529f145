"""The domain's faces, and how their own tables combine with [boundary]."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, cast

from pch.problem.geometry import AXES
from pch.settings import hints
from pch.settings.domain import Domain
from pch.settings.sections import KIND_KEYS, Boundary

if TYPE_CHECKING:
    from pch.problem.domains import Space
    from pch.problem.mesh.mesh import Mesh

Tables = Mapping[str, Boundary]  # the tables [boundary.NAME], by name

# Keys that exclude each other. A face that sets one of a pair does not inherit the other.
_EXCLUSIVE_PAIRS = (("flux", "chemical_potential"), ("contact_angle", "potential"))
_EXCLUDED_BY = dict(_EXCLUSIVE_PAIRS) | {second: first for first, second in _EXCLUSIVE_PAIRS}
_WITH_THETA = ("liu-wu", "gms", "reaction", "fixed")
_FACES_OF_SHAPES = {
    "disc": ["outer"],
    "annulus": ["outer", "inner"],
    "sphere": [],
}
_AXIS = {f"{axis}_{end}": k for k, axis in enumerate(AXES) for end in ("min", "max")}


class Layout(NamedTuple):
    """The faces that a domain has, and which of them touch."""

    dimension: int
    names: Sequence[str]  # on a mesh, "a+b" is where the groups a and b overlap
    touching: Sequence[tuple[str, str]]


def layout(domain: Domain, grid: "Space | None" = None) -> Layout:
    """Find a domain's faces. Its `grid`, if it is at hand, saves reading a mesh file."""
    if domain.kind == "mesh":
        mesh = cast("Mesh", grid or domain.model_copy(update={"refine": None}).grid())
        return Layout(mesh.dimension, mesh.names, mesh.touching())
    if not domain.is_box:
        return Layout(domain.dimension, _FACES_OF_SHAPES[domain.kind], ())
    periodic = domain.per_axis("periodic")
    names = [name for name, axis in _AXIS.items() if axis < len(periodic) and not periodic[axis]]
    names = names[bool(domain.symmetry) :]  # then x = 0 is the centre
    pairs = itertools.combinations(names, 2)
    return Layout(len(periodic), names, [(a, b) for a, b in pairs if _AXIS[a] != _AXIS[b]])


def _groups(face: str) -> list[str]:
    """Return the names of the tables that apply to a face: one for each group that it is in.

    A group that is named as a key of [boundary] has its table under that name with "_face" added.
    """
    return [name + "_face" * (name in Boundary.model_fields) for name in face.split("+")]


def groups(names: Sequence[str]) -> list[str]:
    """List the names under which these faces can have tables, each once."""
    return list(dict.fromkeys(group for name in names for group in _groups(name)))


def table_of(face: str, own: Tables) -> Boundary | None:
    """Return a face's own table, or None if it has none."""
    return next((own[group] for group in _groups(face) if group in own), None)


def tables(common: Boundary, own: Tables) -> dict[str, Boundary]:
    """Return [boundary] and every face's own table, by the prefix of their flat keys."""
    return {"boundary": common} | {f"boundary.{name}": table for name, table in own.items()}


def _inherits(own: Boundary | None, key: str) -> bool:
    """Tell whether a face with this table of its own takes a key from [boundary]."""
    if own is None:
        return True
    if key == "value" and "kind" in own.model_fields_set and own.kind != "fixed":
        return False
    return own.model_fields_set.isdisjoint((key, _EXCLUDED_BY.get(key)))


def inherit(common: Boundary, own: Boundary | None) -> Boundary:
    """Return a face's own table, completed with what it inherits from [boundary]."""
    if own is None:
        return common
    kept = {key: getattr(common, key) for key in common.model_fields_set if _inherits(own, key)}
    return own.model_copy(update=kept)


def check(
    domain: Domain, face_layout: Layout, common: Boundary, own: Tables, fields: Sequence[str]
) -> None:
    """Raise ValueError for a table that names no face, or for walls that do not go together."""
    for name in own:
        if name not in groups(face_layout.names):
            why = _why_absent(name, domain, groups(face_layout.names))
            if name in fields:
                why += f". A field's name comes last, as in boundary.kind.{name}"
            raise ValueError(f"boundary.{name} {why}")
    for (prefix, table), pair in itertools.product(tables(common, own).items(), _EXCLUSIVE_PAIRS):
        if table.model_fields_set.issuperset(pair):
            raise ValueError(f"give only one of {prefix}.{pair[0]} and {prefix}.{pair[1]}")
    faces = {name: inherit(common, table_of(name, own)) for name in face_layout.names}
    for name, face in faces.items():
        with_table = [group for group in _groups(name) if group in own]
        if any(own[group] != own[with_table[0]] for group in with_table):
            raise ValueError(
                f"the groups {' and '.join(with_table)} overlap, and their tables differ. Put what "
                "holds for the larger one in [boundary]"
            )
        if face.value is not None and face.kind != "fixed":
            prefix = (
                "boundary"
                if _inherits(table_of(name, own), "value")
                else f"boundary.{with_table[0]}"
            )
            raise ValueError(
                f'{prefix}.value needs kind "fixed", and the kind of {name} is "{face.kind}"'
            )
    for a, b in face_layout.touching:
        if faces[a].kind in _WITH_THETA and faces[b].kind in _WITH_THETA:
            _check_touching(f"the faces {a} and {b}", faces[a], faces[b])


def check_unconserved(field: str, face_layout: Layout, common: Boundary, own: Tables) -> None:
    """Raise ValueError for a wall that exchanges mass with a field that is not conserved."""
    for name in face_layout.names:
        face = inherit(common, table := table_of(name, own))
        given = {key: "" for key in _EXCLUSIVE_PAIRS[0] if getattr(face, key) is not None}
        if given.keys() == {"flux"} and face.flux in ("0", "0.0"):
            given = {}
        if face.kind in ("gms", "reaction"):
            given["kind"] = f' = "{face.kind}"'
        for key, value in given.items():
            groups = [] if _inherits(table, key) else [g for g in _groups(name) if g in own][:1]
            raise ValueError(
                f"{'.'.join(['boundary', *groups, key])}{value} exchanges mass with the bulk, but "
                f"{field} is not conserved, so no mass of it moves there. Give it only to "
                "conserved fields, in a table by name"
            )


def _why_no_faces(domain: Domain, present: Sequence[str]) -> str:
    """Return the end of a message that explains why a mesh has no faces, or "" if it has some."""
    hint = ". For the body inside it, add a Physical Volume in Gmsh" * bool(domain.mesh)
    return "" if present else f": it is a closed surface{hint}"


def _why_absent(name: str, domain: Domain, present: list[str]) -> str:
    """Explain why a name is not a face of the domain, in words that follow its key."""
    if not domain.is_box:
        listed = ", ".join(present) or "none"
        return f"is not a face. The domain has {listed}{_why_no_faces(domain, present)}"
    if name not in _AXIS:
        return f"is not a face. {hints.for_face(name, present)}"
    if _AXIS[name] >= len(domain.length):
        return f"is not a face of a {len(domain.length)}-D domain"
    if domain.symmetry and name == "x_min":
        return "is not a face, since domain.symmetry makes x = 0 the centre"
    return f"is not a face, since domain.periodic makes {name[0]} periodic"


def _check_touching(both: str, a: Boundary, b: Boundary) -> None:
    """Refuse two faces that share a Θ where they touch, unless their models agree."""
    shared = f"{both} share a wall chemical potential where they touch, so they need the same"
    if a.kind != b.kind:
        raise ValueError(
            f'{shared} kind, not "{a.kind}" and "{b.kind}". Any kind may touch "dynamic" or '
            '"neumann"'
        )
    if a.kind == "reaction" and a.beta != b.beta:
        raise ValueError(f"{shared} beta, not {a.beta:g} and {b.beta:g}")


def _reads(kind: str, key: str) -> bool:
    """Tell whether a key of [boundary] has any effect on a wall of this kind."""
    kinds = KIND_KEYS["boundary"]
    if any(key in some for some in kinds.values()):
        return key in kinds[kind]
    return (kind, key) != ("fixed", "contact_angle")


def unread(
    domain: Domain, common: Boundary, own: Tables, has_own_value: Callable[[Boundary], bool]
) -> dict[str, str]:
    """Return a warning for each key that was changed from its default and that no face reads.

    Each is worded to follow its key. `has_own_value` tells that of a face with a given table.
    """
    kinds = {name: inherit(common, table_of(name, own)).kind for name in layout(domain).names}
    notes = {}
    if not (kinds or domain.is_box) and common.model_dump() != Boundary().model_dump():
        why = _why_no_faces(domain, ())
        return {"[boundary]": f"has no effect, since the domain has no face{why}"}
    for prefix, table in tables(common, own).items():
        takers = [inherit(common, table), *(own.values() if table is common else ())]
        for key, field in sorted(Boundary.model_fields.items()):
            if key == "kind" or getattr(table, key) == field.default:
                continue
            if table is not common:
                inheriting_kinds = {inherit(common, table).kind}
            elif kinds or field.default is None:
                inheriting_kinds = {
                    kind for name, kind in kinds.items() if _inherits(table_of(name, own), key)
                }
            else:  # a file that serves periodic domains too may keep its wall's constants
                inheriting_kinds = {common.kind}
            if not inheriting_kinds:
                notes[f"{prefix}.{key}"] = "has no effect, since no face takes it"
            elif key == "initial" and not any(map(has_own_value, takers)):
                notes[f"{prefix}.{key}"] = (
                    "has no effect, since boundary.potential uses no value of the wall's own, "
                    "such as u_wall"
                )
            elif not any(_reads(kind, key) for kind in inheriting_kinds):
                shown = " or ".join(f'"{kind}"' for kind in sorted(inheriting_kinds))
                notes[f"{prefix}.{key}"] = f"has no effect with kind {shown}"
    return notes
