"""`pch compile`."""

from pathlib import Path

import click

from pch.cli import computing, options
from pch.platform import parallel
from pch.running.jobs.precompiling import fill_cache


@click.command()
@options.run_file
@options.changes
def compile(file: Path, changes: tuple[str, ...]) -> None:
    """Compile the kernels that FILE needs on this type of processor, so that no job waits."""
    note = fill_cache(computing.read(file, changes))
    if parallel.speaks():
        click.echo(note)
