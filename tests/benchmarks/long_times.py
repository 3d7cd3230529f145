"""Equilibria on large grids, the cost of watching an event, and the exponent of coarsening."""

import functools
import tempfile

import pch
from pch.results.plots import analysis, style
from tests.benchmarks.harness import FOLDER, in_turns, note, report, sized, timed
from tests.support import adaptive, config


def run():
    given = config("example2", time=adaptive(1e-6), solver={"engine": "fused"})
    watched = given | {"events": {"never": "u(10) - 2"}}
    plateau = {"u": (whole := pch.run(given)), "time": 200}
    plain, dearer = in_turns(
        {k: functools.partial(pch.run, one) for k, one in enumerate((given, watched))}, 5
    ).values()
    note(f"an event costs {1e6 * (dearer - plain) / whole.steps[-1]:.0f} µs a step")

    pch.steady(whole)  # to compile
    droplet = config(
        domain={"length": [50, 50], "cells": sized(200, 80)},
        boundary={"kappa": 0.3, "contact_angle": 80},
        initial={"u": "tanh(15 - hypot(x, y))"},
    )
    for name, start in (
        (
            "Example 2's saddle on 10⁵ cells",
            config("example2", domain={"cells": sized(10**5, 500)}, initial=plateau),
        ),
        ("a droplet in a corner on 200²", droplet),
        ("PFHub 1b's uniform state on 200²", config("pfhub1b", initial={"u": "0.5"})),
    ):
        seconds, found = timed(functools.partial(pch.steady, start), 1)
        note(f"{name}: rates {found.growth_rates}")
        report(f"{name}: seconds", seconds, at_most=60)

    with tempfile.TemporaryDirectory() as folder:
        groups = pch.run(config("coarsening", time=sized({}, {"end": 300})), folder).coarsening()
    note(f"runs/coarsening.toml: {groups[0].summary}")
    report("the exponent's distance from 1/3", abs((groups[0].exponent or 0) - 1 / 3), at_most=0.05)
    style.save(analysis.lengths(groups), FOLDER / "coarsening.png")
