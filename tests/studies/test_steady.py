"""Equilibria, their growth rates and their branches, against exact values and against steps."""

import json
import math
import pickle

import numpy as np
import pytest
from scipy import optimize, special

import pch
from tests.solver.test_units import in_units
from tests.support import WALL_KINDS, adaptive, box, case, command, config, write

FUSED = {"engine": "fused"}


@pytest.fixture(scope="module")
def example2():
    return pch.run(config("example2", time=adaptive(1e-6), solver=FUSED))


def test_example_2s_plateau_is_a_saddle_and_its_end_is_stable(example2):
    saddle, end = pch.steady(example2, time=200), pch.steady(example2)
    assert (saddle.stable, end.stable) == (False, True)
    assert (saddle.energy, end.energy) == pytest.approx((-0.63405166, -1.55720541), abs=1e-8)
    assert saddle.growth_rates[:2] == pytest.approx([0.00554498, -0.39836979], abs=1e-8)
    assert end.growth_rates[0] == pytest.approx(-0.17087671, abs=1e-8)


@pytest.mark.parametrize(("time", "count", "value"), [(200, 2, 0.8729837), (1000, 1, 0.9965967)])
def test_fine_grids_give_the_elliptic_sine(example2, time, count, value):
    m = optimize.brentq(
        lambda m: 10 / math.sqrt(1 + m) - 2 * count * special.ellipk(m), 0.1, 1 - 1e-9, xtol=1e-15
    )
    exact = math.sqrt(2 * m / (1 + m))
    start = {"u": example2, "time": time}
    found = pch.steady(config("example2", domain={"cells": 10_000}, initial=start))
    assert exact == pytest.approx(value, abs=1e-7)
    assert np.abs(found.u).max() == pytest.approx(exact, abs=2e-8)


def uniform(cells, **changes):
    return config(
        domain={"length": 20, "cells": cells}, model={"gamma": 2}, initial={"u": "0"}, **changes
    )


def test_growth_rates_converge_to_the_dispersion_relations_at_second_order():
    exact = np.array([0.1150443, 0.0801790, 0.0693858, 0.0232345])
    coarse, fine, finest = (pch.steady(uniform(n)).growth_rates for n in (50, 100, 10_000))
    assert np.log2((coarse - exact) / (fine - exact)) == pytest.approx(2, abs=0.1)
    assert finest == pytest.approx(exact, abs=1e-7)


def rates_from_steps(given, u, step=0.5):
    """By finite differences of one step, which multiplies a mode by (2 + λΔt)/(2 − λΔt)."""

    def after(change):
        start = {"u": u + change.reshape(u.shape)}
        return (
            pch.run(
                given
                | {"initial": start, "time": {"end": step, "step": step}, "output": {"every": step}}
            )
            .u[-1]
            .ravel()
        )

    columns = [(after(d) - after(-d)) / 2e-4 for d in 1e-4 * np.eye(u.size)]
    factors = np.linalg.eigvals(np.array(columns)).real
    factors = factors[np.abs(factors - 1) > 1e-6]
    return np.sort(2 / step * (factors - 1) / (factors + 1))[::-1]


MIXED = {"kind": "dynamic", "x_min": {"kind": "fixed"}, "x_max": {"kind": "liu-wu"}}


@pytest.mark.parametrize("wall", [*({"kind": kind} for kind in WALL_KINDS), MIXED], ids=str)
@pytest.mark.parametrize("dimension", [1, 2])
def test_every_wall_model_rests_there_and_grows_at_those_rates(wall, dimension):
    domain = {"length": [7.0, 2.0][:dimension], "cells": [[12], [6, 2]][dimension - 1]}
    given = box(
        wall["kind"],
        domain=domain,
        boundary=wall,
        model={"mobility": "1 + u^2/2 + x/9"},
        solver=FUSED,
    )
    given["initial"] = {"u": "0.05 + 0.9*tanh(x - 3.5)"}
    given["boundary"]["potential"] = "0.05*u - 0.2*u^2 + 0.1*u^4"
    near = pch.run(given | {"time": {"end": 30, "tolerance": 1e-4}, "output": {}})
    found = pch.steady(near, modes=5)
    still = pch.run(given | {"initial": {"u": found.result}})
    assert np.abs(still.u - found.u).max() < 1e-11
    assert np.abs(still.p[-1] - found.result.p[0]).max() < 1e-9
    assert found.growth_rates == pytest.approx(rates_from_steps(given, found.u)[:5], rel=1e-4)
    if wall["kind"] == "liu-wu":
        assert (still.mass[0], still.wall_mass[0]) == pytest.approx(
            (near.mass[0], near.wall_mass[0]), abs=1e-12
        )


@pytest.mark.parametrize("periodic", [False, True])
def test_multiple_rates_are_all_found(periodic):
    given = box("neumann", domain={"length": [30, 30], "cells": 40, "periodic": periodic})
    found = pch.steady(given | {"initial": {"u": "0"}, "boundary": {"kind": "neumann"}}, modes=14)
    line = (2 * np.sin(np.pi * np.arange(41 - periodic) / (80 - 40 * periodic)) / 0.75) ** 2
    k2 = np.add.outer(line, line).ravel()[1:]
    assert found.growth_rates == pytest.approx(np.sort(k2 * (1 - 0.5 * k2))[::-1][:14], rel=1e-9)
    assert np.linalg.matrix_rank(found.modes.reshape(14, -1), 1e-3) == 14


@pytest.mark.parametrize(
    ("u", "count"), [("tanh(3.1 - abs(x - 6.2))", 1), ("tanh(3.4 - hypot(x - 6.1, y - 5.3))", 2)]
)
def test_sliding_along_a_periodic_axis_is_no_instability(u, count):
    given = config(
        domain={"length": [12, 11], "cells": [48, 40], "periodic": True}, initial={"u": u}
    )
    found = pch.steady(given)
    assert found.stable
    assert found.growth_rates[0] < -1e-3
    assert found.neutral_rates == pytest.approx([0] * count, abs=1e-6)


@pytest.mark.parametrize("kind", ["dynamic", "liu-wu", "reaction"])
def test_units_do_not_matter(kind):
    found = []
    for length, time, energy in ((1, 1, 1), (1e-9, 1e6, 1e12), (1e7, 1e-13, 1e-15)):
        given = in_units(kind, 2, "logarithmic", length, time, energy)
        one = pch.steady(given | {"initial": {"u": f"0.7*cos(pi*x/8/{length!r})"}})
        found.append([*one.u.ravel(), *(time * one.growth_rates)])
    assert np.ptp(found, axis=0).max() < 1e-8


def test_a_pattern_on_its_way_has_no_equilibrium_nearby():
    given = config(
        domain={"length": 40, "cells": 200}, initial={"u": "tanh(x - 3)*tanh(x - 8)*tanh(x - 12)"}
    )
    with pytest.raises(pch.SimulationError, match="no equilibrium nearby"):
        pch.steady(given)


def test_rates_below_rounding_are_called_so():
    kinks = "tanh(x - 40)*tanh(x - 130)"
    found = pch.steady(config(domain={"length": 200, "cells": 1000}, initial={"u": kinks}))
    assert "rounding hides its sign" in found.warning
    assert found.stable is None


def test_a_mobility_that_is_not_positive_gives_no_verdict():
    def droplet(mobility):
        domain, u = {"length": 12, "cells": 60, "symmetry": "cylindrical"}, "0.99*tanh(6 - x)"
        return config(domain=domain, model={"mobility": mobility}, initial={"u": u})

    with pytest.raises(pch.SimulationError, match="mobility is negative at x = "):
        pch.steady(droplet("1.01 - u^2"))
    for mobility in ("max(0, 1.01 - u^2)", "1 - u^2"):
        clipped = pch.steady(droplet(mobility))
        assert (clipped.stable, "is 0 on part" in clipped.warning) == (None, True)
    assert pch.steady(droplet(1)).stable
    followed = pch.steady(
        droplet("a - u^2") | {"parameters": {"a": 2}}, follow={"parameters.a": 1.01}
    )
    assert not followed.branch.reached
    assert not followed.branch.changes
    assert "mobility is negative" in followed.warning


def test_a_uniform_state_bifurcates_where_the_dispersion_relation_says():
    found = pch.steady(
        uniform(100, boundary={"kind": "neumann"}), follow={"model.gamma": 60}, modes=5
    )
    k2 = (2 * np.sin(np.pi * np.arange(4, 0, -1) / 200) / 0.2) ** 2
    assert [p["value"] for p in found.branch.changes] == pytest.approx(1 / k2, rel=1e-6)
    assert {p["mark"] for p in found.branch.changes} == {"bifurcation"}
    assert (found.stable, found.branch.reached, found.branch.end.stable) == (False, True, True)


@pytest.mark.slow
def test_a_branch_in_the_mean_goes_round_its_fold(tmp_path, cli):
    """One phase dissolves. Past the fold it is a critical nucleus, which fades at the spinodal."""
    given = config(
        parameters={"mean": 0.0},
        domain={"length": 20, "cells": 200},
        initial={"u": "mean + tanh(x - 10)"},
    )
    file = write(tmp_path / "run.toml", given)
    status, out, err = cli(
        "steady", file, "--follow", "parameters.mean=0.9", "-o", tmp_path, "--json"
    )
    branch = json.loads(out)["branch"]
    fold, spinodal = branch["changes"]
    assert (status, "warning" in err, branch["reached"], fold["mark"]) == (0, False, True, "fold")
    assert (spinodal["mark"], spinodal["value"]) == (
        "bifurcation",
        pytest.approx(3**-0.5 * (1 - 0.5 * (np.pi / 20) ** 2) ** 0.5, abs=1e-5),
    )
    assert (branch["points"][-1]["u_min"], branch["points"][-1]["stable"]) == (
        pytest.approx(0.9),
        True,
    )
    assert abs(fold["growth_rates"][0]) < 1e-6
    at = branch["points"].index(fold)
    assert all(point["stable"] for point in branch["points"][:at])
    assert not branch["points"][at + 1]["stable"]
    start = pch.steady(given, follow={"parameters.mean": fold["value"] - 0.004}).branch.end.u
    for shift, survives in ((-0.003, True), (0.003, False)):
        mean = fold["value"] + shift
        later = {
            "initial": {"u": start + shift + 0.004},
            "time": adaptive(1e-5, end=1e4),
            "output": {},
        }
        run = pch.run(given | later | {"parameters": {}, "solver": FUSED})
        assert run.mass[0] == pytest.approx(20 * mean)
        assert (np.ptp(run.u[-1]) > 0.1) == survives
    assert (tmp_path / "branch.csv").read_text().startswith("parameters.mean,energy,")


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("model.gamma", 0.9),
        ("boundary.x_min.value", -0.5),
        ("domain.length", 8.0),
        ("boundary.relaxation", 1e3),
    ],
)
def test_a_branch_ends_at_the_equilibrium_of_its_last_value(key, value):
    given = config(initial={"u": "tanh(x - 5)"}, boundary={"x_min": {"kind": "fixed", "value": -1}})
    end = pch.steady(given, follow={key: value}).branch.end
    direct = pch.steady(end.result)
    assert key.rpartition(".")[2] in json.dumps(end.result.config)
    assert direct.distance < 1e-10
    assert direct.growth_rates == pytest.approx(end.growth_rates, rel=1e-8)
    assert end.result.mass[0] == pytest.approx(
        pch.steady(given).result.mass[0] * (0.8 if "length" in key else 1)
    )


@pytest.mark.slow
def test_the_command_saves_what_a_run_can_start_from(tmp_path):
    given = config(time=adaptive(1e-4, end=30))
    pch.run(given, tmp_path / "out")
    status, output = command("steady", tmp_path / "out", "--time", "29.5", ranks=2)
    folder = tmp_path / "out" / "steady" / "t29.5"
    assert status == 0
    assert output.count("growth rates") == 1
    assert {path.name for path in folder.iterdir()} == {
        "equilibrium.h5",
        "modes.png",
        "steady.json",
    }
    run = pch.run(config(initial={"u": None, "file": str(folder / "equilibrium.h5")}))
    assert np.ptp(run.u, axis=0).max() < 1e-11
    assert run.energy[-1] == pytest.approx(
        json.loads((folder / "steady.json").read_text())["energy"]
    )
    found = pickle.loads(pickle.dumps(pch.steady(folder / "equilibrium.h5")))
    assert found.plot().axes[0].get_ylabel() == "u"


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"model": {"source": "0.1"}}, {}, "model.source drives this problem"),
        ({"boundary": {"chemical_potential": "0"}}, {}, "chemical_potential drives"),
        ({"sweep": {"model.gamma": [1, 2]}}, {}, "one simulation"),
        ({}, {"time": 3}, "snapshot of a result"),
        ({}, {"modes": 0}, "from 1 to"),
        ({}, {"follow": "domain.cells=99"}, "cannot change domain.cells"),
        ({}, {"follow": "model.gamma"}, "one key and its last value"),
        ({}, {"follow": "model.gamma=-1"}, "greater than 0"),
        ({}, {"follow": "model.gama=1"}, "Did you mean model.gamma"),
    ],
)
def test_what_cannot_be_asked_is_refused(changes, options, message):
    with pytest.raises(pch.InputError, match=message):
        pch.steady(config(**changes), **options)


@pytest.mark.slow
def test_a_branch_in_a_disc_merges_into_the_radial_state_and_goes_on():
    """The wall comes to prefer one phase so much that the other leaves it, as a central droplet."""
    found = pch.steady(pch.run(case("disc_branch")), follow={"parameters.h": 0.8})
    branch = found.branch
    assert [(p["mark"], p["value"]) for p in branch.changes] == [
        ("fold", pytest.approx(0.617883, abs=1e-5)),
        ("bifurcation", pytest.approx(0.312796, abs=1e-5)),
    ]
    assert (branch.reached, branch.end.stable, found.warning) == (True, True, "")
    end = branch.end.result
    ring = np.rint(np.hypot(end.x, end.y) * 16 / 6)
    assert max(np.ptp(end.u[0][ring == k]) for k in range(17)) < 0.02
    assert end.mass[0] == pytest.approx(found.result.mass[0], abs=1e-10)


@pytest.mark.slow
def test_a_branch_that_merges_on_its_way_back_ends_on_the_symmetric_state():
    given = case("disc_branch") | {"domain": {"length": 10, "cells": 50}}
    branch = pch.steady(given | {"initial": {"u": "tanh(x - 5)"}}, follow="parameters.h=1.5").branch
    assert [p["mark"] for p in branch.changes] == ["fold", "bifurcation"]
    start = {"parameters": {"h": 1.5}, "initial": {"u": "cos(pi*x/5)"}}
    assert branch.end.u == pytest.approx(pch.steady(given | start).u, abs=1e-8)


@pytest.mark.slow
def test_a_merge_is_seen_even_if_its_rate_is_not_watched():
    given = config(domain={"length": 20, "cells": 80}, initial={"u": "0.8*cos(3*pi*x/20)"})
    branch = pch.steady(given, follow={"model.gamma": 8}, modes=1).branch
    k2 = (2 * np.sin(3 * np.pi / 160) / 0.25) ** 2
    assert [(p["mark"], p["value"]) for p in branch.changes] == [
        ("bifurcation", pytest.approx(1 / k2, rel=1e-5))
    ]
    assert branch.reached
    assert np.ptp(branch.end.u) < 1e-9


def droplet_in(domain, distance, **sections):
    return config(
        domain={"length": None} | domain,
        model={"gamma": 1},
        initial={"u": f"tanh((7 - {distance})/sqrt(2))"},
        **sections,
    )


@pytest.mark.parametrize(
    ("domain", "distance", "sign"),
    [
        ({"length": [32, 32], "cells": 48}, "hypot(x - 16, y - 16)", -1),
        ({"length": [32, 32], "cells": 48}, "hypot(x - 16.3, y - 16.3)", 1),
        ({"length": [32, 32], "cells": 56, "periodic": [True, False]}, "hypot(x - 16, y - 16)", -1),
        ({"length": [32, 16], "cells": [64, 32]}, "hypot(x - 16, y)", 1),
        ({"shape": "disc", "radius": 16, "cells": 24}, "hypot(x, y)", -1),
        ({"length": 80, "cells": 160}, "(abs(x - 40) - 8)", 1),
    ],
    ids=["box", "between nodes", "channel", "wall", "disc", "line"],
)
def test_a_resting_droplet_gets_no_verdict_from_the_grids_own_force(domain, distance, sign):
    found = pch.steady(droplet_in(domain, distance))
    assert 0 < sign * found.growth_rates[0] < 1e-5
    assert found.stable is None
    assert "The grid decides its sign" in found.warning


def test_a_true_pull_of_the_walls_shows_on_a_finer_grid_and_is_called_weak():
    coarse, fine, finer = (
        pch.steady(droplet_in({"length": 32, "cells": cells}, "abs(x - 16)"))
        for cells in (64, 256, 512)
    )
    assert (coarse.stable, fine.stable, finer.stable) == (None, False, False)
    assert fine.growth_rates[0] == pytest.approx(finer.growth_rates[0], rel=0.1)
    assert f"a time of {1 / fine.growth_rates[0]:.1e} to grow" in fine.warning


@pytest.mark.slow
def test_the_grids_force_on_a_shrinking_droplet_makes_no_bifurcations():
    domain = {"length": [32, 16], "cells": [48, 24]}
    given = droplet_in(domain, "hypot(x - 16, y)", parameters={"mean": 0})
    given["initial"]["u"] += " + mean"
    branch = pch.steady(given, follow={"parameters.mean": -0.04}, modes=1).branch
    assert {np.sign(point["growth_rates"][0]) for point in branch.points} == {-1, 1}
    assert (branch.reached, branch.changes) == (True, [])
    assert all(point["stable"] for point in branch.points)
