"""The cost of one fixed step, as a whole run's time over its steps, and of starting up."""

import functools
import itertools
import subprocess
import sys

import numpy as np

import pch
from tests.benchmarks import peers
from tests.benchmarks.harness import ENGINES, has_peer, in_turns, note, report, whole_command
from tests.support import ENVIRONMENT, adaptive, config


def against_fipy():
    from fipy.solvers import petsc, scipy

    neumann = config("example2", boundary={"kind": "neumann", "relaxation": None})
    works = {"pch": lambda: pch.run(neumann)}
    for form, suite in itertools.product(("coupled", "fourth-order"), (petsc, scipy)):
        step, _ = peers.fipy_stepper(
            neumann, form, lambda u: (u**3 - u, 3 * u**2 - 1), suite.LinearLUSolver()
        )
        works[form, suite] = lambda step=step: [step(0.02) for _ in range(50)]
    seconds = in_turns(works, 2)
    ours = seconds["pch"] / 50_000
    note(f"snes, 500 cells, Neumann: {1e6 * ours:.1f} µs a step")
    for form in ("coupled", "fourth-order"):
        theirs = min(seconds[form, petsc], seconds[form, scipy]) / 50
        note(f"FiPy, {form}, one linear solve a step: {1e3 * theirs:.2f} ms")
        report(f"snes against FiPy's {form} form", theirs / ours, at_least=300)


def variable_mobility():
    plane = config("pfhub1b", time={"end": 20}, solver={"engine": "fused", "order": None})
    cases = {"2-D, adaptive, fused": plane}
    for engine, (name, time) in itertools.product(
        ENGINES, {"fixed": {}, "adaptive": adaptive(1e-7)}.items()
    ):
        changes = {
            "time": time | {"end": 200},
            "output": {"every": 100},
            "solver": {"engine": engine},
        }
        cases[f"1-D, {name}, {engine}"] = config("example1", **changes)
    for name, constant in cases.items():
        formula = f"{constant['model'].get('mobility', 1)}*(1 - u^2/2)"
        varying = constant | {"model": constant["model"] | {"mobility": formula}}
        works = {
            k: functools.partial(pch.run, given) for k, given in enumerate((constant, varying))
        }
        steps = [work().steps[-1] for work in works.values()]
        plain, dearer = np.array(list(in_turns(works, 3).values())) / steps
        report(f"a step with variable mobility, {name}", dearer / plain, at_most=1.7)


def run():
    if has_peer("fipy"):
        against_fipy()

    for example, end, target in (("example3", 200, 10), ("example1", 400, 2.5)):
        works = {
            engine: functools.partial(
                pch.run, config(example, time={"end": end}, solver={"engine": engine})
            )
            for engine in ENGINES
        }
        a, b = (work() for work in works.values())
        snes, fused = (seconds / a.steps[-1] for seconds in in_turns(works, 3).values())
        cells = len(a.x) - 1
        note(f"{cells} cells: snes {1e6 * snes:.1f} µs, fused {1e6 * fused:.2f} µs a step")
        report(f"fused against snes at {cells} cells", snes / fused, at_least=target)
        report("their difference", np.abs(a.u - b.u).max(), at_most=1e-9)

    variable_mobility()

    imports = [sys.executable, "-c", "import numba, h5py; from petsc4py import PETSc"]
    works = {
        "run": lambda: whole_command(config("example1", time={"end": 0.2})),
        "imports": lambda: subprocess.run(imports, env=ENVIRONMENT, check=True),
    }
    whole, baseline = in_turns(works, 5).values()
    note(f"pch run of 10 steps: {whole:.2f} s; importing numba, h5py and PETSc: {baseline:.2f} s")
    report("start-up against the imports", whole / baseline, at_most=2)
