"""The names of the fields, and the settings that take one value for all or a table by name.

In flat settings a table's entries have keys such as "model.gamma.a" or "boundary.x_min.kind.a".
"""

import difflib
from collections.abc import Collection, Mapping, Sequence

from pch.platform.errors import InputError
from pch.problem.formulas import expression
from pch.problem.mixture import MAX_FIELDS
from pch.settings import hints
from pch.settings.fields import OF_WHOLE_FIELD, WALL
from pch.settings.sections import Boundary, Matrices
from pch.settings.values import Json, show

_OWN_KEYS = {
    "model": ("gamma", "mobility", "source"),
    "initial": ("u", "file", "time", "range", "noise"),
    "boundary": tuple(Boundary.model_fields.keys() - {"potential", "contact_angle"}),
}
_MATRICES = tuple(f"model.{name}" for name in Matrices.model_fields)
# A field that has one of these to itself does not take the other from the value for all.
RIVALS = {"initial.u": "initial.file", "initial.file": "initial.u"}
_TAKEN = {*expression.RESERVED, *expression.OPERATORS, "p", "energy", *OF_WHOLE_FIELD} - {"u"}


def takes_table(key: str) -> bool:
    """Tell whether a key, in lower case, is a setting that belongs to a field."""
    section, *face, name = key.split(".") if "." in key else ("", key)
    is_face = section == "boundary" and len(face) == 1 and face[0] not in Boundary.model_fields
    return name in _OWN_KEYS.get(section, ()) and (is_face or not face)


def split(key: str) -> tuple[str, str]:
    """Split "model.gamma.a" into the setting and the field. Any other key has the field ""."""
    setting, _, field = key.rpartition(".")
    return (setting, field) if takes_table(setting.lower()) else (key, "")


def without(flat: Mapping[str, Json], settings: Collection[str]) -> dict[str, Json]:
    """Return flat settings without the entries of these settings' tables."""
    return {k: v for k, v in flat.items() if k in settings or split(k)[0] not in settings}


def names(flat: Mapping[str, Json]) -> tuple[str, ...]:
    """Return the names of the fields, unchecked."""
    given = flat.get("model.fields")
    return ("u",) if given is None else tuple(given) if isinstance(given, list) else (given,)


def _check_list(key: str, given: Json) -> list[str]:
    listed = given if isinstance(given, list) else [given]
    for name in listed:
        if not (isinstance(name, str) and expression.NAME.fullmatch(name)):
            raise InputError(
                f'{key} = {show(given)} must be a list of names such as ["a", "b"], each of ASCII '
                "letters, digits and _, and not starting with a digit"
            )
    if len(set(listed)) < len(listed):
        raise InputError(f"{key} = {show(given)} has a name twice")
    return listed


def _check_fields(given: Json, parameters: Collection[str]) -> list[str]:
    fields = _check_list("model.fields", given)
    if not 1 <= len(fields) <= MAX_FIELDS:
        raise InputError(f"model.fields has {len(fields)} names, and may have 1 to {MAX_FIELDS}")
    for name in fields:
        if name in _TAKEN:
            raise InputError(f"model.fields has {name}, which formulas use already. Rename it")
        if clash := {name, name + WALL}.intersection(parameters):
            raise InputError(f"model.fields has {name}, so rename parameters.{min(clash)}")
        if clash := {name + WALL, *(f"{name}_{end}" for end in OF_WHOLE_FIELD)} & {*fields}:
            raise InputError(
                f"model.fields has {min(clash)}, which formulas use for a value of {name}. "
                "Rename it"
            )
    return fields


def _unknown(key: str, name: str, fields: Sequence[str]) -> InputError:
    if hint := hints.for_face_after_key(key):
        return InputError(f"{key} is not a setting. {hint}")
    by_lower_case = {field.lower(): field for field in fields}
    close = difflib.get_close_matches(name.lower(), by_lower_case, 1)
    meant = f". Did you mean {by_lower_case[close[0]]}?" if close else ""
    if (host := name.removesuffix("_wall")) in fields:
        meant = f". Name {host} for a wall's own value, which starts from boundary.initial.{host}"
    return InputError(
        f"{key[:80]} names the unknown field {name[:30]}. model.fields has {', '.join(fields)}"
        + meant
    )


def is_matrix(key: str, value: Json, count: int) -> bool:
    """Tell whether a setting is given as a matrix, and refuse a list of another shape."""
    if key not in _MATRICES or not isinstance(value, list):
        return False
    if [isinstance(row, list) and len(row) for row in value] == [count] * count:
        return True
    if count > 1 or any(isinstance(row, list) for row in value):
        raise InputError(
            f"{key} = {show(value)} must be one value for all fields, a table by their names, or "
            f"a {count} × {count} matrix in the order of model.fields"
        )
    return False


def normalised(flat: Mapping[str, Json], parameters: Collection[str]) -> dict[str, Json]:
    """Check the fields' names, and give each setting one form: a value, a table or a matrix.

    A value for all that stands beside a table's entries goes to the fields that have none. Entries
    beside a matrix go on its diagonal.
    """
    found = {key: value for key, value in flat.items() if value is not None}
    fields = ["u"]
    if "model.fields" in found:
        fields = found["model.fields"] = _check_fields(found["model.fields"], parameters)
    if listed := _check_list(key := "model.nonconserved", found.pop(key, [])):
        if unknown := [name for name in listed if name not in fields]:
            raise _unknown(key, unknown[0], fields)
        found[key] = [name for name in fields if name in listed]
    entries = {key: split(key) for key in found if split(key)[1]}
    for key, (_, name) in entries.items():
        if name not in fields:
            raise _unknown(key, name, fields)
    tabled = dict.fromkeys(setting for setting, _ in entries.values())
    for setting in [*tabled, *(RIVALS[key] for key in tabled if key in RIVALS)]:
        if is_matrix(setting, common := found.pop(setting, None), len(fields)):
            found[setting] = [list(row) for row in common]
            for k, name in enumerate(fields):
                found[setting][k][k] = found.pop(f"{setting}.{name}", common[k][k])
        elif common is not None:
            for name in fields:
                if f"{RIVALS.get(setting)}.{name}" not in entries:
                    found.setdefault(f"{setting}.{name}", common)
    return found


def value_of(flat: Mapping[str, Json], key: str) -> Json:
    """Return a key's value. For a table's entry, that may be the one for all or a matrix's."""
    (setting, name), fields = split(key), names(flat)
    if flat.get(key) is not None or name not in fields:
        return flat.get(key)
    if is_matrix(setting, flat.get(setting), len(fields)):
        return flat[setting][fields.index(name)][fields.index(name)]
    return flat.get(setting)


def off_diagonal(flat: Mapping[str, Json], key: str) -> list[Json]:
    """Return a matrix's entries beside the diagonal, or nothing if the setting is no matrix."""
    rows = flat[key] if is_matrix(key, flat.get(key), len(names(flat))) else []
    return [entry for i, row in enumerate(rows) for j, entry in enumerate(row) if i != j]
