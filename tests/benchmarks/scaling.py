"""Fine 1-D grids."""

import itertools

import pch
from tests.benchmarks.harness import ENGINES, in_new_process, note, report, sized, timed
from tests.support import adaptive, config


def example(cells, engine, end):
    changes = {"time": {"end": end}, "output": {"every": end}, "solver": {"engine": engine}}
    return config("example2", domain={"cells": cells}, **changes)


def run():
    for engine in ENGINES:
        costs, memories = [], []
        for cells in sized((10**4, 10**5, 10**6), (10**3, 10**4)):
            # The same 40 steps on each grid, less the set-up and the first 10
            short, long = (
                timed(lambda: pch.run(example(cells, engine, end)), 1 if cells > 10**5 else 3)[0]  # noqa: B023
                for end in (0.2, 1.0)
            )
            summary = in_new_process(example(cells, engine, 0.2))
            costs.append((long - short) / 40)
            memories.append(summary["bytes"])
            note(
                f"{engine}, {cells:,} cells: {1e3 * costs[-1]:.3g} ms a step, peak "
                f"{memories[-1] / 1e6:.0f} MB"
            )
        for name, values in (("cost", costs), ("memory", memories)):
            growth = max(b / a for a, b in itertools.pairwise(values))
            report(f"{engine}: {name} per decade", growth, at_most=13)
        report(f"{engine}: GB for 10 steps of 10⁶ cells", memories[-1] / 1e9, at_most=1.5)
        report(f"{engine}: their mass drift", summary["mass_drift"], at_most=1e-12)

    coarse, fine = (
        pch.run(
            config(
                "example2",
                domain={"cells": cells},
                time=adaptive(1e-6),
                output={"every": 10},
                solver={"engine": "fused"},
            )
        ).summary
        for cells in (500, sized(10**5, 2000))
    )
    note(
        f"adaptive fused to T = 1000: {coarse['steps']} steps at 500 cells, {fine['steps']} "
        f"at 10⁵ in {fine['wall_seconds']:.0f} s"
    )
    report("steps at 10⁵ cells over those at 500", fine["steps"] / coarse["steps"], at_most=2)
    report("ledger drift at 10⁵ cells", fine["ledger_drift"], at_most=1e-10)
