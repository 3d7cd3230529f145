"""Telling `slurm/requeue.sh` what an exit status cannot, by removing files that it has made."""

import contextlib
import functools
import os
from pathlib import Path


def _remove(suffix: str) -> None:
    if (stem := Path(os.environ.get("PCH_JOB_NOTES", ""))).name.startswith(".pch-job-"):
        with contextlib.suppress(OSError):
            stem.with_suffix(suffix).unlink()


@functools.cache
def note_progress() -> None:
    """Report that something new is saved, so that earlier failures of this job no longer count."""
    _remove(".failures")


def note_own_ending() -> None:
    """Report that pch has given its own reason for failing.

    A launcher that loses a node may exit with the same status.
    """
    _remove(".unexplained")
