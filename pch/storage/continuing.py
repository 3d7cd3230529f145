"""The rules for going on with what a folder holds, as far as its settings and summary tell."""

from typing import NoReturn

from pch.platform.errors import InputError
from pch.settings.schema import Settings
from pch.storage.layout import Header

# These may change after a failure, since that is the way on from the last good step.
STEPPING = ("time.step", "time.tolerance", "time.max_step")


class OtherComputation(InputError):
    """An error for a folder that holds another computation, which --replace would move aside."""


def is_done(header: Header, settings: Settings) -> bool:
    """Tell whether a saved run has nothing left to compute under these settings.

    It must have finished, and be at `time.end`, at rest by `time.steady`, or at an event that still
    stops it.
    """
    summary, time = header.summary, settings.time
    if summary["status"] != "finished":
        return False
    at_rest = summary["steady"] and (time.steady or 0) >= header.config["time"]["steady"]
    event = settings.events.get(summary.get("ended_by") or "")
    return bool(at_rest or (event and event.stop) or summary["t"] >= time.end)


def refuse(finding: str, remedy: str = "Choose") -> NoReturn:
    """Raise OtherComputation. `remedy` is the words that lead up to "another output folder"."""
    raise OtherComputation(
        f"{finding}. {remedy} another output folder, or add --replace (replace=True in Python) "
        "to move it aside"
    )


def refuse_changes(place: object, changes: list[str]) -> None:
    """Raise OtherComputation if there are any `changes` from the settings saved at `place`."""
    if changes:
        finding = f"{place} holds another computation: {'; '.join(changes)}"
        refuse(finding, "Restore the settings, choose")
