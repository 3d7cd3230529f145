"""A problem with every kind of drive at once, made to have a known solution."""

import functools

import numpy as np
import sympy
from sympy import cos, exp, pi, sin

import pch

GAMMA, EPSILON, KAPPA = 0.5, 0.7, 0.3
u, x, y, t = sympy.symbols("u x y t")


@functools.cache
def problem(dimension, varies=True):
    """The settings, and the solution. κ needs ∂u/∂y = 0 at the ends of its face."""
    exact = 0.4 * cos(1.3 * x + 4 * t) + 0.1 * t
    if dimension == 2:
        exact += 0.1 * cos(pi * y / 2) * exp(-t) + 0.05 * x**2 * sin(y + t)
    mobility = 1 + u**2 / 2 + x / 10 if varies else sympy.Integer(1)
    m = mobility.subs(u, exact)
    p = -GAMMA * (exact.diff(x, 2) + exact.diff(y, 2)) + exact**3 - exact
    rate = exact.diff(t)
    source = rate - (m * p.diff(x)).diff(x) - (m * p.diff(y)).diff(y) + sin(exact) - sin(u)
    faces = {
        "x_min": {
            "relaxation": EPSILON,
            "kappa": KAPPA,
            "potential": "u^2/5",
            "flux": -m * p.diff(x),
            "source": GAMMA * (EPSILON * rate - exact.diff(x))
            - KAPPA * exact.diff(y, 2)
            + 0.4 * exact,
        },
        "x_max": {
            "kind": "fixed",
            "value": exact.subs(t, 0),
            "source": rate,
            "chemical_potential": p,
        },
        "y_min": {"kind": "neumann", "flux": -m * p.diff(y), "source": -GAMMA * exact.diff(y)},
        "y_max": {"chemical_potential": p, "source": GAMMA * (rate + exact.diff(y))},
    }
    settings = {
        "model": {"gamma": GAMMA, "mobility": str(mobility), "source": str(source)},
        "boundary": {
            name: {key: str(value) for key, value in face.items()}
            for name, face in list(faces.items())[: 2 * dimension]
        },
        "initial": {"u": str(exact.subs(t, 0))},
    }
    return settings, sympy.lambdify((x, y, t), exact)


def solve(dimension, cells, steps, engine, order=2, varies=True):
    return pch.run(
        problem(dimension, varies)[0]
        | {
            "domain": {"length": [3, 2][:dimension], "cells": [3 * cells, 2 * cells][:dimension]},
            "time": {"end": 0.5, "step": 0.5 / steps},
            "output": {"every": 0.5},
            "solver": {"engine": engine, "order": order},
        }
    )


def _errors(run):
    exact = problem(run.u.ndim - 1)[1]
    places = np.meshgrid(run.x, getattr(run, "y", [0]), indexing="ij")
    return run.u[-1] - exact(*places, 0.5).reshape(run.u[-1].shape)


def error(run):
    return np.abs(_errors(run)).max()


def order_in_space(dimension, engine, order, varies):
    """Of the root mean square error, with the error in time extrapolated away."""
    found = []
    for cells in (10, 20):
        runs = [solve(dimension, cells, steps, engine, order, varies) for steps in (64, 128)]
        assert (
            max(run.summary[f"{law}_drift"] for run in runs for law in ("mass", "ledger")) < 1e-11
        )
        found.append(
            np.linalg.norm(4 * _errors(runs[1]) - _errors(runs[0])) / runs[0].u[0].size ** 0.5
        )
    return np.log2(found[0] / found[1])


def orders(dimension, engine="snes"):
    """In space, with short steps; in time, on a fine grid; and in both at once."""
    found = []
    for coarse, fine in (((4, 64), (8, 64)), ((40, 4), (40, 8)), ((4, 8), (8, 16))):
        runs = [solve(dimension, *size, engine) for size in (coarse, fine)]
        assert not any(run.summary["breach"] for run in runs)
        found.append(np.log2(error(runs[0]) / error(runs[1])))
    return found
