"""The commands that turn output into other files: plot and export."""

from pathlib import Path

import click

from pch.cli import options
from pch.errors import InputError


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
    from pch.plots import ensemble, run, stale, style
    from pch.storage.result import load_result

    is_ours, output = output is None, output or options.beside(folder, "plots")
    written = []
    if is_sweep(folder):
        if animate:
            raise InputError(f"--animate shows one run, such as {folder / 'members' / '00000.h5'}")
        pictures = ensemble.pictures(load_ensemble(folder, lazy=True))
    else:
        pictures = run.pictures(source := load_result(folder))
        if animate:
            written.append(run.animate(source, output / "animation.gif"))
    written += [style.save(draw(), output / f"{name}.{kind}") for name, draw in pictures.items()]
    click.echo("\n".join(map(str, written)))
    for path in stale.remove(output, written, folder, is_ours=is_ours):
        click.echo(f"pch: removed {path}, which was out of date.", err=True)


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

    for path in export(load(folder), output or options.beside(folder, "export"), fields):
        click.echo(path)


COMMANDS = (plot, export)
