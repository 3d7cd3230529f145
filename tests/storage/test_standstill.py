"""Telling a job that is stuck from one that is slow, on one machine."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

from pch.storage import lease, shared
from pch.storage.claims import Claim
from tests import support
from tests.running.node_jobs import long_box
from tests.support import ENVIRONMENT, box, config, wait_for, write

SHORT_LEASE = {"PCH_LEASE_SECONDS": "4"}  # so a silent rank counts as dead after 3 s


@pytest.fixture
def impatient(monkeypatch):
    """A claim lapses after 2 s without a beat, and its holder may be stuck for 0.2 s."""
    monkeypatch.setenv("PCH_LEASE_SECONDS", "2")
    monkeypatch.setattr(lease, "patience", lambda *_: 0.2)


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize(
    ("ranks", "doing", "keeps"),
    [(1, "nothing", False), (1, "computing", True), (2, "computing", False), (2, "steps", True)],
)
@pytest.mark.slow
def test_a_claim_lapses_only_if_its_holder_is_stuck(ranks, doing, keeps, tmp_path):
    claim, rival = Claim(tmp_path, "run", ranks=ranks), Claim(tmp_path, "run")
    assert claim.acquire()
    try:
        end = time.monotonic() + 3
        while time.monotonic() < end:
            if doing == "nothing":
                time.sleep(3)
            elif doing == "steps":
                claim.progress = {"t": time.time()}
        assert (rival.last_holder().still_seconds >= 2) == (doing != "steps")
        assert bool(rival.holder()) == keeps
        assert claim.is_held  # since no other job has taken it
        claim.progress = {"t": 1}
        wait_for(rival.holder)
    finally:
        claim.release()


@pytest.mark.parametrize("sweep", [{}, {"sweep": {"model.gamma": [1, 2]}}], ids=["run", "sweep"])
@pytest.mark.slow
def test_status_shows_how_long_a_job_has_stood_still(sweep, cli, tmp_path):
    settings = config(time={"end": 1e7}, output={"every": 1e5}) | sweep
    job = support.start("run", write(tmp_path / "run.toml", settings), "-o", tmp_path)
    try:
        wait_for(lambda: any(tmp_path.rglob("state-*")))
        assert "no progress" not in cli("status", tmp_path)[1]
        job.send_signal(signal.SIGSTOP)
        time.sleep(0.2)
        for path in tmp_path.glob("claims/*.0"):
            os.utime(path, (shared.now(path.parent) - 65,) * 2)
        assert "no progress for" in (shown := cli("status", tmp_path)[1])
        assert "0:01:0" in shown
        found = json.loads(cli("status", "--json", tmp_path)[1])
        assert max(row["still_seconds"] or 0 for row in found.get("members", [found])) >= 65
    finally:
        support.kill(job)


SLOW_STEP = """
import ctypes, sys
from pch.platform import parallel
from pch.cli.app import execute
from pch.running.simulation.events import EventDetector

def slow(*arguments, advance=EventDetector.advance):
    EventDetector.advance = advance
    ctypes.PyDLL(None).sleep(7 * parallel.world().rank)  # with the GIL, as in a solve
    return advance(*arguments)

EventDetector.advance = slow
sys.exit(execute(sys.argv[1:]))
"""


@pytest.mark.slow
def test_a_step_that_is_slower_than_the_lease_is_not_killed(tmp_path):
    run = ("run", write(tmp_path / "run.toml", box("gms")), "-o", tmp_path / "out")
    words = ["mpiexec", "-n", "2", sys.executable, "-c", SLOW_STEP, *run]
    done = subprocess.run(words, env=ENVIRONMENT | SHORT_LEASE, capture_output=True, timeout=240)
    assert done.returncode == 0, done.stderr
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["result.h5"]


@pytest.mark.slow
def test_a_suspended_job_lives_on_but_one_silent_rank_ends_it(tmp_path):
    file = write(tmp_path / "run.toml", long_box(1e6))
    job = support.start("run", file, "-o", tmp_path, ranks=2, env=SHORT_LEASE)
    try:
        wait_for(lambda: any(tmp_path.rglob("state-*")))
        for number, pause in ((signal.SIGSTOP, 5), (signal.SIGCONT, 1)):
            for pid in support.family(job.pid):
                os.kill(pid, number)
            time.sleep(pause)
        assert job.poll() is None
        os.kill(Claim(tmp_path, "run").holder().identity["pid"], signal.SIGSTOP)
        status, output = support.finish(job, timeout=60)
    finally:
        if job.poll() is None:
            support.kill(job)
    assert status == 75
    assert "rank 0 on " in output
    assert "has given no sign of life for 3 s" in output


def test_a_bad_lease_is_refused(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("PCH_LEASE_SECONDS", "2 min")
    status, _, errors = cli("run", write(tmp_path / "run.toml", config()), "-o", tmp_path / "out")
    assert (status, "PCH_LEASE_SECONDS is '2 min'" in errors) == (2, True)
