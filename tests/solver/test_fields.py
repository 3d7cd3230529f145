"""Several fields, fields that are not conserved, and a wall's own value, against known answers."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pch
from tests.running.test_restart import run_in_pieces
from tests.solver import manufactured_fields
from tests.support import (
    WALL_KINDS,
    adaptive,
    assert_identical,
    command,
    config,
    drift,
    slow,
    write,
)

FUSED = {"engine": "fused"}
DOMAINS = {
    "line": {"length": 8.0, "cells": 24},
    "box": {"length": [6.0, 4.0], "cells": [18, 13]},
    "cube": {"length": [4.0, 3.0, 3.0], "cells": [9, 8, 7], "periodic": [False, True, False]},
    "mesh": {"length": None, "shape": "disc", "radius": 2.5, "cells": 6},
}
PFHUB_2B = {0: 9023.5, 1: 3499.0, 5: 2789.5, 10: 2151.3, 20: 1434.5}  # by a spectral method


def mixture(domain="line", kind="gms", **sections):
    """Three fields that every term joins. b has the wall's `kind`, and a has a value of its own."""
    across = "" if domain == "line" else "*cos(0.8*y)"
    base = {
        "domain": DOMAINS[domain],
        "model": {
            "fields": ["a", "b", "eta"],
            "nonconserved": ["eta"],
            "gamma": [[0.5, 0.2, -0.1], [0.2, 0.7, 0.15], [-0.1, 0.15, 0.4]],
            "mobility": [["1 + b^2", "tanh(eta)/2", 0], ["tanh(eta)/2", 2, 0], [0, 0, "1 + a^2"]],
        },
        "potential": {"F": "(a^4 + b^4 + eta^4)/4 - (a^2 + b^2)/2 + a*b*eta/2"},
        "boundary": {
            "kind": {"a": "liu-wu", "b": kind, "eta": "dynamic"},
            "kappa": 0.3,
            "potential": "(a_wall - a)^2 + 0.2*a_wall*b + 0.1*eta^2*b^2",
        },
        "initial": {
            "u": {"a": f"0.1 + 0.4*cos(x){across}", "b": "0.3*sin(0.7*x)", "eta": f"0.5{across}"}
        },
        "time": {"end": 0.5, "step": 0.05},
        "output": {"every": 0.25},
    }
    return config(**{n: base.get(n, {}) | sections.get(n, {}) for n in base | sections})


def assert_laws(run, conserved):
    assert run.summary["breach"] == ""
    assert drift((run.mass - run.inflow)[:, :conserved]) <= 1e-12
    assert drift(run.energy + run.dissipated - run.supplied) <= 1e-11
    assert run.summary["mass_drift"] <= 1e-12
    assert run.summary["ledger_drift"] <= 1e-11


@pytest.mark.parametrize(("dimension", "engine"), [slow(1, "snes"), (1, "fused"), slow(2, "fused")])
def test_a_manufactured_solution_has_order_two(dimension, engine):
    """In space, with short steps; in time, on a fine grid; and in both at once."""
    for sizes in (((4, 64), (8, 64)), ((32, 4), (32, 8)), ((4, 8), (8, 16))):
        runs = [manufactured_fields.solve(dimension, *size, engine) for size in sizes]
        for run in runs:
            assert_laws(run, 2)
        coarse, fine = map(manufactured_fields.errors, runs)
        assert np.log2(coarse / fine) == pytest.approx([2, 2, 2], abs=0.2)


@pytest.mark.parametrize("kind", [*WALL_KINDS, "fixed"])
@pytest.mark.parametrize("domain", ["line", slow("box"), slow("mesh")])
def test_every_mass_and_the_ledger_hold(domain, kind):
    time = adaptive(1e-3, end=5) if kind in ("dynamic", "reaction") else {}
    run = pch.run(mixture(domain, kind, time=time))
    assert_laws(run, 2)
    assert np.diff(run.energy).max() < 0
    assert drift(run.mass[:, 0]) <= 1e-12
    assert drift(run.wall_mass[:, 0]) <= 1e-12
    on_wall = run.wall_mass[:, 1] * (kind in ("gms", "reaction"))
    assert drift(run.mass[:, 1] + on_wall) <= 1e-12
    assert drift(run.mass[:, 2]) > 0.01


@pytest.mark.parametrize(
    ("domain", "solver"), [("line", {}), ("line", FUSED), slow("box", FUSED), slow("mesh", {})]
)
def test_two_uncoupled_fields_equal_two_separate_runs(domain, solver):
    def given(model, potential, boundary, u):
        return config(
            domain=DOMAINS[domain],
            model=model,
            potential={"F": potential},
            boundary=boundary,
            initial={"u": u},
            time={"end": 0.5},
            solver=solver,
        )

    first, second = "0.1 + 0.4*cos(x)", "0.3*sin(0.7*x)"
    both = pch.run(
        given(
            {"fields": ["a", "b"], "gamma": {"a": 0.5, "b": 0.8}, "mobility": {"a": 1, "b": 2}},
            "a^4/4 - a^2/2 + b^4/2 - b^2",
            {"kind": {"a": "dynamic", "b": "gms"}, "kappa": 0.3, "potential": "0.2*a + 0.1*b^4"},
            {"a": first, "b": second},
        )
    )
    a = pch.run(given({}, "u^4/4 - u^2/2", {"kappa": 0.3, "potential": "0.2*u"}, first))
    wall = {"kind": "gms", "kappa": 0.3, "potential": "0.1*u^4"}
    b = pch.run(given({"gamma": 0.8, "mobility": 2}, "u^4/2 - u^2", wall, second))
    for name in ("u", "p", "mass", "wall_mass", "inflow"):
        apart = np.stack([getattr(a, name), getattr(b, name)], axis=1)
        assert np.abs(getattr(both, name) - apart).max() < 1e-10, name
    for name in ("energy", "dissipated", "dissipated_wall"):
        assert np.abs(getattr(both, name) - getattr(a, name) - getattr(b, name)).max() < 1e-10, name


@pytest.mark.slow
def test_the_tie_line_of_a_flory_huggins_mixture():
    """The values are from the tests of the flory package.

    The interface holds some of each component, so the line is thousands of times as long as it.
    """
    length, phases = 2000, [[0.07578904, 0.81377563], [0.30555285, 0.09408195]]
    side = f"(0.26 + tanh((x - {0.63 * length})/3))"
    run = pch.run(
        config(
            domain={"length": length, "cells": length},
            model={"fields": ["a", "b"], "gamma": 1},
            potential={"chi": [[3.27, -0.34, 0], [-0.34, -3.96, 0], [0, 0, 0]], "sizes": [2, 2, 1]},
            boundary={"kind": "neumann"},
            initial={"u": {"a": f"0.16 + 0.11*{side}", "b": f"0.55 - 0.35*{side}"}},
            time=adaptive(1e-3, end=1e8),
            output={"every": 1e8},
            solver=FUSED,
        )
    )
    assert np.abs(run.u[-1][:, [0, -1]].T - phases).max() <= 1e-4
    b, middle = run.u[-1, 1], np.mean(phases, axis=0)[1]
    assert (b > middle).mean() == pytest.approx(0.63348903, abs=1e-3)


def _crossings(run, difference, columns):
    """The heights at which a function that changes its sign once in each column is 0."""
    heights = []
    for column in difference[columns]:
        (k,) = np.flatnonzero(np.diff(column > 0))
        heights.append(run.y[k] + run.y[1] * column[k] / (column[k] - column[k + 1]))
    return np.array(heights)


@pytest.mark.slow
def test_three_phases_meet_at_neumanns_angles():
    """Half a lens of a lies between b, below, and the third phase, above.

    In Boyer and Lapuerta's energy, the tensions are 1 (a, b), 0.8 (a, third) and 1.4 (b, third).
    """
    drop = "(1 + tanh(2*(4 - hypot(x, y - 5))))/2"
    run = pch.run(
        config(
            domain={"length": [10, 10], "cells": 40},
            model={"fields": ["a", "b"], "gamma": [[1.2, 0.9], [0.9, 2.1]]},
            potential={"F": "2.4*a^2*(1-a)^2 + 9.6*b^2*(1-b)^2 + 7.2*(a+b)^2*(1-a-b)^2"},
            boundary={"kind": "neumann"},
            initial={"u": {"a": drop, "b": f"(1 - {drop})*(1 + tanh(2*(5 - y)))/2"}},
            time=adaptive(1e-2, end=2000),
            output={"every": 2000},
            solver=FUSED,
        )
    )
    (a, b), inner = run.u[-1], run.x <= 4
    third = 1 - a - b
    level = _crossings(run, b - third, [-1])[0]
    slopes = []
    for other in (b, third):  # each cap is a circle about a point of x = 0
        y = _crossings(run, other - (1 - other), inner) - level
        twice_centre, rest = np.polyfit(y, run.x[inner] ** 2 + y**2, 1)
        slopes.append(np.degrees(np.arctan2(np.sqrt(rest), abs(twice_centre) / 2)))
    angles = sum(slopes), 180 - slopes[0], 180 - slopes[1]
    assert angles == pytest.approx((78.46, 145.95, 135.58), abs=2)


@pytest.mark.slow
def test_pfhub_2b_energies():
    run = pch.run(config("pfhub2b", domain={"cells": 144}, time={"end": 20}))
    energy = dict(zip(run.t.tolist(), run.energy, strict=True))
    assert {t: energy[t] for t in PFHUB_2B} == pytest.approx(PFHUB_2B, rel=3e-3)
    assert run.summary["breach"] == ""


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*WALL_KINDS, "fixed"])
@pytest.mark.parametrize("domain", ["line", "box"])
def test_a_walls_own_value_tends_to_the_plain_wall(domain, kind):
    """G = (u_wall − u)²/(2K) makes a difference of the order of K."""

    def run(potential):
        return pch.run(
            config(
                domain=DOMAINS[domain],
                boundary={"kind": kind, "kappa": 0.3, "potential": potential},
                initial={"u": "0.1 + 0.4*cos(x)" + "*sin(y)" * (domain == "box")},
                time={"end": 0.25},
                solver=FUSED,
            )
        )

    plain, errors = run("0.2*u + 0.1*u^4"), []
    for k in (1e-4, 1e-5):
        bound = run(f"0.2*u_wall + 0.1*u_wall^4 + {0.5 / k}*(u_wall - u)^2")
        assert bound.summary["breach"] == ""
        errors.append([np.nanmax(np.abs(u - plain.u)) for u in (bound.u, bound.u_wall)])
    assert max(errors[1]) < 1e-4
    assert np.array(errors[1]) == pytest.approx(np.array(errors[0]) / 10, rel=0.1, abs=1e-13)


@pytest.mark.parametrize(
    "domain",
    [
        {"length": 16, "cells": 160, "symmetry": "cylindrical"},
        slow({"length": [16, 16], "cells": 64}),
    ],
    ids=["radial", "quarter"],
)
def test_allen_cahn_shrinks_a_circle_by_its_curvature(domain):
    """Its area falls at the rate 2π γ m."""
    is_radial = "symmetry" in domain
    run = pch.run(
        config(
            domain=domain,
            model={"nonconserved": ["u"], "mobility": 2},
            boundary={"kind": "neumann"},
            initial={"u": f"tanh(12 - {'x' if is_radial else 'hypot(x, y)'})"},
            time=adaptive(1e-4, end=40),
            output={"every": 10},
            solver=FUSED,
        )
    )
    area = run.mass / 2 * (1 if is_radial else 4)
    assert np.diff(area)[1:] / 10 == pytest.approx(-2 * np.pi, rel=0.01)
    assert (run.summary["breach"], run.summary["warning"]) == ("", "")


def test_a_walls_own_value_meets_a_given_chemical_potential_that_it_starts_far_from():
    wall = {"kind": "gms", "chemical_potential": 0.1, "potential": "(u_wall - u)^2", "initial": 0.9}
    run = pch.run(config(boundary=wall, time=adaptive(1e-3), solver=FUSED))
    assert 2 * (run.u_wall - run.u)[-1, [0, -1]] == pytest.approx(0.1, abs=1e-3)


def assert_agree(run, other):
    for name in ("u", "p", "u_wall", "energy", "dissipated", "inflow"):
        np.testing.assert_allclose(getattr(run, name), getattr(other, name), 0, 1e-9, err_msg=name)


@pytest.mark.parametrize(
    ("domain", "order"), [("line", 2), ("line", 6), slow("box", 2), slow("box", 4), slow("cube", 2)]
)
def test_both_engines_agree(domain, order):
    snes, fused = (
        pch.run(mixture(domain, solver={"engine": engine, "order": order}))
        for engine in ("snes", "fused")
    )
    assert_agree(snes, fused)
    assert snes.summary["fallbacks"] == fused.summary["fallbacks"] == 0


@pytest.mark.slow
@pytest.mark.parametrize(("domain", "solver"), [("box", {}), ("box", FUSED), ("mesh", {})])
def test_two_ranks_agree_with_one(domain, solver, tmp_path):
    given = mixture(domain, "reaction", solver=solver)
    status, output = command("run", write(tmp_path / "run.toml", given), "-o", tmp_path, ranks=2)
    assert status == 0, output
    assert_agree(shared := pch.load(tmp_path), pch.run(given))
    assert_laws(shared, 2)


@pytest.mark.parametrize(
    ("domain", "solver"), [("line", {}), ("line", FUSED), slow("box", FUSED), slow("mesh", {})]
)
def test_a_restart_is_bit_identical(domain, solver, tmp_path):
    given = mixture(domain, time=adaptive(1e-3, end=2), solver=solver)
    pch.run(given, tmp_path / "clean")
    assert run_in_pieces(given, tmp_path / "pieces") >= 4
    assert_identical(tmp_path / "pieces", tmp_path / "clean")


@pytest.mark.slow
@pytest.mark.parametrize("domain", ["line", "box"])
def test_sixteen_fields_that_are_alike_move_as_one(domain):
    """With φ = u/16 for each, J is that of one field u, apart from a term that is linear in u."""
    names, start = [f"c{k}" for k in range(16)], "0.5 + 0.2*cos(x)"
    chi = np.zeros((17, 17))
    chi[-1, :-1] = chi[:-1, -1] = 2.5
    common = {"domain": DOMAINS[domain], "time": {"end": 0.2}, "solver": FUSED}
    many = pch.run(
        config(
            model={"fields": names, "gamma": 8, "mobility": 1 / 16},
            potential={"chi": chi.tolist()},
            initial={"u": f"({start})/16"},
            **common,
        )
    )
    f = "u*log(u) + (1 - u)*log(1 - u) + 2.5*u*(1 - u)"
    one = pch.run(config(potential={"F": f}, initial={"u": start}, **common))
    assert np.abs(16 * many.u - one.u[:, None]).max() < 1e-10
    assert_laws(many, 16)


@pytest.mark.slow
def test_a_population_that_nearly_dies_out_comes_back_in_time():
    """Lotka and Volterra's prey falls to 3e-12. SciPy follows the logarithms."""

    def rates(_, logs):
        return 1 - np.exp(logs[1]), np.exp(logs[0]) - 1

    def back(t, logs):
        return logs[0] - np.log(10) if t > 5 else -1

    exact = solve_ivp(rates, (0, 45), np.log([30, 1]), "Radau", events=back, rtol=1e-9, atol=1e-9)
    run = pch.run(
        config(
            model={"fields": ["a", "b"], "source": {"a": "a*(1 - b)", "b": "b*(a - 1)"}},
            potential={"F": "a^2/2 + b^2/2"},
            boundary={"kind": "neumann"},
            initial={"u": [30, 1]},
            time=adaptive(1e-4, end=45),
            events={"back": "a_max*(t > 5) > 10"},
            solver=FUSED,
        )
    )
    assert run.summary["events"]["back"] == pytest.approx(exact.t_events[0][0], abs=0.05)


@pytest.mark.parametrize("engine", [slow("snes"), "fused"])
def test_a_reactant_is_used_up_under_its_logarithm(engine):
    model = {
        "fields": ["a", "b"],
        "mobility": {"a": "a", "b": "b"},
        "source": {"a": "-a", "b": "a"},
    }
    run = pch.run(
        config(
            model=model,
            potential={"F": "a*log(a) + b*log(b)"},
            boundary={"kind": "neumann"},
            initial={"u": {"a": "0.3 + 0.1*cos(pi*x/10)", "b": 0.1}},
            time=adaptive(1e-4, end=100),
            output={"every": 25},
            solver={"engine": engine},
        )
    )
    assert run.mass[1, 0] == pytest.approx(3 * np.exp(-25), rel=0.05)
    assert (run.steps[-1] < 1000, run.summary["warning"]) == (True, "")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cells", "u", "engine"),
    [
        (None, 1e-6, "snes"),
        ([18, 13], 1e-4, "fused"),  # the cycle must resolve the wall's diffusion
        ([18, 13], 1e-4, "snes"),
        ([18, 13], 1e-6, "fused"),  # which here is too fast for it
        ([18, 13], 1e-9, "snes"),
    ],
)
def test_a_dilute_solute_binds_as_langmuirs_isotherm_says(cells, u, engine):
    g = "u_wall*log(u_wall) + (1 - u_wall)*log(1 - u_wall) - 2*u_wall"
    run = pch.run(
        config(
            domain={"length": [6, 4], "cells": cells} if cells else DOMAINS["line"],
            model={"gamma": 0.01, "mobility": "u"},
            potential={"F": "u*log(u) - u"},
            boundary={"kind": "reaction", "initial": u / 10, "potential": g},
            initial={"u": u},
            time=adaptive(1e-4, end=1000),
            output={"every": 1000},
            events={"filled": f"u_wall_min > {u / 2}"},
            solver={"engine": engine},
        )
    )
    bound = np.nanmean(run.u_wall[-1])
    assert bound / (1 - bound) == pytest.approx(np.exp(2) * run.u[-1].mean(), rel=1e-4)
    assert 0 < run.summary["events"]["filled"] < 1000
    assert run.steps[-1] < (600 if cells else 1500)
    assert u < 1e-4 or not run.summary["fallbacks"]


def soaking(kind, energy, mobility):
    """A wall binds nearly all of the dilute solute a, beside a solute that is not dilute."""
    g = f"a_wall*log(a_wall) + (1 - a_wall)*log(1 - a_wall) - {energy}*a_wall"
    wall = {"kind": {"a": kind, "b": "neumann"}, "mobility": {"a": mobility}, "potential": g}
    wall |= {"initial": {"a": 1e-4}}
    return {
        "domain": {"length": [8, 4], "cells": [24, 12], "periodic": [kind == "gms", False]},
        "model": {"fields": ["a", "b"], "gamma": 0.1, "mobility": {"a": "a", "b": "b"}},
        "potential": {"F": "a*log(a) - a + b*log(b) - b"},
        "boundary": {"kind": "neumann", "y_min": wall} if kind == "gms" else wall,
        "initial": {"u": {"a": "1e-4*(1 + 0.5*cos(pi*x/4))", "b": "0.3 + 0.1*cos(pi*y/4)"}},
        "time": {"end": 20_000, "tolerance": 1e-3},
        "output": {"every": 5000},
        "solver": {"engine": "fused"},
    }


@pytest.mark.slow
def test_a_solute_that_has_dwindled_comes_to_rest_in_few_steps():
    assert pch.run(soaking("reaction", 8, 1)).steps[-1] < 1000


@pytest.mark.slow
def test_a_solute_that_has_dwindled_does_not_ring():
    """It rang by 2.6 % on the wall. Nearly all the mass, 5e-4 a length, is bound."""
    run = pch.run(soaking("gms", 15, 1e-4))
    assert run.u[1:, 0] == pytest.approx(np.exp(-15) * 5e-4 / (1 - 5e-4), rel=2e-3, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("mobility", [1, {"a": "a", "b": "b"}], ids=["constant", "proportional"])
def test_a_reactant_that_rounds_to_0_fails_with_advice_that_works(mobility):
    def reaction(log):
        return {
            "domain": {"length": [8, 4], "cells": [16, 8]},
            "model": {"fields": ["a", "b"], "gamma": 0.1, "mobility": mobility, "source": "-5*a*b"},
            "potential": {"F": f"a*{log} + b*log(b)"},
            "boundary": {"kind": "neumann"},
            "initial": {"u": {"a": "0.1 + 0.08*cos(pi*x/8)", "b": 0.3}},
            "time": {"end": 1000, "tolerance": 1e-3},
            "solver": {"engine": "fused"},
        }

    with pytest.raises(pch.SimulationError, match=r"write log\(a \+ 1e-7\)") as failure:
        pch.run(reaction("log(a)"))
    failed = failure.value.result
    assert (failed.summary["breach"], failed.summary["steps"] < 20_000) == ("", True)
    assert pch.run(reaction("log(a + 1e-7)")).u[-1, 1] == pytest.approx(0.2)
