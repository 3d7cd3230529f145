"""The commands that turn output into other files: plot and export."""

from pathlib import Path

import click

from pch.cli import options
from pch.errors import InputError


def _beside(source: Path, name: str) -> Path:
    """In a folder's own subfolder; for one member's file, in a subfolder of the sweep's."""
    if source.is_dir():
        return source / name
    if source.parent.name == "members":
        return source.parent.parent / name / source.stem
    return source.parent / name


@click.command()
@options.folder
@options.output("DIR/plots")
@click.option(
    "--format", "kind", type=click.Choice(["png", "pdf", "svg"]), default="png", show_default=True
)
@click.option("--animate", is_flag=True, help="Write an animation of a run as well, as a GIF.")
def plot(folder: Path, output: Path | None, kind: str, animate: bool) -> None:
    """Draw a run, a sweep, or one member's .h5 file."""
    from pch.ensemble.manifest import is_sweep
    from pch.ensemble.results import load_ensemble
    from pch.plots import ensemble, run, style
    from pch.storage.result import load_result

    output = output or _beside(folder, "plots")
    if is_sweep(folder):
        if animate:
            raise InputError(f"--animate shows one run, such as {folder / 'members' / '00000.h5'}")
        figures = ensemble.figures(load_ensemble(folder, lazy=True))
    else:
        source = load_result(folder)
        figures = run.figures(source)
        if animate:
            click.echo(run.animate(source, output / "animation.gif"))
    for name, figure in figures.items():
        click.echo(style.save(figure, output / f"{name}.{kind}"))


@click.command()
@options.folder
@options.output("DIR/export")
@click.option(
    "--fields",
    type=click.Choice(["csv", "paraview", "none"]),
    help="The form of u and p.  [default: csv in 1-D, otherwise paraview]",
)
def export(folder: Path, output: Path | None, fields: str | None) -> None:
    """Write a run or a sweep as CSV, and as a time series for ParaView."""
    from pch.export import export
    from pch.jobs.loading import load

    for path in export(load(folder), output or _beside(folder, "export"), fields):
        click.echo(path)


COMMANDS = (plot, export)
