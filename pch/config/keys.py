"""Settings as a flat mapping from keys such as "model.gamma": checking, comparing, explaining."""

import difflib
import json
from collections.abc import Mapping

import numpy as np
from pydantic import ValidationError

from pch.config.settings import KEYS, KIND_KEYS, Settings
from pch.config.values import Json
from pch.errors import InputError

Flat = dict[str, Json]

# These may change between restarts, since they leave the part already computed valid.
_FREE = ("time.end", "time.steady", "output.", "solver.engine", "solver.petsc", "initial.file")
_BY_LOWER_CASE = {key.lower(): key for key in KEYS}


def show(value: object) -> str:
    """A value as a run file would have it, cut short if long."""
    text = "unset" if value is None else json.dumps(value, ensure_ascii=False, default=str)
    return text if len(text) <= 80 else text[:77] + "..."


def canonical(key: str) -> str:
    """The setting that `key` names, in any letter case."""
    lowered = key.strip().lower()
    if lowered in _BY_LOWER_CASE:
        return _BY_LOWER_CASE[lowered]
    if inside := [known for known in KEYS if known.startswith(f"{lowered}.")]:
        raise InputError(f"{key} is a section, with the settings {', '.join(inside)}")
    misplaced = [known for known in KEYS if known.endswith("." + lowered.rpartition(".")[2])]
    close = difflib.get_close_matches(lowered, misplaced or KEYS, 1, 0 if misplaced else 0.6)
    advice = f" Did you mean {close[0]}?" if close else ""
    raise InputError(f"{key[:80]} is not a setting.{advice}")


def plain(value: object) -> Json:
    """NumPy's numbers, tuples and paths as the types that a run file gives."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return str(value) if hasattr(value, "__fspath__") else value


def flatten(nested: Mapping[str, object], prefix: str = "") -> Flat:
    flat: Flat = {}
    for name, value in nested.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping) and "." not in key:
            entries = flatten(value, f"{key}.")
        else:
            entries = {canonical(key): plain(value)}
        if twice := entries.keys() & flat.keys():
            raise InputError(f"{twice.pop()} is given twice")
        flat |= entries
    return flat


def validate(flat: Flat) -> Settings:
    nested: dict[str, Flat] = {section: {} for section in Settings.model_fields}
    for key, value in flat.items():
        if value is not None:
            section, _, name = key.partition(".")
            nested[section][name] = value
    try:
        return Settings.model_validate(nested)
    except ValidationError as failure:
        error = failure.errors()[0]
    key = ".".join(map(str, error["loc"][:2]))
    if error["type"] == "missing":
        raise InputError(f"{key} is missing")
    cause = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if error["type"] in ("too_long", "too_short"):
        cause = "must have one to three entries"
    raise InputError(f"{key} = {show(flat.get(key))} {cause}" if key else cause)


def resolved(settings: Settings) -> dict[str, Flat]:
    """The nested form with every default filled in, which is itself a valid configuration."""
    nested = settings.model_dump(mode="json", exclude_none=True)
    for name in nested["domain"]:
        values = list(settings.domain.per_axis(name))
        nested["domain"][name] = values[0] if settings.dimension == 1 else values
    return nested


def differences(before: Flat, now: Flat) -> list[str]:
    """The changes that make `now` another computation than `before`."""
    return [
        f"{key} was {show(before.get(key))} and is now {show(now.get(key))}"
        for key in KEYS
        if before.get(key) != now.get(key) and not key.startswith(_FREE)
    ]


def unread(settings: Settings) -> list[str]:
    """Notes on keys that were changed from their defaults and that the chosen kinds ignore."""
    notes = []
    for name, kinds in KIND_KEYS.items():
        section = getattr(settings, name)
        others = {key for keys in kinds.values() for key in keys} - set(kinds[section.kind])
        notes += [
            f'{name}.{key} has no effect with kind "{section.kind}"'
            for key in sorted(others)
            if getattr(section, key) != type(section).model_fields[key].default
        ]
    return notes
