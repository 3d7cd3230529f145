"""This checkout beside the last release: the wait for a first run, and then the runs' speed."""

import contextlib
import functools
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from tests import support
from tests.benchmarks.accuracy import EARLY, problem
from tests.benchmarks.harness import ENGINES, note, report
from tests.benchmarks.marching import large_box
from tests.benchmarks.versions import checked_out, version
from tests.support import adaptive, config

BEFORE = "28700c0"
SECONDS = 4  # of warm runs, for each case and version
FUSED = {"engine": "fused"}
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@contextlib.contextmanager
def on_one_core():
    """Processes that are started meanwhile share a core, and so every change of its speed."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def side_by_side(then, now, rounds):
    """The mean CPU seconds of both. `now` is repeated for as long as the rounds of `then` last."""
    with ThreadPoolExecutor(1) as pool:
        old, new = pool.submit(lambda: [then() for _ in range(rounds)]), [now()]
        while not old.done():
            new.append(now())
    return np.mean(old.result()), np.mean(new[:-1] or new)  # the last one ended alone


def first_run(settings, checkout):
    """The CPU seconds of the whole command, with an empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        file = support.write(Path(folder, "run.toml"), settings)
        env = {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": folder}
        words = [sys.executable, "-P", "-m", "pch", "run", file, "-o", Path(folder, "out")]
        with subprocess.Popen(words, env=os.environ | env, **QUIET) as process:
            _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime


def first_runs(before=BEFORE, goal=0.5):
    cases = {
        "1-D": config("example1"),
        "2-D": config("pfhub1b", time={"end": 1}, solver={"order": None}),
    }
    with checked_out(before) as old:
        for name, settings in cases.items():
            runs = (functools.partial(first_run, settings, at) for at in (old, support.ROOT))
            then, now = side_by_side(*runs, rounds=1)
            note(f"a first {name} run: {then:.1f} s at {before}, {now:.1f} s now")
            report(f"a first {name} run against {before}", now / then, at_most=goal)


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


def warm_runs(before=BEFORE):
    with version(before) as old, version() as new:
        for name, settings in warm_cases():
            runs = [lambda run=run, given=settings: run(given)[0] for run in (old, new)]
            warm = [(run(), run())[1] for run in runs]
            then, now = side_by_side(*runs, rounds=2 + int(SECONDS / warm[0]))
            report(f"{name}, {now:.3g} s, against {before}", now / then, at_most=1)


def run():
    with on_one_core():
        first_runs()
        warm_runs()
