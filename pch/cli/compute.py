"""The commands that run simulations: run, converge and paper."""

import collections
import math
import shlex
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pch import parallel
from pch.cli import options
from pch.errors import InputError

if TYPE_CHECKING:
    from pch.config.study import Study
    from pch.ensemble.running import Ending

_STARTED = time.monotonic()


def _read(file: Path, changes: tuple[str, ...]) -> "Study":
    from pch.config.runfile import read_study

    return parallel.on_root(parallel.world(), lambda: read_study(file, changes))


def _execute(study: "Study", folder: Path, max_wall: str | None, ranks_per_member: int) -> "Ending":
    from pch.ensemble.running import run_study
    from pch.simulation.stopping import Stop, parse_duration

    limit = math.inf if max_wall is None else parse_duration(max_wall, "--max-wall")
    stop = Stop(limit, spent=time.monotonic() - _STARTED)
    return run_study(study, folder, stop, ranks_per_member=ranks_per_member, shown=True)


@click.command()
@options.run_file
@options.output("results/ and FILE's name")
@options.changes
@options.max_wall
@options.ranks_per_member
@click.argument("petsc_options", metavar="[-- PETSC OPTIONS]", nargs=-1)
def run(
    file: Path,
    output: Path | None,
    changes: tuple[str, ...],
    max_wall: str | None,
    ranks_per_member: int,
    petsc_options: tuple[str, ...],
) -> None:
    """Run a simulation or a sweep, alone or under MPI. The same command again resumes."""
    from pch.solvers import petsc

    try:
        petsc.split_options(shlex.join(petsc_options))
    except ValueError as error:
        raise InputError(f"after the run file, {error}") from None
    petsc.command_line[:] = petsc_options
    study, folder = _read(file, changes), output or options.default_folder(file)
    ending = _execute(study, folder, max_wall, ranks_per_member)
    if parallel.speaks():
        lines = _sweep_summary(ending.rows) if study.keys else _run_summary(ending.rows[0])
        finished = folder / ("summary.csv" if study.keys else "result.h5")
        lines["output"] = folder if ending.error and not study.keys else finished
        for name, value in lines.items():
            click.echo(f"{name:<18} {value}")
    if ending.error:
        raise ending.error


def _run_summary(summary: dict[str, Any]) -> dict[str, Any]:
    rejected = f" ({summary['rejected']:,} rejected)" if summary["rejected"] else ""
    lines = {
        summary["status"]: f"at t = {summary['t']:.10g} after {summary['wall_seconds']:.1f} s",
        "steps": f"{summary['steps']:,}{rejected}",
        "Newton iterations": f"{summary['newton_iterations']:,}",
        "energy": f"{summary['energy']:.12g}",
        **{f"{name} drift": f"{drift:.1e}" for name, drift in summary["drifts"].items()},
        "max |u|": f"{summary['max_abs_u']:.6g}",
    }
    if bound := summary["u_bound"]:
        lines["max |u|"] += f", {summary['max_abs_u'] / bound:.1%} of the L∞ bound {bound:.6g}"
    if summary["steady"]:
        lines["steady"] = summary["reason"]
    if summary["breach"]:
        lines["BREACH"] = summary["breach"]
    return lines


def _sweep_summary(rows: list[dict[str, Any]]) -> dict[str, Any]:
    counts = collections.Counter(row["status"] for row in rows)
    lines = {
        "members": ", ".join(f"{count:,} {status}" for status, count in counts.items()),
        "steps": f"{sum(row['steps'] or 0 for row in rows):,}",
        "mass drift": f"{max(row['mass_drift'] or 0 for row in rows):.1e} at most",
        "ledger drift": f"{max(row['ledger_drift'] or 0 for row in rows):.1e} at most",
    }
    if breached := sum(bool(row["breach"]) for row in rows):
        lines["BREACH"] = f"in {breached} member(s)"
    return lines


@click.command()
@options.run_file
@options.output("results/ and FILE's name with -converge")
@options.changes
@click.option(
    "--levels",
    type=click.IntRange(3, 8),
    default=3,
    show_default=True,
    help="Resolutions in space and in time, the file's own being the coarsest.",
)
@click.option(
    "--threshold",
    type=click.FloatRange(min=0, min_open=True),
    default=0.01,
    show_default=True,
    help="The error that still counts as resolved, as a fraction of the run's range of u.",
)
@options.max_wall
@options.ranks_per_member
@options.as_json
def converge(
    file: Path,
    output: Path | None,
    changes: tuple[str, ...],
    levels: int,
    threshold: float,
    max_wall: str | None,
    ranks_per_member: int,
    as_json: bool,
) -> None:
    """Refine Δx and Δt separately: observed orders, and until when the run is resolved."""
    from pch.studies import convergence

    world, given = parallel.world(), _read(file, changes)
    study = parallel.on_root(world, lambda: convergence.refinements(given, levels))
    folder = output or options.default_folder(file, "-converge")
    if error := _execute(study, folder, max_wall, ranks_per_member).error:
        raise error
    click.echo(
        parallel.on_root(world, lambda: convergence.report(folder, threshold, as_json))
        * parallel.speaks(),
        nl=False,
    )


@click.command()
@options.output("results/paper")
@options.max_wall
def paper(output: Path | None, max_wall: str | None) -> None:
    """Run every computation of the paper, and write one HTML report."""
    from pch.studies import paper, paper_report

    folder = output or Path("results", "paper")
    if error := _execute(paper.study(), folder, max_wall, 1).error:
        raise error
    text = parallel.on_root(parallel.world(), lambda: paper_report.write(folder))
    if parallel.speaks():
        click.echo(text)


COMMANDS = (run, converge, paper)
