"""Removing pictures that no longer show what a folder holds."""

from collections.abc import Collection
from pathlib import Path

from pch.results.plots.run import PANELS
from pch.results.plots.style import MARK
from pch.storage import files, shared

NAMES = (*PANELS, "overview", "fields", "outcome", "phase_diagram", "final")
_DATA = ("result.h5", "study.json", "members/*.h5", "checkpoints/*.h5")


def remove(folder: Path, written: Collection[Path], source: Path, *, is_ours: bool) -> list[Path]:
    """Remove the folder's stale pictures, and return their paths.

    A picture is stale if `written` has none of its name in any format, or if it is older than the
    data in `source`. An animation is stale only by its age. Unless the folder `is_ours`, the user
    has named it, and a picture goes only if it has pch's mark.
    """
    newest, drawn = 0.0, {path.stem for path in written}
    for path in [source] if source.is_file() else (p for d in _DATA for p in source.glob(d)):
        with shared.unless_gone():
            newest = max(newest, path.stat().st_mtime)
    names = ["animation.gif", *(f"{n}.{kind}" for n in NAMES for kind in ("png", "pdf", "svg"))]
    stale = [
        path
        for path in map(folder.joinpath, names)
        if path.is_file()
        and path not in written
        and (path.stem not in (*drawn, "animation") or path.stat().st_mtime < newest)
        and (is_ours or MARK.encode() in path.read_bytes())
    ]
    with files.writing(folder):
        for path in stale:
            shared.remove(path)
    return stale
