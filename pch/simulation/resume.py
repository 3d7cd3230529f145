"""Whether what is on disk is the same computation as the one asked for, and whether it is done."""

from pch.config import keys
from pch.config.settings import Settings
from pch.errors import InputError
from pch.simulation.initial import initial_digest
from pch.storage.layout import Header


def is_done(header: Header, settings: Settings) -> bool:
    summary, time = header.summary, settings.time
    if summary["status"] != "finished":
        return False
    at_rest = summary["steady"] and (time.steady or 0) >= header.config["time"]["steady"]
    return bool(at_rest or summary["t"] >= time.end)


def refuse_changes(place: object, changes: list[str]) -> None:
    if changes:
        raise InputError(
            f"{place} holds another computation: {'; '.join(changes)}. "
            "Restore the settings, or choose another output folder"
        )


def check_continues(header: Header, settings: Settings, place: object) -> None:
    # Validating fills in the defaults of keys that a later release has added.
    before = keys.flatten(keys.resolved(keys.validate(keys.flatten(header.config))))
    changes = keys.differences(before, keys.flatten(keys.resolved(settings)))
    if not changes and header.summary["initial_digest"] != initial_digest(settings):
        changes.append(f"the content of initial.file ({settings.initial.file}) has changed")
    if header.summary["t"] > settings.time.end:
        changes.append(
            f"it has reached t = {header.summary['t']:g}, beyond time.end = {settings.time.end:g}"
        )
    refuse_changes(place, changes)
