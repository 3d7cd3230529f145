"""Meshes: how the iterations grow, and PFHub 1c against FiPy on the same triangles."""

import functools
import itertools
import time

import numpy as np

import pch
from tests.benchmarks import peers
from tests.benchmarks.harness import has_peer, in_new_process, in_turns, note, report, sized, timed
from tests.benchmarks.versions import version
from tests.support import RUNS, config, curved

BEFORE_MESHES = "8f62c67"


def iterations(kind):
    counts = []
    for cells in sized((58, 577), (10, 20)):
        summary = in_new_process(
            curved(
                kind,
                None,
                domain={"shape": "disc", "radius": 20, "cells": cells},
                model={"gamma": 1},
                initial={"u": "0.6*cos(pi*x/10)*cos(pi*y/5)", "noise": 0},
                time={"end": 1, "step": 0.5},
                output={"every": 1},
            )
        )
        counts.append(summary["linear_iterations"])
        note(
            f"{kind}, {1 + 3 * cells * (cells + 1):,} nodes: {counts[-1]} Krylov iterations in "
            f"2 steps, {summary['wall_seconds']:.1f} s, {summary['fallbacks']} fallbacks, "
            f"peak {summary['bytes'] / 1e6:.0f} MB"
        )
    report(f"{kind}: their growth", counts[1] / counts[0], at_most=2)


def t_shape(**time):
    return config("pfhub1c", domain={"mesh": str(RUNS / "pfhub1c.msh")}, time=time)


def derivatives(u):
    s = u - 0.5
    return 20 * s**3 - 0.8 * s, 60 * s**2 - 0.8


def fipy_run(mesh, dt, end, form, solver):
    """Seconds a step, and the last field."""
    step, variable = peers.fipy_stepper(t_shape(), form, derivatives, solver, mesh)
    seconds = []
    for _ in range(round(end / dt)):
        start = time.perf_counter()
        step(dt)
        seconds.append(time.perf_counter() - start)
    return np.median(seconds), variable.value.copy()


def against_fipy():
    """The error is the RMS at t = 10, of each code against its own limit of short steps. FiPy's
    are of first order, so two sizes give the one that it needs. Its time is extrapolated."""
    from fipy.solvers import petsc, scipy

    ours, run = timed(lambda: pch.run(t_shape(end=100)), 2)
    converged = pch.run(t_shape(end=10, tolerance=1e-6)).u[-1]
    error = np.sqrt(np.mean((run.u[run.t == 10][0] - converged) ** 2))
    note(f"pch: {ours:.2f} s to t = 100 in {run.steps[-1]} steps, error {error:.2g}")
    mesh = peers.fipy_mesh(run.points, run.elements)
    solvers = petsc.LinearGMRESSolver(tolerance=1e-6, criterion="initial"), scipy.LinearLUSolver()
    ways = list(itertools.product(("fourth-order", "coupled"), solvers))
    way = min(ways, key=lambda way: fipy_run(mesh, 0.1, 0.3, *way)[0])
    (_, coarse), (seconds, fine) = (fipy_run(mesh, dt, 10, *way) for dt in (0.2, 0.1))
    theirs = np.sqrt(np.mean((coarse - fine) ** 2))
    needed = 0.1 * error / theirs
    cheapest = min(fipy_run(mesh, needed, 5 * needed, *one)[0] for one in ways)
    name = f"FiPy, {way[0]}, {type(way[1]).__name__}"
    note(f"{name}: error {theirs:.2g} at Δt = 0.1, {seconds:.3f} s a step")
    note(f"equal error needs Δt = {needed:.2g}, at {cheapest:.3f} s a step")
    note(f"even at Δt = 0.1 FiPy would take {1000 * seconds / ours:.0f} times as long as pch")
    report("PFHub 1c against FiPy, extrapolated", 100 / needed * cheapest / ours, at_least=20)


def boxes():
    cases = {
        "PFHub 1b to t = 100": ("pfhub1b", {"end": 100}, "fused"),
        "the same with snes": ("pfhub1b", {"end": 100}, "snes"),
        "box3d": ("box3d", {}, "fused"),
        "Example 2 with snes": ("example2", {"end": 200}, "snes"),
    }
    with version(BEFORE_MESHES) as old, version() as new:
        for case, (example, span, engine) in cases.items():
            given = config(example, time=span, solver={"engine": engine, "order": None})
            works = {run: functools.partial(run, given) for run in (old, new)}
            before, after = in_turns(works, 4).values()  # the first turn compiles
            report(f"{case}, over its time before meshes", after / before, at_most=1)


def run():
    boxes()
    pch.run(t_shape(end=0.01))  # to compile
    for kind in ("dynamic", "liu-wu"):
        iterations(kind)
    if has_peer("fipy"):
        against_fipy()
