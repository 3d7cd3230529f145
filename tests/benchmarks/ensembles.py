"""Sharing out members, the cost of a member, and the cost of a checkpoint."""

import tempfile
import time
from unittest import mock

import pch
from pch.running.simulation.loop import Simulation
from tests.benchmarks.harness import in_new_process, note, report, report_speed_up, timed
from tests.support import box, config


def two_ranks():
    uneven = config(
        "example2",
        output={"every": 10},
        sweep={"model.gamma": [0.8, 0.85, 0.9, 0.95, 1, 1.1], "time.end": [200, 2000]},
    )
    report_speed_up("12 members, every second 10 times as long", uneven, 1.8)


def run():
    two_ranks()

    def tiny(count):
        depths = [f"{1 + k / 100}*cos(3*u)/9" for k in range(count // 100)]  # not a polynomial
        sweep = {"potential.F": depths, "initial.seed": list(range(100))}
        return config(time={"end": 0.5}, initial={"noise": 0.01}, sweep=sweep)

    (short, few), (long, many) = (timed(lambda: in_new_process(tiny(n)), 1) for n in (200, 2000))  # noqa: B023
    note(f"a tiny member costs {1e3 * (long - short) / 1800:.1f} ms, reading its row back included")
    note(
        f"peak memory: {few['bytes'] / 1e6:.0f} MB for 200 members, "
        f"{many['bytes'] / 1e6:.0f} MB for 2,000"
    )
    report("memory of 2,000 members over 200", many["bytes"] / few["bytes"], at_most=1.1)

    for name, settings in (
        ("500 cells", config("example2", time={"end": 4}, output={"every": 0.02})),
        ("512² cells", box("dynamic", domain={"cells": 512}, output={"every": 0.05})),
    ):
        seconds = checkpoint_seconds(settings)
        note(f"a checkpoint with a snapshot at {name} costs {1e3 * seconds:.0f} ms")
        report("per cent of the default 300 s", 100 * seconds / 300, at_most=1)


def checkpoint_seconds(settings):
    durations, checkpoint = [], Simulation._checkpoint

    def clocked(*arguments):
        start = time.perf_counter()
        checkpoint(*arguments)
        durations.append(time.perf_counter() - start)

    settings["output"]["checkpoint_seconds"] = 0
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(Simulation, "_checkpoint", clocked),
    ):
        pch.run(settings, folder)
    return sum(durations) / len(durations)
