"""Editing a run file and keeping its folder: --replace, and other steps after a failure."""

import json
import shutil

import numpy as np
import pytest

import pch
from pch.running.simulation.stopping import StopCondition
from pch.storage.claims import Claim
from pch.storage.survey import member_claim
from tests.support import DATA, assert_identical, command, config, finish, listing, start, write

QUICK = {"solver": {"engine": "banded"}}
RUN = config(**QUICK)
SWEEP = config(**QUICK, sweep={"initial.seed": [1, 2, 3]})
OTHER = ("--set", "model.gamma=0.7")


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def content(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def gamma(folder):
    found = pch.load(folder)
    return (found[0] if isinstance(found, pch.Ensemble) else found).config["model"]["gamma"]


@pytest.mark.parametrize("old", [RUN, SWEEP], ids=["run", "sweep"])
@pytest.mark.parametrize("new", [RUN, SWEEP], ids=["by a run", "by a sweep"])
def test_the_refusal_names_the_flag_which_moves_once(old, new, cli, tmp_path):
    folder, file = tmp_path / "out", write(tmp_path / "run.toml", new)
    pch.run(old, folder)
    cli("export", folder)
    before = content(folder)
    (tmp_path / "out-replaced-1").mkdir()
    status, _, err = cli("run", file, "-o", folder, *OTHER)
    assert (status, "--replace" in err, content(folder)) == (2, True, before)

    status, _, err = cli("run", file, "-o", folder, *OTHER, "--replace")
    assert (status, "out-replaced-2" in err) == (0, True)
    assert content(tmp_path / "out-replaced-2") == before
    assert (gamma(folder), gamma(tmp_path / "out-replaced-2")) == (0.7, 0.5)
    done = listing(tmp_path)
    assert cli("run", file, "-o", folder, *OTHER, "--replace")[0] == 0
    assert listing(tmp_path) == done
    assert cli("run", file, "-o", folder, *OTHER, "--replace", "--set", "time.end=3")[0] == 0
    assert not (tmp_path / "out-replaced-3").exists()


@pytest.mark.parametrize("sweep", [{}, {"initial.seed": [1, 2]}])
def test_changes_that_only_the_saved_files_show(sweep, tmp_path):
    table, folder = tmp_path / "u.txt", tmp_path / "out"
    given = config(**QUICK, initial={"u": None, "file": str(table)}, sweep=sweep)
    table.write_text("0.1\n0.2\n")
    pch.run(given, folder, replace=True)
    table.write_text("0.1\n0.25\n")
    for number, end in ((1, 2), (2, 1)):
        given["time"]["end"] = end
        with pytest.raises(pch.InputError, match="replace=True"):
            pch.run(given, folder)
        pch.run(given, folder, replace=True)
        assert (tmp_path / f"out-replaced-{number}").exists()


@pytest.mark.parametrize(
    "bad",
    [
        ("--set", "initial.u=1/x"),
        ("--set", "initial.file=missing.csv"),
        ("--set", "initial.file=out"),
        ("--set", "initial.file=out/result.h5"),
        ("--max-wall", "soon"),
        ("--set", "sweep.initial.seed=[1,2]", "--ranks-per-member", "2"),
        ("--set", "solver.engine=snes", "--set", "solver.petsc=-pc_type nonsense"),
    ],
)
def test_bad_input_leaves_everything_in_place(bad, cli, tmp_path):
    folder, file = tmp_path / "out", write(tmp_path / "run.toml", RUN)
    pch.run(RUN, folder)
    before = listing(tmp_path)
    assert cli("run", file, "-o", folder, *OTHER, "--replace", *bad)[0] == 2
    assert (listing(tmp_path), names(tmp_path)) == (before, ["out", "run.toml"])


@pytest.mark.parametrize("old", [RUN, SWEEP])
def test_a_live_jobs_folder_is_not_replaced(old, tmp_path):
    folder = tmp_path / "out"
    pch.run(old, folder)
    claim = Claim(folder, "run") if old is RUN else member_claim(folder, 1)
    assert claim.acquire()
    try:
        with pytest.raises(pch.InputError, match="in use by process"):
            pch.run(config(**QUICK, model={"gamma": 0.7}), folder, replace=True)
    finally:
        claim.release()
    assert (names(tmp_path), gamma(folder)) == (["out"], 0.5)


def test_the_users_files_the_working_directory_and_a_link_stay(cli, tmp_path, monkeypatch):
    real, link = tmp_path / "scratch" / "out", tmp_path / "link"
    real.mkdir(parents=True)
    link.symlink_to(real)
    write(real / "run.toml", config(**QUICK, initial={"u": None, "file": "u.txt"}))
    for name in ("u.txt", "slurm-7.out", "job.sbatch"):
        (real / name).write_text("0.1\n0.2\n")
    monkeypatch.chdir(link)
    cli("run", "run.toml", "-o", ".")
    before = names(real)
    assert cli("run", "run.toml", "-o", ".", "--replace", *OTHER)[0] == 0
    assert cli("run", "run.toml", "-o", link, "--replace")[0] == 0
    assert (names(real), link.is_symlink(), gamma(link)) == (before, True, 0.5)
    assert names(real.with_name("out-replaced-1")) == ["result.h5"]
    assert gamma(real.with_name("out-replaced-2")) == 0.7


@pytest.mark.slow
def test_racing_jobs_and_ranks_move_it_once(tmp_path):
    folder, file = tmp_path / "out", write(tmp_path / "run.toml", SWEEP)
    pch.run(SWEEP, folder)
    before = content(folder)
    jobs = [start("run", file, "-o", folder, "--replace", *OTHER, ranks=n) for n in (2, 1, 1)]
    endings = [finish(job, 120) for job in jobs]
    assert [status for status, _ in endings] == [0, 0, 0], endings
    assert names(tmp_path) == ["out", "out-replaced-1", "run.toml"]
    assert content(tmp_path / "out-replaced-1") == before
    assert [run.config["model"]["gamma"] for run in pch.load(folder)] == [0.7] * 3


def test_converge_replaces(cli, tmp_path):
    folder = tmp_path / "out"
    file = write(tmp_path / "run.toml", config(initial={"noise": 0.01}))
    cli("converge", file, "-o", folder)
    before, seed = content(folder), ("--set", "initial.u=0.1")
    status, _, err = cli("converge", file, "-o", folder, *seed)
    assert (status, "initial.u was" in err, content(folder)) == (2, True, before)
    assert cli("converge", file, "-o", folder, *seed, "--replace")[0] == 0
    assert content(tmp_path / "out-replaced-1") == before


def test_submit_moves_nothing_without_a_job(cli, tmp_path):
    folder, file = tmp_path / "out", write(tmp_path / "run.toml", RUN)
    pch.run(SWEEP, folder)
    before = content(tmp_path)
    assert "--replace" in cli("submit", file, "-o", folder, "--dry-run")[2]
    status, script, _ = cli("submit", file, "-o", folder, "--dry-run", "--replace")
    assert (status, script.split()[-1]) == (0, "--replace")
    assert command("submit", file, "-o", folder, "--replace", env={"PATH": ""})[0] == 2
    assert content(tmp_path) == before


# With a step of 0.5 the deep quench fails and the shallow ones finish.
QUENCHES = config(
    **QUICK,
    domain={"length": 40, "cells": 100},
    model={"gamma": 1},
    potential={"theta": 0.9, "theta_c": 1},
    initial={"u": "0.05*cos(pi*x/5)", "noise": 0.01},
    time={"end": 20, "step": 0.5},
    output={"every": 5},
    sweep={"potential.theta": [0.9, 0.2, 0.8]},
)
ADAPTIVE = ("--set", "time.step=", "--set", "time.tolerance=1e-4")


def stepping(folder):
    return [run.config["time"].get("step") for run in pch.load(folder)]


@pytest.fixture
def failed(cli, tmp_path):
    """The arguments of a sweep whose member 1 has failed."""
    arguments = ("run", write(tmp_path / "run.toml", QUENCHES), "-o", tmp_path / "out")
    assert "1 of 3 members failed" in cli(*arguments)[2]
    return arguments


def test_failed_members_go_on_and_the_others_keep_their_step(failed, cli, tmp_path):
    folder = tmp_path / "out"
    finished, so_far = listing(folder / "members"), pch.load(folder)[1].u
    assert cli(*failed, *ADAPTIVE, *OTHER)[0] == 2
    for flags in ((), (), ("--replace",)):
        status, _, err = cli(*failed, *ADAPTIVE, *flags)
        assert (status, "keep time.step = 0.5, time.tolerance unset: 0, 2." in err) == (0, True)
    assert listing(folder / "members").items() > finished.items()
    assert stepping(folder) == [0.5, None, 0.5]
    np.testing.assert_array_equal(pch.load(folder)[1].u[: len(so_far)], so_far)
    assert json.loads(cli("status", folder, "--json")[1])["status"] == "finished"
    assert cli("submit", *failed[1:], *ADAPTIVE, "--dry-run")[0] == 0
    assert "time.step was unset and is now 0.5" in cli(*failed)[2]  # nothing has failed now

    more = ("--set", "time.end=25", "--set", "sweep.potential.theta=[0.9,0.2,0.8,0.7]")
    assert cli(*failed, *ADAPTIVE, *more)[0] == 0
    assert stepping(folder) == [0.5, None, 0.5, None]
    assert [run.t[-1] for run in pch.load(folder)] == [25] * 4


def test_a_stop_before_the_failed_member_goes_on(failed, cli, tmp_path):
    longer = (*ADAPTIVE, "--set", "time.end=25")
    assert cli(*failed, *longer, "--max-wall", "0.001s")[0] == 75
    assert cli(*failed, *longer)[0] == 0
    assert stepping(tmp_path / "out") == [0.5, None, 0.5]


def test_a_stopped_member_goes_on_as_if_nothing_had_changed(failed, cli, tmp_path, monkeypatch):
    folder, longer = tmp_path / "out", ("--set", "time.end=40")
    with monkeypatch.context() as patch:  # a signal once member 0 has gone beyond its first end
        patch.setattr(
            StopCondition, "reason", lambda _: "USR1" * (folder / "claims/00000.0").exists()
        )
        assert cli(*failed, *longer)[0] == 75
    assert pch.load(folder)[0].summary["status"] == "stopped"
    assert cli(*failed, *longer, *ADAPTIVE)[0] == 0
    cli(*failed, *longer, "-o", tmp_path / "straight")
    np.testing.assert_array_equal(pch.load(folder)[0].u, pch.load(tmp_path / "straight")[0].u)


def test_the_step_does_not_change_under_a_live_job(failed, cli, tmp_path):
    claim = member_claim(tmp_path / "out", 2)
    assert claim.acquire()
    try:
        assert "in use by process" in cli(*failed, *ADAPTIVE)[2]
    finally:
        claim.release()


def test_a_swept_step_names_the_members_truly(failed, cli, tmp_path):
    assert cli(*failed, "--set", "time.tolerance=1e-4", "--set", "time.step=0.25")[0] == 0
    swept = ("--set", "time.tolerance=1e-4", "--set", "sweep.time.step=[0.25,0.5]")
    assert cli(*failed, *swept)[0] == 0
    members = pch.load(tmp_path / "out")
    assert [row["time.step"] for row in members.summary] == stepping(tmp_path / "out")
    assert [row["member"] for row in members.summary] == [3, 0, 1, 4, 5, 2]


def test_without_a_failure_the_released_formats_step_stays(tmp_path):
    folder = shutil.copytree(DATA / "format1", tmp_path / "out")
    given = pch.load(folder)[0].config
    swept = pch.load(folder)
    given["sweep"] = {key: [row[key] for row in swept.summary] for key in swept.keys}
    given["time"]["max_step"] = 0.001
    with pytest.raises(pch.InputError, match=r"computation: time\.max_step was"):
        pch.run(given, folder)


@pytest.mark.parametrize("given", [RUN, SWEEP], ids=["run", "sweep"])
@pytest.mark.parametrize(
    "change", ["output.every=0.25", "output.times=[0.3]", "output.per_decade=3", "output.every="]
)
def test_snapshots_that_were_passed_need_the_flag_once(given, change, cli, tmp_path):
    folder = tmp_path / "out"
    arguments = ("run", write(tmp_path / "run.toml", given), "-o", folder, "--set", change)
    pch.run(given, folder)
    status, _, err = cli(*arguments)
    assert (status, "add --replace" in err) == (0, True)
    before = content(folder)
    assert cli(*arguments, "--replace")[0] == 0
    assert content(tmp_path / "out-replaced-1") == before
    assert cli(*arguments, "-o", tmp_path / "fresh")[0] == 0
    assert_identical(folder, tmp_path / "fresh")
    done = listing(tmp_path)
    for flags in ((), ("--replace",)):
        status, _, err = cli(*arguments, *flags)
        assert (status, "--replace" in err, listing(tmp_path)) == (0, False, done)


@pytest.mark.slow
def test_a_requeued_job_with_finer_snapshots_moves_the_output_once(cli, tmp_path, monkeypatch):
    folder = tmp_path / "out"
    pch.run(RUN, folder)
    finer = ("--set", "output.every=0.1", "--set", "output.per_decade=7", "--replace")
    arguments = ("run", write(tmp_path / "run.toml", RUN), "-o", folder, *finer)
    monkeypatch.setattr(StopCondition, "reason", lambda _: "USR1")
    statuses = []
    while statuses[-1:] != [0] and len(statuses) < 100:
        statuses.append(cli(*arguments)[0])
    assert (set(statuses[:-1]), statuses[-1]) == ({75}, 0)
    assert names(tmp_path) == ["out", "out-replaced-1", "run.toml"]


def test_the_flag_works_after_the_finer_snapshots_have_begun_to_apply(tmp_path):
    folder, finer = tmp_path / "out", config(**QUICK, output={"every": 0.25}, time={"end": 3})
    pch.run(RUN, folder)
    assert len(pch.run(finer, folder).t) == 9
    assert len(pch.run(finer, folder, replace=True).t) == 13


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"every": 0.5}, {"every": 1}),
        ({"every": 0.5}, {"every": 0.5, "times": [1, 20.2], "checkpoint_seconds": 9}),
        ({"every": None}, {"every": None}),  # the default follows time.end
    ],
)
def test_the_flag_extends_a_run_that_has_every_snapshot_asked_for(first, second, tmp_path):
    for output, end in ((first, 20), (second, 23)):
        given = config(**QUICK, output=output, time={"end": end})
        assert pch.run(given, tmp_path / "out", replace=True).t[-1] == end
    assert names(tmp_path) == ["out"]


def test_the_flag_lets_logarithmic_snapshots_follow_a_new_step_after_a_failure(tmp_path):
    given = QUENCHES | {"output": {"every": 5, "per_decade": 1}}
    with pytest.raises(pch.SimulationError):
        pch.run(given, tmp_path / "out")
    for _ in range(2):
        pch.run(given | {"time": {"end": 20, "tolerance": 1e-4}}, tmp_path / "out", replace=True)
    assert names(tmp_path) == ["out"]
