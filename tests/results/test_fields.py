"""Results of several fields, and of walls with a value of their own."""

import csv
import pickle
import shutil

import h5py
import numpy as np
import pytest
import xarray

import pch
from pch.results.loading import load_result
from pch.settings import keys
from pch.storage.layout import OF_EACH_FIELD, SERIES, Header
from tests.support import DATA, config

RADII = {"a": 6.0, "b": 4.0}


def made_up(domain=None):
    """Return a Result in which a and b each form a disc, and b has a value on the wall y = 0."""
    flat = {"domain.length": [32, 20], "domain.cells": [64, 40]} if domain is None else domain
    flat = flat | {"model.fields": ["a", "b"], "model.gamma": 1, "potential.F": "a*b"}
    settings = keys.validate(flat | {"initial.u": "0", "time.end": 2, "time.step": 1})
    grid = settings.domain.grid()
    x, y, _ = grid.points(np.arange(grid.size)).T.reshape(3, *grid.shape)
    discs = [RADII["a"] - np.hypot(x - 9, y - 10), RADII["b"] - np.hypot(x - 24, y - 10)]
    u = np.array([0.45 + 0.4 * np.tanh(discs) * share for share in (0.1, 0.9, 1)])
    u_wall = np.full_like(u, np.nan)
    u_wall[:, 1, y == y.min()] = 0.7
    arrays = {name: np.arange(3.0) for name in SERIES} | {"steps": np.arange(3)}
    arrays |= {name: np.tile([1.0, 2.0], (3, 1)) for name in OF_EACH_FIELD}
    summary = {"status": "finished", "t": 2.0, "initial_digest": None, "breach": ""}
    summary |= {"phase_boundary": None, "interfaces": None}
    summary["ranges"] = {name: [u[:, k].min(), u[:, k].max()] for k, name in enumerate("ab")}
    header = Header(keys.resolved(settings), summary, dict.fromkeys(("pch", "petsc", "mpi"), "0"))
    axes = {"field": np.array(["a", "b"])} | grid.stored
    return pch.Result(header, axes | arrays | {"u": u, "p": -u, "u_wall": u_wall})


DISC = {"domain.shape": "disc", "domain.radius": 12, "domain.cells": 6}


@pytest.mark.parametrize("domain", [None, DISC], ids=["box", "mesh"])
def test_files_keep_the_fields_names_and_wall_values(tmp_path, domain):
    made = made_up(domain)
    made.save(path := tmp_path / "all.h5")
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 3
    lazy = load_result(path, lazy=True)
    assert lazy.fields == ("a", "b")
    np.testing.assert_array_equal(lazy.field("b").snapshot(1), made.u[1, 1])
    assert "u" not in vars(lazy)
    copy = pickle.loads(pickle.dumps(lazy))
    with xarray.open_dataset(path) as opened:
        for data in (opened, copy.to_xarray()):
            assert data.mass.dims == ("t", "field") and data.energy.dims == ("t",)
            np.testing.assert_array_equal(data.u.sel(field="b"), made.u[:, 1])
            np.testing.assert_array_equal(data.u_wall, made.u_wall)


def test_one_field_is_a_result_of_its_own(tmp_path):
    made = made_up()
    made.save(tmp_path / "all.h5")
    whole = load_result(tmp_path / "all.h5", lazy=True)
    whole.field("b").save(path := tmp_path / "one.h5")
    for b in (pch.load(path), pickle.loads(pickle.dumps(whole.field("b"))), made.field("b")):
        assert b.fields == ("b",) and b.field("b") is b
        assert b.mass.tolist() == [2, 2, 2]
        np.testing.assert_array_equal(b.p, made.p[:, 1])
        np.testing.assert_array_equal(b.u_wall, made.u_wall[:, 1])
        assert b.summary["phases"] == pytest.approx([0.05, 0.85], abs=0.01)
    assert whole.field("a").u_wall is None
    with pytest.raises(pch.InputError, match="holds something else"):
        whole.field("a").save(path)
    with pytest.raises(pch.InputError, match=r"no field 'c'\. It has a, b"):
        whole.field("c")


def test_export_has_a_column_for_each_field(tmp_path):
    made = made_up()
    made.export(tmp_path, "csv")
    with (tmp_path / "fields.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["t", "x", "y", "a", "b", "p.a", "p.b", "b_wall"]
    assert [float(row["b"]) for row in rows] == made.u[:, 1].ravel().tolist()
    assert [row["b_wall"] for row in rows[:2]] == ["0.7", ""]
    assert (tmp_path / "series.csv").read_text().startswith("t,mass.a,mass.b,wall_mass.a,")
    made.export(tmp_path)
    assert b'Name="b_wall"' in (tmp_path / "fields/000002.vti").read_bytes()


def test_each_field_is_measured_by_its_own_phases():
    made = made_up()
    table = made.measure("energy", "radius.a", "radius.b", "mass.b", time=2).iloc[0]
    for name, radius in RADII.items():
        assert table[f"radius.{name}"] == pytest.approx(radius, rel=0.005)
    assert (table["energy"], table["mass.b"]) == (2, 2)
    (droplet,) = made.field("b").droplets().to_dict("records")
    assert (droplet["x"], droplet["y"]) == pytest.approx((24, 10))


@pytest.mark.parametrize(
    "call",
    [
        lambda made: made.droplets(),
        lambda made: made.domain_length(),
        lambda made: made.structure_factor(),
        lambda made: made.measure("mass"),
        lambda made: made.plot("structure_factor"),
    ],
)
def test_a_measure_of_one_field_says_how_to_choose_it(call):
    with pytest.raises(pch.InputError, match=r'needs one field.*\.field\("a"\)'):
        call(made_up())


def test_three_phases_show_in_one_picture_and_in_a_triangle():
    made = made_up()
    (ax,) = made.plot("phases", times=2).axes
    (legend,), image = ax.figure.legends, ax.images[0].get_array()
    assert [text.get_text() for text in legend.get_texts()] == ["a", "b", "solvent", "all alike"]
    for patch, (x, y) in zip(legend.get_patches()[:3], [(9, 10), (24, 10), (17, 1)], strict=True):
        np.testing.assert_allclose(image[2 * y, 2 * x], patch.get_facecolor()[:3], atol=0.03)
    (ax,) = made.plot("triangle", times=2).axes
    dots = max((line.get_xydata() for line in ax.lines), key=len)
    # (a, b, solvent) is (0.85, 0.05, 0.1) in the first disc, and (0.05, 0.05, 0.9) outside both.
    np.testing.assert_allclose(dots[dots[:, 0].argmin()], [0.1, 0.1 * 0.75**0.5], atol=1e-3)
    np.testing.assert_allclose(dots[dots[:, 1].argmax()], [0.5, 0.9 * 0.75**0.5], atol=1e-2)


def two_fields(**sections):
    """Return a line with a conserved a that binds to the walls, and a b that is not conserved."""
    model = {"fields": ["a", "b"], "nonconserved": ["b"]}
    base = {
        "model": model,
        "potential": {"F": "(a^2 - 1)^2/4 + (b - a)^2/2"},
        "boundary": {"potential": "(a_wall - a)^2 + 0.2*a_wall"},
        "initial": {"u": {"a": "0.3*cos(pi*x/5)", "b": "0.001*cos(pi*x/10)"}},
        "time": {"end": 1.0, "step": 0.005},
    }
    return config(**{name: base.get(name, {}) | sections.get(name, {}) for name in base | sections})


@pytest.mark.slow
def test_converge_judges_each_field_and_wall_value():
    found = pch.converge(two_fields())
    reports = found.summary["fields"]
    assert list(reports) == ["a", "b", "a_wall"]
    for report in reports.values():
        orders = report["space"]["orders"] + report["time"]["orders"]
        assert orders == pytest.approx([2, 2], abs=0.2)
    shares = {name: one["max_error"] / one["allowed_error"] for name, one in reports.items()}
    assert found.summary["field"] == max(shares, key=shares.get)
    assert f"worst, {found.summary['field']}." in found.verdict
    row = found.measure("mass.b").iloc[0]
    assert row["mass.b"] == found.result.mass[-1, 1]
    assert 0 < row["mass.b_error"] < 1e-2


@pytest.mark.slow
def test_converge_draws_each_fields_noise_once(tmp_path):
    noisy = two_fields(initial={"noise": {"a": 0.01, "b": 0.0}}, time={"end": 0.5})
    pch.converge(noisy, tmp_path)
    given, finer, *_ = pch.load(tmp_path)
    np.testing.assert_array_equal(given.u[0], pch.run(noisy).u[0])
    np.testing.assert_allclose(finer.u[0, 0, ::2], given.u[0, 0], atol=1e-15)
    np.testing.assert_allclose(finer.u[0, 1], 0.001 * np.cos(np.pi * finer.x / 10), atol=1e-15)


@pytest.mark.slow
def test_an_extended_run_joins_its_fields_and_shows_them_to_a_callback(tmp_path):
    seen = []
    pch.run(two_fields(time={"end": 0.5}), tmp_path)
    joined = pch.run(two_fields(), tmp_path, callback=lambda _, u: seen.append(u))
    straight = pch.run(two_fields())
    assert straight.u.shape == (3, 2, 33)
    np.testing.assert_array_equal(seen, straight.u)
    for name in ("u", "p", "u_wall", "mass", "inflow"):
        np.testing.assert_array_equal(getattr(joined, name), getattr(straight, name))


@pytest.mark.parametrize("name", ["finished", "stopped"])
def test_files_of_format_3_open_and_resume(name, tmp_path):
    """One folder has a result of three fields, and the other a checkpoint. Never remake them."""
    folder = shutil.copytree(DATA / "format3" / name, tmp_path / "out")
    old = pch.load(folder)
    assert (old.summary["status"], old.fields) == (name, ("a", "b", "eta"))
    assert old.u.shape[1:] == old.u_wall.shape[1:] == (3, 13)
    given = old.config | {"time": old.config["time"] | {"end": 2}}
    resumed, fresh = pch.run(given, folder), pch.run(given)
    for series in ("u", "u_wall", "energy", "mass", "wall_mass"):
        np.testing.assert_allclose(getattr(resumed, series), getattr(fresh, series), atol=1e-4)
    assert resumed.summary["ledger_drift"] < 1e-12
