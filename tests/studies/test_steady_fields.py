"""Equilibria of several fields, of fields that are not conserved, and of walls' own values."""

import json

import h5py
import numpy as np
import pytest

import pch
from tests.support import WALL_KINDS, write

GAMMA = np.array([[1, 0.3, 0.1], [0.3, 0.8, 0], [0.1, 0, 0.5]])
MOBILITY = np.array([[1, -0.4, 0], [-0.4, 2, 0], [0, 0, 0.3]])
HESSIAN = np.array([[-1, 0.5, 0.3], [0.5, 0.4, 0], [0.3, 0, -0.2]])
END = {"end": 1, "step": 1}


def three_fields(units=(1.0, 1.0, 1.0)):
    """A uniform state with the matrices above, and with each field multiplied by its unit."""
    factors = np.outer(units, units)
    return {
        "parameters": {"h": -1} | dict(zip("ABC", units, strict=True)),
        "domain": {"length": 12, "cells": 50},
        "model": {
            "fields": ["a", "b", "c"],
            "nonconserved": ["c"],
            "gamma": (GAMMA / factors).tolist(),
            "mobility": (MOBILITY * factors).tolist(),
        },
        "potential": {
            "F": "h*(a/A)^2/2 + 0.2*(b/B)^2 - 0.1*(c/C)^2 + a/A*(0.5*b/B + 0.3*c/C) + (a/A)^4"
        },
        "boundary": {"kind": "neumann"},
        "initial": {"u": {"a": "0", "b": "0.5*B", "c": "0.01*C"}},
        "time": END,
    }


K2 = (2 * np.sin(np.pi * np.arange(1, 51) / 100) / 0.24) ** 2


@pytest.mark.parametrize("units", [(1.0, 1.0, 1.0), (1e-9, 1e6, 1e-3)])
def test_a_uniform_state_grows_as_linear_theory_says_in_any_units(units):
    waves = [np.linalg.eig(-np.diag([k, k, 1]) @ MOBILITY @ (k * GAMMA + HESSIAN)) for k in K2]
    rates = [0.3 * 0.2, *np.ravel([values.real for values, _ in waves])]  # c's mean comes first
    found = pch.steady(three_fields(units), modes=8)
    assert found.growth_rates == pytest.approx(sorted(rates)[::-1][:8], rel=1e-8)
    values, vectors = max(waves, key=lambda wave: wave[0].real.max())
    mode, exact = found.modes[0, :, 0] / units, vectors[:, values.real.argmax()].real
    assert mode / mode[0] == pytest.approx(exact / exact[0], rel=1e-6)
    assert found.summary["chemical_potential"] * np.array(units) == pytest.approx([0.25, 0.2, 0])
    assert (found.stable, np.abs(found.modes[0]).max()) == (False, 1)


def blend(**changes):
    step = "tanh(x - 38)"
    return {
        "domain": {"length": 60, "cells": 300},
        "model": {"fields": ["a", "b"], "gamma": 1},
        "potential": {"chi": [[3.27, -0.34, 0], [-0.34, -3.96, 0], [0, 0, 0]], "sizes": [2, 2, 1]},
        "boundary": {"kind": "neumann"},
        "initial": {"u": {"a": f"0.19 + 0.11*{step}", "b": f"0.455 - 0.355*{step}"}},
        "time": END,
    } | changes


def test_two_phases_lie_on_the_published_tie_line():
    """The means lie on it too. The interface's excess shifts it by O(1/length)."""
    low, high = np.array([[0.07578904, 0.81377563], [0.30555285, 0.09408195]])
    ends = []
    for length in (200, 400):
        is_high = (1 + np.tanh(np.linspace(0, length, 4 * length + 1) - 0.63348903 * length)) / 2
        start = {"u": low[:, None] + np.outer(high - low, is_high)}
        found = pch.steady(blend(domain={"length": length, "cells": 4 * length}, initial=start))
        assert found.stable
        ends.append(found.u[:, [0, -1]].T)
    assert 2 * ends[1] - ends[0] == pytest.approx(np.array([low, high]), abs=1e-6)


def test_newtons_method_stays_inside_the_logarithms_domain():
    chi = {"chi": [[0, 9, 9], [9, 0, 9], [9, 9, 0]]}
    start = {"u": {"a": "0.49 + 0.44*tanh(4*x - 8)", "b": "0.49 - 0.44*tanh(4*x - 8)"}}
    found = pch.steady(blend(domain={"length": 4, "cells": 100}, potential=chi, initial=start))
    assert 0 < found.u.min() < 1e-3
    assert (found.stable, found.u.sum(axis=0).max() < 1) == (True, True)


def test_every_snapshot_of_a_plateau_leads_to_its_saddle():
    """The saddle's growth rate is 3e-6, and plain Newton misses it from most of these."""
    run = pch.run(
        {
            "domain": {"length": 30, "cells": 120},
            "model": {"fields": ["a", "b"], "gamma": 2},
            "potential": {"chi": (3.4 * (1 - np.eye(3))).tolist()},
            "boundary": {"kind": "neumann"},
            "initial": {"u": {"a": "0.33 + 0.1*cos(pi*x/30)", "b": "0.33 + 0.1*cos(pi*x/15)"}},
            "time": {"end": 500, "tolerance": 1e-4},
            "output": {"every": 100},
        }
    )
    for t in (300, 400, 500):
        found = pch.steady(run, time=t)
        assert (found.energy, found.stable) == (pytest.approx(run.energy[-1], abs=1e-5), False)


def test_allen_cahns_critical_nucleus():
    """With F = u²/2 − u³/3 it is 3/2 sech²(x/2), of energy 6/5, with the rates 5/4, 0 and −3/4."""
    given = {
        "domain": {"length": 40, "cells": 400, "periodic": True},
        "model": {"gamma": 1, "nonconserved": ["u"]},
        "potential": {"F": "u^2/2 - u^3/3"},
        "solver": {"order": 6},
        "initial": {"u": "1.3*exp(-(x - 20)^2/6)"},
        "time": END,
    }
    found = pch.steady(given, modes=2)
    assert found.u == pytest.approx(1.5 / np.cosh(found.result.x / 2 - 10) ** 2, abs=1e-7)
    assert (found.energy, *found.growth_rates) == pytest.approx((1.2, 1.25, -0.75), abs=1e-6)
    assert found.neutral_rates == pytest.approx([0], abs=1e-8)


def with_wall(kind, potential, dimension=1):
    return {
        "parameters": {"K": 1e-2},
        "domain": {"length": [7, 2][:dimension], "cells": [28, 4][:dimension]},
        "model": {"gamma": 0.5},
        "boundary": {"kind": kind, "potential": potential, "kappa": 0.3},
        "initial": {"u": "0.05 + 0.9*tanh(x - 3.5)"},
        "time": END,
    }


@pytest.mark.parametrize("dimension", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", WALL_KINDS)
def test_a_walls_own_value_tends_to_the_plain_wall(kind, dimension):
    plain = pch.steady(with_wall(kind, "0.1*u^2", dimension))
    given, errors = with_wall(kind, "0.1*u_wall^2 + (u_wall - u)^2/(2*K)", dimension), []
    for k in (1e-4, 1e-5):
        own = pch.steady(given | {"parameters": {"K": k}})
        errors.append(np.nanmax(np.abs([own.u - plain.u, own.u_wall - plain.u])))
    assert errors[0] / errors[1] == pytest.approx(10, rel=0.01)
    # A `neumann` wall's own value has an ε of order Δx³.
    assert own.growth_rates == pytest.approx(
        plain.growth_rates, rel=1e-2 if kind == "neumann" else 1e-3
    )


def test_a_walls_value_without_inertia_is_unstable_on_a_hill():
    given = with_wall("neumann", "0.1*u_wall*u - u_wall^2") | {"initial": {"u": "0"}}
    found = pch.steady(given | {"model": {"gamma": 50}})
    assert (found.stable, np.nanmax(found.wall_modes[0])) == (False, 1)


@pytest.mark.slow
@pytest.mark.parametrize("kinds", [("gms", "liu-wu", "dynamic"), ("reaction", "fixed", "liu-wu")])
def test_a_long_run_ends_there_and_at_the_slowest_rate(kinds):
    given = three_fields() | {"domain": {"length": 6, "cells": 24}}
    given["potential"]["F"] += " + c^4"
    given["model"]["mobility"][0][:2] = "1 + b^2", "-0.4*cos(a)"
    given["model"]["mobility"][1][0] = "-0.4*cos(a)"
    given["boundary"] = {
        "kind": dict(zip("abc", kinds, strict=True)),
        "potential": "(a_wall - a)^2 + 0.1*a_wall*b + 0.1*a*c",
        "x_max": {"potential": "0.05*b*c"},
    }
    given["initial"] = {"u": {"a": "0.5*cos(pi*x/6)", "b": "0.2", "c": "-0.3*cos(pi*x/6)"}}
    run = pch.run(given | {"time": {"end": 400, "tolerance": 1e-9}, "output": {"every": 1}})
    found = pch.steady(run, time=10)
    assert found.stable
    for name in ("u", "u_wall", "p", "mass", "wall_mass", "energy"):
        got, last = getattr(found.result, name)[0], getattr(run, name)[-1]
        assert got == pytest.approx(last, abs=1e-7, nan_ok=True), name
    distance = np.abs(run.u - found.u).max(axis=(1, 2))
    k = np.argmax(distance < 1e-4)
    assert np.log(distance[k + 1] / distance[k]) == pytest.approx(found.growth_rates[0], rel=0.02)


@pytest.mark.slow
def test_a_branch_bifurcates_where_linear_theory_says_and_is_saved(tmp_path, cli):
    given = three_fields() | {"domain": {"length": 3, "cells": 12}}
    file = write(tmp_path / "run.toml", given)
    status, out, _ = cli("steady", file, "--follow", "parameters.h=1", "-o", tmp_path, "--json")
    matrix = (8 * np.sin(np.pi / 24)) ** 2 * GAMMA + HESSIAN
    h = -1 - 1 / np.linalg.inv(matrix)[0, 0]  # makes it singular
    (change,) = (summary := json.loads(out))["branch"]["changes"]
    assert (status, change["value"]) == (0, pytest.approx(h, abs=1e-6))
    assert (summary["fields"], summary["mass"]) == (list("abc"), pytest.approx([0, 1.5, 0]))
    assert (tmp_path / "branch.csv").read_text().startswith("parameters.h,energy,a_min,a_max,b_min")
    with h5py.File(tmp_path / "equilibrium.h5") as saved:
        assert saved["stability/modes"].shape == (4, 3, 13)
    assert pch.steady(tmp_path / "branch-end.h5").distance < 1e-10


@pytest.mark.slow
def test_a_droplet_turns_freely_in_a_disc_with_its_walls_own_value():
    given = with_wall("liu-wu", "0.1*u_wall^2 + (u_wall - u)^2/(2*K)")
    given |= {"domain": {"shape": "disc", "radius": 4, "cells": 12}, "initial": {"u": "tanh(x)"}}
    found = pch.steady(given)
    assert found.stable
    assert found.neutral_rates == pytest.approx([0], abs=-0.01 * found.growth_rates[0])


@pytest.mark.parametrize(
    ("model", "follow", "message"),
    [
        ({"mobility": [[1, -1], [-1, 1]]}, None, "singular matrix"),
        ({"mobility": [["a*b", "-a*b"], ["-a*b", "a*b"]]}, None, "singular matrix"),
        ({"source": {"a": "b - a", "b": "a - b"}}, None, "model.source.a drives"),
        ({"gamma": {"a": 1, "b": 2}}, "model.gamma=3", "one entry, such as model.gamma.a"),
    ],
)
def test_what_has_no_meaning_is_refused(model, follow, message):
    given = blend()
    with pytest.raises(pch.InputError, match=message):
        pch.steady(given | {"model": given["model"] | model}, follow=follow)


def test_one_field_of_a_result_is_refused():
    with pytest.raises(pch.InputError, match="needs all fields"):
        pch.steady(pch.steady(three_fields()).result.field("a"))
