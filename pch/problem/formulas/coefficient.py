"""Coefficients and sources that the user gives as formulas in u, x, y, z and t."""

import functools
from dataclasses import dataclass

import numpy as np

from pch.platform.arrays import Floats
from pch.platform.jit import Nodewise, Pointer, call_c, inner, kernel
from pch.problem.formulas.expression import Expression
from pch.problem.formulas.jets import jet_of, without_numbers
from pch.problem.geometry import AXES


@dataclass(frozen=True)
class Coefficient:
    key: str  # the setting, for messages
    formula: Expression

    def uses(self, *variables: str) -> bool:
        return not self.formula.variables.isdisjoint(variables)

    @property
    def changes(self) -> bool:
        """Whether it must be computed anew as the run goes on."""
        return self.uses("u", "t")

    def __call__(self, points: Floats, u: Floats | float = 0.0, t: float = 0.0) -> Floats:
        """`points` has a row x, y, z for each value."""
        place = dict(zip(AXES, points.T, strict=True))
        return self.formula(u=u, t=np.float64(t), **place) + np.zeros(len(points))

    def slope(self, points: Floats, u: Floats | float) -> Floats:
        """The derivative in u at t = 0, or 0 where that is not finite."""
        code, numbers = self.compiled
        points = np.ascontiguousarray(points, float)
        given, value, slope = np.full((3, len(points)), u, float)
        _fill(code.address, given, points, numbers, value, slope)
        return np.where(np.isfinite(slope), slope, 0.0)

    @functools.cached_property
    def compiled(self) -> tuple[Nodewise, Floats]:
        """`fill(n, t, u, points, numbers, value, slope)`, and its numbers. The slope is in u."""
        shape, numbers = without_numbers(self.formula)
        return _compile(shape), np.array([*numbers, 0.0])


@kernel
def _fill(code: int, u: Floats, points: Floats, c: Floats, value: Floats, slope: Floats) -> None:
    given = u.ctypes.data, points.ctypes.data, c.ctypes.data
    call_c(code, (len(u), 0.0, *given, value.ctypes.data, slope.ctypes.data))


@functools.cache
def _compile(shape: Expression) -> Nodewise:
    written = jet_of(shape)
    jet = inner(lambda u, place, c: written(u, place, c))
    placed = not shape.variables.isdisjoint(AXES)  # else there may be no points

    def fill(
        n: int, t: float, u: Pointer, points: Pointer, c: Pointer, value: Pointer, slope: Pointer
    ) -> None:
        place = (0.0, 0.0, 0.0, t)
        for i in range(n):
            if placed:
                place = (points[3 * i], points[3 * i + 1], points[3 * i + 2], t)
            value[i], slope[i], _ = jet(u[i], place, c)

    return Nodewise(fill, keep=False)
