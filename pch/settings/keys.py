"""Settings as a flat mapping from keys such as "model.gamma": checking, comparing, explaining."""

import copy
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import numpy as np
from pydantic import ValidationError

from pch.platform.errors import InputError
from pch.problem.formulas import expression
from pch.settings import by_field, faces, hints, parameters
from pch.settings.fields import DefinedNames
from pch.settings.schema import KEYS, SECTIONS, Settings
from pch.settings.sections import KIND_KEYS, Boundary, BulkPotential, Event, OwnSections
from pch.settings.values import Json, show

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

Flat = dict[str, Json]

# These may change between restarts, since they leave the part already computed valid.
_MAY_CHANGE: tuple[str, ...] = (
    "time.end",
    "time.steady",
    "output.",
    "solver.engine",
    "solver.petsc",
    "initial.file",
)
_MAY_CHANGE += ("domain.mesh",)  # this file and initial.file may move: their content is compared
_BY_LOWER_CASE = {key.lower(): key for key in KEYS}
# The section of a resolved configuration that holds, by flat key, the [formula, value] of each
# number that depends on a parameter
DERIVED = "derived"
EVENTS = "events."
# Defaults that a resolved configuration leaves out
_IMPLIED = {
    "initial.noise_kind": "uniform",
    "domain.shape": "box",
    "domain.refine": 0,
    "solver.order": 2,
}


def canonical(key: str, value: object = None) -> str:
    """Return the proper spelling of the setting that `key` names, or raise InputError.

    Letter case is ignored, except in the name of a parameter, an event or a field. If the key names
    no setting, the `value` may show what was meant.
    """
    lowered = key.strip().lower()
    if lowered in _BY_LOWER_CASE:
        return _BY_LOWER_CASE[lowered]
    if lowered.startswith(parameters.PREFIX):
        return parameters.PREFIX + key.strip().partition(".")[2]
    if lowered.startswith(EVENTS):
        return _event_key(key.strip().partition(".")[2])
    table, _, name = lowered.rpartition(".")
    if _is_face(table) and name in Boundary.model_fields:
        return lowered
    if name and by_field.takes_table(table):
        return f"{table}.{key.strip().rpartition('.')[2]}"
    if name and table in _BY_LOWER_CASE and not hints.for_face_after_key(lowered):
        raise InputError(
            f"{key[:80]} is not a setting. {_BY_LOWER_CASE[table]} is one for all fields"
        )
    if hints.says_periodic(value):
        raise InputError(f"{key[:80]} is not a setting. {hints.PERIODIC}")
    if lowered == "parameters":
        raise InputError(f"{key} is a section, with lines such as chi = 2.5")
    if lowered == "events":
        raise InputError(f'{key} is a section, with lines such as collapse = "u(10)"')
    if inside := [known for known in KEYS if known.startswith(f"{lowered}.")]:
        raise InputError(f"{key} is a section, with the settings {', '.join(inside)}")
    raise InputError(f"{key[:80]} is not a setting. {hints.for_key(lowered, KEYS)}".strip())


def _event_key(rest: str) -> str:
    """Return the flat key for what follows "events.". A name alone stands for its `when`."""
    name, dot, key = rest.partition(".")
    if not expression.NAME.fullmatch(name):
        raise InputError(
            f"{EVENTS}{name[:80]} needs a name of ASCII letters, digits and _ that does not start "
            "with a digit"
        )
    if dot and key.lower() not in Event.model_fields:
        raise InputError(f"{EVENTS}{rest[:80]} is not a setting. An event has when and stop")
    return f"{EVENTS}{name}.{key.lower() or 'when'}"


def event_names(flat: Mapping[str, object]) -> list[str]:
    split_keys = (key.split(".") for key, value in flat.items() if value is not None)
    return [parts[1] for parts in split_keys if parts[0] == "events" and parts[2] == "when"]


def _is_face(table: str) -> bool:
    return table.startswith("boundary.") and table.count(".") == 1 and table not in _BY_LOWER_CASE


def is_table(key: str) -> bool:
    """Tell whether a key can name a table: a section, a face, an event or the fields' values."""
    key = key.strip().lower()
    is_event = key.startswith(EVENTS) and key.count(".") == 1
    return "." not in key or _is_face(key) or is_event or by_field.takes_table(key)


def plain(value: object) -> Json:
    """Convert NumPy's values, tuples, ranges and paths to the types that a run file gives."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return str(value) if hasattr(value, "__fspath__") else value


def flatten(nested: Mapping[str, object], prefix: str = "") -> Flat:
    """Return nested settings as a flat mapping with canonical keys, without the DERIVED section."""
    flat: Flat = {}
    for name, value in nested.items():
        key = f"{prefix}{name}"
        if key == DERIVED:
            continue
        if isinstance(value, Mapping) and is_table(key):
            entries = flatten(value, f"{key}.")
        else:
            entries = {canonical(key, value): plain(value)}
        if twice := entries.keys() & flat.keys():
            raise InputError(f"{twice.pop()} is given twice")
        flat |= entries
    return flat


def as_written(nested: Mapping[str, Json]) -> Flat:
    """Flatten a configuration, with the formula back in place of each derived number.

    A number that has been edited since pch derived it stays as it is.
    """
    flat, derived = flatten(nested), nested.get(DERIVED, {})
    try:
        return flat | {k: text for k, (text, value) in derived.items() if flat.get(k, ()) == value}
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"{DERIVED} is not as pch wrote it. Remove it") from None


def validate(flat: Flat) -> Settings:
    """Check flat settings and return them as Settings. A value of None counts as unset.

    The first fault raises an InputError that names its key and value.
    """
    constants = parameters.evaluate(flat)
    flat = by_field.normalised(_without_dropped_events(flat), dict(constants))
    fields = by_field.names(flat)
    scope = DefinedNames(constants, fields)
    nested, *others = (_nested(flat, name) for name in fields)
    if not any(nested["domain"].get(name) for name in ("length", "shape", "mesh")):
        raise InputError("domain.length is missing")
    nested["parameters"], nested["field"] = dict(constants), fields[0]
    nested["written"] = {
        key: value
        for key, value in flat.items()
        if constants and parameters.mentioned(value) & nested["parameters"].keys()
    }
    entries = filter(all, map(by_field.split, flat))
    nested["tabled"] = tuple(dict.fromkeys(setting for setting, _ in entries))
    nested["own"] = {
        name: {section: sections[section] for section in OwnSections.model_fields}
        for name, sections in zip(fields, (nested, *others), strict=True)
        if others
    }
    try:
        return Settings.model_validate(nested, context=scope)
    except ValidationError as failure:
        raise _explained(failure.errors()[0], flat) from None


def _without_dropped_events(flat: Flat) -> Flat:
    """Return the settings without the `stop` of each event whose formula has been unset."""
    dropped = {key for key, value in flat.items() if value is None and key.startswith(EVENTS)}
    return {k: v for k, v in flat.items() if f"{k.rpartition('.')[0]}.when" not in dropped}


def _nested(flat: Flat, field: str) -> Flat:
    """Arrange the settings by section, with one field's values where the fields have their own."""
    nested: Flat = {section: {} for section in (*SECTIONS, "face_tables", "events", "matrices")}
    fields = by_field.names(flat)
    for key, value in flat.items():
        setting, owner = by_field.split(key)
        table, _, name = setting.rpartition(".")
        if by_field.is_matrix(key, value, len(fields)):
            nested["matrices"][name] = value
            nested[table][name] = by_field.value_of(flat, f"{key}.{field}")
        elif table in SECTIONS:
            nested[table] |= {name: value} if owner in ("", field) else {}
        elif _is_face(table):
            own = nested["face_tables"].setdefault(table.partition(".")[2], {})
            own |= {name: value} if owner in ("", field) else {}
        elif key.startswith(EVENTS):
            nested["events"].setdefault(table.partition(".")[2], {})[name] = value
    return nested


def _explained(error: "ErrorDetails", flat: Flat) -> InputError:
    """Turn pydantic's error into one that names the flat key and its value."""
    place, field = error["loc"], by_field.names(flat)[0]
    if place[:1] == ("own",):
        place, field = place[2:], str(place[1])
    table = {"face_tables": "boundary", "events": "events"}.get(str(place and place[0]), "")
    key = ".".join(map(str, (table, *place[1:3]) if table else place[:2]))
    setting = key = key.replace("matrices.", "model.", place[:1] == ("matrices",))
    if key not in flat and any(by_field.split(other)[0] == key for other in flat):
        key += f".{field}"
    if error["type"] == "missing":
        return InputError(f"{key} is missing")
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if error["type"] in ("too_long", "too_short"):
        cause = "must have one to three entries"
    if by_field.is_matrix(key, flat.get(key), len(by_field.names(flat))):
        where = " on its diagonal" * (error["loc"][:1] != ("matrices",))
        cause = f"has the entry {show(error['input'])}{where}, which {cause}"
    cause = hints.for_value(setting, flat.get(key), cause)
    return InputError(f"{key} = {show(flat.get(key))} {cause}" if key else cause)


def resolved(settings: Settings) -> dict[str, Flat]:
    """Return the settings as nested dicts with the defaults filled in.

    This is a result's `config`, and is itself a valid configuration.
    """
    nested = settings.model_dump(mode="json", exclude_none=True, include=set(SECTIONS))
    nested["domain"] = settings.domain.resolved()
    if settings.boundary.contact_angle is not None:
        del nested["boundary"]["potential"]
    for name, table in settings.face_tables.items():
        nested["boundary"][name] = table.model_dump(mode="json", exclude_unset=True)
    nested["model"] |= settings.matrices.model_dump(mode="json", exclude_none=True)
    for key in settings.tabled:
        section, *face, name = key.split(".")
        (nested[section][face[0]] if face else nested[section])[name] = _table(settings, key)
    if settings.events:
        nested["events"] = {name: event.model_dump() for name, event in settings.events.items()}
    if settings.parameters:
        nested["parameters"] = dict(settings.parameters)
        flat = flatten(nested)
        if derived := {
            key: [copy.copy(text), copy.copy(flat[key])]
            for key, text in settings.written.items()
            if not isinstance(flat[key], str)
        }:
            nested[DERIVED] = derived
    return nested


def _table(settings: Settings, key: str) -> Flat:
    """Return the values of a setting by field. A face's table leaves out what it inherits."""
    section, *face, name = key.split(".")
    found: Flat = {}
    for field, own in settings.by_field.items():
        table = own.face_tables[face[0]] if face else getattr(own, section)
        values = table.model_dump(mode="json", exclude_none=True, exclude_unset=bool(face))
        found |= {field: values[name]} if name in values else {}
    return found


def with_swept_formulas(settings: Settings, varied: Collection[str]) -> Flat:
    """Return the resolved settings, flat, with formulas for the numbers that depend on `varied`."""
    nested = resolved(settings)
    flat = flatten(nested)
    if DERIVED in nested:
        written = as_written(nested)
        for key in nested[DERIVED]:
            if not parameters.needed([written[key]], written).isdisjoint(varied):
                flat[key] = written[key]
    return flat


def differences(before: Flat, now: Flat) -> list[str]:
    """Describe the changes that make `now` another computation than `before`.

    A parameter counts only through the formulas that name it, so one that stands only for time.end
    may change. An event may be dropped, or its `stop` changed. A new one counts, since it could
    have passed already.
    """
    binding = [
        key
        for key in dict.fromkeys((*KEYS, *before, *now))
        if not key.startswith((*_MAY_CHANGE, parameters.PREFIX))
        and not (key.startswith(EVENTS) and (key.endswith(".stop") or now.get(key) is None))
    ]
    binding += sorted(parameters.needed(map(now.get, binding), now))
    # A table is compared entry by entry, also with a value for all or a matrix's diagonal.
    tabled = sorted({setting for setting, field in map(by_field.split, binding) if field})
    entries = (f"{setting}.{field}" for setting in tabled for field in by_field.names(now))

    def compared(flat: Flat, key: str) -> Json:
        return by_field.off_diagonal(flat, key) if key in tabled else get(flat, key)

    return [
        change(key, before, now)
        for key in dict.fromkeys((*binding, *entries))
        if compared(before, key) != compared(now, key)
    ]


def get(flat: Flat, key: str) -> Json:
    """Return a setting's value, or if it is unset, the default that `resolved` leaves out."""
    return _IMPLIED.get(key) if (value := by_field.value_of(flat, key)) is None else value


def change(key: str, before: Flat, now: Flat) -> str:
    """Describe how one setting has changed, for a message."""
    return f"{key} was {show(get(before, key))} and is now {show(get(now, key))}"


def ignored_settings(settings: Settings) -> list[str]:
    """List a warning for each key that is not at its default and that the chosen kinds ignore."""
    potential, kinds = settings.potential, KIND_KEYS["potential"]
    others = {key for keys in kinds.values() for key in keys} - set(kinds[potential.kind])
    return [
        f'potential.{key} has no effect with kind "{potential.kind}"'
        for key in sorted(others)
        if getattr(potential, key) != BulkPotential.model_fields[key].default
    ] + _unread_on_walls(settings)


def _unread_on_walls(settings: Settings) -> list[str]:
    """List the warnings of `faces.unread`. A value for all fields gets one if none reads it."""
    notes = [
        faces.unread(own.domain, own.boundary, own.face_tables, own.has_own_value)
        for own in settings.by_field.values()
    ]
    found = [
        f"{own.key(key)} {note}"
        for own, some in zip(settings.by_field.values(), notes, strict=True)
        for key, note in some.items()
        if key in settings.tabled or all(key in other for other in notes)
    ]
    return list(dict.fromkeys(found))
