"""The commands that run simulations: run, converge and paper."""

import math
import shlex
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pch import parallel
from pch.cli import options, printing, stray
from pch.errors import InputError

if TYPE_CHECKING:
    from pch.config.study import Study
    from pch.jobs.running import Ending

_STARTED = time.monotonic()


def _read(file: Path, changes: tuple[str, ...]) -> "Study":
    from pch.config.runfile import read_study

    return parallel.on_root(parallel.world(), lambda: read_study(file, changes))


def _execute(
    study: "Study",
    folder: Path,
    max_wall: str | None,
    ranks_per_member: int,
    *,
    replace: bool,
    file: Path | None = None,
    prepare: Callable[[], None] = lambda: None,
) -> "Ending":
    """Rank 0 calls `prepare` once the folder is the study's."""
    from pch.jobs.admission import Admission
    from pch.jobs.running import run_study
    from pch.simulation.stopping import Stop, parse_duration

    limit = math.inf if max_wall is None else parse_duration(max_wall, "--max-wall")
    stop = Stop(limit, spent=time.monotonic() - _STARTED)
    world, admission = parallel.world(), Admission(folder, replace=replace, run_file=file)
    with admission.undone_if_refused():
        admitted = parallel.on_root(world, lambda: admission.admit(study))
        parallel.on_root(world, prepare)
        return run_study(
            admitted, folder, stop, ranks_per_member=ranks_per_member, shown=True, may_exit=True
        )


@click.command()
@options.run_file
@options.output("results/ and FILE's name")
@options.changes
@options.replace
@options.max_wall
@options.ranks_per_member
@click.argument("petsc_options", metavar="[-- PETSC OPTIONS]", nargs=-1)
def run(
    file: Path,
    output: Path | None,
    changes: tuple[str, ...],
    replace: bool,
    max_wall: str | None,
    ranks_per_member: int,
    petsc_options: tuple[str, ...],
) -> None:
    """Run a simulation or a sweep, alone or under MPI. The same command again resumes."""
    from pch.petsc import library as petsc

    try:
        petsc.split_options(shlex.join(petsc_options))
    except ValueError as error:
        words = [*(change for change in changes if "=" not in change), *petsc_options]
        raise InputError(stray.hint(words) or f"after the run file, {error}") from None
    petsc.command_line[:] = petsc_options
    study, folder = _read(file, changes), output or options.default_folder(file)
    ending = _execute(study, folder, max_wall, ranks_per_member, replace=replace, file=file)
    if parallel.speaks():
        lines = (
            printing.run_lines(ending.summary)
            if ending.summary
            else printing.sweep_lines(ending.rows)
        )
        finished = folder / ("summary.csv" if study.keys else "result.h5")
        lines["output"] = folder if ending.error and not study.keys else finished
        printing.echo_table(lines)
    if ending.error:
        raise ending.error


@click.command()
@options.run_file
@options.output("results/ and FILE's name with -converge")
@options.changes
@options.replace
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
    replace: bool,
    levels: int,
    threshold: float,
    max_wall: str | None,
    ranks_per_member: int,
    as_json: bool,
) -> None:
    """Refine Δx and Δt separately: observed orders, and until when the run is resolved."""
    from pch.studies import convergence, convergence_report

    world, given = parallel.world(), _read(file, changes)
    folder = output or options.default_folder(file, "-converge")
    study = parallel.on_root(world, lambda: convergence.refinements(given, levels, folder))
    ending = _execute(
        study,
        folder,
        max_wall,
        ranks_per_member,
        replace=replace,
        file=file,
        prepare=lambda: convergence.save_noise(given, study),
    )
    if ending.error:
        raise ending.error
    found, text = parallel.on_root(world, lambda: convergence_report.write(folder, threshold))
    if parallel.speaks():
        (printing.echo_json if as_json else click.echo)(found if as_json else text)


@click.command()
@options.output("results/paper")
@options.replace
@options.max_wall
def paper(output: Path | None, replace: bool, max_wall: str | None) -> None:
    """Run every computation of the paper, and write one HTML report."""
    from pch.studies import paper, paper_report

    folder = output or Path("results", "paper")
    if error := _execute(paper.study(), folder, max_wall, 1, replace=replace).error:
        raise error
    text = parallel.on_root(parallel.world(), lambda: paper_report.write(folder))
    if parallel.speaks():
        click.echo(text)


COMMANDS = (run, converge, paper)
