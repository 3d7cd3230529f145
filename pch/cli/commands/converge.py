"""`pch converge`."""

import logging
from pathlib import Path

import click

from pch.cli import computing, options, printing
from pch.platform import parallel
from pch.platform.errors import SimulationError
from pch.storage.replacing import OTHER_ORDERS
from pch.studies import choosing_order, convergence, convergence_report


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
    world, given = parallel.world(), computing.read(file, changes)
    folder = output or options.default_folder(file, "-converge")
    study = parallel.on_root(world, lambda: convergence.refinements(given, levels, folder))
    ending = computing.execute(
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
    if others := choosing_order.other_orders(study):
        if parallel.speaks():
            logging.getLogger("pch").info("Running the other orders in space on the given cells.")
        within = folder / OTHER_ORDERS
        error = computing.execute(others, within, max_wall, ranks_per_member, replace=True).error
        if error and not isinstance(error, SimulationError):  # an order that fails is left out
            raise error
    found, text = parallel.on_root(
        world, lambda: convergence_report.write(folder, threshold, others)
    )
    if parallel.speaks():
        (printing.echo_json if as_json else click.echo)(found if as_json else text)
