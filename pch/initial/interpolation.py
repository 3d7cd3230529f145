"""Bringing a source's values onto the grid."""

import numpy as np

from pch.errors import InputError
from pch.initial import scattered
from pch.initial.sources import Source
from pch.jit import Floats, Ints
from pch.model.grid import AXES, Grid
from pch.model.problem import Space
from pch.model.radial import Radial


def interpolate(source: Source, grid: Space, key: str) -> tuple[Floats, float | None]:
    """The values at the nodes, and the source's own mass where that is known."""
    if source.points is not None or not isinstance(grid, Grid):
        return scattered.interpolate(source, grid, key), source.mass
    values, mass = _between_boxes(source, grid, key)
    return values, source.mass if isinstance(grid, Radial) else mass


def _between_boxes(source: Source, grid: Grid, key: str) -> tuple[Floats, float]:
    """The multilinear interpolant at the nodes, and the source's own mass by the trapezoid rule."""
    values, mass = source.values, source.values
    for axis, nodes in enumerate(grid.coordinates.values()):
        length, wraps, count = grid.length[axis], grid.periodic[axis], values.shape[axis]
        if source.axes:
            x = source.axes[axis]
        else:  # on a periodic axis, a last value that repeats the first is the far end
            ends = source.values.take(0, axis), source.values.take(-1, axis)
            closed = not wraps or (count != len(nodes) and np.allclose(*ends, 0, 1e-12))
            x = np.linspace(0, length, count, endpoint=bool(closed))
        if count == len(nodes) and np.abs(x - nodes).max() < 0.01 * grid.spacing[axis]:
            x = nodes  # the grid itself, written with fewer digits
        first, last = x[1] - x[0], x[-1] - x[-2]
        if abs(x[0]) > 0.51 * first or not -0.51 * last <= length - x[-1] <= (0.51 + wraps) * last:
            raise InputError(
                f"{key}: its {AXES[axis]} runs from {x[0]:g} to {x[-1]:g}, "
                f"and the domain from 0 to domain.length = {length:g}"
            )
        rows = np.arange(count)
        if wraps and x[-1] < x[0] + length * (1 - 1e-12):
            x = np.concatenate([[x[-1] - length], x, [x[0] + length]])
            rows = np.concatenate([[count - 1], rows, [0]])
        corners = np.concatenate([[0], x[(x > 0) & (x < length)], [length]])
        values = _along(values, axis, rows, x, nodes)
        at_corners = _along(mass, 0, rows, x, corners)
        mass = np.tensordot(np.diff(corners), at_corners[1:] + at_corners[:-1], 1) / 2
    return values, float(mass)


def _along(values: Floats, axis: int, rows: Ints, x: Floats, points: Floats) -> Floats:
    left = np.clip(np.searchsorted(x, points, side="right") - 1, 0, len(x) - 2)
    share = np.clip((points - x[left]) / (x[left + 1] - x[left]), 0, 1)
    share = share.reshape(-1, *[1] * (values.ndim - axis - 1))
    return values.take(rows[left], axis) * (1 - share) + values.take(rows[left + 1], axis) * share
