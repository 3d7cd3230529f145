import csv
import json
import signal

import numpy as np
import pytest

import pch
from pch.settings.runfile import read_study
from pch.storage import survey
from tests import support
from tests.support import assert_identical, box, command, config, contents, listing, write

SWEEP = config(initial={"noise": 0.05}, sweep={"model.gamma": [0.5, 1], "initial.seed": [1, 2, 3]})
SLOW = config(
    time={"end": 300, "step": 0.02},
    output={"every": 10, "checkpoint_seconds": 0.02},
    sweep={"model.gamma": [0.3, 0.4, 0.5, 0.6, 0.7, 0.8]},
)


def summary(folder):
    with (folder / "summary.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def slow(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slow")
    pch.run(SLOW, folder / "clean")
    return write(folder / "run.toml", SLOW), folder / "clean"


@pytest.mark.parametrize(
    ("key", "given", "values"),
    [
        ("initial.seed", {"from": 3, "to": 6}, [3, 4, 5, 6]),
        ("model.gamma", {"from": 0.1, "to": 0.4, "count": 4}, [0.1, 0.2, 0.3, 0.4]),
        ("model.gamma", {"from": 1e-3, "to": 1, "count": 4, "scale": "log"}, [1e-3, 0.01, 0.1, 1]),
        ("domain.cells", {"from": 16, "to": 64, "count": 3, "scale": "log"}, [16, 32, 64]),
        ("time.step", ["1/50", 0.01], [0.02, 0.01]),
        ("model.gamma", np.array([1, 2]), [1, 2]),
    ],
)
def test_lists_and_ranges(key, given, values):
    assert [row[0] for row in read_study(config(sweep={key: given})).rows] == values


def test_members_are_the_single_runs_with_the_last_key_fastest(tmp_path):
    ensemble, rows = pch.run(SWEEP, tmp_path), summary(tmp_path)
    assert [(r["model.gamma"], r["initial.seed"]) for r in rows[2:4]] == [
        ("0.5", "3"),
        ("1.0", "1"),
    ]
    alone = pch.run(config(model={"gamma": 1}, initial={"noise": 0.05, "seed": 1}))
    for member in (ensemble[3], pch.load(tmp_path / "members/00003.h5"), pch.run(SWEEP)[3]):
        np.testing.assert_array_equal(member.u, alone.u)
    assert float(rows[3]["energy"]) == alone.energy[-1]
    assert int(rows[3]["interfaces"]) == np.count_nonzero(np.diff(alone.u[-1] > 0))
    assert (rows[3]["status"], rows[3]["steps"]) == ("finished", "40")

    data = ensemble.to_xarray()
    assert data.u.dims == ("model.gamma", "initial.seed", "t", "x")
    np.testing.assert_array_equal(data.u.sel({"model.gamma": 1, "initial.seed": 1}), alone.u)


def test_the_last_column_is_the_warning_which_old_files_lack():
    assert list(survey.summary_row({"warning": "rings"}).items())[-1] == ("warning", "rings")
    assert [row["warning"] for row in pch.load(support.DATA / "format1").summary] == ["", ""]


def test_growing_a_sweep_keeps_its_finished_members(tmp_path):
    pch.run(SWEEP, tmp_path)
    before = listing(tmp_path / "members")
    grown = SWEEP | {
        "sweep": {
            "boundary.relaxation": [5, 1],
            "model.gamma": [1, 0.5],
            "initial.seed": [0, 1, 2, 3],
        }
    }
    ensemble = pch.run(grown, tmp_path)
    assert len(ensemble) == len(listing(tmp_path / "members")) == 16
    assert before.items() <= listing(tmp_path / "members").items()
    for row, member in ensemble.items():
        assert all(member.config[k.split(".")[0]][k.split(".")[1]] == row[k] for k in ensemble.keys)

    before = listing(tmp_path)
    pch.run(grown, tmp_path)
    with pytest.raises(pch.InputError, match=r"domain\.cells was 32"):
        pch.run(grown | {"domain": {"length": 10, "cells": 40}}, tmp_path)
    assert listing(tmp_path) == before
    assert {m.t[-1] for m in pch.run(grown | {"time": {"end": 3, "step": 0.05}}, tmp_path)} == {3}


def test_failing_members_are_recorded_and_the_rest_go_on(tmp_path, cli):
    given = config(
        potential={"theta": 0.8, "theta_c": 1},
        time={"end": 20, "step": 0.5},
        sweep={"potential.theta": [0.05, 0.8], "initial.u": ["-0.3*cos(x)", "2"]},
    )
    status, output = command(
        "run", write(tmp_path / "run.toml", given), "-o", tmp_path / "out", ranks=2
    )
    rows = summary(tmp_path / "out")
    assert status == 1
    assert output.count("3 of 4 members failed") == 1
    assert [row["status"] for row in rows] == ["failed", "failed", "finished", "failed"]
    assert "edge of F's domain" in rows[0]["reason"]
    assert "-1 < u < 1" in rows[1]["reason"]
    assert rows[0]["initial.u"] == "'-0.3*cos(x)"  # text, to a spreadsheet
    assert json.loads(cli("status", tmp_path / "out", "--json")[1])["counts"]["failed"] == 3
    assert "member 1: failed" in cli("status", tmp_path / "out")[1]
    assert len(list(pch.load(tmp_path / "out"))) == 2


@pytest.mark.slow
def test_a_warning_to_mpiexec_stops_all_ranks_and_another_count_resumes(slow, tmp_path):
    job = support.start("run", slow[0], "-o", tmp_path, ranks=2)
    support.wait_for(lambda: len(list(tmp_path.glob("checkpoints/*/state-*"))) >= 3)
    job.send_signal(signal.SIGUSR1)
    assert support.finish(job)[0] == 75
    assert {"stopped", "pending"} <= {row["status"] for row in summary(tmp_path)}
    assert command("run", slow[0], "-o", tmp_path, ranks=3)[0] == 0
    assert_identical(tmp_path, slow[1])


@pytest.mark.slow
def test_two_jobs_cooperate_and_one_outlives_the_other(slow, tmp_path):
    doomed, survivor = (support.start("run", slow[0], "-o", tmp_path) for _ in range(2))
    support.wait_for(lambda: len(list(tmp_path.glob("claims/0*"))) == 2)
    support.kill(doomed)
    assert support.finish(survivor)[0] == 0
    assert_identical(tmp_path, slow[1])
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "members",
        "study.json",
        "summary.csv",
    ]


@pytest.mark.slow
def test_a_storage_error_on_one_rank_hangs_nobody(tmp_path):
    file, folder = write(tmp_path / "run.toml", SWEEP), tmp_path / "out"
    pch.run(SWEEP, folder)
    kept = contents(folder / "members/00004.h5")
    for path in folder.glob("members/*"):
        path.unlink()
    (folder / "members/.00004.h5..part").mkdir()
    status, output = command("run", file, "-o", folder, ranks=2)
    assert status == 1
    assert "cannot write" in output
    (folder / "members/.00004.h5..part").rmdir()
    pch.run(SWEEP, folder)
    assert contents(folder / "members/00004.h5") == kept


@pytest.mark.slow
def test_ranks_per_member(tmp_path):
    given = box("liu-wu", sweep={"initial.seed": [1, 2, 3]})
    file = write(tmp_path / "run.toml", given)
    assert command("run", file, "-o", tmp_path / "out", "--ranks-per-member", 2, ranks=2)[0] == 0
    for shared, alone in zip(pch.load(tmp_path / "out"), pch.run(given), strict=True):
        assert 0 < np.abs(shared.u - alone.u).max() < 1e-9


def test_a_launcher_that_does_not_match_the_library_is_explained(tmp_path):
    file = write(tmp_path / "run.toml", SWEEP)
    open_mpi = "Open MPI" in pch.run(config()).versions["mpi"]
    # What the other implementation's mpiexec tells the first of its two processes
    size, rank = (
        ("PMI_SIZE", "PMI_RANK") if open_mpi else ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK")
    )
    status, output = command("run", file, "-o", tmp_path / "out", env={size: "2", rank: "0"})
    assert status == 2
    assert "does not match the MPI library" in output
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_many_members_exhaust_no_communicators():
    ensemble = pch.run(config(time={"end": 0.05}, sweep={"initial.seed": {"from": 1, "to": 2200}}))
    assert {row["status"] for row in ensemble.summary} == {"finished"}
