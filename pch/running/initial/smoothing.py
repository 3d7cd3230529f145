"""Warning when interpolation onto a box changes initial data more than the user may expect."""

from collections.abc import Sequence

import numpy as np

from pch.platform.arrays import Floats
from pch.problem.grid import Grid
from pch.running.initial.interpolation import SourceAxis, interpolate_axis, place_on_axis
from pch.running.initial.source import InitialSource

# A change by this share of the data's standard deviation gets a warning. Noise changes by 0.5 or
# more on a grid that is no finer than its own, and a resolved pattern by less than 0.1.
LARGE_CHANGE = 0.25
_ON_A_NODE = 0.01  # of a cell


def warning(source: InitialSource, grid: Grid, key: str) -> str:
    """Return a warning of what the grid does to the data and which cells would keep them, or ""."""
    values = source.values
    if source.points is not None or not np.ptp(values):
        return ""
    source_axes = [place_on_axis(source, grid, axis, key) for axis in range(grid.dimension)]
    cells = [
        _cells_that_keep(source_axis, grid, axis) for axis, source_axis in enumerate(source_axes)
    ]
    if tuple(cells) == grid.cells:
        return ""
    change = _relative_change(values, source_axes, grid)
    given = f"{key} has {_size(values.shape)} values"
    nodes = f"{_size(grid.shape)} nodes"
    effect = f"changes them by {float(f'{100 * change:.2g}'):g} % of their standard deviation"
    shown = cells[0] if len(set(cells)) == 1 else cells
    remedy = (
        "Raise domain.cells, or smooth the data first"
        if None in cells
        else f"To keep every value as it is, set domain.cells = {shown}"
    )
    if not source.has_places and values.shape != grid.cells == values.shape[::-1]:
        return (
            f"{given}, and domain.cells is {_size(grid.cells)}. x comes first, so the data may "
            f"need transposing. As they are, they are stretched over {nodes}, which {effect}."
        )
    if not source.has_places and any(
        count == own != fitting
        for count, own, fitting in zip(values.shape, grid.cells, cells, strict=True)
    ):
        return (
            f"{given}, as if one for each cell, but pch keeps u at the cells' corners, on {nodes}. "
            "The values are stretched from wall to wall, so those of cell centres move by up to "
            f"half a cell, and interpolation {effect}. {remedy}."
        )
    if change > LARGE_CHANGE:
        return f"{given}, whose fine detail {nodes} cannot hold: interpolation {effect}. {remedy}."
    return ""


def _size(shape: Sequence[int]) -> str:
    return " × ".join(map(str, shape))


def _cells_that_keep(source_axis: SourceAxis, grid: Grid, axis: int) -> int | None:
    """Find a number of cells, near the present one, that puts a node on every value."""
    count, present = len(source_axis.places), grid.cells[axis]
    # The values may reach from wall to wall, go round a periodic axis, or lie at cell centres.
    for fewest in (present, count - 1, count, 2 * count):
        cells = fewest * max(1, round(present / fewest))
        at = source_axis.places * cells / grid.length[axis]
        if cells >= 2 + grid.periodic[axis] and np.abs(at - at.round()).max() < _ON_A_NODE:
            return cells
    return None


def _relative_change(values: Floats, source_axes: list[SourceAxis], grid: Grid) -> float:
    """Return the RMS difference of the field on the grid from the data, over their own deviation.

    It is taken at the data's own places. Only the nodes beside each value are computed, since the
    grid may yet be refused as too large.
    """
    field = values
    for axis, source_axis in enumerate(source_axes):
        spacing = grid.spacing[axis]
        at = np.clip(source_axis.places / spacing, 0, grid.cells[axis])
        left = np.minimum(np.floor(at), grid.cells[axis] - 1)
        share = (at - left).reshape(-1, *[1] * (values.ndim - axis - 1))
        below, above = (
            interpolate_axis(field, axis, source_axis, spacing * node) for node in (left, left + 1)
        )
        field = below * (1 - share) + above * share
    return float(np.sqrt(np.mean((field - values) ** 2)) / values.std())
