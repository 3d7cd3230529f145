"""Stopping, resuming, damage and rival jobs."""

import errno
import json
import math
import os
import random
import resource
import signal
import time

import numpy as np
import pytest

import pch
from pch.platform import parallel
from pch.running.jobs.execution import run_study
from pch.running.simulation.stopping import StopCondition, parse_duration
from pch.settings.runfile import read_study
from pch.storage import claims
from tests import support
from tests.running import kills
from tests.support import adaptive, assert_identical, box, command, config, listing, write

LONG = config(
    domain={"cells": 200},
    time={"end": 1200, "step": 0.02},
    output={"every": 10, "checkpoint_seconds": 0.05},
)


def advance_once(given, folder):
    """With no time left, a job takes one batch of steps and stops. Returns whether it is done."""
    return run_study(read_study(given), folder, StopCondition(max_wall=0)).error is None


def run_in_pieces(given, folder):
    pieces = 1
    while not advance_once(given, folder):
        pieces += 1
    return pieces


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("long")
    pch.run(LONG, folder / "clean")
    return write(folder / "run.toml", LONG), folder / "clean"


def running(long_run, folder, *options):
    job = support.start("run", long_run[0], "-o", folder, *options)
    support.wait_for(lambda: any(folder.glob("checkpoints/state-*")))
    return job


CASES = {
    "snes, between snapshots": config(time={"end": 40, "step": 0.01}, output={"every": 15}),
    "snes, adaptive": config(time=adaptive(1e-8, end=30), output={"every": 11}),
    "banded, between snapshots": config(
        domain={"cells": 4000},
        time={"end": 30, "step": 0.01},
        output={"every": 13},
        solver={"engine": "banded"},
    ),
    "banded, adaptive, periodic": config(
        domain={"cells": 4000, "periodic": True},
        time=adaptive(1e-7, end=20),
        output={"every": 7},
        solver={"engine": "banded"},
    ),
    "logarithmic": config(
        potential={"theta": 0.3, "theta_c": 1}, time=adaptive(1e-3, end=20), output={"every": 2}
    ),
    "retries": config(
        initial={"u": "0", "noise": 3, "seed": 2},
        time={"end": 30, "step": 1.5},
        output={"every": 1.5},
    ),
    "steady": config(time=adaptive(1e-4, end=1e5, steady=1e-6), output={"every": 2000}),
    "2-D": box("reaction", time={"end": 2}, output={"every": 1}),
    "2-D, fused": box("liu-wu", time=adaptive(1e-3, end=3), solver={"engine": "fused"}),
    "3-D, adaptive": box("gms", 3, time=adaptive(1e-2)),
}


@pytest.mark.parametrize("case", CASES)
def test_a_run_in_pieces_is_bit_identical(case, tmp_path):
    pch.run(CASES[case], tmp_path / "clean")
    assert run_in_pieces(CASES[case], tmp_path / "pieces") >= 4
    assert_identical(tmp_path / "pieces", tmp_path / "clean")
    assert [path.name for path in (tmp_path / "pieces").iterdir()] == ["result.h5"]


@pytest.mark.parametrize(
    "name",
    ["SIGUSR1", *(pytest.param(name, marks=pytest.mark.slow) for name in ("SIGTERM", "SIGINT"))],
)
def test_a_signal_stops_with_a_checkpoint(name, long_run, tmp_path):
    job = running(long_run, tmp_path)
    job.send_signal(signal.Signals[name])
    status, output = support.finish(job)
    assert status == 75
    assert name in output
    assert pch.load(tmp_path).summary["status"] == "stopped"
    pch.run(LONG, tmp_path)
    assert_identical(tmp_path, long_run[1])


def test_a_signal_during_the_imports_is_kept(long_run, tmp_path):
    job = support.start("run", long_run[0], "-o", tmp_path)

    def is_listening():
        with open(f"/proc/{job.pid}/status") as file:  # noqa: PTH123
            caught = next(line for line in file if line.startswith("SigCgt")).split()[1]
        return int(caught, 16) >> (signal.SIGUSR1 - 1) & 1

    support.wait_for(is_listening)
    job.send_signal(signal.SIGUSR1)
    assert support.finish(job)[0] == 75


def test_max_wall(long_run, tmp_path):
    status, output = command("run", long_run[0], "-o", tmp_path, "--max-wall", "0:01")
    assert status == 75
    assert "wall-clock" in output
    assert 0 < pch.load(tmp_path).summary["t"] < 1200


@pytest.mark.parametrize(
    ("text", "seconds"),
    {
        "30": 1800,
        "2:05": 125,
        "1:02:03": 3723,
        "2-3": 183600,
        "1-0:30": 88200,
        "1-1:1:1": 90061,
        "90s": 90,
        "1h30m": 5400,
        "UNLIMITED": math.inf,
    }.items(),
)
def test_time_spellings(text, seconds):
    assert parse_duration(text, "--max-wall") == seconds


@pytest.mark.parametrize(
    ("sweep", "engine", "is_adaptive"),
    [(False, "snes", False), pytest.param(True, "banded", True, marks=pytest.mark.slow)],
)
def test_random_kills(sweep, engine, is_adaptive, tmp_path):
    given = kills.victim(sweep=sweep, engine=engine, adaptive=is_adaptive)
    pch.run(given, tmp_path / "clean")
    file, folder = write(tmp_path / "run.toml", given), tmp_path / "killed"
    ranks = [2] if sweep else [1]
    hits, _ = kills.killed_until_done(
        file, folder, random.Random(1), ranks=ranks, kills=4, longest=0.3
    )
    assert hits >= 2
    assert_identical(folder, tmp_path / "clean")
    assert not list(folder.rglob("*.part"))
    assert not (folder / "claims").exists()


@pytest.mark.parametrize("harm", ["truncate", "flip"])
@pytest.mark.parametrize("pattern", ["state", "snapshots"])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(harm, pattern, tmp_path, caplog):
    pch.run(config(), tmp_path / "clean")
    for _ in range(3):
        advance_once(config(), tmp_path / "out")
    newest = max((tmp_path / "out").glob(f"checkpoints/{pattern}-*"))
    data = bytearray(newest.read_bytes())
    data[-100] ^= 1
    newest.write_bytes(data[:500] if harm == "truncate" else data)
    with caplog.at_level("INFO", "pch"):
        pch.run(config(), tmp_path / "out")
    assert "is damaged" in caplog.text
    assert "resuming from t = 1\n" in caplog.text
    assert_identical(tmp_path / "out", tmp_path / "clean")


def test_checkpoints_that_cannot_be_continued_are_set_aside(tmp_path, caplog):
    for _ in range(3):
        advance_once(config(), tmp_path)
    min(tmp_path.glob("checkpoints/snapshots-*")).write_bytes(b"")
    np.testing.assert_array_equal(pch.run(config(), tmp_path).u, pch.run(config()).u)
    assert len(list(tmp_path.glob("checkpoints-damaged-*/*.h5"))) == 5
    assert "set aside" in caplog.text


def test_checkpoints_do_not_grow_with_the_history(tmp_path):
    given, written = config(time={"end": 20}), []
    for _ in range(30):
        before = listing(tmp_path)
        advance_once(given, tmp_path)
        after = listing(tmp_path)
        written.append(sum(p.stat().st_size for p in after if after[p] != before.get(p)))
    assert max(written) < 1.1 * written[1]
    assert len(list(tmp_path.glob("checkpoints/state-*"))) == 2


@pytest.mark.slow
def test_a_full_disk_harms_nothing(long_run, tmp_path):
    job = running(long_run, tmp_path)
    resource.prlimit(job.pid, resource.RLIMIT_FSIZE, (5000, 5000))
    status, output = support.finish(job)
    assert status == 1
    assert os.strerror(errno.EFBIG) in output
    assert "is full" in output
    assert not list(tmp_path.rglob("*.part"))
    assert pch.load(tmp_path).summary["t"] > 0
    pch.run(LONG, tmp_path)
    assert_identical(tmp_path, long_run[1])


@pytest.mark.parametrize("time", [{}, adaptive()], ids=["fixed", "adaptive"])
def test_raising_the_end_extends_a_finished_run(time, tmp_path):
    longer = config(time=time | {"end": 5})
    pch.run(longer, tmp_path / "clean")
    pch.run(config(time=time), tmp_path / "out")
    advance_once(longer, tmp_path / "out")
    assert pch.load(tmp_path / "out").t.tolist() == [0, 0.5, 1, 1.5, 2, 2.5]
    pch.run(longer, tmp_path / "out")
    assert_identical(tmp_path / "out", tmp_path / "clean")


def test_removing_steady_goes_on(tmp_path):
    early, whole = (
        pch.run(
            config("example1", domain={"cells": 40}, time=adaptive(end=2000, steady=steady)),
            tmp_path,
        )
        for steady in (1e-6, None)
    )
    assert early.t[-1] < whole.t[-1] == 2000
    assert (np.diff(whole.t) > 0).all()


def test_repeating_does_nothing_and_changed_physics_is_refused(tmp_path, cli):
    file, folder = write(tmp_path / "run.toml", config()), tmp_path / "out"
    assert cli("run", file, "-o", folder)[0] == 0
    before = listing(folder)
    assert cli("run", file, "-o", folder, "--set", "time.step=1/20")[0] == 0
    status, _, err = cli(
        "run", file, "-o", folder, "--set", "model.gamma=2", "--set", "boundary.kind=gms"
    )
    assert status == 2
    assert "model.gamma was 0.5 and is now 2.0" in err
    assert "boundary.kind" in err
    assert "beyond time.end" in cli("run", file, "-o", folder, "--set", "time.end=1")[2]
    assert "another run" in cli("run", file, "-o", folder, "--set", "sweep.model.gamma=[1,2]")[2]
    assert listing(folder) == before


def test_a_foreign_result_is_not_overwritten(tmp_path):
    (tmp_path / "result.h5").write_text("my thesis")
    with pytest.raises(pch.InputError, match="not a file of pch"):
        pch.run(config(), tmp_path)
    assert (tmp_path / "result.h5").read_text() == "my thesis"


@pytest.mark.slow
def test_a_running_job_can_be_read_and_keeps_a_rival_out(long_run, tmp_path, cli):
    job = running(long_run, tmp_path)
    try:
        clean = pch.load(long_run[1])
        for _ in range(5):
            part = pch.load(tmp_path)
            np.testing.assert_array_equal(part.u, clean.u[: len(part.t)])
        job.send_signal(signal.SIGSTOP)
        assert json.loads(cli("status", tmp_path, "--json")[1])["status"] == "running"
        status, _, err = cli("run", long_run[0], "-o", tmp_path)
        assert status == 2
        assert f"in use by process {job.pid}" in err
    finally:
        support.kill(job)
    assert "stopped" in cli("status", tmp_path)[1]


def test_a_claim_from_another_machine_expires(tmp_path):
    path = tmp_path / "claims" / "run.0"
    path.parent.mkdir()
    path.write_text(json.dumps({"host": "node7", "machine": "other", "pid": 1, "birth": "1"}))
    claim, rival = claims.Claim(tmp_path, "run"), claims.Claim(tmp_path, "run")
    assert not claim.acquire()
    os.utime(path, (0, time.time() - claims.LEASE - 1))
    assert claim.acquire()
    assert not rival.acquire()

    path.with_suffix(".2").write_text(path.read_text())  # the other machine takes it back
    with pytest.raises(pch.StorageError, match="took over"):
        claim.check()
    claim.release()
    assert path.with_suffix(".2").exists()


def test_pch_run_hands_the_signals_back(tmp_path):
    parallel.world()
    before = signal.getsignal(signal.SIGINT)
    pch.run(config(), tmp_path)
    assert signal.getsignal(signal.SIGINT) is before
