"""This checkout beside the last release: the wait for a first run, and then the runs' speed."""

import functools
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from tests import support
from tests.benchmarks.accuracy import EARLY, problem
from tests.benchmarks.harness import ENGINES, note, report
from tests.benchmarks.marching import large_box
from tests.benchmarks.versions import checked_out, version
from tests.support import adaptive, config

BEFORE = "28700c0"
ROUNDS = 5
FUSED = {"engine": "fused"}


def first_run(settings, checkout):
    """The CPU seconds of the whole command, with an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        file = support.write(Path(folder, "run.toml"), settings)
        env = {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": folder}
        words = [sys.executable, "-P", "-m", "pch", "run", file, "-o", Path(folder, "out")]
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(words, env=os.environ | env, check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def first_runs():
    cases = {"1-D": config("example1"), "2-D": config("pfhub1b", time={"end": 1})}
    with checked_out(BEFORE) as old:
        for name, settings in cases.items():
            then, now = (first_run(settings, checkout) for checkout in (old, support.ROOT))
            note(f"a first {name} run: {then:.1f} s at {BEFORE}, {now:.1f} s now")
            report(f"a first {name} run against {BEFORE}", now / then, at_most=0.5)


def warm_cases():
    for engine in ENGINES:
        line = functools.partial(config, solver={"engine": engine}, output={"every": 4})
        yield f"Example 1, {engine}", line("example1", time={"end": 200})
        yield f"Example 3, {engine}", line("example3", time={"end": 20})
        yield f"Example 2, adaptive, {engine}", line("example2", time=adaptive(1e-7))
        yield f"PFHub 1b to t = 20, {engine}", problem(EARLY[:2], engine=engine)
    yield "a 3-D box, fused", large_box(48, 3, steps=8)
    yield "a box with walls, fused", support.box("liu-wu", domain={"cells": 128}, solver=FUSED)
    yield "a disc", config("disc", domain={"cells": 24}, time={"end": 2})


def warm_runs():
    with version(BEFORE) as old, version() as new:
        for name, settings in warm_cases():
            rounds = [(old(settings)[0], new(settings)[0]) for _ in range(1 + ROUNDS)]
            then, now = map(min, zip(*rounds[1:], strict=True))
            report(f"{name}, {now:.3g} s, against {BEFORE}", now / then, at_most=1)


def run():
    first_runs()
    warm_runs()
