"""The SLURM job that `pch submit` last started for an output folder, as `pch status` shows it."""

import contextlib
import re
import subprocess
from pathlib import Path
from typing import TypedDict

from pch.storage import files

SCRIPT = "job.sbatch"
PATIENCE = 10  # seconds to wait for SLURM's controller


class SlurmJob(TypedDict):
    job: int
    state: str | None  # None if SLURM cannot be asked, or has forgotten the job
    reason: str | None
    requeues: int | None
    log: str | None


def record(folder: Path, job: str) -> None:
    """Note the job's number in a comment at the end of its script."""
    script = (folder / SCRIPT).read_text("utf-8")
    files.write_text(folder / SCRIPT, f"{script}# Submitted as job {job}\n")


def find(folder: Path) -> SlurmJob | None:
    """Ask SLURM about the folder's job. Return None if none was submitted for it."""
    try:
        script = (folder / SCRIPT).read_text("utf-8")
    except (OSError, ValueError):
        return None
    if not (job := re.search(r"^# Submitted as job (\d+)\n\Z", script, re.MULTILINE)):
        return None
    said, log = _ask(job[1], folder), folder / f"slurm-{job[1]}.out"
    state, reason, requeues = (
        (found := re.search(rf"\b{name}=(\S+)", said)) and found[1]
        for name in ("JobState", "Reason", "Restarts")
    )
    return SlurmJob(
        job=int(job[1]),
        state=state,
        reason=None if reason == "None" else reason,
        requeues=int(requeues) if requeues else None,
        log=str(log) if log.exists() else None,
    )


def _ask(job: str, folder: Path) -> str:
    """Return SLURM's record of the job. On another cluster, that number is some other job's."""
    with contextlib.suppress(OSError, subprocess.TimeoutExpired):
        command = ["scontrol", "show", "job", job]
        said = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=PATIENCE
        ).stdout
        place = re.search(r"^ +WorkDir=(.*)$", said, re.MULTILINE)
        if place and folder.samefile(place[1]):
            return said
    return ""


def describe(job: SlurmJob) -> str:
    if not job["state"]:
        return f"{job['job']}, of which SLURM says nothing here"
    text = f"{job['job']} is {job['state']}" + (f" ({job['reason']})" if job["reason"] else "")
    text += f", after {job['requeues']} requeue(s)" if job["requeues"] else ""
    if job["reason"] == "JobLaunchFailure":
        text += ". Its node may not see this folder: choose one that all nodes share"
    if "held" in (job["reason"] or "").lower():
        text += f". To let it start: scontrol release {job['job']}"
    return text
