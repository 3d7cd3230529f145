"""One field's domains: the share of a phase, their length, and in 1-D the interfaces' places."""

import math

import numpy as np
from numpy.typing import NDArray

from pch.jit import Floats
from pch.model.grid import Grid

FLAT = 1e-12  # a field that varies by less, relative to its size, has no pattern


def is_flat(u: Floats) -> bool:
    return bool(np.ptp(u) <= FLAT * np.abs(u).max())


def crossings(grid: Grid, u: Floats, between: float) -> tuple[Floats, NDArray[np.bool_]]:
    """On a line: where u passes `between`, and whether it rises there."""
    d = np.append(u, u[:1] if grid.periodic[0] else ()) - between
    left = np.flatnonzero(((d[1:] > 0) != (d[:-1] > 0)) & (not is_flat(u)))
    return grid.spacing[0] * (left + d[left] / (d[left] - d[left + 1])), d[left + 1] > 0


class Pattern:
    def __init__(self, grid: Grid, between: float) -> None:
        self.grid, self.between = grid, between
        self.weight = grid.weight(np.arange(grid.size)).reshape(grid.shape)
        self.volume = float(self.weight.sum())

    def fraction(self, u: Floats) -> float:
        """Of the volume, where u is above the value between the phases."""
        grid = self.grid
        if grid.dimension > 1:
            return float((self.weight * np.heaviside(u - self.between, 0.5)).sum()) / self.volume
        places, _ = crossings(grid, u, self.between)
        pieces = np.diff(np.concatenate([[0], places, grid.length]))
        return float(pieces[0 if u[0] > self.between else 1 :: 2].sum()) / self.volume

    def length(self, u: Floats) -> float:
        """The volume over the interfaces' area: the width of a stripe. NaN without an interface."""
        area = 0.0 if is_flat(u) else self._area(u - self.between)
        return self.volume / area if area else math.nan

    def _area(self, d: Floats) -> float:
        """Each edge that is cut adds its cross-section, times the normal's part along the edge."""
        grid, total = self.grid, 0.0
        slopes = [
            (np.roll(d, -1, axis) - np.roll(d, 1, axis)) / (2 * h)
            if wraps
            else np.gradient(d, h, axis=axis)
            for axis, (h, wraps) in enumerate(zip(grid.spacing, grid.periodic, strict=True))
        ]
        for axis, h in enumerate(grid.spacing):
            cut = (d > 0) != np.roll(d > 0, -1, axis)
            np.moveaxis(cut, axis, 0)[-1] &= grid.periodic[axis]
            here = np.nonzero(cut)
            there = (*here[:axis], (here[axis] + 1) % grid.shape[axis], *here[axis + 1 :])
            share = d[here] / (d[here] - d[there])
            normal = np.array([s[here] + share * (s[there] - s[here]) for s in slopes])
            normal[axis] = (d[there] - d[here]) / h
            section = np.maximum(self.weight[here], self.weight[there]) / h
            total += float(section @ (np.abs(normal[axis]) / np.linalg.norm(normal, axis=0)))
        return total
