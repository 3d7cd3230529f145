"""Reading from each simulation's files where it stands. That is safe beside a running job."""

import contextlib
import json
from collections.abc import Callable, Mapping
from pathlib import Path

from pch.platform.errors import InputError
from pch.settings.keys import event_names
from pch.settings.schema import Settings
from pch.settings.study import Study
from pch.settings.values import Json
from pch.storage import files, shared
from pch.storage.archive import Archive, Saved
from pch.storage.claims import Claim
from pch.storage.continuing import is_done
from pch.storage.manifest import Manifest
from pch.storage.origin import Fingerprint

Row = dict[str, Json]  # COLUMNS and the events, after "member" and the swept keys in a sweep
Check = Callable[[Saved, Settings, Path], None] | None  # refuses files of another computation

COLUMNS = (
    "status",
    "t",
    "snapshots",
    "energy",
    "mass_drift",
    "ledger_drift",
    "interfaces",
    "steps",
    "wall_seconds",
    "breach",
    "reason",
    "warning",
)
STATUSES = ("running", "stopped", "pending", "failed", "finished")  # the most pressing first


EVENT = "event."  # the prefix of an event's column


def summary_row(summary: Mapping[str, Json]) -> Row:
    """Return the COLUMNS of a run's summary, and a column for each of its events."""
    row = {name: summary.get(name) for name in COLUMNS}
    row |= {EVENT + name: time for name, time in summary.get("events", {}).items()}
    return row | {"warning": row["warning"] or ""}  # older files have none


def sweep_row(study: Study, index: int, member: int, row: Row) -> Row:
    """Return a member's row in a sweep's table: its number, its swept values and its `row`.

    Every member gets the same columns, whatever its files have.
    """
    swept = dict(zip(study.keys, study.rows[index], strict=True))
    events = [EVENT + name for name in event_names(study.base | dict.fromkeys(swept, True))]
    return {"member": member, **swept} | {name: row.get(name) for name in (*COLUMNS, *events)}


def member_claim(folder: Path, member: int, ranks: int = 1) -> Claim:
    return Claim(folder, f"{member:05}", ranks=ranks)


def _failure_path(archive: Archive) -> Path:
    return archive.folder / "failure.json"


def record_failure(archive: Archive, reason: str) -> None:
    """Save why a simulation failed, which a survey then reports even if it has no output."""
    archive.guard()
    files.write_text(_failure_path(archive), json.dumps({"reason": reason}))


def forget_failure(archive: Archive) -> None:
    """Remove what `record_failure` saved, if there is any."""
    with files.writing(archive.folder):
        if shared.refresh(archive.folder):
            shared.remove(_failure_path(archive))


def standing(archive: Archive, claim: Claim) -> Row:
    """Return a simulation's row, judged by the settings that were saved with it."""
    return _standing(archive, claim, None, None, traced=False)[0]


def _standing(
    archive: Archive, claim: Claim, settings: Settings | None, check: Check, *, traced: bool
) -> tuple[Row, Saved | None]:
    """Return a simulation's row, and its latest checkpoint or result.

    With `settings`, a finished run that they would extend counts as stopped. Without them, a
    finished run counts as running while a job holds its claim.
    """
    row: Row = summary_row({"status": "pending", "snapshots": 0})
    holder = claim.holder()
    try:
        saved = archive.latest(traced=traced)
    except InputError as error:
        return row | {"status": "failed", "reason": str(error)}, None
    if saved:
        if settings and check:
            check(saved, settings, archive.result)
        row |= summary_row(saved.header.summary) | {"snapshots": saved.snapshots}
        if row["status"] == "finished":
            if is_done(saved.header, settings) if settings else not holder:
                return row, saved
            row["status"] = "stopped"
    if holder:
        # A claim is rewritten only now and then, so a checkpoint may be newer.
        is_newer = holder.progress.get("steps", 0) >= (row["steps"] or 0)
        return row | (holder.progress if is_newer else {}) | {
            "status": "running",
            "reason": None,
        }, saved
    with contextlib.suppress(OSError, ValueError):
        if failure := shared.read(_failure_path(archive)):
            row |= {"status": "failed"} | json.loads(failure[0])
    return row, saved


def member_row(study: Study, folder: Path, index: int, member: int, check: Check = None) -> Row:
    """Return the row of one member of a sweep.

    `index` is the member's place in the study, and `member` its number in the folder.
    """
    return _row_and_origin(study, folder, index, member, check, traced=False)[0]


def _row_and_origin(
    study: Study, folder: Path, index: int, member: int, check: Check, *, traced: bool
) -> tuple[Row, Fingerprint | None]:
    try:
        settings = study.settings(study.rows[index])
    except InputError:  # values that do not go together; running the member records why
        settings = None
    archive, claim = Archive.of_member(folder, member), member_claim(folder, member)
    row, saved = _standing(archive, claim, settings, check, traced=traced)
    return sweep_row(study, index, member, row), saved.origin if saved else None


def member_rows(manifest: Manifest, folder: Path) -> list[Row]:
    """Return the row of each member of the folder's latest sweep."""
    study = manifest.study(folder)
    return [member_row(study, folder, *numbers) for numbers in enumerate(manifest.active)]


def traced_rows(manifest: Manifest, folder: Path) -> list[tuple[Row, Fingerprint | None]]:
    """Return `member_rows`, each with the Origin that tells later whether its run was replaced."""
    study = manifest.study(folder)
    return [
        _row_and_origin(study, folder, *numbers, None, traced=True)
        for numbers in enumerate(manifest.active)
    ]
