"""Claims and readers on a cluster: other nodes, other clocks, NFS, and solves that hold the GIL."""

import builtins
import errno
import io
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import pch
from pch.results.loading import load_result
from pch.running.simulation.loop import Simulation
from pch.storage import claims, files, layout, shared
from pch.storage.archive import Archive
from pch.storage.claims import Claim
from tests import support
from tests.running.test_restart import advance_once
from tests.support import assert_identical, box, config, listing, write

SWEEP = config(sweep={"model.gamma": [0.5, 1, 2]})
ELSEWHERE = {"host": "node7", "machine": "other", "pid": 1, "birth": "1", "token": "0"}


def refusal(number):
    return OSError(number, os.strerror(number))


def foreign(folder, name="run.0", age=0):
    """A claim as any release writes it on another node."""
    path = folder / "claims" / name
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"{json.dumps(ELSEWHERE)}\n{json.dumps({'t': 1.5}):400}\n")
    os.utime(path, (0, path.stat().st_mtime - age))
    return path


def can_be_taken(folder):
    claim = Claim(folder, "run")
    taken = claim.acquire()
    claim.release()
    return taken


@pytest.fixture
def later(monkeypatch):
    """Moves this node's stopwatch on, and not the file system's clock."""

    def move(seconds):
        before = time.monotonic
        monkeypatch.setattr(time, "monotonic", lambda: before() + seconds)

    return move


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    pch.run(SWEEP, folder)
    return folder


def test_a_claim_is_signed_and_synced_before_it_has_its_name(tmp_path, monkeypatch):
    synced, fsync = [], os.fsync

    def watch(file):
        assert not (tmp_path / "claims/run.0").exists()
        synced.append(Path(f"/proc/self/fd/{file}").read_text())
        fsync(file)

    monkeypatch.setattr(os, "fsync", watch)
    claim = Claim(tmp_path, "run")
    assert claim.acquire()
    assert [path.read_text() for path in (tmp_path / "claims").iterdir()] == synced
    assert json.loads(synced[0].splitlines()[0])["pid"] == os.getpid()
    claim.release()


@pytest.mark.parametrize("links", ["work", "retransmitted", "timed out", "EPERM", "EOPNOTSUPP"])
def test_one_of_many_rivals_wins(links, tmp_path, monkeypatch):
    real = os.link

    def link(draft, path):
        if links.startswith("E"):
            raise refusal(getattr(errno, links))
        real(draft, path)
        if links != "work":
            raise refusal(errno.EEXIST if links == "retransmitted" else errno.EIO)

    monkeypatch.setattr(os, "link", link)
    for dead in (False, True) * 3:
        if dead:
            foreign(tmp_path, age=claims.LEASE + 1)
        rivals = [Claim(tmp_path, "run") for _ in range(6)]
        threads = [threading.Thread(target=rival.acquire) for rival in rivals]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert sum(rival.is_held for rival in rivals) == 1
        for rival in rivals:
            rival.release()
        assert not list((tmp_path / "claims").iterdir())


@pytest.mark.parametrize("ahead", [3.1, 1e4, -1e4])
def test_this_nodes_clock_does_not_matter(ahead, tmp_path, monkeypatch):
    true = time.time
    monkeypatch.setattr(time, "time", lambda: true() + ahead)
    foreign(tmp_path, age=claims.LEASE - 10)
    assert Claim(tmp_path, "run").holder().progress == {"t": 1.5}
    assert not can_be_taken(tmp_path)
    foreign(tmp_path, age=claims.LEASE + 1)
    assert can_be_taken(tmp_path)


def test_a_claim_stamped_in_the_future_dies_once_it_is_silent(tmp_path, later):
    for beat in range(3):
        foreign(tmp_path, age=-1e4 - beat)
        assert not can_be_taken(tmp_path)
        later(claims.LEASE - 10)
    later(11)
    assert can_be_taken(tmp_path)


@pytest.mark.parametrize("verifier", [12345, 2**31 - 1])
def test_an_older_releases_empty_claim_is_given_time(verifier, tmp_path, later):
    path = foreign(tmp_path)
    path.write_text("")
    os.utime(path, (verifier, verifier))
    assert not can_be_taken(tmp_path)
    later(3.1)
    assert not can_be_taken(tmp_path)
    later(10)
    assert can_be_taken(tmp_path)


def test_a_lost_claim_does_not_live_on_with_its_process(tmp_path):
    claim = Claim(tmp_path, "run")
    assert claim.acquire()
    rival = foreign(tmp_path, "run.1")
    claim.release()
    assert not can_be_taken(tmp_path)
    rival.unlink()  # its holder is killed half way through releasing both
    assert can_be_taken(tmp_path)


def test_a_live_claim_behind_a_removed_one_is_respected(tmp_path):
    foreign(tmp_path, "run.1")
    assert not can_be_taken(tmp_path)
    assert Claim(tmp_path, "run").holder().identity == ELSEWHERE


def test_progress_reaches_other_readers(tmp_path, later):
    claim = Claim(tmp_path, "run")
    assert claim.acquire()
    later(2)
    claim.progress = {"t": 7}
    assert Claim(tmp_path, "run").holder().progress == {"t": 7}
    claim.release()


HOLDS_THE_GIL = """
import ctypes, os, pathlib, sys
from pch.storage import claims
os.environ["PCH_LEASE_SECONDS"] = "2"
assert claims.Claim(pathlib.Path(sys.argv[1]), "run").acquire()
ctypes.PyDLL(None).system(b"echo now; read line")
"""


def test_the_heart_beats_while_the_gil_is_held_and_stops_with_the_process(tmp_path):
    command = [sys.executable, "-c", HOLDS_THE_GIL, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        try:
            assert job.stdout.readline() == b"now\n"  # from within the call
            stamps, path = set(), tmp_path / "claims/run.0"
            support.wait_for(lambda: stamps.add(path.stat().st_mtime_ns) or len(stamps) > 5, 30)
        finally:
            job.kill()  # it alone, so that a helper process would survive
        job.wait()
        last = path.stat().st_mtime_ns
        time.sleep(0.1)
        assert path.stat().st_mtime_ns == last
    assert can_be_taken(tmp_path)


def test_claims_leave_no_threads_or_descriptors(tmp_path):
    def used():
        return threading.active_count(), len(list(Path("/proc/self/fd").iterdir()))

    assert can_be_taken(tmp_path)
    before = used()
    assert all(can_be_taken(tmp_path) for _ in range(20))
    assert used() == before


def intercept(monkeypatch, hook):
    """Calls `hook(function's name, path)` before each use of a path. It may raise."""

    def wrap(owner, name):
        real = getattr(owner, name)

        def call(path=".", *arguments, **options):
            if isinstance(path, str | Path):
                hook(name, Path(path))
            return real(path, *arguments, **options)

        monkeypatch.setattr(owner, name, call)

    for name in ("stat", "lstat", "open", "scandir", "listdir", "unlink", "rmdir"):
        wrap(os, name)
    wrap(io, "open")
    wrap(builtins, "open")
    wrap(layout, "_open")


def test_estale_counts_as_no_such_file(clean, tmp_path, monkeypatch):
    """Every name in the folder that is absent is one that another node has just removed."""
    folder, stale = tmp_path / "out", []
    advance_once(SWEEP, folder)

    def hook(name, path):
        is_ours = folder in path.parents and path.name != "study.json"
        if is_ours and not os.access(path, os.F_OK):
            is_made = path.suffix in (".part", ".h5") or path.name.startswith("tickets")
            if name != "open" or not is_made:
                stale.append(name)
                raise refusal(errno.ESTALE)

    intercept(monkeypatch, hook)
    assert [row["status"] for row in pch.load(folder).summary] == ["stopped", "pending", "pending"]
    pch.run(SWEEP, folder)
    assert {"stat", "open", "scandir", "unlink"} <= set(stale)
    monkeypatch.undo()
    assert_identical(folder, clean)


@pytest.mark.parametrize("kind", [OSError, KeyError, RuntimeError])
def test_a_checkpoint_that_goes_stale_in_mid_read_is_not_damaged(kind, tmp_path, monkeypatch):
    advance_once(config(), tmp_path)
    lazy, real = load_result(tmp_path, lazy=True), h5py.Dataset.__getitem__

    def joined_meanwhile(*_):
        monkeypatch.setattr(h5py.Dataset, "__getitem__", real)
        pch.run(config(), tmp_path)
        raise kind(
            f"Can't read data (file read failed: file descriptor = 5, errno = {errno.ESTALE}, "
            "error message = 'Stale file handle', buf = 0x55d0)"
        )

    monkeypatch.setattr(h5py.Dataset, "__getitem__", joined_meanwhile)
    np.testing.assert_array_equal(lazy.u, pch.run(config()).u[:2])


def remember_as_absent(monkeypatch, paths):
    """NFS's cache of lookups: the names stay absent until their folder is opened."""
    absent = set(paths)

    def hook(name, path):
        if absent & {path, *path.parents}:
            raise refusal(errno.ENOENT)
        if name in ("scandir", "listdir"):
            absent.difference_update([other for other in absent if other.parent == path])

    intercept(monkeypatch, hook)
    assert not any(path.exists() for path in paths)


def test_a_finished_member_is_seen_through_a_cached_absence(clean, tmp_path, monkeypatch):
    folder = shutil.copytree(clean, tmp_path / "out")
    before = listing(folder)
    for look in (pch.load, lambda _: pch.run(SWEEP, folder)):
        remember_as_absent(monkeypatch, list(folder.rglob("*")))
        assert [row["status"] for row in look(folder).summary] == ["finished"] * 3
        monkeypatch.undo()
    assert listing(folder) == before


def test_claims_and_checkpoints_are_seen_through_a_cached_absence(tmp_path, monkeypatch):
    advance_once(config(), tmp_path)
    foreign(tmp_path, "run.0", age=1000)
    foreign(tmp_path, "run.1")
    remember_as_absent(monkeypatch, list(tmp_path.rglob("*")))
    assert Claim(tmp_path, "run").holder().path.name == "run.1"
    assert not can_be_taken(tmp_path)
    assert Archive.of_run(tmp_path).latest().snapshots == 2


def test_a_folder_that_another_node_made_can_be_written(tmp_path, monkeypatch):
    (tmp_path / "a/b").mkdir(parents=True)
    remember_as_absent(monkeypatch, [tmp_path / "a", tmp_path / "a/b"])
    files.write_text(tmp_path / "a/b/c/d", "text")
    assert shared.read(tmp_path / "a/b/c/d")[0] == b"text"


def test_a_file_in_the_place_of_the_claims_is_an_error(tmp_path):
    (tmp_path / "claims").write_text("mine")
    with pytest.raises(pch.StorageError, match="cannot write"):
        pch.run(config(), tmp_path)


def once(monkeypatch, owner, name, action):
    real = getattr(owner, name)

    def call(*arguments, **options):
        monkeypatch.setattr(owner, name, real)
        action()
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, call)


@pytest.mark.parametrize(
    ("owner", "moment", "error"),
    [
        (Simulation, "_open", None),
        (Simulation, "_snapshot", None),
        (Simulation, "_snapshot", ValueError("the member fails as well")),
        (layout, "write_restart", None),
        (layout, "write_restart", refusal(errno.ESTALE)),
    ],
)
@pytest.mark.parametrize("seconds", [0, 60], ids=["checkpoints", "none"])
def test_a_lost_member_is_dropped_unwritten_and_waited_for(
    owner, moment, error, seconds, clean, tmp_path, monkeypatch, caplog
):
    theirs = tmp_path / "members/.00000.h5..part"

    def taken_over():
        foreign(tmp_path, "00000.1")
        saved.update(tmp_path.glob("checkpoints/*/*.h5"))
        theirs.parent.mkdir(exist_ok=True)
        theirs.unlink(missing_ok=True)
        theirs.write_text("the new holder's draft")
        if error:
            raise error

    def waiting(pause, sleep=time.sleep):
        if pause < 1:
            return sleep(pause)
        members = sorted(path.name for path in tmp_path.glob("members/*"))
        assert members == [theirs.name, "00001.h5", "00002.h5"]
        assert theirs.read_text() == "the new holder's draft"
        assert set(tmp_path.glob("checkpoints/*/*")) == saved
        waited.append(foreign(tmp_path, "00000.1", age=claims.LEASE + 1))

    waited, saved = [], set()
    once(monkeypatch, owner, moment, taken_over)
    monkeypatch.setattr(time, "sleep", waiting)
    pch.run(SWEEP | {"output": {"every": 0.5, "checkpoint_seconds": seconds}}, tmp_path)
    assert len(waited) == 1
    assert "member 0: its claim was removed, or taken over" in caplog.text
    assert_identical(tmp_path, clean)
    assert not (tmp_path / "claims").exists()


@pytest.mark.slow
def test_a_group_of_ranks_drops_a_lost_member_together(tmp_path):
    given = box("dynamic", time={"end": 1}, output={"every": 0.05, "checkpoint_seconds": 0})
    file = write(tmp_path / "run.toml", given | {"sweep": {"initial.seed": [1]}})
    job = support.start("run", file, "-o", tmp_path / "out", "--ranks-per-member", 2, ranks=2)
    support.wait_for(lambda: job.poll() is not None or any(tmp_path.glob("out/checkpoints/*/s*")))
    (tmp_path / "out/claims/00000.0").unlink()
    status, output = support.finish(job, 120)
    assert status == 0, output
    assert output.count("its claim was removed") == 1
    assert pch.load(tmp_path / "out")[0].t[-1] == 1


def test_a_job_whose_folder_is_replaced_writes_nothing_into_the_new_one(
    clean, tmp_path, monkeypatch
):
    folder, before = tmp_path / "out", {}

    def replace():
        folder.rename(tmp_path / "aside")
        shutil.copytree(clean, folder)
        before.update(listing(folder))

    other = SWEEP | {"domain": {"length": 10, "cells": 20}}
    once(monkeypatch, Simulation, "_snapshot", replace)
    with pytest.raises(pch.StorageError, match="removed or replaced while this job ran"):
        pch.run(other, folder)
    assert listing(folder) == before
    assert len(list(pch.run(other, tmp_path / "aside"))) == 3
