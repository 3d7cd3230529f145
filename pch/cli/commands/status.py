"""`pch status`."""

import datetime
from pathlib import Path

import click

from pch.cli import options, slurm_job
from pch.cli.printing import echo_json, echo_table, event_time, sweep_lines
from pch.storage.status import status as status_of
from pch.storage.survey import Row

MOST_LISTED = 20  # members that get a line of their own
NOTICEABLE = 10  # seconds without progress that are worth a mention


@click.command()
@options.folder
@options.as_json
def status(folder: Path, as_json: bool) -> None:
    """Show progress, drifts and failures. Safe while the job runs.

    DIR is an output folder, one of its .h5 files, or a folder of output folders.
    """
    job = slurm_job.find(folder)
    found = status_of(folder, is_submitted=job is not None)
    if as_json:
        echo_json(found | ({"slurm": job} if job else {}))
    elif "runs" in found:
        _show_runs(found["runs"])
    elif "members" in found:
        _show_sweep(found["members"])
    else:
        _show_run(found)
    if job and not as_json:
        echo_table({"SLURM job": slurm_job.describe(job), "its log": job["log"]})


def _standstill(rows: list[Row]) -> str:
    """Return the longest time that any of these runs has made no progress, or "" if it is short."""
    seconds = max(row.get("still_seconds") or 0 for row in rows)
    return str(datetime.timedelta(seconds=seconds)) if seconds >= NOTICEABLE else ""


def _show_runs(runs: dict[str, Row]) -> None:
    width = max(map(len, runs))
    for name, found in runs.items():
        rows = found.get("members", [found])
        if "counts" in found:
            note = ", ".join(f"{n:,} {status}" for status, n in found["counts"].items() if n)
        elif found["t"] is None:
            note = found["reason"] or ""
        else:
            note = f"t = {found['t']:.6g}" + (f" of {found['end']:g}" if found["end"] else "")
        if still := _standstill(rows):
            note += f", no progress for {still}"
        flags = (key.upper() for key in ("warning", "breach") if any(row[key] for row in rows))
        click.echo("  ".join([f"{name:<{width}}", f"{found['status']:<8}", note, *flags]))


def _show_run(row: Row) -> None:
    lines = {"status": row["status"], "no progress for": _standstill([row])}
    if row["t"] is not None:
        of_end = f" of {row['end']:g} ({row['t'] / row['end']:.0%})" if row["end"] else ""
        lines |= {
            "t": f"{row['t']:.10g}{of_end}",
            "steps": f"{row['steps']:,} in {row['wall_seconds']:.1f} s",
            "energy": f"{row['energy']:.12g}",
            "mass drift": f"{row['mass_drift']:.1e}",
            "ledger drift": f"{row['ledger_drift']:.1e}",
        }
    lines |= {k.replace(".", " "): event_time(t) for k, t in row.items() if k.startswith("event.")}
    echo_table(
        lines | {"WARNING": row["warning"], "BREACH": row["breach"], "reason": row["reason"]}
    )


def _show_sweep(rows: list[Row]) -> None:
    echo_table(sweep_lines(rows) | {"no progress for": _standstill(rows)})
    listed = [
        row
        for row in rows
        if row["status"] in ("failed", "running", "stopped") or row["breach"] or row["warning"]
    ]
    listed.sort(key=lambda row: (row["status"] != "failed", not _standstill([row])))
    for row in listed[:MOST_LISTED]:
        when = "" if row["t"] is None else f" at t = {row['t']:.6g}"
        if still := _standstill([row]):
            when += f", no progress for {still}"
        why = row["reason"] if row["status"] == "failed" else row["breach"] or row["warning"]
        click.echo(f"member {row['member']}: {row['status']}{when}{f': {why}' if why else ''}")
    if len(listed) > MOST_LISTED:
        click.echo(f"and {len(listed) - MOST_LISTED:,} more, which --json lists")
