"""The structure factor, by Fourier's modes on periodic axes and by cosines between walls."""

import math
from dataclasses import replace
from typing import TypeGuard

import numpy as np
import scipy

from pch.platform.arrays import Floats
from pch.platform.errors import InputError
from pch.problem.domains import Space
from pch.problem.grid import Grid
from pch.results.analysis.pattern import is_flat


def has_waves(grid: Space) -> TypeGuard[Grid]:
    """Tell whether the domain is a plain box, which alone has plane waves as its modes."""
    return type(grid) is Grid


class StructureFactor:
    """The structure factor on one box: called with a field, it returns S at the wave numbers `k`.

    S(k) is the mean of |∫ (u − ū) φ|² over the orthonormal modes φ in a shell of wave numbers. The
    shells are as wide as the least wave number, and end where the coarsest axis does.
    """

    def __init__(self, grid: Space) -> None:
        if not has_waves(grid):
            raise InputError(
                "the structure factor needs the plane waves of a box. Use domain_length"
            )
        self._grid = grid
        # Cosines are orthogonal under the trapezoid weights, which are those of order 2.
        self._weight = replace(grid, order=2).weight(np.arange(grid.size)).reshape(grid.shape)
        lines = [
            2 * math.pi * scipy.fft.fftfreq(n, h) if wraps else math.pi / length * np.arange(n)
            for n, h, length, wraps in zip(
                grid.shape, grid.spacing, grid.length, grid.periodic, strict=True
            )
        ]
        k = np.sqrt(sum(along**2 for along in np.meshgrid(*lines, indexing="ij", sparse=True)))
        self._used = (k > 0) & (k <= (1 + 1e-9) * math.pi / max(grid.spacing))
        shells = np.rint(k[self._used] / min(abs(line[1]) for line in lines))
        _, self._shell, self._counts = np.unique(shells, return_inverse=True, return_counts=True)
        self.k = np.bincount(self._shell, k[self._used]) / self._counts

    def __call__(self, u: Floats) -> Floats:
        if is_flat(u):
            return np.zeros(len(self.k))
        modes = np.sqrt(self._weight) * (u - np.average(u, weights=self._weight))
        for axis, wraps in enumerate(self._grid.periodic):
            modes = (
                scipy.fft.fft(modes, axis=axis, norm="ortho")
                if wraps
                else scipy.fft.dct(modes, 1, axis=axis, norm="ortho")
            )
        return np.bincount(self._shell, np.abs(modes[self._used]) ** 2) / self._counts

    def wavelength(self, s: Floats) -> float:
        """Return 2π over the first moment of S, or NaN if S is 0."""
        return float(2 * math.pi * s.sum() / (self.k @ s)) if s.any() else math.nan
