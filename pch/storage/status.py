"""Where the work at a path stands: a run, a sweep, one file, or a folder of runs."""

import collections
from pathlib import Path

from pch.platform.errors import InputError
from pch.storage import shared, survey
from pch.storage.archive import Archive, read_result
from pch.storage.claims import Claim
from pch.storage.manifest import read_manifest
from pch.storage.survey import Row


def status(path: Path, *, is_submitted: bool = False) -> Row:
    """Return what `pch status` reports of a path. A folder of runs has each under "runs"."""
    if found := _of_folder(path) if path.is_dir() else _of_file(path):
        return found
    if is_submitted:  # and its job has not begun
        return survey.summary_row({"status": "pending"}) | {"end": None, "still_seconds": None}
    inside = sorted(one for one in shared.listing(path) if one.is_dir()) if path.is_dir() else []
    runs = {one.name: found for one in inside if (found := _of_listed(one))}
    if not runs:
        raise InputError(f"{path} is no folder with a run of pch, and no result of one")
    return {"status": _most_pressing(list(runs.values())), "runs": runs}


def _most_pressing(rows: list[Row]) -> str:
    """Return the rows' status that comes first in `survey.STATUSES`."""
    return min((row["status"] for row in rows), key=survey.STATUSES.index)


def _of_listed(folder: Path) -> Row | None:
    """Return the status of one folder among many, in which an error counts as a failed run."""
    try:
        return _of_folder(folder)
    except (InputError, OSError) as error:  # one damaged run must not hide the others
        return survey.summary_row({"status": "failed", "reason": str(error)})


def _of_folder(folder: Path) -> Row | None:
    if manifest := read_manifest(folder):
        rows = survey.member_rows(manifest, folder)
        claimed = {path.stem for path in shared.listing(folder / "claims")}
        for row in rows:
            claim = survey.member_claim(folder, row["member"])
            row["still_seconds"] = (
                _still_seconds(row, claim) if f"{row['member']:05}" in claimed else None
            )
        counts = collections.Counter(row["status"] for row in rows)
        return {
            "status": _most_pressing(rows),
            "counts": {name: counts[name] for name in survey.STATUSES},
            "members": rows,
        }
    return _of_run(Archive.of_run(folder), Claim(folder, "run"))


def _of_file(path: Path) -> Row | None:
    if path.name == "result.h5":
        return _of_run(Archive.of_run(path.parent), Claim(path.parent, "run"))
    if path.parent.name == "members" and path.stem.isdigit():
        place = path.parent.parent, int(path.stem)
        return _of_run(Archive.of_member(*place), survey.member_claim(*place))
    if not path.is_file():
        return None
    saved = read_result(path)
    row = survey.summary_row(saved.header.summary)
    return row | {"snapshots": saved.snapshots, "end": saved.header.config["time"]["end"]}


def _of_run(archive: Archive, claim: Claim) -> Row | None:
    saved, found = archive.latest(), survey.standing(archive, claim)
    if found["status"] == "pending":
        return None
    end = saved and saved.header.config["time"]["end"]
    return found | {"end": end, "still_seconds": _still_seconds(found, claim)}


def _still_seconds(row: Row, claim: Claim) -> int | None:
    """Return the seconds without progress of the job that has a run, or died or hung with it."""
    holder = claim.last_holder() if row["status"] != "finished" else None
    return holder.still_seconds if holder else None
