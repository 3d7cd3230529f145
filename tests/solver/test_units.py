"""Results depend neither on the units nor on the box's shape."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pch
from pch.solver.linear import ksp
from tests.support import WALL_KINDS, adaptive, box, case


def in_units(kind, dimension, variant, length=1.0, time=1.0, energy=1.0):
    """One problem, in which a length of 1 is written as `length`, and so on. `energy` is F's."""
    wells = {"F": f"{energy!r}*(u^4/4 - u^2/2)"}
    if variant == "logarithmic":
        wells = {"theta": 0.6 * energy, "theta_c": energy}
    stepping = {"step": 0.25 * time} if variant == "fixed" else {"tolerance": 1e-4}
    wall = {
        "dynamic": {"relaxation": 2 * time / length},
        "liu-wu": {"mobility": length / energy / time},
        "gms": {"mobility": length / energy / time},
        "reaction": {
            "mobility": length / energy / time,
            "beta": 1.5 / length,
            "resistance": 0.7 * length,
        },
    }.get(kind, {})
    wall |= {"kappa": 0.3 * energy * length**3, "potential": f"{energy * length!r}*u^2/5"}
    return {
        "domain": {"length": [8 * length, 5 * length][:dimension], "cells": [26, 17][:dimension]},
        "model": {"gamma": 0.5 * energy * length**2, "mobility": length**2 / energy / time},
        "potential": wells,
        "boundary": wall | {"kind": kind},
        "initial": {"u": f"0.1 + 0.4*cos(x/{length!r})", "noise": 0.005},
        "time": stepping | {"end": 2 * time},
        "output": {"every": time},
    }


powers = st.sampled_from([-15, 15]) | st.floats(-15, 15)


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("kind", WALL_KINDS)
@settings(max_examples=5)
@given(
    length=powers,
    time=powers,
    energy=powers,
    variant=st.sampled_from(["adaptive", "logarithmic", "fixed"]),
    engine=st.sampled_from(["snes", "fused"]),
)
def test_rescaling_changes_nothing(kind, dimension, length, time, energy, variant, engine):
    length *= kind != "gms"  # it adds the wall's mass to the bulk's, which fixes a length
    solver = {"solver": {"engine": engine}}
    plain = pch.run(in_units(kind, dimension, variant) | solver)
    units = (10.0**power for power in (length, time, energy))
    scaled = pch.run(in_units(kind, dimension, variant, *units) | solver)
    assert np.abs(scaled.u - plain.u).max() < (1e-9 if variant == "fixed" else 1e-6)
    assert scaled.summary["breach"] == ""
    assert bool(scaled.summary["warning"]) == bool(plain.summary["warning"])
    assert scaled.summary["linear_iterations"] < 1.3 * plain.summary["linear_iterations"] + 1


def test_energies_in_joules_per_cubic_metre():
    run = pch.run(case("energy_units"))
    assert run.steps[-1] == 317
    assert run.energy[-1] == pytest.approx(-27.94841e9, abs=1e4)


def test_a_thin_box_keeps_the_ledger_at_round_off():
    run = pch.run(case("thin_box_breach"))
    assert run.summary["ledger_drift"] < 1e-13 * run.energy[0]


@pytest.mark.parametrize(
    ("kind", "length"),
    [*itertools.product(WALL_KINDS, [[40, 1e-4], [1e-2, 40]]), ("dynamic", [20, 1e-3, 0.1])],
    ids=str,
)
def test_thin_boxes_agree_with_a_direct_solver(kind, length):
    domain = {
        "length": length,
        "cells": [48 if side > 1 else 11 - 3 * len(length) for side in length],
    }
    initial = {"u": "0.1 + 0.4*cos(x + y)", "noise": 0.01}
    given = box(kind, domain=domain, initial=initial, time=adaptive(1e-3))
    run, direct = pch.run(given), pch.run(given | {"solver": {"petsc": "-pc_type lu"}})
    assert np.abs(run.u - direct.u).max() < 1e-3
    assert run.summary["ledger_drift"] < 1e-11 * abs(run.energy[0])


def test_cells_too_thin_for_double_precision_are_refused():
    with pytest.raises(pch.InputError, match="Leave the thin axis out"):
        pch.run(case("thin_box_breach", domain={"length": [64, 1e-8]}))


def test_a_breach_on_very_thin_cells_names_them(monkeypatch, caplog):
    monkeypatch.setattr("pch.running.simulation.ledger.ENERGY_LIMIT", -1.0)
    pch.run(box("neumann", domain={"length": [40, 1e-4], "cells": [48, 5]}, time=adaptive(1e-3)))
    assert "4e+04 times longer than wide" in caplog.text


def weak_solver(options):
    given = box("dynamic", domain={"cells": [14, 10]}, time=adaptive(1e-3, end=0.25))
    return pch.run(given | {"solver": {"petsc": options}})


@pytest.mark.parametrize(
    "options", ["-ksp_type preonly -pc_type ilu", "-ksp_max_it 2 -ksp_rtol 1e-2 -pc_type ilu"]
)
def test_a_weak_linear_solver_only_shortens_the_steps(options):
    run, strong = weak_solver(options), weak_solver("")
    assert run.summary["rejected"] > strong.summary["rejected"]
    assert np.abs(run.u - strong.u).max() < 1e-3
    assert run.summary["breach"] == ""


def test_linear_solves_that_never_converge_are_not_used():
    with pytest.raises(pch.SimulationError, match="Remove the PETSc options"):
        weak_solver("-ksp_max_it 1 -ksp_rtol 1e-9 -snes_max_linear_solve_fail 1000")


def test_an_unconverged_error_estimate_rejects_its_step(monkeypatch):
    monkeypatch.setattr(ksp, "ESTIMATE_RTOL", 1e-30)
    with pytest.raises(pch.SimulationError, match="linear solver failed"):
        weak_solver("-pc_type mg")
