"""`pch analyse`."""

from pathlib import Path

import click

from pch.cli import options
from pch.cli.printing import echo_json
from pch.results.loading import load
from pch.studies import analysis


@click.command()
@options.folder
@options.output("DIR/analysis")
@click.option(
    "--window",
    type=(float, float),
    metavar="FROM TO",
    help="The times over which the exponent is fitted.  [default: chosen by the domains' length]",
)
@options.as_json
def analyse(
    folder: Path, output: Path | None, window: tuple[float, float] | None, as_json: bool
) -> None:
    """Measure coarsening: lengths, structure factors, phase fractions and interfaces' paths."""
    found = analysis.write(
        load(folder, lazy=True), output or options.beside(folder, "analysis"), window
    )
    if as_json:
        echo_json(found)
    else:
        click.echo(analysis.describe(found))
