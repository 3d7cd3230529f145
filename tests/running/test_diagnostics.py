"""Warnings, failures and their remedies, each of which is followed here."""

import csv
import json
import re
import signal

import numpy as np
import pytest

import pch
from pch.platform.petsc import petsc
from tests import support
from tests.running.test_restart import advance_once, run_in_pieces
from tests.support import ENGINES, adaptive, case, config, drift, write


def remedy(message):
    """The setting that a message asks for, as an option of the command line."""
    key, value = re.search(r"[Ss]et (\w+\.\w+) = (\[.*?\]|[\d.e-]+)", message).groups()
    return f"--set={key}={value}"


def test_ringing_is_reported_once_and_its_remedy_works(cli, tmp_path):
    file, folder = write(tmp_path / "run.toml", case("fixed_step_noise")), tmp_path / "out"
    status, out, err = cli("run", file, "-o", folder)
    run = pch.load(folder)
    assert status == 0
    assert err.count("rings by") == out.count("rings by") == 1
    assert run.summary["warning"] in cli("status", folder)[1]
    assert (run.energy[-1], run.summary["max_abs_u"]) == pytest.approx((83.03, 1.167), abs=1e-2)

    assert "warning" not in cli("run", file, "-o", folder, remedy(err), "--replace")[2]
    run = pch.load(folder)
    assert (run.energy[-1], run.summary["max_abs_u"]) == pytest.approx((5.31, 0.990), abs=2e-3)


def test_a_run_that_rang_and_failed_starts_afresh_as_advised(cli, tmp_path):
    given = case("failing_step", initial={"noise": 0.1}, time={"end": 30}, output={"every": 1})
    file, folder = write(tmp_path / "run.toml", given), tmp_path / "out"
    err = cli("run", file, "-o", folder)[2]
    assert "too long, run with --replace" in err
    for said in ("is now in", "finished already"):
        status, _, again = cli("run", file, "-o", folder, remedy(err), "--replace")
        assert (status, said in again, "rings" in again) == (0, True, False)

    options = "converge", file, "-o", tmp_path / "ladder", "--set=time.end=5"
    advice = re.search("as with (.*)", cli(*options)[1])[1].split()
    assert "rings" not in cli(*options, *advice)[2]


@pytest.mark.parametrize("steps", [2, 3, 40])
@pytest.mark.parametrize(("noise", "rings"), [(0.003, False), (0.05, True)])
def test_ringing_counts_from_one_per_cent_of_the_gap(noise, rings, steps):
    rough = {"initial": {"noise": noise}, "domain": {"cells": 400}}
    run = pch.run(config(**rough, time={"end": 0.05 * steps}, output={"every": 5}))
    assert ("rings" in run.summary["warning"]) == rings


@pytest.mark.parametrize("domain", [{"cells": 10}, {"length": [10, 1], "cells": [10, 4]}], ids=str)
def test_a_coarse_grid_is_reported_and_its_remedy_works(domain, cli, tmp_path):
    file = write(tmp_path / "run.toml", config(domain=domain, time=adaptive(1e-3, end=10)))
    err = cli("run", file, "-o", tmp_path / "out")[2]
    assert err.count("spans only 2 cells") == 1
    assert "warning" not in cli("run", file, "-o", tmp_path / "out", remedy(err), "--replace")[2]


def test_a_coarse_grid_without_an_interface_is_no_fault():
    mixed = config(domain={"cells": 10}, initial={"u": "0.9 + 0.1*cos(x)"})
    flat = config(domain={"length": [10, 30], "cells": [32, 3]}, time={"end": 10})
    assert pch.run(mixed).summary["warning"] == pch.run(flat).summary["warning"] == ""


def test_warnings_survive_restarts_and_reach_a_sweeps_table(tmp_path, caplog):
    given = config(initial={"noise": 0.3}, domain={"cells": 400})
    run_in_pieces(given, tmp_path / "run")
    assert caplog.text.count("rings by") == 1
    assert "rings by" in pch.load(tmp_path / "run").summary["warning"]

    pch.run(given | {"sweep": {"initial.noise": [0, 0.2, 0.3]}}, tmp_path / "sweep")
    with (tmp_path / "sweep/summary.csv").open() as file:
        assert [bool(row["warning"]) for row in csv.DictReader(file)] == [False, True, True]
    assert caplog.text.count("rings by") == 2


def test_a_formula_with_a_domain_takes_the_steps_of_the_built_in_one():
    ours = pch.run(case("deep_quench_2d", time={"end": 1.5}))
    built_in = pch.run(
        case(
            "deep_quench_2d",  # the same in terms of 2u − 1
            model={"gamma": 0.25, "mobility": 4},
            potential={"F": None, "theta": 1, "theta_c": 4},
            initial={"u": "0", "noise": 0.02},
            time={"end": 1.5},
        )
    )
    assert ours.steps[-1] <= 1.2 * built_in.steps[-1]
    assert np.abs(2 * ours.u - 1 - built_in.u).max() < 1e-3
    assert drift(ours.energy + ours.dissipated) < 1e-9


@pytest.mark.parametrize("engine", ENGINES)
def test_a_walls_potential_has_a_domain_too(engine):
    wall = {"potential": "0.1*((1+u)*log(1+u) + (1-u)*log(1-u)) - 1.2*u", "relaxation": 0.1}
    run = pch.run(config(boundary=wall, time=adaptive(1e-3, end=20), solver={"engine": engine}))
    assert 0.999 < run.u[-1, 0] < 1
    assert run.summary["rejected"] < 0.2 * run.steps[-1]


def test_phases_that_no_double_can_hold(cli, tmp_path):
    given = case("long_chains")
    file = write(tmp_path / "run.toml", given)
    status, _, err = cli("run", file, "-o", tmp_path / "out")
    assert status == 1
    assert "reached the edge of F's domain" in err
    assert "smooth and bounded" not in err
    for old, new in (("log(u)", "log(u + 1e-3)"), ("log(1-u)", "log(1 - u + 1e-3)")):
        assert new in err
        given["potential"]["F"] = given["potential"]["F"].replace(old, new)
    status, _, err = cli("run", write(file, given), "-o", tmp_path / "out", "--replace")
    assert status == 0
    status, _, err = cli("run", file, "-o", tmp_path / "out", "--replace", remedy(err))
    assert (status, "warning" in err) == (0, False)


def test_too_deep_a_quench_of_the_built_in_potential():
    given = case("failing_step", potential={"theta": 0.02}, time=adaptive(1e-4))
    with pytest.raises(pch.SimulationError, match="reached the edge") as caught:
        pch.run(given)
    given["potential"]["theta"] = re.search(r"theta to ([\d.]+)", str(caught.value))[1]
    assert pch.run(given).t[-1] == 200


@pytest.mark.parametrize("engine", ENGINES)
def test_a_failed_run_reports_its_own_time_and_goes_on_as_advised(engine, cli, tmp_path):
    file = write(tmp_path / "run.toml", case("failing_step", solver={"engine": engine}))
    status, out, err = cli("run", file, "-o", tmp_path / "out")
    failed = json.loads(cli("status", tmp_path / "out", "--json")[1])
    assert (status, failed["t"]) == (1, 15)
    assert failed["energy"] == pytest.approx(-4.0694, abs=1e-4)
    assert "-4.0694" in out
    assert 0 < failed["ledger_drift"] < 1e-13

    status, out, _ = cli("run", file, "-o", tmp_path / "out", remedy(err))
    run = pch.load(tmp_path / "out")
    assert (status, run.t[-1]) == (0, 200)
    assert run.summary["changes"] == [{"t": 15, "key": "time.tolerance", "from": None, "to": 1e-4}]
    assert "time.tolerance from unset to 0.0001 at t = 15" in out
    assert drift(run.energy + run.dissipated) < 1e-10


@pytest.mark.parametrize("change", [{"step": 0.25}, {"max_step": 0.25}, {"tolerance": 1e-4}])
def test_each_change_of_the_stepping_goes_on_from_the_last_good_step(change, tmp_path):
    given = config(
        initial={"u": "0.01*cos(pi*x*0.3)"},
        time={"end": 40, "step": 4},
        output={"every": 20},
        solver={"petsc": "-snes_max_it 4"},
    )
    for folder in ("whole", "pieces"):
        with pytest.raises(pch.SimulationError, match=r"smaller time\.step") as caught:
            pch.run(given, tmp_path / folder)
    stuck = caught.value.result.summary
    given["time"] |= change
    run = pch.run(given, tmp_path / "whole")
    assert run.summary["changes"][0]["t"] == stuck["t"]
    assert "steps are too long" not in run.summary["warning"]
    if "tolerance" not in change:
        assert run.steps[-1] == stuck["steps"] + (40 - stuck["t"]) / 0.25
    assert run_in_pieces(given, tmp_path / "pieces") > 1
    support.assert_identical(tmp_path / "pieces", tmp_path / "whole")


def test_a_stopped_run_reports_the_energy_of_its_own_time(tmp_path):
    given = config(domain={"length": [10, 10], "cells": 40}, output={"every": 2})
    advance_once(given, tmp_path)
    stopped = pch.load(tmp_path).summary
    assert 0 < stopped["steps"] < 40
    given["time"]["end"] = stopped["t"]
    assert stopped["energy"] == pytest.approx(pch.run(given).energy[-1], rel=1e-9)


@pytest.mark.slow
def test_a_long_compilation_says_so_and_can_be_interrupted(tmp_path):
    file = write(tmp_path / "run.toml", config(solver={"engine": "banded"}))
    job = support.start("run", file, "-o", tmp_path / "out", env={"NUMBA_CACHE_DIR": str(tmp_path)})
    assert "compiling" in job.stdout.readline()
    job.send_signal(signal.SIGINT)
    status, output = support.finish(job)
    assert status == 75
    assert "SIGINT while compiling" in output
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("module", ["engines.snes_kernels", "stepping.stepper"])
def test_an_interruption_while_the_solver_is_built_leaves_nothing_open(module, monkeypatch):
    """A PC written in Python would crash PETSc at exit, and options would reach the next run."""

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(f"pch.solver.{module}.Struct", interrupt)
    with pytest.raises(KeyboardInterrupt):
        pch.run(support.box("gms"))
    assert not petsc().Options().hasName("ksp_type")


@pytest.mark.parametrize("kind", ["fixed", "liu-wu", "reaction"])
def test_no_mobility_beside_a_wall_is_the_limit_of_a_small_one(kind):
    def run(mobility):
        given = config(
            model={"mobility": mobility, "source": 0.01},
            boundary={"kind": kind},
            initial={"u": "0.8*tanh(x - 4)"},
            time={"end": 0.02, "step": 0.001},
        )
        return pch.run(given)

    none, small = run("max(0, u)"), run("max(1e-7*(x == 0), u)")
    assert none.summary["breach"] == small.summary["breach"] == ""
    assert np.abs(none.u - small.u).max() < 1e-6
