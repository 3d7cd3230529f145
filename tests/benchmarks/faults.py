"""1,000 faults at random instants. Every study must end bit-identical to an undisturbed one."""

import collections
import concurrent.futures
import contextlib
import itertools
import os
import random
import signal
import subprocess
import tempfile
import time
from pathlib import Path

from tests import support
from tests.benchmarks import node_faults
from tests.benchmarks.harness import ENGINES, note, report, sized
from tests.running import kills
from tests.running.cluster import LACKING
from tests.running.node_jobs import long_box, on_one_machine, saved_files

WORKERS, CLUSTERS = 2, 3  # at once: a cluster spends most of its time waiting
HERE, ACROSS_NODES = sized(880, 20), sized(120, 6)
EACH = 20  # faults in one study, at most


def studies(home):
    """Each run file, its undisturbed result, and the numbers of ranks that give that result."""
    kinds = [(long_box(50), [2])]
    for engine, adaptive, sweep in itertools.product(ENGINES, (False, True), (False, True)):
        settings = kills.victim(sweep=sweep, engine=engine, adaptive=adaptive)
        kinds.append((settings, [2, 2, 1] if sweep else [1]))
    return [
        (*on_one_machine(Path(tempfile.mkdtemp(dir=home)), settings, ranks[0]), ranks)
        for settings, ranks in kinds
    ]


def strike(job, folder, before, chance):
    """Returns the kind of fault, or nothing if the job had ended first."""
    if chance.random() < 0.9:  # the others strike while it starts
        support.wait_for(lambda: job.poll() is not None or kills.claimed(folder) - before)
        time.sleep(chance.uniform(0, 0.25))
    else:
        time.sleep(chance.uniform(0, 3))
    if job.poll() is not None:
        return ""
    if (ranks := support.family(job.pid)[1:]) and chance.random() < 0.6:
        with contextlib.suppress(ProcessLookupError):
            os.kill(chance.choice(ranks), signal.SIGKILL)
            support.finish(job, timeout=120)  # it must end by itself
            return "killed rank"
    support.kill(job)
    return "killed job"


def finish(job, folder):
    """Wait for the job's end. On a busy machine it may be slow, but it must keep saving."""
    saved = None
    while job.poll() is None:
        before, saved = saved, saved_files(folder)
        assert saved != before, f"a hang: {job.args}"
        with contextlib.suppress(subprocess.TimeoutExpired):
            job.communicate(timeout=node_faults.HANG)
    return support.finish(job)


def on_this_machine(kinds, quota, seed):
    chance, faults, others = random.Random(seed), collections.Counter(), collections.Counter()
    while faults.total() < quota:
        (file, clean, ranks), last = chance.choice(kinds), min(quota, faults.total() + EACH)
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch, "out")
            while True:
                before = kills.claimed(folder)
                job = support.start("run", file, "-o", folder, ranks=chance.choice(ranks))
                if faults.total() == last or not (kind := strike(job, folder, before, chance)):
                    break
                faults[kind] += 1
                others["faults that left a file half written"] += any(folder.rglob("*.part"))
            status, output = finish(job, folder)
            assert status == 0, output
            assert "damaged" not in output
            support.assert_identical(folder, clean)
        others["studies that finished bit-identical"] += 1
    return faults, others


def in_parallel(place, work, kinds, quota, count):
    """Share the faults out among so many threads, and return how many were made."""
    with concurrent.futures.ThreadPoolExecutor(count) as pool:
        jobs = [pool.submit(work, kinds, quota // count, seed) for seed in range(count)]
        for job in jobs:  # tell of an error at once, and not once all have ended
            job.add_done_callback(concurrent.futures.Future.result)
    parts = zip(*(job.result() for job in jobs), strict=True)
    faults, others = (sum(counts, collections.Counter()) for counts in parts)
    note(f"{place}:")
    for name, number in (*faults.most_common(), *others.most_common()):
        note(f"{number:6}  {name}")
    return faults.total()


def here(home):
    return in_parallel("On one machine", on_this_machine, studies(home), HERE, WORKERS)


def across_nodes(home):
    kinds = node_faults.studies(home)
    return in_parallel("On nodes, with GlusterFS", node_faults.run, kinds, ACROSS_NODES, CLUSTERS)


def run():
    """One part follows the other, since the clusters would leave other jobs almost no CPU time."""
    assert not LACKING, f"the private cluster {LACKING}"
    with tempfile.TemporaryDirectory() as home:
        across, local = across_nodes(home), here(home)
    report("faults survived bit-identically", local + across, at_least=1000)
    report("of those across nodes", across, at_least=100)
