"""Following an equilibrium from q = 0 to 1 by pseudo-arclength, which passes folds.

A branch also turns back where it merges into a more symmetric one, as a pattern does into the
uniform state. It would return as its own mirror image, so the walk goes on along the other.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from pch.equilibria.newton import Family, Point, Solution, settle, tangent
from pch.equilibria.spectrum import Spectrum, spectrum
from pch.errors import InputError

# Of the arc, along which the whole way of q and the gap between the phases each count as 1
FIRST, LONGEST, SHORTEST = 0.02, 0.05, 1e-6
STRAIGHT = 0.95  # the cosine of the sharpest turn in one step
MOST_POINTS = 400
BACK = -1.0  # the q at which a branch that has turned round is given up


class Station(NamedTuple):
    solution: Solution
    spectrum: Spectrum
    direction: Point
    mark: str = ""  # "fold" or "bifurcation"


class Lost(Exception):
    """The branch cannot be followed further. The text says why."""


def _rate(k: int, station: Station) -> float:
    return station.spectrum.rates[k] - station.spectrum.noise


class Walk:
    def __init__(self, family: Family, modes: int) -> None:
        self._family, self._modes = family, modes

    def stations(self, start: Solution, rates: Spectrum) -> Iterator[Station]:
        """Raises Lost if it ends anywhere but at q = 1."""
        onward = tangent(self._family, start.point, Point(0 * start.point.u, 1.0))
        yield (here := Station(start, rates, onward))
        step, has_turned = FIRST, False
        for _ in range(MOST_POINTS):
            q, slope = here.solution.point.q, here.direction.q
            lands = slope > 0 and q + step * slope >= 1
            there = self._go(here, (1 - q) / slope if lands else step, at=1.0 if lands else None)
            if not there or self._cosine(here, there) < STRAIGHT or there.solution.point.q > 1:
                if (step := min(step, (1 - q) / slope if lands else step) / 2) < SHORTEST:
                    raise Lost("no equilibrium was found beyond that")
                continue
            marks, turns = list(self._marks(here, there)), slope * there.direction.q < 0
            if turns and here.spectrum.unstable == there.spectrum.unstable < self._modes:
                yield (merged := marks[0]._replace(mark="bifurcation"))
                there = self._branch_off(merged)
            else:
                yield from marks
            yield there
            if there.solution.point.q == 1:
                return
            has_turned |= turns
            gone = self._family.distance(there.solution.point, start.point)
            if has_turned and q < 0 <= there.solution.point.q and gone < step:
                raise Lost("it is a closed loop")
            if there.solution.point.q < BACK:
                raise Lost("it had turned back, and gone far past its start")
            here, step = there, min(LONGEST, step * (1.5 if there.solution.iterations < 7 else 1))
        raise Lost(f"it had not arrived after {MOST_POINTS} steps")

    def _branch_off(self, merged: Station) -> Station:
        u, q = merged.solution.point
        for step in (FIRST, FIRST / 8):
            onward = merged._replace(direction=Point(0 * u, 1.0))
            if there := self._go(onward, step, at=min(1.0, q + step), farthest=LONGEST):
                return there
        raise Lost("it merges there into another branch, which could not be taken up")

    def _dot(self, a: Point, b: Point, q: float) -> float:
        weight = self._family.pose(q).landscape.weight
        return weight @ (a.u * b.u) / weight.sum() / self._family.gap**2 + a.q * b.q

    def _cosine(self, a: Station, b: Station) -> float:
        return self._dot(a.direction, b.direction, b.solution.point.q)

    def _go(
        self, start: Station, step: float, at: float | None = None, farthest: float = 1e-3
    ) -> Station | None:
        """`at` is the q that the step must end at."""
        family, (u, q), way = self._family, start.solution.point, start.direction
        guess = Point(u + step * way.u, q + step * way.q if at is None else at)
        # A solution far from the guess is on another branch.
        found = settle(
            family, guess, way if at is None else None, most=14, farthest=step / 2 + farthest
        )
        if not found:
            return None
        u, q = found.point
        try:
            onward = tangent(family, found.point, way)
        except (InputError, RuntimeError, np.linalg.LinAlgError):
            return None
        scales, near = (family.gap, family.curvature), start.spectrum.shift
        return Station(
            found, spectrum(family.pose(q).landscape, u, self._modes, *scales, near), onward
        )

    def _marks(self, a: Station, b: Station) -> Iterator[Station]:
        """Where, between the two, the branch turns back or a rate changes its sign."""
        (u, q), end = a.solution.point, b.solution.point
        length = self._dot(Point(end.u - u, end.q - q), a.direction, q)
        tests: list[tuple[str, Callable[[Station], float]]] = []
        if a.direction.q * b.direction.q < 0:
            tests.append(("fold", lambda one: one.direction.q))
        for k in range(*sorted((a.spectrum.unstable, b.spectrum.unstable))):
            tests.append(("bifurcation", functools.partial(_rate, k)))
        found: dict[float, Station] = {}
        for mark, test in tests:
            step, station = self._root(a, b, length, test)
            if all(abs(step - other) > 1e-2 * length for other in found):  # a fold has its own rate
                found[step] = station._replace(mark=mark)
        yield from (found[step] for step in sorted(found))

    def _root(
        self, a: Station, b: Station, length: float, test: Callable[[Station], float]
    ) -> tuple[float, Station]:
        tried = {0.0: a, length: b}

        def value(step: float) -> float:
            if not (station := tried.get(step) or self._go(a, step)):
                raise Lost  # right on a bifurcation the equations are singular
            tried[step] = station
            return test(station)

        with contextlib.suppress(Lost):
            brentq(value, 0.0, length, xtol=1e-6 * length, maxiter=12, disp=False)
        step = min(tried, key=lambda step: math.fabs(test(tried[step])))
        return step, tried[step]
