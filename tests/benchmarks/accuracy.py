"""PFHub 1b's errors in time: RMS over the grid, against a converged solution on the same grid."""

import numpy as np

import pch
from tests.benchmarks import etdrk4
from tests.benchmarks.harness import kept, sized
from tests.support import config

EARLY = (10, 20, 40, 60, 80, 100)
ALL = EARLY + sized((200, 500, 1000, 2000, 5000, 10_000), (200,))
CELLS = sized(200, 32)
USUAL = 1e-3  # the run file's tolerance


def problem(times, tolerance=USUAL, engine="fused"):
    return config(
        "pfhub1b",
        domain={"length": [float(CELLS)] * 2, "cells": [CELLS] * 2},
        time={"end": times[-1], "tolerance": tolerance},
        output={"times": list(times), "per_decade": None, "first": None},
        solver={"engine": engine, "order": None},
    )


def reference(times):
    """At the times EARLY or ALL. After t = 100 it is pch's own, with steps 4.6 times shorter."""
    short, long = problem(EARLY), problem(ALL, USUAL / 100)
    early = kept("early", short, lambda: np.array([*etdrk4.solve(short, EARLY, 320, 0.4)]))
    if times == EARLY:
        return early
    late = kept("late", long, lambda: pch.run(long).u[1 + len(EARLY) :])
    return np.concatenate([early, late])


def rms(difference):
    return np.sqrt(np.mean(np.square(difference), axis=(-2, -1)))


def error(u, times):
    """Of the snapshots after t = 0. To t = 100 it is the worst. Over the long run it is the mean,
    since the worst there says only whether a snapshot caught a droplet vanishing."""
    errors = rms(u - reference(times))
    return errors.max() if times == EARLY else errors.mean()


def loosest(run, times, wanted, tolerance=USUAL, *, tries=5, enough=0.85):
    """(tolerance, error, seconds, summary) of the loosest run tried whose error is within `wanted`,
    or else of the most accurate. `run(tolerance)` is as `versions.version` gives it.

    The search ends once the error is between `enough` times `wanted` and `wanted`.
    """
    found = []
    for _ in range(tries):
        seconds, _, u, summary = run(tolerance)
        found.append((tolerance, got := error(u[1:], times), seconds, summary))
        if enough * wanted <= got <= wanted:
            break
        tolerance *= float(np.clip((0.93 * wanted / got) ** 1.5, 0.02, 4))  # error ∝ tolerance^⅔
    good = [one for one in found if one[1] <= wanted]
    return max(good, key=lambda one: one[0]) if good else min(found, key=lambda one: one[1])
