"""Problems whose PDE's solution is known on any grid, and the cheapest run that is close to it."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.interpolate import make_interp_spline

import pch
from tests.benchmarks import etdrk4
from tests.benchmarks.harness import kept
from tests.support import adaptive, config

MARGINS = (1.04, 1.1, 1.17, 1.25, 1.4)  # the grids tried, over the least that could be enough


class Case(NamedTuple):
    """A problem with its solution. `cells` always means those of the first axis."""

    name: str
    base: dict
    times: tuple
    fine: int  # the cells of the solution
    rough: int  # and some that are enough to show a trend

    def settings(self, order, cells, tolerance):
        length = np.atleast_1d(self.base["domain"]["length"])
        counts = np.rint(cells * length / length[0]).astype(int).tolist()
        return self.base | {
            "domain": self.base["domain"] | {"cells": counts},
            "time": {"end": self.times[-1], "tolerance": float(tolerance)},
            "output": {"times": list(self.times)},
            "solver": {"engine": "fused", "order": int(order)},
        }

    @property
    def periodic(self):
        domain = self.base["domain"]
        return np.broadcast_to(domain.get("periodic", False), np.size(domain["length"]))

    def _solve(self):
        """By the spectral script where that can, and otherwise at order 6."""
        if self.periodic.all():
            return [*etdrk4.fourier(self.settings(2, self.fine, 1), self.times, 200, 0.5)]
        tolerance = 1e-12 if len(self.periodic) == 1 else 1e-8
        return pch.run(self.settings(6, self.fine, tolerance)).u[1:]

    def solution(self):
        return kept(self.name, self, self._solve)

    def error(self, fields):
        """The RMS error from the PDE's solution, at the worst of the times."""
        worst = 0.0
        for u, exact in zip(fields, self.solution(), strict=True):
            for axis, wraps in enumerate(self.periodic):
                exact = resampled(exact, axis, u.shape[axis], wraps)
            worst = max(worst, np.sqrt(np.mean(np.fmin(abs(u - exact), 9) ** 2)))
        return worst

    def trial(self, order, cells, tolerance):
        """The error, and the work in nodes times steps."""
        run = pch.run(self.settings(order, cells, tolerance))
        return self.error(run.u[1:]), run.u[0].size * (run.steps[-1] + run.summary["rejected"])


def resampled(u, axis, count, wraps):
    """The values at so many equally spaced nodes, by Fourier's series or by a spline."""
    size = u.shape[axis]
    if not wraps:
        return make_interp_spline(np.linspace(0, 1, size), u, 7, axis=axis)(
            np.linspace(0, 1, count)
        )
    phases = np.outer(np.arange(count) / count, fft.fftfreq(size, 1 / size))
    matrix = fft.fft(np.exp(2j * np.pi * phases), axis=1).real / size
    return np.moveaxis(np.tensordot(matrix, u, (1, axis)), 0, axis)


def loosest(trial, wanted, tolerance, tries=7):
    """(work, tolerance) of the cheapest trial found within `wanted`, by bisection, or None."""
    found, low, high = [], 0, math.inf
    for _ in range(tries):
        error, work = trial(tolerance)
        if error <= wanted:
            found.append((work, low := tolerance))
        else:
            high = tolerance
        tolerance = (
            math.sqrt(low * high) if 0 < low * high < math.inf else min(5 * low or high / 5, 0.1)
        )
    return min(found, default=None)


def best_grid(case, trial, order, wanted):
    """The cells and the tolerance with which `trial` is within `wanted` for the least work."""
    cells, tight = case.rough, wanted**1.5 / 30
    for _ in range(4):
        cells = round(cells * np.clip((trial(cells, tight)[0] / wanted) ** (1 / order), 0.5, 3))
    found, tolerance = [], wanted**1.5
    for count in sorted({round(cells * margin ** (2 / order)) for margin in MARGINS}):
        if one := loosest(functools.partial(trial, count), wanted, tolerance):
            found.append((one[0], count, tolerance := one[1]))
    return min(found)[1:]


def _waves(side, text):
    return f"0.1 + 0.05*({text})".replace("w", repr(2 * math.pi / side))


def _box(length, periodic, u, **sections):
    domain = {"length": length, "periodic": periodic}
    return {"domain": domain, "model": {"gamma": 1.0}, "initial": {"u": u}, **sections}


_IN_SQUARE = "cos(6*w*x)*cos(4*w*y) + sin(2*w*x + 5*w*y)*cos(w*x) + cos(5*w*x - 4*w*y)*sin(w*y)"
_IN_CUBE = (
    "cos(3*w*x)*cos(2*w*y)*cos(w*z) + sin(w*x + 2*w*y + 2*w*z)*cos(w*x)"
    " + cos(2*w*x - w*y + 3*w*z)*sin(w*y)"
)
_WALL = {"kind": "dynamic", "relaxation": 1.0, "kappa": 0.1, "potential": "-0.3*u + 0.1*u^2"}
SQUARE = Case("square", _box([64.0] * 2, True, _waves(64, _IN_SQUARE)), (20, 40, 60), 160, 96)
CUBE = Case("cube", _box([32.0] * 3, True, _waves(32, _IN_CUBE)), (20, 40, 60), 72, 40)
SLAB = SQUARE._replace(
    name="slab", base=_box([64.0, 32.0], [True, False], SQUARE.base["initial"]["u"], boundary=_WALL)
)._replace(fine=320)


def example(name):
    given = config(name, time=adaptive())
    times = np.linspace(0, given["time"]["end"], 101)[1:].tolist()
    return Case(name, given, tuple(times), 2000, 400)
