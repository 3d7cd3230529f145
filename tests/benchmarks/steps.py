"""The cost of one fixed step, as a whole run's time over its steps, and of starting up."""

import subprocess
import sys

import numpy as np

import pch
from tests.benchmarks import peers
from tests.benchmarks.harness import has_peer, note, report, timed, whole_command
from tests.support import ENVIRONMENT, config


def per_step(settings):
    seconds, result = timed(lambda: pch.run(settings))
    return seconds / result.steps[-1], result


def run():
    neumann = config("example2", boundary={"kind": "neumann", "relaxation": None})
    ours, _ = per_step(neumann)
    note(f"snes, 500 cells, Neumann: {1e6 * ours:.1f} µs a step")
    for form in ("coupled", "fourth-order") if has_peer("fipy") else ():
        from fipy.solvers import petsc, scipy

        costs = []
        for suite in (petsc, scipy):
            solver = suite.LinearLUSolver()
            step, _ = peers.fipy_stepper(neumann, form, lambda u: (u**3 - u, 3 * u**2 - 1), solver)
            costs.append(timed(lambda: [step(0.02) for _ in range(30)])[0] / 30)  # noqa: B023
        note(
            f"FiPy, {form}, one linear solve a step: {1e3 * costs[0]:.2f} ms with PETSc, "
            f"{1e3 * costs[1]:.2f} ms with SciPy"
        )
        report(f"snes against FiPy's {form} form", min(costs) / ours, at_least=300)

    for example, end, target in (("example3", 200, 10), ("example1", 400, 2.5)):
        (snes, a), (banded, b) = (
            per_step(config(example, time={"end": end}, solver={"engine": engine}))
            for engine in ("snes", "banded")
        )
        cells = len(a.x) - 1
        note(f"{cells} cells: snes {1e6 * snes:.1f} µs, banded {1e6 * banded:.2f} µs a step")
        report(f"banded against snes at {cells} cells", snes / banded, at_least=target)
        report("their difference", np.abs(a.u - b.u).max(), at_most=1e-9)

    whole, _ = whole_command(config("example1", time={"end": 0.2}), repeats=6)
    imports = [sys.executable, "-c", "import numba, h5py; from petsc4py import PETSc"]
    baseline, _ = timed(lambda: subprocess.run(imports, env=ENVIRONMENT, check=True), 6)
    note(f"pch run of 10 steps: {whole:.2f} s; importing numba, h5py and PETSc: {baseline:.2f} s")
    report("start-up against the imports", whole / baseline, at_most=2)
