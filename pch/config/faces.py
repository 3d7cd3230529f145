"""The domain's faces, and how their own tables combine with [boundary]."""

import itertools
from collections.abc import Mapping

from pch.config import hints
from pch.config.fields import AXES
from pch.config.sections import KIND_KEYS, Boundary, Domain

Tables = Mapping[str, Boundary]

_PAIRS = (("flux", "chemical_potential"), ("contact_angle", "potential"))
_RIVAL = dict(_PAIRS) | {second: first for first, second in _PAIRS}
_WITH_THETA = ("liu-wu", "gms", "reaction", "fixed")
_AXIS = {f"{axis}_{end}": k for k, axis in enumerate(AXES) for end in ("min", "max")}


def names(domain: Domain) -> list[str]:
    periodic = domain.per_axis("periodic")
    return [name for name, axis in _AXIS.items() if axis < len(periodic) and not periodic[axis]]


def tables(common: Boundary, own: Tables) -> dict[str, Boundary]:
    """All that were written, by the start of their flat keys."""
    return {"boundary": common} | {f"boundary.{name}": table for name, table in own.items()}


def _inherits(own: Boundary | None, key: str) -> bool:
    if own is None:
        return True
    if key == "value" and "kind" in own.model_fields_set and own.kind != "fixed":
        return False
    return own.model_fields_set.isdisjoint((key, _RIVAL.get(key)))


def inherit(common: Boundary, own: Boundary | None) -> Boundary:
    if own is None:
        return common
    kept = {key: getattr(common, key) for key in common.model_fields_set if _inherits(own, key)}
    return own.model_copy(update=kept)


def check(domain: Domain, common: Boundary, own: Tables) -> None:
    present = names(domain)
    for name in own:
        if name not in present:
            raise ValueError(f"boundary.{name} {_why_absent(name, domain)}")
    for (prefix, table), pair in itertools.product(tables(common, own).items(), _PAIRS):
        if table.model_fields_set.issuperset(pair):
            raise ValueError(f"give only one of {prefix}.{pair[0]} and {prefix}.{pair[1]}")
    faces = {name: inherit(common, own.get(name)) for name in present}
    for name, face in faces.items():
        if face.value is not None and face.kind != "fixed":
            prefix = "boundary" if _inherits(own.get(name), "value") else f"boundary.{name}"
            raise ValueError(
                f'{prefix}.value needs kind "fixed", and the kind of {name} is "{face.kind}"'
            )
    with_theta = [name for name, face in faces.items() if face.kind in _WITH_THETA]
    for a, b in itertools.combinations(with_theta, 2):
        if _AXIS[a] != _AXIS[b]:
            _check_touching(f"the faces {a} and {b}", faces[a], faces[b])


def _why_absent(name: str, domain: Domain) -> str:
    if name not in _AXIS:
        return f"is not a face. {hints.for_face(name, names(domain))}"
    if _AXIS[name] >= len(domain.length):
        return f"is not a face of a {len(domain.length)}-D domain"
    return f"is not a face, since domain.periodic makes {name[0]} periodic"


def _check_touching(both: str, a: Boundary, b: Boundary) -> None:
    shared = f"{both} share a wall chemical potential where they touch, so they need the same"
    if a.kind != b.kind:
        raise ValueError(
            f'{shared} kind, not "{a.kind}" and "{b.kind}". Any kind may touch "dynamic" or '
            '"neumann"'
        )
    if a.kind == "reaction" and a.beta != b.beta:
        raise ValueError(f"{shared} beta, not {a.beta:g} and {b.beta:g}")


def _reads(kind: str, key: str) -> bool:
    kinds = KIND_KEYS["boundary"]
    if any(key in some for some in kinds.values()):
        return key in kinds[kind]
    return (kind, key) != ("fixed", "contact_angle")


def unread(domain: Domain, common: Boundary, own: Tables) -> list[str]:
    """Notes on keys that were changed from their defaults and that no face reads."""
    kinds = {name: inherit(common, own.get(name)).kind for name in names(domain)}
    notes = []
    for prefix, table in tables(common, own).items():
        for key, field in sorted(Boundary.model_fields.items()):
            if key == "kind" or getattr(table, key) == field.default:
                continue
            if table is not common:
                heirs = {kinds[prefix.partition(".")[2]]}
            elif kinds or field.default is None:
                heirs = {kind for name, kind in kinds.items() if _inherits(own.get(name), key)}
            else:  # a file that serves periodic domains too may keep its wall's constants
                heirs = {common.kind}
            if not heirs:
                notes.append(f"{prefix}.{key} has no effect, since no face takes it")
            elif not any(_reads(kind, key) for kind in heirs):
                shown = " or ".join(f'"{kind}"' for kind in sorted(heirs))
                notes.append(f"{prefix}.{key} has no effect with kind {shown}")
    return notes
