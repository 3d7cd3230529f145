"""Timing and reporting."""

import functools
import hashlib
import importlib.util
import json
import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tests import support

FOLDER = support.ROOT / "results" / "benchmarks"
ENGINES = ("snes", "fused")
tiny = False  # set before any benchmark is imported
_log = []

_MEASURE = """
import json, re, sys, pch
summary = pch.run(sys.argv[1], sys.argv[2])
summary = summary.summary if isinstance(summary, pch.Result) else {}
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())
print(json.dumps(summary | {"bytes": 1024 * int(peak[1])}))
"""


def sized(full, small):
    return small if tiny else full


def kept(name, inputs, compute):
    """An array that is computed once for these inputs."""
    digest = hashlib.sha256(json.dumps(inputs).encode()).hexdigest()[:12]
    path = FOLDER / "kept" / f"{name}-{digest}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(draft := path.with_suffix(".part.npy"), compute())
        draft.replace(path)
    return np.load(path)


def begin(name):
    FOLDER.mkdir(parents=True, exist_ok=True)
    _log[:] = [FOLDER / f"{name}{sized('', '-tiny')}.txt"]
    _log[0].write_text("")
    note(f"\n== {name}")


def note(line):
    print(line, flush=True)
    with _log[0].open("a") as file:
        print(line, file=file)


def report(case, value, *, at_least=-math.inf, at_most=math.inf):
    target = f"≥ {at_least:g}" if at_least > -math.inf else f"≤ {at_most:g}"
    mark = "met   " if at_least <= value <= at_most else "MISSED"
    note(f"{mark} {case}: {value:.{4 if isinstance(value, int) else 3}g} (target {target})")


def has_peer(module):
    if importlib.util.find_spec(module) is None:
        note(f"LEFT OUT: {module} is not installed. Set PCH_EXTRAS=peers for with-env.")
        return False
    return True


def timed(work, repeats=3):
    """The least seconds of some calls, more of them if they are quick, and the last one's value."""
    best, first = math.inf, time.perf_counter()
    while (repeats := repeats - 1) >= 0 or time.perf_counter() < first + 0.5:
        start = time.perf_counter()
        value = work()
        best = min(best, time.perf_counter() - start)
    return best, value


def in_turns(works, rounds):
    """The least seconds of each, taking turns so that a busy spell of the machine favours none."""
    best = dict.fromkeys(works, math.inf)
    for _ in range(rounds):
        for name, work in works.items():
            start = time.perf_counter()
            work()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def in_new_process(settings):
    """The summary of a run with an output folder, and its process's peak memory in "bytes"."""
    with tempfile.TemporaryDirectory() as folder:
        file = support.write(Path(folder, "run.toml"), settings)
        arguments = [sys.executable, "-c", _MEASURE, file, Path(folder, "out")]
        output = subprocess.run(
            arguments, env=support.ENVIRONMENT, check=True, stdout=subprocess.PIPE
        )
    return json.loads(output.stdout)


def whole_command(settings, ranks=1, copies=1):
    """`pch run` from start to exit, in so many copies at once."""
    with tempfile.TemporaryDirectory() as folder:
        file = support.write(Path(folder, "run.toml"), settings)
        jobs = [
            support.start("run", file, "-o", Path(folder, str(k)), ranks=ranks)
            for k in range(copies)
        ]
        for job in jobs:
            status, output = support.finish(job, timeout=None)
            assert status == 0, output


def report_speed_up(case, settings, target):
    """Two unrelated serial runs at once show what the machine's second core is worth."""
    works = {
        shape: functools.partial(whole_command, settings, *shape)
        for shape in ((1, 1), (2, 1), (1, 2))
    }
    one, two, pair = in_turns(works, 1).values()
    note(
        f"{case}: {one:.1f} s on 1 rank, {two:.1f} s on 2; the machine allows {2 * one / pair:.2f}"
    )
    report("2 ranks against 1", one / two, at_least=target)
