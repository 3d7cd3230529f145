"""A handful of the random campaign, and each kind of fault that it or its users have found."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pch
from tests.campaign.forms import Form
from tests.campaign.judging import judge
from tests.campaign.mixtures import problem
from tests.campaign.truth import Truth
from tests.running.test_diagnostics import remedy
from tests.support import DATA, adaptive, case, config, drift, slow, write

FOUND = sorted((DATA / "campaign").glob("*.json"))


@pytest.mark.parametrize(
    "seed",
    [1, *map(slow, (0, 2, 3, 4, 5, 6, 7, 8, 9, 10002, 10004, 10005, 10030, 10053, 20000, 30000))],
)
def test_a_random_problem(seed):
    assert judge(problem(seed), seed)[0] in ("right", "warned", "failed")


@pytest.mark.parametrize("path", FOUND, ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_problem_that_was_once_a_fault(path):
    found = json.loads(path.read_text())
    assert judge(found["config"], found["seed"])[0] == found["outcome"]


def test_the_reference_has_the_exact_growth_rate_and_sees_a_wrong_answer():
    given = config(
        boundary={"kind": "neumann"},
        initial={"u": "1e-6*cos(pi*x/5)"},
        time=adaptive(1e-6),
        solver={},
    )
    run = pch.run(given)
    truth, k2 = Truth(given, run), (2 * 3.2 * np.sin(np.pi / 32)) ** 2
    assert truth.solution(2) == pytest.approx(run.u[0] * np.exp(2 * k2 * (1 - k2 / 2)), abs=1e-12)
    assert truth.objection(run.t, run.u) == ""
    assert "wrong" in truth.objection(run.t, 1.01 * run.u)


def test_a_long_step_does_not_leap_to_another_solution_of_its_equations():
    """Without the bound on leaps, u ends in the second well, at 1.93."""
    given = config(
        domain={"length": 20, "cells": 60},
        model={"nonconserved": ["u"], "gamma": 1},
        potential={"F": "u^2*(1-u)^2 - 0.3*u^3*(6*u^2 - 15*u + 10) + 15*max(u - 1.2, 0)^6"},
        boundary={"kind": "neumann"},
        initial={"u": 0.505},
        time=adaptive(0.1, end=40),
        output={"every": 40},
    )
    assert pch.run(given).u[-1] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("end", "tolerance"), [(180, 1e-3), (190, 1e-3), (210, 1e-3), (500, 1e-7), (630, 1e-7)]
)
def test_a_quick_field_follows_a_slowly_changing_well_until_that_vanishes(end, tolerance):
    """All motion is in a stiff mode, whose error the filter hides. The well vanishes at t = 187."""
    given = config(
        model={"nonconserved": ["u"], "mobility": 100},
        potential={"F": "u^4/4 - 0.48*u^2 - 0.45*sin(t/200)*u"},
        boundary={"kind": "neumann"},
        initial={"u": -1},
        time=adaptive(tolerance, end=end),
        output={"every": end},
    )
    exact = solve_ivp(
        lambda t, u: -100 * (u**3 - 0.96 * u - 0.45 * np.sin(t / 200)),
        (0, end),
        [-1.0],
        "LSODA",
        rtol=1e-9,
        atol=1e-11,
    )
    assert pch.run(given).u[-1] == pytest.approx(exact.y[0, -1], abs=tolerance ** (2 / 3))


@pytest.mark.parametrize("way", ["time", "field", "source"])
def test_a_front_keeps_its_speed_while_its_wells_slowly_deepen(way):
    """With F = u⁴/4 − r u²/2 − h u, its speed is 3h/(√2 r). Here r rises from 1 to 2."""
    model, start = {"gamma": 1, "nonconserved": ["u"]}, "tanh((x - 20)/sqrt(2))"
    r = {"time": "(1 + t/1e4)", "field": "r", "source": "1"}[way]
    if way == "source":
        model["source"] = "t/1e4*u"
    if way == "field":
        model |= {"fields": ["u", "r"], "nonconserved": ["u", "r"], "source": {"r": 1e-4}}
        model["mobility"], start = {"u": 1, "r": 1e-12}, {"u": start, "r": 1}
    given = config(
        domain={"length": 30, "cells": 200},
        model=model,
        potential={"F": f"u^4/4 - {r}*u^2/2 - 5e-4*u"},
        boundary={"kind": "neumann"},
        initial={"u": start},
        time=adaptive(1e-5, end=1e4),
        output={"every": 1e4},
    )
    moved = 20 - np.interp(0, pch.run(given).u[-1].ravel()[:201], np.linspace(0, 30, 201))
    assert moved == pytest.approx(15 / np.sqrt(2) * np.log(2), rel=4e-3)


@pytest.mark.parametrize(("end", "tolerance"), [(40, 1e-4), (1e8, 1e-3), (1e8, 1e-6)])
def test_robertsons_stiff_reactions(end, tolerance):
    """Their stiffness is hidden at the start. Then b dwindles, from 4e-5 to 8e-11."""
    source = {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"}
    given = config(
        domain={"cells": 10},
        model={"fields": list(source), "source": source},
        potential={"F": "(a^2 + b^2 + c^2)/2"},
        boundary={"kind": "neumann"},
        initial={"u": {"a": 1, "b": 0, "c": 0}},
        time=adaptive(tolerance, end=end),
        output={"every": end / 10},
    )

    def rates(_, y):
        flows = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return -flows[0], flows[0] - flows[1], flows[1]

    run = pch.run(given)
    exact = solve_ivp(rates, (0, end), [1, 0, 0], "LSODA", run.t, rtol=1e-9, atol=1e-20).y
    assert run.u[1:, :, 0] == pytest.approx(exact.T[1:], rel=3 * tolerance ** (2 / 3), abs=0)
    assert (run.summary["breach"], run.summary["warning"], run.steps[-1] < 2000) == ("", "", True)


@pytest.mark.parametrize("source", ["1e-3", "1e-3*(t < 2000)"])
def test_a_ramp_through_the_spinodal_separates(source):
    run = pch.run(case("ramp_skips_onset", model={"source": source}, time={"end": 400}))
    assert run.summary["events"]["onset"] == pytest.approx(289.3, abs=0.3)


@pytest.mark.parametrize("source", ["1e-3", "1e-3*(1 - u^2)/0.64"])
def test_one_wave_under_a_ramp_grows_as_linear_theory_says(source):
    given = config(
        domain={"length": 12.5, "cells": 50, "periodic": True},
        model={"gamma": 1, "source": source},
        initial={"u": "-0.6 + 1e-7*cos(2*pi*x/12.5)"},
        time=adaptive(1e-4, end=1200),
        output={"every": 1200},
        events={"onset": {"when": "u(0) - u(6.25) > 0.01", "stop": True}},
    )
    t, k2 = np.linspace(0, 600, 60001), (8 * np.sin(np.pi / 50)) ** 2
    mean, slope = -0.6 + 1e-3 * t, 0
    if "u" in source:
        mean = np.tanh(t / 640 - np.arctanh(0.6))
        slope = -mean / 320
    growth = np.cumsum(k2 * (1 - 3 * mean**2 - k2) + slope) * t[1]
    onset = t[(2e-7 * np.exp(growth) > 0.01).argmax()]
    assert pch.run(given).summary["events"]["onset"] == pytest.approx(onset, rel=3e-3)


def test_a_flux_through_the_spinodal_separates():
    def onset(**time):
        given = case(
            "ramp_skips_onset",
            domain={"length": 12.5, "periodic": False},
            model={"source": None},
            boundary={"kind": "neumann", "flux": 6.25e-3},
            time=time,
            events={"onset": "abs(u(0) - u(6.25)) > 0.3"},
        )
        return pch.run(given).summary["events"]["onset"]

    assert onset() == pytest.approx(onset(max_step=0.5, tolerance=1e-6), rel=0.03)


def test_a_ramp_whose_noise_dies_first_says_so():
    given = case(
        "ramp_skips_onset", domain={"length": 12.5}, initial={"u": -0.9}, events={"onset": None}
    )
    assert "noise had died away" in pch.run(given).summary["warning"]


def test_too_long_a_step_is_reported_with_one_that_works(cli, tmp_path):
    file = write(tmp_path / "run.toml", case("long_step"))
    status, _, err = cli("run", file, "-o", tmp_path / "out")
    assert (status, err.count("steps are too long")) == (0, 1)
    assert "warning" not in cli("run", file, "-o", tmp_path / "out", remedy(err), "--replace")[2]
    assert pch.load(tmp_path / "out").summary["max_abs_u"] == pytest.approx(0.809, abs=1e-3)


@pytest.mark.parametrize("steps", [1, 2, 5])
def test_long_steps_on_a_stable_state_are_reported(steps):
    given = config(
        initial={"u": "0.9 + 0.2*cos(x)"}, time={"end": 9, "step": 9 / steps}, output={"every": 9}
    )
    assert "set time.tolerance" in pch.run(given).summary["warning"]


@pytest.mark.parametrize("nm", [1e-9, 1, 1e9])
def test_a_film_in_any_unit(nm):
    run = pch.run(case("film_in_metres", parameters={"nm": nm}))
    assert (run.steps[-1], run.summary["breach"], run.summary["warning"]) == (561, "", "")
    assert run.u[-1].max() / nm == pytest.approx(10.4742, abs=1e-4)
    fixed = pch.run(
        case("film_in_metres", parameters={"nm": nm}, time={"tolerance": None, "step": 1e3})
    )
    assert fixed.u[-1].max() / nm == pytest.approx(10.4742, abs=1e-4)


@pytest.mark.parametrize("form", [Form(u=1e-12), Form(u=1e9), Form(shift=250.0)], ids=str)
@pytest.mark.parametrize("f", ["u^2/2 + 2*exp(-u^2)", "(abs(u) - 1)^2"])
def test_phases_are_found_in_any_unit(f, form, cli, tmp_path):
    def width(given):
        return json.loads(cli("check", write(tmp_path / "run.toml", given), "--json")[1])[
            "interface_width"
        ]

    given = config(potential={"F": f}, boundary={"contact_angle": 60})
    other = form.of(given, ["x_min"], np.zeros(1)) | {"initial": {"u": form.shift}}
    assert width(other) == pytest.approx(width(given), rel=1e-2)


@pytest.mark.parametrize("engine", ["snes", "fused"])
def test_a_stiff_source_at_rest_is_no_breach(engine):
    run = pch.run(case("false_breach", solver={"engine": engine}))
    assert run.summary["breach"] == ""
    assert run.mass[-1] == pytest.approx(-0.4374403, abs=1e-7)
    assert drift(run.mass - run.inflow) < 1e-13


@pytest.mark.parametrize("length", [[10], [10, 3]])
def test_ohta_kawasaki_at_rest_is_no_breach(length):
    given = config(
        domain={"length": length, "cells": [120, 4][: len(length)]},
        model={"gamma": 0.03, "source": "-5*u"},
        time=adaptive(1e-3, end=1e7),
        output={"every": 1e6},
    )
    run = pch.run(given)
    assert (run.summary["breach"], np.ptp(run.u[-1]) > 0.5) == ("", True)


def test_a_real_breach_is_still_caught_beside_a_stiff_source():
    given = case("false_breach", domain={"length": 1}, model={"source": "50*(1 - u^3)*(x > 0.5)"})
    given |= {"time": {"end": 1, "step": 0.05}, "solver": {"petsc": "-snes_rtol 0.5"}}
    assert "the mass drifted" in pch.run(given).summary["breach"]


def test_a_state_at_rest_finishes_and_is_offered_noise_if_unstable(cli, tmp_path):
    file = write(tmp_path / "run.toml", case("at_rest"))
    status, _, err = cli("run", file, "-o", tmp_path / "out")
    assert status == 0
    assert not pch.load(tmp_path / "out").u.any()
    assert "warning" not in cli("run", file, "-o", tmp_path / "out", remedy(err), "--replace")[2]
    assert np.ptp(pch.load(tmp_path / "out").u[-1]) > 1
    assert pch.run(case("at_rest", potential={"r": -1})).summary["warning"] == ""


def test_the_growth_rate_counts_the_source(cli, tmp_path):
    file = write(tmp_path / "run.toml", case("check_ignores_source"))
    assert json.loads(cli("check", file, "--json")[1])["growth_rate"] == pytest.approx(
        -25, abs=0.01
    )
    assert "every small wave decays" in cli("check", file)[1]
    assert pch.run(case("check_ignores_source", time={"steady": 1e-6, "end": 100})).t[-1] < 1


def test_a_mobility_that_falls_to_zero_at_the_phases(cli, tmp_path):
    file = write(tmp_path / "run.toml", case("degenerate_mobility"))
    status, out, _ = cli("run", file, "-o", tmp_path / "out")
    run = pch.load(tmp_path / "out")
    assert (status, "passed a phase by 1.0" in out) == (0, True)
    assert run.summary["overshoot"] == pytest.approx(run.summary["max_abs_u"] - 1)
    clipped = pch.run(case("degenerate_mobility", model={"mobility": "max(0, 1 - u^2)"}))
    assert np.abs(run.u - clipped.u).max() < 1e-9


def test_a_dilute_phase_does_not_hold_the_steps_down():
    run = pch.run(case("polymer_crawl"))
    assert run.steps[-1] < 10_000
    assert run.summary["warning"] == ""
    assert (run.u[-1].min(), run.u[-1].max()) == pytest.approx((1.025e-10, 0.6642), rel=0.03)


def line(u, end, **sections):
    """A Neumann line of 20 with γ = 1, as the problems that follow all have."""
    base = {
        "domain": {"length": 20, "cells": 100},
        "model": {"gamma": 1},
        "boundary": {"kind": "neumann"},
        "initial": {"u": u},
        "time": adaptive(1e-4, end=end),
        "output": {"every": None},
    }
    return config(**{n: base.get(n, {}) | sections.get(n, {}) for n in base | sections})


def test_a_flux_into_a_phase_without_mobility_is_reported():
    def warning(mobility):
        given = line(-0.9, 200, model={"mobility": mobility}, boundary={"x_min": {"flux": 0.05}})
        return pch.run(given).summary["warning"]

    assert "If boundary.x_min.flux pushes it there" in warning("1 - u^2")
    assert warning("max(0.01, 1 - u^2)") == ""


def test_a_slow_wave_does_not_hide_that_the_fast_ones_have_died():
    def warning(u, noise=0):
        given = line(u, 3000 if "0.9" in u else 2000, model={"source": 3e-4})
        given["initial"]["noise"] = noise
        return pch.run(given).summary["warning"]

    assert "rounding errors decide" in warning("-0.9 + 0.01*cos(pi*x/20)")
    assert "start from a mean of u near -0.57" in warning("-0.9", 0.002)
    assert warning("-0.57", 0.002) == ""


@pytest.mark.parametrize(
    "drive", [{"boundary": {"flux": "0.05*cos(2*pi*t)"}}, {"model": {"source": "1e-3*cos(6*t)"}}]
)
def test_fixed_steps_that_miss_a_drive_are_reported(drive):
    def run(**time):
        return pch.run(line(0.9, 20, time={"tolerance": None} | time, **drive))

    assert "changes too much within one" in run(step=1).summary["warning"]
    adapted, short = run(step=1, tolerance=1e-4), run(step=0.01)
    assert adapted.summary["warning"] == short.summary["warning"] == ""
    assert np.abs(adapted.u[-1] - short.u[-1]).max() < 1e-3


@pytest.mark.parametrize(
    ("source", "potential", "cause"),
    [(0.01, {"theta": 1, "theta_c": 0.5}, "drives it past the edge"), ("u^2", {}, "makes it grow")],
)
def test_a_source_that_ends_the_solution_is_named(source, potential, cause):
    with pytest.raises(pch.SimulationError, match=rf"model\.source {cause}") as caught:
        pch.run(line(0.8, 50, model={"source": source}, potential=potential))
    assert caught.value.result.summary["warning"] == ""
