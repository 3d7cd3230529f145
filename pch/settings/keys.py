"""Settings as a flat mapping from keys such as "model.gamma": checking, comparing, explaining."""

import copy
from collections.abc import Collection, Mapping

import numpy as np
from pydantic import ValidationError

from pch.platform.errors import InputError
from pch.problem.formulas import expression
from pch.settings import faces, hints, parameters
from pch.settings.schema import KEYS, SECTIONS, Settings
from pch.settings.sections import KIND_KEYS, Boundary, BulkPotential, Event
from pch.settings.values import Json, show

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

    Letter case is ignored, except in a parameter's or an event's name. If the key names no setting,
    the `value` may show what was meant.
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
    """Tell whether a key can name a table: a section, a face or an event."""
    key = key.strip().lower()
    return "." not in key or _is_face(key) or (key.startswith(EVENTS) and key.count(".") == 1)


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
    nested: dict[str, Flat] = {section: {} for section in (*SECTIONS, "face_tables", "written")}
    nested["events"] = {}
    nested["parameters"] = dict(constants)
    for key, value in flat.items():
        table, _, name = key.rpartition(".")
        if constants and parameters.mentioned(value) & nested["parameters"].keys():
            nested["written"][key] = value
        if value is not None and table in SECTIONS:
            nested[table][name] = value
        elif value is not None and _is_face(table):
            nested["face_tables"].setdefault(table.partition(".")[2], {})[name] = value
        elif (
            value is not None
            and key.startswith(EVENTS)
            and flat.get(f"{table}.when", 0) is not None
        ):
            nested["events"].setdefault(table.partition(".")[2], {})[name] = value
    if not any(nested["domain"].get(name) for name in ("length", "shape", "mesh")):
        raise InputError("domain.length is missing")
    try:
        return Settings.model_validate(nested, context=constants)
    except ValidationError as failure:
        error = failure.errors()[0]
    place = error["loc"]
    table = {"face_tables": "boundary", "events": "events"}.get(str(place and place[0]), "")
    key = ".".join(map(str, (table, *place[1:3]) if table else place[:2]))
    if error["type"] == "missing":
        raise InputError(f"{key} is missing")
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if error["type"] in ("too_long", "too_short"):
        cause = "must have one to three entries"
    cause = hints.for_value(key, flat.get(key), cause)
    raise InputError(f"{key} = {show(flat.get(key))} {cause}" if key else cause)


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
    return [change(key, before, now) for key in binding if get(before, key) != get(now, key)]


def get(flat: Flat, key: str) -> Json:
    """Return a setting's value, or if it is unset, the default that `resolved` leaves out."""
    return _IMPLIED.get(key) if flat.get(key) is None else flat[key]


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
    ] + faces.unread(settings.domain, settings.boundary, settings.face_tables)
