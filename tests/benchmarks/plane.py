"""How the fused engine scales with a 2-D grid: a larger box, and a finer grid on one box."""

import math

import pch
from pch.platform import parallel
from pch.running.simulation.ranks import start_petsc
from tests.benchmarks import marching
from tests.benchmarks.harness import note, report, sized
from tests.support import WALL_KINDS, config

STEPS = 8


def larger_box():
    start_petsc([])
    sizes = sized((128, 256, 512, 1024, 2048), (16, 32, 64))
    costs, cycles = dict.fromkeys(sizes, math.inf), {}
    for cells in (*sizes[:3], *sizes, *sizes[:3]):  # the quick ones before and after the slow
        stepper = marching.started(cells, 2, parallel.mpi().COMM_SELF)
        before = stepper.engine.counts.linear_iterations
        cost = marching.seconds(stepper, STEPS) / STEPS / (cells + 1) ** 2
        costs[cells] = min(costs[cells], cost)
        cycles[cells] = (stepper.engine.counts.linear_iterations - before) / STEPS
        stepper.engine.close()
    for cells, cost in costs.items():
        note(f"{cells}²: {1e9 * cost:.0f} ns a node a step, with {cycles[cells]:.1f} cycles")
    report("growth of that cost", max(costs.values()) / costs[sizes[0]], at_most=2)


def finer_grid(kind, cells):
    return config(
        domain={"length": [20, 20], "cells": cells},
        boundary={"kind": kind, "kappa": 0.5, "potential": "0.3*u"},
        initial={"u": "0.6*cos(pi*x/10)*cos(pi*y/5) + 0.2*sin(0.3*x + 0.2*y)"},
        time={"end": 0.4, "step": 0.1},
        output={"every": 0.4},
        solver={"engine": "fused"},
    )


def run():
    larger_box()
    sizes = sized((128, 1024), (64, 96))
    for kind in WALL_KINDS:
        coarse, fine = (pch.run(finer_grid(kind, cells)).summary for cells in sizes)
        counts = [summary["linear_iterations"] for summary in (coarse, fine)]
        note(
            f"{kind}: {counts[0]} cycles in 4 steps at {sizes[0]}², {counts[1]} at {sizes[1]}²; "
            f"{coarse['fallbacks'] + fine['fallbacks']} fallbacks"
        )
        report(f"{kind}: their growth", counts[1] / counts[0], at_most=1.5)
