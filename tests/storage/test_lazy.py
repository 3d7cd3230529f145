"""A result that is read late gives the data of the run that was loaded, or an error."""

import shutil

import numpy as np
import pytest

import pch
from pch.results.loading import load_result
from pch.storage.archive import Archive
from tests.running.test_restart import advance_once
from tests.support import DATA, config

SWEPT = {"sweep": {"model.gamma": [0.5, 1]}}
OTHERS = {
    "physics": config(model={"mobility": 2}),
    "grid": config(domain={"cells": 20}),
    "step": config(time={"step": 0.025}),
    "snapshot times": config(output={"every": 0.25}),
    "shorter": config(time={"end": 0.25}),
}


def start(given, folder, finished):
    (pch.run if finished else advance_once)(given, folder)


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize("other", OTHERS)
def test_a_replaced_result_raises(other, finished, tmp_path):
    folder = tmp_path / "out"
    start(config(), folder, finished)
    lazy = load_result(folder, lazy=True)
    shutil.rmtree(folder)
    pch.run(OTHERS[other], folder)
    for read in (lambda: lazy.u, lambda: lazy.p, lambda: lazy.snapshot(0), lazy.to_xarray):
        with pytest.raises(pch.InputError, match="was replaced by another run"):
            read()


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize("other", OTHERS)
def test_a_replaced_ensemble_raises(other, finished, tmp_path):
    folder = tmp_path / "out"
    start(config() | SWEPT, folder, finished)
    ensemble = pch.load(folder)
    shutil.rmtree(folder)
    pch.run(OTHERS[other] | SWEPT, folder)
    for read in (lambda: ensemble[0], lambda: list(ensemble), ensemble.to_xarray):
        with pytest.raises(pch.InputError, match="was replaced by another run"):
            read()


def test_members_that_changed_places_raise(tmp_path):
    ensemble = pch.run(config(sweep={"time.end": [1, 2]}), tmp_path / "out")
    shutil.rmtree(tmp_path / "out")
    pch.run(config(sweep={"time.end": [2, 1]}), tmp_path / "out")
    with pytest.raises(pch.InputError, match=r"time\.end has changed"):
        ensemble[0]


def test_another_initial_file_of_the_same_name_and_energy_raises(tmp_path):
    folder, file = tmp_path / "out", tmp_path / "u.npy"
    given, u = config(initial={"u": None, "file": str(file)}), 0.3 * np.cos(np.arange(33) / 4)
    np.save(file, u)
    pch.run(given, folder)
    lazy = load_result(folder, lazy=True)
    shutil.rmtree(folder)
    np.save(file, -u)
    np.testing.assert_allclose(pch.run(given, folder).energy, lazy.energy)
    with pytest.raises(pch.InputError, match="the initial data have changed"):
        lazy.snapshot(0)


def test_a_moved_folder_raises_and_loads_from_its_new_place(tmp_path):
    ensemble = pch.run(config() | SWEPT, tmp_path / "out")
    lazy, u = load_result(tmp_path / "out/members/00001.h5", lazy=True), ensemble[1].u
    (tmp_path / "out").rename(tmp_path / "aside")
    for read in (lambda: ensemble[1], lambda: lazy.u):
        with pytest.raises(pch.InputError, match="removed or moved after it was loaded"):
            read()
    np.testing.assert_array_equal(pch.load(tmp_path / "aside")[1].u, u)


def test_a_file_of_any_name_that_was_overwritten_raises(tmp_path):
    pch.run(config() | SWEPT, tmp_path)
    lazy = load_result(shutil.copy(tmp_path / "members/00000.h5", tmp_path / "a.h5"), lazy=True)
    shutil.copy(tmp_path / "members/00001.h5", tmp_path / "a.h5")
    with pytest.raises(pch.InputError, match=r"model\.gamma was 0\.5"):
        lazy.snapshot(-1)


def test_reading_goes_on_across_checkpoints_the_join_and_extensions(tmp_path):
    whole, readers = pch.run(config(time={"end": 4})), []
    for end in (2, 4):
        done = False
        while not done:
            done = advance_once(config(time={"end": end}), tmp_path)
            readers.append(load_result(tmp_path, lazy=True))
            readers[-1].config["model"]["gamma"] = "the user's to change"
            readers[-1].energy -= 1
            for lazy in readers:
                np.testing.assert_array_equal(lazy.snapshot(-1), whole.u[len(lazy.t) - 1])
    assert len(readers) >= 8


def test_reading_goes_on_after_a_failure_is_mended_by_a_smaller_step(tmp_path):
    given = config(
        potential={"theta": 0.05, "theta_c": 1},
        initial={"u": "-0.3*cos(x)"},
        time={"end": 20, "step": 0.5},
    )
    with pytest.raises(pch.SimulationError) as failure:
        pch.run(given, tmp_path)
    before, lazy = failure.value.result, load_result(tmp_path, lazy=True)
    origin = Archive.of_run(tmp_path).latest(traced=True).origin
    given["time"] = {"end": before.summary["t"] + 0.5, "step": 0.01}
    advance_once(given, tmp_path)
    assert pch.load(tmp_path).config["time"]["step"] == 0.01
    np.testing.assert_array_equal(lazy.u, before.u)
    np.testing.assert_array_equal(
        pch.Result._load(tmp_path, origin=origin).u[: len(lazy.t)], lazy.u
    )


def test_files_of_format_1_tell_going_on_from_being_replaced(tmp_path):
    folder = shutil.copytree(DATA / "format1", tmp_path / "out")
    ensemble = pch.load(folder)
    old = list(ensemble)
    lazy = [load_result(folder / f"members/0000{k}.h5", lazy=True) for k in range(2)]
    given = ensemble[0].config | {"sweep": {"boundary.kind": ["dynamic", "reaction"]}}
    given["time"]["end"] = 2
    pch.run(given, folder)
    for k in range(2):
        np.testing.assert_array_equal(lazy[k].u, old[k].u)
        assert ensemble[k].t[-1] == 2

    shutil.rmtree(folder)
    given["time"]["step"] = 0.0125
    given["time"].pop("tolerance", None)
    pch.run(given, folder)
    for read in (lambda: lazy[0].p, lambda: lazy[1].p, lambda: ensemble[0], lambda: ensemble[1]):
        with pytest.raises(pch.InputError, match="was replaced"):
            read()
