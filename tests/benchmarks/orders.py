"""The time to an RMS error from the PDE's solution, with each solver on its own best grid and step.

The searches for those take about 20 minutes, and are kept.
"""

import functools
import itertools
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import pch
from tests import support
from tests.benchmarks import etdrk4, exact, peers
from tests.benchmarks.exact import CUBE, SLAB, SQUARE
from tests.benchmarks.harness import in_turns, kept, note, report, sized, timed

ERROR, ON_LINES = sized((1e-3, 1e-5), (1e-2, 1e-3))
SPLITS = (-0.5, 0.0, 0.5, 1.0)
LONG = SQUARE._replace(
    name="long", times=sized((100, 200, 500, 1000, 2000, 5000), (100,)), fine=120
)

_MEASURE = """
import json, re, sys, time, numpy, pch
settings = json.loads(sys.argv[1])
pch.run(settings | {"domain": settings["domain"] | {"cells": 12}})  # to load the kernels
start = time.perf_counter()
run = pch.run(settings)
seconds, status = time.perf_counter() - start, open("/proc/self/status").read()
numpy.save(sys.argv[2], run.u[1:])
print(json.dumps([seconds, 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", status)[1])]))
"""


def best(case, order, wanted):
    """The settings of pch's cheapest run at that order."""
    search = functools.partial(
        exact.best_grid, case, functools.partial(case.trial, order), order, wanted
    )
    return case.settings(order, *kept("best", [case, order, wanted], search))


def described(settings):
    cells = " × ".join(map(str, settings["domain"]["cells"]))
    tolerance = settings["time"]["tolerance"]
    return f"order {settings['solver']['order']} on {cells} cells at tolerance {tolerance:.2g}"


def ours(settings):
    return pch.run(settings).u[1:]


def race(case, works, rounds):
    """The seconds of each work, which gives the case's fields."""
    errors = {name: case.error(work()) for name, work in works.items()}
    seconds = in_turns(works, rounds)
    for name in works:
        note(f"{case.name}, {name}: {seconds[name]:.3g} s, error {errors[name]:.2g}")
    return list(seconds.values())


def at_each_order(case, wanted):
    found = [best(case, order, wanted) for order in (2, 4, 6)]
    return {described(one): functools.partial(ours, one) for one in found}


def script(case, modes, steps, split):
    with np.errstate(all="ignore"):
        return [*etdrk4.fourier(case.settings(2, modes, 1), case.times, int(steps), split)]


def best_script():
    """The modes, the steps to each 20 and the splitting that need the least work."""
    found = []
    for modes, split in itertools.product((40, 48, 54, 60, 64, 72), SPLITS):
        good = (n for n in range(4, 60) if SQUARE.error(script(SQUARE, modes, n, split)) <= ERROR)
        if steps := next(good, None):
            found.append((steps * modes**2, modes, steps, split))
    return min(found)[1:]


def square():
    modes, steps, split = kept("script", [SQUARE, ERROR, SPLITS], best_script)
    slow, *quick = at_each_order(SQUARE, ERROR).items()
    name = f"ETDRK4 on {modes:g}² modes at Δt = 20/{steps:g} with {split} u moved"
    quick.append((name, functools.partial(script, SQUARE, modes, steps, split)))
    (second,), (*higher, theirs) = race(SQUARE, dict([slow]), 2), race(SQUARE, dict(quick), 20)
    report("the square, against order 2", second / min(higher), at_least=12)
    report("the square, over ETDRK4's time", min(higher) / theirs, at_most=4)
    return modes


def best_long_script(modes, wanted):
    """The fewest steps that are as close to the PDE, and their splitting."""
    return next(
        (steps, split)
        for steps, split in itertools.product((10, 12, 14, 17, 20, 24, 28, 34, 40, 60), SPLITS)
        if LONG.error(script(LONG, modes, steps, split)) <= wanted
    )


def long_square(modes, wanted):
    """How many times faster pch is on the same grids, with each solver at its own best step."""
    cells = best(SQUARE, 6, ERROR)["domain"]["cells"][0]
    search = functools.partial(
        exact.loosest, functools.partial(LONG.trial, 6, cells), wanted, wanted
    )
    settings = LONG.settings(6, cells, kept("long-steps", [LONG, cells, wanted], search)[1])
    search = functools.partial(best_long_script, modes, wanted)
    steps, split = kept("long-script", [LONG, modes, wanted, SPLITS], search)
    works = {
        described(settings): functools.partial(ours, settings),
        f"ETDRK4 at Δt = 20/{steps:g} with {split} u moved": functools.partial(
            script, LONG, modes, steps, split
        ),
    }
    own, theirs = race(LONG, works, 3)
    return theirs / own


def slab():
    second, *higher = race(SLAB, at_each_order(SLAB, ERROR), 2)
    report("the slab, against order 2", second / min(higher), at_least=10)


def cube():
    """Order 2 is too slow for a search. So that aims at 9 times the error, and is scaled."""
    rough = best(CUBE, 2, 9 * ERROR)
    cells, tolerance = 3 * rough["domain"]["cells"][0], rough["time"]["tolerance"] / 27
    found = []
    for settings in (CUBE.settings(2, cells, tolerance), best(CUBE, 6, ERROR)):
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "u.npy")
            arguments = [sys.executable, "-c", _MEASURE, json.dumps(settings), file]
            output = subprocess.check_output(arguments, env=support.ENVIRONMENT)
            (seconds, peak), error = json.loads(output), CUBE.error(np.load(file))
        note(
            f"cube, {described(settings)}: {seconds:.3g} s, {peak / 1e9:.2f} GB, error {error:.2g}"
        )
        found.append((seconds, peak))
    report("the cube, against order 2", found[0][0] / found[1][0], at_least=50)
    report("the cube's memory, over that of order 2", found[1][1] / found[0][1], at_most=0.1)


def line(name):
    """LSODA has the stencil of order 2, as a script of one's own would. Its set-up is left out."""
    case = exact.example(name)

    @functools.cache
    def lsoda(cells):
        return peers.scipy_solver(case.settings(2, cells, 1), case.times, "LSODA")

    def trial(cells, tolerance):
        seconds, u = timed(functools.partial(lsoda(cells), tolerance), 1)
        return case.error(u) if len(u) == len(case.times) else 1.0, seconds

    search = functools.partial(exact.best_grid, case, trial, 2, ON_LINES)
    cells, tolerance = kept("lsoda", [case, ON_LINES], search)
    works = at_each_order(case, ON_LINES)
    works[f"LSODA on {cells:g} cells at tolerance {tolerance:.2g}"] = functools.partial(
        lsoda(cells), tolerance
    )
    second, *higher, theirs = race(case, works, 3)
    note(
        f"{name}: {second / min(higher):.3g}× order 2's speed, {theirs / min(higher):.3g}× LSODA's"
    )


def run():
    modes, name = square(), f"the square to t = {LONG.times[-1]:,}, against ETDRK4"
    report(name, long_square(modes, 1.1 * ERROR), at_least=5)  # the grids alone leave ERROR
    note(f"{name}, at 5 times the error: {long_square(modes, 5 * ERROR):.3g}")
    slab()
    cube()
    line("example1")
    line("example2")
