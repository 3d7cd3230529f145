"""`pch check`."""

from pathlib import Path

import click

from pch.cli import options
from pch.cli.printing import echo_json
from pch.settings.runfile import read_study
from pch.studies import check as checking


@click.command()
@options.run_file
@options.changes
@options.as_json
def check(file: Path, changes: tuple[str, ...], as_json: bool) -> None:
    """Validate a run file, and show the theorems' bounds, the resolution and the output's size."""
    study = read_study(file, changes)

    found = checking.check(study)
    if as_json:
        echo_json(found)
    else:
        click.echo(checking.describe(found))
