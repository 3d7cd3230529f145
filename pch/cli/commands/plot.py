"""`pch plot`."""

from pathlib import Path

import click

from pch.cli import options
from pch.platform.errors import InputError
from pch.results.loading import load_ensemble, load_result
from pch.results.plots import ensemble, run, stale, style
from pch.storage.manifest import is_sweep


@click.command()
@options.folder
@options.output("DIR/plots")
@click.option(
    "--format", "kind", type=click.Choice(["png", "pdf", "svg"]), default="png", show_default=True
)
@click.option("--animate", is_flag=True, help="Write an animation of a run as well, as a GIF.")
def plot(folder: Path, output: Path | None, kind: str, animate: bool) -> None:
    """Draw a run, a sweep, or one member's .h5 file."""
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
