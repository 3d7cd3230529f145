"""How the 2-D solver scales with the grid and the ranks."""

from tests.benchmarks.harness import in_new_process, note, report, report_speed_up
from tests.support import WALL_KINDS, config


def problem(kind, cells, steps):
    if kind == "PFHub":
        time = {"end": steps / 2, "step": 0.5, "tolerance": None}
        return config(
            "pfhub1b",
            domain={"cells": cells},
            time=time,
            output={"times": [], "per_decade": None, "first": None},
        )
    return config(
        domain={"length": [20, 20], "cells": cells},
        boundary={"kind": kind, "kappa": 0.5, "potential": "0.3*u"},
        initial={"u": "0.6*cos(pi*x/10)*cos(pi*y/5) + 0.2*sin(0.3*x + 0.2*y)"},
        time={"end": steps / 10, "step": 0.1},
        output={"every": steps / 10},
    )


def run():
    for kind in ("PFHub", *WALL_KINDS):
        coarse, fine = (in_new_process(problem(kind, cells, 4)) for cells in (128, 1024))
        counts = [summary["linear_iterations"] for summary in (coarse, fine)]
        note(f"{kind}: {counts[0]} Krylov iterations in 4 steps at 128², {counts[1]} at 1024²")
        report(f"{kind}: their growth", counts[1] / counts[0], at_most=1.5)
        note(f"{kind}: peak {coarse['bytes'] / 1e6:.0f} MB and {fine['bytes'] / 1e6:.0f} MB")
        added = (fine["bytes"] - coarse["bytes"]) / (1025**2 - 129**2)
        report(f"{kind}: kB for each further node", added / 1e3, at_most=2)

    two_ranks()


def two_ranks():
    report_speed_up("40 steps of PFHub 1b at 512²", problem("PFHub", 512, 40), 1.6)
