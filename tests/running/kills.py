"""Killing a job at random instants until it finishes."""

import time

from tests import support


def claimed(folder):
    return set(folder.glob("claims/[!.]*"))


def killed_until_done(run_file, folder, random, *, ranks, kills, longest):
    """Returns how many kills hit a running job, and how many of those left a write half done."""
    hits = half_written = 0
    while True:
        before = claimed(folder)
        job = support.start("run", run_file, "-o", folder, ranks=random.choice(ranks))
        if hits == kills:
            break
        support.wait_for(lambda: job.poll() is not None or claimed(folder) - before)  # noqa: B023
        time.sleep(random.uniform(0, longest))
        if job.poll() is not None:
            break
        support.kill(job)
        hits += 1
        half_written += any(folder.rglob("*.part"))
    status, output = support.finish(job)
    assert status == 0, output
    assert "damaged" not in output
    return hits, half_written


def victim(*, sweep, engine, adaptive):
    """A job that spends most of its time writing checkpoints."""
    settings = support.config(
        domain={"cells": 300, "length": 40},
        initial={"noise": 0.01},
        time=support.adaptive(1e-6, end=150) if adaptive else {"end": 150, "step": 0.02},
        output={"every": 1, "checkpoint_seconds": 0},
        solver={"engine": engine},
    )
    if sweep:
        settings["time"]["end"] = 40
        settings["sweep"] = {"model.gamma": [0.5, 1], "initial.seed": [1, 2, 3, 4]}
    return settings
