"""The commands that only look: status and check."""

import collections
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pch.cli import options
from pch.cli.printing import echo_json, echo_table, sweep_lines
from pch.errors import InputError

if TYPE_CHECKING:
    from pch.ensemble.survey import Row

MOST_LISTED = 20


@click.command()
@options.folder
@options.as_json
def status(folder: Path, as_json: bool) -> None:
    """Show progress, drifts and failures. Safe while the job runs."""
    from pch.ensemble import survey
    from pch.ensemble.manifest import read_manifest
    from pch.storage.archive import Archive
    from pch.storage.claims import Claim

    found: Row
    if manifest := read_manifest(folder):
        rows = survey.member_rows(manifest, folder)
        counts = collections.Counter(row["status"] for row in rows)
        # The sweep is as far as its most pressing member.
        overall = next(name for name in survey.STATUSES if counts[name])
        found = {
            "status": overall,
            "counts": {n: counts[n] for n in survey.STATUSES},
            "members": rows,
        }
    else:
        archive = Archive.of_run(folder)
        saved = archive.latest()
        found = survey.standing(archive, Claim(folder, "run"), None, strict=False)
        if found["status"] == "pending":
            raise InputError(f"{folder} is no folder with a run of pch")
        found["end"] = saved and saved.header.config["time"]["end"]
    if as_json:
        echo_json(found)
    elif manifest:
        _show_sweep(rows)
    else:
        _show_run(found)


def _show_run(row: "Row") -> None:
    lines = {"status": row["status"]}
    if row["t"] is not None:
        of_end = f" of {row['end']:g} ({row['t'] / row['end']:.0%})" if row["end"] else ""
        lines |= {
            "t": f"{row['t']:.10g}{of_end}",
            "steps": f"{row['steps']:,} in {row['wall_seconds']:.1f} s",
            "energy": f"{row['energy']:.12g}",
            "mass drift": f"{row['mass_drift']:.1e}",
            "ledger drift": f"{row['ledger_drift']:.1e}",
        }
    echo_table(
        lines | {"WARNING": row["warning"], "BREACH": row["breach"], "reason": row["reason"]}
    )


def _show_sweep(rows: "list[Row]") -> None:
    echo_table(sweep_lines(rows))
    listed = [
        row
        for row in rows
        if row["status"] in ("failed", "running", "stopped") or row["breach"] or row["warning"]
    ]
    listed.sort(key=lambda row: row["status"] != "failed")
    for row in listed[:MOST_LISTED]:
        when = "" if row["t"] is None else f" at t = {row['t']:.6g}"
        why = row["reason"] if row["status"] == "failed" else row["breach"] or row["warning"]
        click.echo(f"member {row['member']}: {row['status']}{when}{f': {why}' if why else ''}")
    if len(listed) > MOST_LISTED:
        click.echo(f"and {len(listed) - MOST_LISTED:,} more, which --json lists")


@click.command()
@options.run_file
@options.changes
@options.as_json
def check(file: Path, changes: tuple[str, ...], as_json: bool) -> None:
    """Validate a run file, and show the theorems' bounds, the resolution and the output's size."""
    from pch.config.runfile import read_study

    study = read_study(file, changes)

    from pch.studies import check

    found = check.check(study)
    if as_json:
        echo_json(found)
    else:
        click.echo(check.describe(found))


COMMANDS = (status, check)
