"""Interpolating initial data onto the grid."""

from typing import NamedTuple

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.platform.errors import InputError
from pch.problem.domains import Space
from pch.problem.grid import AXES, Grid
from pch.problem.radial import Radial
from pch.running.initial import scattered
from pch.running.initial.source import InitialSource


class SourceAxis(NamedTuple):
    """The positions of a source's values along one axis of a box."""

    places: Floats  # of each value
    knots: Floats  # the same, and on a periodic axis the next one beyond each end
    rows: Ints  # which value each knot has


def interpolate(source: InitialSource, grid: Space, key: str) -> tuple[Floats, float | None]:
    """Return the source's values at the grid's nodes, and its own mass where that is known.

    `key` names the source in errors.
    """
    if source.points is not None or not isinstance(grid, Grid):
        return scattered.interpolate(source, grid, key), source.mass
    values, mass = _between_boxes(source, grid, key)
    return values, source.mass if isinstance(grid, Radial) else mass


def place_on_axis(source: InitialSource, grid: Grid, axis: int, key: str) -> SourceAxis:
    """Place a source's values along one axis of the box, which they must cover."""
    length, wraps, count = grid.length[axis], grid.periodic[axis], source.values.shape[axis]
    if source.axes:
        x = source.axes[axis]
    else:  # on a periodic axis, a last value that repeats the first is the far end
        ends = source.values.take(0, axis), source.values.take(-1, axis)
        closed = not wraps or (count != grid.shape[axis] and np.allclose(*ends, 0, 1e-12))
        x = np.linspace(0, length, count, endpoint=bool(closed))
    if count == grid.shape[axis]:
        nodes = length * np.arange(count) / grid.cells[axis]
        if np.abs(x - nodes).max() < 0.01 * grid.spacing[axis]:
            x = nodes  # the grid itself, written with fewer digits
    first, last = x[1] - x[0], x[-1] - x[-2]
    if abs(x[0]) > 0.51 * first or not -0.51 * last <= length - x[-1] <= (0.51 + wraps) * last:
        raise InputError(
            f"{key}: its {AXES[axis]} runs from {x[0]:g} to {x[-1]:g}, "
            f"and the domain from 0 to domain.length = {length:g}"
        )
    rows = np.arange(count)
    if wraps and x[-1] < x[0] + length * (1 - 1e-12):
        knots = np.concatenate([[x[-1] - length], x, [x[0] + length]])
        return SourceAxis(x, knots, np.concatenate([[count - 1], rows, [0]]))
    return SourceAxis(x, x, rows)


def _between_boxes(source: InitialSource, grid: Grid, key: str) -> tuple[Floats, float]:
    """Return the multilinear interpolant at the nodes, and the source's mass by trapezoids."""
    values, mass = source.values, source.values
    for axis, nodes in enumerate(grid.coordinates.values()):
        source_axis, length = place_on_axis(source, grid, axis, key), grid.length[axis]
        x = source_axis.knots
        corners = np.concatenate([[0], x[(x > 0) & (x < length)], [length]])
        values = interpolate_axis(values, axis, source_axis, nodes)
        at_corners = interpolate_axis(mass, 0, source_axis, corners)
        mass = np.tensordot(np.diff(corners), at_corners[1:] + at_corners[:-1], 1) / 2
    return values, float(mass)


def interpolate_axis(values: Floats, axis: int, source_axis: SourceAxis, points: Floats) -> Floats:
    """Interpolate linearly along one axis. Beyond the outer knots, their values hold."""
    x, rows = source_axis.knots, source_axis.rows
    left = np.clip(np.searchsorted(x, points, side="right") - 1, 0, len(x) - 2)
    share = np.clip((points - x[left]) / (x[left + 1] - x[left]), 0, 1)
    share = share.reshape(-1, *[1] * (values.ndim - axis - 1))
    return values.take(rows[left], axis) * (1 - share) + values.take(rows[left + 1], axis) * share
