"""A kernel that compiles in an instant, and processes that race to keep it on disk.

`python -m tests.platform.tiny_kernel KIND…` prints what the kernel gives for each kind of argument,
and how many of those it had to compile. With `race N` in place of the kinds, it prints the same
after each of N races. Each works on the cache under NUMBA_CACHE_DIR.
"""

import contextlib
import json
import multiprocessing
import os
import shutil
import sys
from typing import NamedTuple

import numba
import numpy as np

from pch.platform.jit import kernel, turns


class Ahead(NamedTuple):
    first: float
    second: int


class Single(NamedTuple):
    first: np.float32


KINDS = {"ahead": Ahead(1.0, 2), "single": Single(np.float32(5))}
RIGHT = {"ahead": 1, "single": 5}


@kernel
def first(values):
    return float(values.first)


def report(kinds):
    found = {kind: first(KINDS[kind]) for kind in kinds}
    print(json.dumps(found | {"compiled": sum(first.stats.cache_misses.values())}), flush=True)


def save_with_the_others(kind, barrier):
    """All have compiled before any saves, and they meet again at each renaming of a file."""
    save, replace = first._cache.save_overload, os.replace

    def together(action):
        return lambda *arguments: (barrier.wait(60), action(*arguments))

    first._cache.save_overload, os.replace = together(save), together(replace)
    turns.turn = contextlib.nullcontext  # as when each takes the others for dead
    assert first(KINDS[kind]) == RIGHT[kind]


def race(count):
    """Two processes save different entries, and a third the same as one of them."""
    numba.njit(lambda: 0)()  # so that each process need not load the compiler anew
    forking = multiprocessing.get_context("fork")
    for _ in range(count):
        shutil.rmtree(os.environ["NUMBA_CACHE_DIR"], ignore_errors=True)
        barrier = forking.Barrier(3)
        writers = [(save_with_the_others, (k, barrier)) for k in ("ahead", "single", "single")]
        for group in (writers, [(report, (["ahead", "single"],))]):
            jobs = [forking.Process(target=work, args=arguments) for work, arguments in group]
            for job in jobs:
                job.start()
            for job in jobs:
                job.join()
                if job.exitcode:
                    print(json.dumps({"crashed": job.exitcode}), flush=True)


if __name__ == "__main__":
    from tests.platform import tiny_kernel  # a class of __main__ is another one in each process

    if sys.argv[1] == "race":
        tiny_kernel.race(int(sys.argv[2]))
    else:
        tiny_kernel.report(sys.argv[1:])
