"""Several fields: against a spectral script and py-pde, and what a second field costs."""

import functools
import time

import numpy as np

import pch
from tests.benchmarks import compiling, field_rivals
from tests.benchmarks.harness import (
    has_peer,
    in_new_process,
    in_turns,
    kept,
    note,
    report,
    sized,
    timed,
)
from tests.benchmarks.marching import large_box
from tests.support import config

WITH_ONE_FIELD = "f9f067f"  # the last commit that had no others
ENERGIES = {1: 3499.0, 5: 2789.5, 10: 2151.3, 20: 1434.5}  # of PFHub 2b, to about 0.02 %
ENERGY_ERROR = 3e-3
END = sized(1000, 20)
# The quickest that met ENERGY_ERROR. For pch: the cells, the order and the tolerance.
OURS = 144, 4, 3e-2
# For the script: the method, the modes, the steps in a unit of time, and the splitting. 120 modes,
# longer steps and other splittings miss the error, and ETD2 and ETDRK4 need more transforms.
THEIRS = "SBDF2", 128, 36, (2, 9.25)
STRETCH = sized(100, 20)  # over which the script is timed, since all its steps cost the same

TIMES = sized((100, 300, 1000), (1, 3, 10))  # of the ternary mixture
TOLERANCE = 1e-4  # pch's
BDF_TOLERANCE = 1e-4  # at 1e-3, a fraction becomes negative
EULER_STEP = 1 / 2300  # the longest that is stable


def energy_error(energies):
    return max(abs(energies[t] / exact - 1) for t, exact in ENERGIES.items())


def ripening(cells, order, tolerance, end=END):
    return config(
        "pfhub2b",
        domain={"cells": cells},
        time={"end": end, "tolerance": tolerance},
        output={"per_decade": None, "first": None, "times": list(ENERGIES)},
        solver={"order": order},
    )


def against_a_spectral_script():
    pch.run(ripening(*OURS, end=0.001) | {"output": {}})  # to compile
    ours, run = timed(functools.partial(pch.run, ripening(*OURS)), 1)
    error = energy_error(dict(zip(run.t.tolist(), run.energy, strict=True)))
    note(
        f"PFHub 2b to t = {END:,}: fused {ours:.1f} s in {run.steps[-1]} steps on {OURS[0]}² cells "
        f"at order {OURS[1]} and tolerance {OURS[2]:g}; the energy ends at {run.energy[-1]:.1f}"
    )
    report("pch's error in the energy up to t = 20", error, at_most=ENERGY_ERROR)
    times, start = (*ENERGIES, STRETCH), time.perf_counter()
    energies = list(field_rivals.spectral(config("pfhub2b"), times, *THEIRS))
    theirs = (time.perf_counter() - start) * END / STRETCH
    note(
        f"{THEIRS[0]} on {THEIRS[1]}² modes at Δt = 1/{THEIRS[2]}: {theirs:.1f} s, by scaling from "
        f"t = {STRETCH}, where the energy is {energies[-1]:.1f}"
    )
    error = energy_error(dict(zip(times, energies, strict=True)))
    report("the script's error in the energy up to t = 20", error, at_most=ENERGY_ERROR)
    report("fused against the spectral script", theirs / ours, at_least=5)


def ternary(tolerance):
    """The mixture of runs/ternary.toml without its wall, with a mobility of 1 and smooth data."""
    wave = "0.33 + 0.02*(cos({}*pi*x/16)*cos({}*pi*y/16 + 1) + cos(pi*({}*x + {}*y)/16 + 2))"
    return config(
        "ternary",
        domain={"length": [32, 32], "cells": 64, "periodic": True},
        model={"mobility": 1},
        boundary={"kind": None, "y_min": None},
        initial={"u": {"a": wave.format(2, 1, 1, 2), "b": wave.format(1, 2, 2, -1)}, "noise": None},
        time={"end": TIMES[-1], "tolerance": tolerance},
        output={"per_decade": None, "first": None, "times": list(TIMES)},
    )


def field_error(u):
    """The root mean square, at the worst of the times."""
    exact = kept("ternary", ternary(1e-7), lambda: pch.run(ternary(1e-7)).u[1:])
    return np.sqrt(((u - exact) ** 2).mean(axis=(1, 2, 3))).max()


def against_pypde():
    ours, run = timed(functools.partial(pch.run, ternary(TOLERANCE)))
    note(f"a ternary mixture to t = {TIMES[-1]:,}: fused {ours:.2f} s in {run.steps[-1]} steps")
    bdf, u = timed(field_rivals.pypde(ternary(TOLERANCE), TIMES, "BDF")(BDF_TOLERANCE), 1)
    report("pch's error, against that of BDF", field_error(run.u[1:]), at_most=field_error(u))
    stretch = field_rivals.pypde(ternary(TOLERANCE), [TIMES[-1] / 50], "Euler")(EULER_STEP)
    euler = 50 * timed(stretch, 1)[0]
    note(f"py-pde: {bdf:.1f} s with SciPy's BDF, and {euler:.1f} s with Euler's steps, by scaling")
    report("fused against py-pde", min(bdf, euler) / ours, at_least=20)


def boxes(cells, steps):
    """PFHub 1b's problem, and the same with a second field that γ, m and F join to the first."""
    one, two = (large_box(cells, 2, steps) for _ in range(2))
    start = one["initial"]["u"]
    two["model"] = {"fields": ["a", "b"], "gamma": [[2, 0.5], [0.5, 2]]}
    two["model"]["mobility"] = [[5, -1], [-1, 5]]
    wells = (one["potential"]["F"].replace("u", name) for name in "ab")
    two["potential"] = {"F": " + ".join([*wells, "(a - 0.5)^2*(b - 0.5)^2"])}
    two["initial"] = {"u": {"a": start, "b": start.translate(str.maketrans("xy", "yx"))}}
    return {"one field": one, "two fields": two}


def a_second_field():
    cells, steps = sized(256, 32), 60
    runs = {name: functools.partial(pch.run, given) for name, given in boxes(cells, steps).items()}
    seconds = in_turns(runs, 3)
    for name, spent in seconds.items():
        note(f"{name} on {cells}² cells: {1e6 * spent / steps / (cells + 1) ** 2:.2f} µs a node")
    report("two fields' time over one's", seconds["two fields"] / seconds["one field"], at_most=4)

    few, many = 16, sized(1024, 256)
    small, large = (in_new_process(boxes(count, 3)["two fields"]) for count in (few, many))
    added = (large["bytes"] - small["bytes"]) / ((many + 1) ** 2 - (few + 1) ** 2)
    report(f"two fields on {many}² cells: kB for each further node", added / 1e3, at_most=1.2)


def run():
    against_a_spectral_script()
    if has_peer("pde"):
        against_pypde()
    a_second_field()
    with compiling.on_one_core():
        compiling.first_runs(WITH_ONE_FIELD, 1)
        compiling.warm_runs(WITH_ONE_FIELD)
