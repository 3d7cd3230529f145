"""The part of `faults` that runs under `pch submit` on a private cluster."""

import collections
import itertools
import random
import re
import tempfile
import time
from pathlib import Path

from tests.running import kills
from tests.running.cluster import Cluster
from tests.running.node_jobs import LAUNCHERS, Study, long_box, on_one_machine

LEASE = {"PCH_LEASE_SECONDS": "12"}
HANG = 120  # seconds for which a job may run on one start without saving anything
KINDS = {"killed rank": 3, "killed job": 1, "crash": 3, "cut": 3, "power cut": 1, "unmount": 1}


def studies(home):
    sweep = kills.victim(sweep=True, engine="snes", adaptive=False)
    return [
        on_one_machine(Path(tempfile.mkdtemp(dir=home)), settings, 2)
        for settings in (long_box(40), sweep)
    ]


class Series:
    """One study after another of the same run file, with the launchers in turn."""

    def __init__(self, cluster, file, clean, others):
        self.cluster, self.file, self.clean, self.others = cluster, file, clean, others
        self.numbers, self.goes_on = itertools.count(), True
        self._begin()

    def _begin(self):
        number = next(self.numbers)
        self.launcher = list(LAUNCHERS)[number % 2]
        self.study = Study(self.cluster, f"{self.file.parent.name}-{number}", self.file)
        self._submit()

    def _submit(self):
        self.study.submit(self.launcher, env=LEASE)
        self.seen, self.since, self.has_saved = None, time.monotonic(), False

    def tend(self):
        """Returns the job's state, or nothing once the last study has finished."""
        if not self.study:
            return ""
        if state := self.study.queued():
            if state == "PENDING" and "held" in self.study.queued("%r"):
                self.others["released, since SLURM held the job after a failed launch"] += 1
                self.cluster.ask("scontrol", "release", self.study.job)
            seen = self.study.queued("%T %S"), self.study.saved()
            if seen != self.seen:
                self.has_saved = bool(self.seen) and seen[0] == self.seen[0]
                self.seen, self.since = seen, time.monotonic()
            assert time.monotonic() - self.since < HANG, f"a hang:\n{self._story()}"
            return state
        record, log = self.study.record(), self.study.log()
        assert not re.search("Traceback|damaged", log), self._story()
        self.others["requeues"] += int(re.search(r"Restarts=(\d+)", record)[1])
        if "JobState=COMPLETED" not in record:
            self.others[f"submitted again, since {self._excuse(record, log)}"] += 1
            self._submit()
            return "PENDING"
        with tempfile.TemporaryDirectory() as scratch:
            self.study.assert_identical(self.clean, Path(scratch))
        self.others["studies that finished bit-identical"] += 1
        self.study = None
        if self.goes_on:
            self._begin()
        return self.tend()

    def _excuse(self, record, log):
        if "JobState=CANCELLED" in record:
            return "the fault was scancel"
        if "3 times in a row" in log:
            return "three faults came with no checkpoint between them"
        if "RunTime=00:00:0" in record and log.rstrip().endswith("DUE TO JOB REQUEUE ***"):
            return "a node that came back ended the new start in place of the old"
        assert "JobLaunchFailure" in record, f"it was not requeued:\n{self._story()}"
        return "SLURM started the job on a node that could not open its log"

    def _story(self):
        return f"{self.launcher}\n{self.study.record()}\n{self.study.log()}"


def strike(cluster, study, kind, chance):
    """Make the fault, and then mend what an administrator would. Returns whether it hit."""
    if not (nodes := study.nodes()):
        return False
    node = chance.choice(nodes)
    if kind == "killed rank":
        return study.kill_rank(node)
    if kind == "killed job":
        return cluster.run(["scancel", "--signal=KILL", study.job]).returncode == 0
    faults, mend, longest = {
        "crash": ([cluster.crash], cluster.boot, 15),
        "cut": ([cluster.cut], cluster.join, 20),
        "power cut": ([cluster.cut, cluster.crash], cluster.boot, 15),
        "unmount": ([cluster.unmount], cluster.mount, 5),
    }[kind]
    for fault in faults:
        fault(node)
    time.sleep(chance.uniform(0, longest))
    mend(node)
    cluster.wait(node)
    return True


def run(kinds, quota, seed):
    chance, faults, others = random.Random(seed), collections.Counter(), collections.Counter()
    with Cluster() as cluster:
        both = [Series(cluster, *kind, others) for kind in kinds]
        while faults.total() < quota:
            early, (kind,) = chance.random() < 0.2, chance.choices([*KINDS], [*KINDS.values()])
            while not (
                ready := [one for one in both if one.tend() == "RUNNING" and early | one.has_saved]
            ):
                time.sleep(0.5)
            time.sleep(chance.uniform(0, 4 if early else 1))
            faults[kind] += strike(cluster, chance.choice(ready).study, kind, chance)
        for series in both:
            series.goes_on = False
        while [series for series in both if series.tend()]:
            time.sleep(0.5)
    return faults, others
