"""Several fields, and Allen-Cahn's equation: events, warnings, failures and `pch check`."""

import re

import numpy as np
import pytest
from scipy.integrate import trapezoid

import pch
from pch.settings.keys import resolved
from pch.settings.runfile import read_study
from pch.studies.check import check, describe
from tests.running.test_restart import run_in_pieces
from tests.support import adaptive, command, config, write

LONG = {"time": {"end": 30}, "output": {"every": 10}}
CHI = {"F": None, "chi": [[0, 4, 0], [4, 0, 0], [0, 0, 0]]}


def pair(**sections):
    """Two fields, each in the usual double well."""
    own = {
        "model": {"fields": ["a", "b"]},
        "potential": {"F": "a^4/4 - a^2/2 + b^4/4 - b^2/2"},
        "boundary": {"kind": "neumann"},
    }
    return config(**{name: own.get(name, {}) | sections.get(name, {}) for name in own | sections})


def allen_cahn(**sections):
    return config(model={"nonconserved": ["u"]}, boundary={"kind": "neumann"}, **sections)


def remedy(message):
    """The setting that a message asks for, as a change to a run."""
    key, value = re.search(r"[Ss]et (\w+\.[\w.]+) = ([\d.e-]*\d)", message).groups()
    return {key: float(value)}


def followed(given, message):
    """The settings with a message's remedy."""
    return resolved(read_study(given, remedy(message)).settings())


def test_check_finds_the_growth_and_the_width_of_one_field():
    start = {"u": {"a": 0.9, "b": 0.1}}
    both = check(read_study(pair(initial=start, boundary={"kind": {"a": "gms"}})))
    alone = check(read_study(config(initial={"u": 0.1})))
    assert both["growth_rate"] == pytest.approx(alone["growth_rate"], rel=1e-4)
    assert both["interface_width"] == pytest.approx(alone["interface_width"], rel=1e-3)
    assert "gms (a), dynamic (b) at x_min, x_max" in describe(both)
    assert both["theory"]["unmet"]


def test_check_finds_the_growth_of_a_mean_that_is_not_conserved():
    found = check(read_study(allen_cahn(initial={"u": 0.1})))
    assert found["growth_rate"] == pytest.approx(0.97)
    assert "u (not conserved)" in describe(found)


def test_noise_gets_the_step_of_one_field():
    noisy = {"model": {"temperature": 0.01}, "initial": {"u": 0}, "time": {"end": 1e4, "step": 1}}
    advice = [check(read_study(make(**noisy)))["advice"] for make in (config, pair)]
    assert advice[0] == advice[1]
    assert "nucleation" in advice[0][0]


def test_events_of_each_field_are_those_of_its_own_run():
    starts = {"a": "0.1*cos(pi*x/5)", "b": "0.3*cos(pi*x/10)"}
    formulas = {"probe": "{0}(1) - 0.4", "peak": "{0}_max - 0.5", "low": "{0}_min + 0.5"}
    events = {f"{key}_{name}": formulas[key].format(name) for key in formulas for name in starts}
    time = {"end": 10.0, "step": 0.1}
    events["formed"] = "b_droplets > 0 and b_fraction > 0.4 and t > 1"
    both = pch.run(pair(initial={"u": starts}, events=events, time=time)).summary["events"]
    assert both["formed"] == pytest.approx(1)
    for name, start in starts.items():
        own = {key: formula.format("u") for key, formula in formulas.items()}
        given = config(initial={"u": start}, events=own, time=time, boundary={"kind": "neumann"})
        for key, t in pch.run(given).summary["events"].items():
            assert both[f"{key}_{name}"] == pytest.approx(t, rel=1e-7)


@pytest.mark.slow
def test_events_on_two_ranks_and_in_pieces(tmp_path):
    given = pair(
        domain={"length": [10, 10], "cells": 20},
        model={"nonconserved": ["b"]},
        initial={"u": {"a": "0.1*cos(x)*cos(y)", "b": "tanh(2.5 - hypot(x - 5, y - 5))"}},
        time={"end": 8, "step": 0.02},
        events={"edge": "b(6.3, 5.1)", "small": "b_fraction - 0.1", "gone": "b_droplets < 1"},
    )
    alone = pch.run(given).summary["events"]
    assert 0 < alone["small"] < alone["edge"] < alone["gone"]
    assert (
        command("run", write(tmp_path / "run.toml", given), "-o", tmp_path / "a", ranks=2)[0] == 0
    )
    assert pch.load(tmp_path / "a").summary["events"] == pytest.approx(alone, rel=1e-7)
    assert run_in_pieces(given, tmp_path / "b") > 1
    assert pch.load(tmp_path / "b").summary["events"] == alone


def test_the_callback_sees_all_fields():
    shapes = []
    run = pch.run(pair(), callback=lambda t, u: shapes.append(u.shape) or t >= 1)
    assert (set(shapes), run.t[-1], run.summary["warning"]) == ({(2, 33)}, 1, "")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (pair(initial={"u": {"a": 1, "b": 0}}, **LONG), "a and b are uniform"),
        (pair(initial={"u": {"a": "cos(x)", "b": 0}}, **LONG), "b is uniform"),
        (allen_cahn(initial={"u": 0}, **LONG), "u is uniform"),
        (
            pair(initial={"u": "0.01*cos(x)"}, time={"end": 8, "step": 2}, output={"every": 4}),
            "small waves grow",
        ),
        (pair(domain={"cells": 10}, time={"end": 10}), "an interface spans only"),
        (pair(initial={"noise": {"b": 0.3}}, domain={"cells": 64}), "b rings by"),
        (pair(model={"source": {"a": "0.01*b^2*cos(40*pi*t)"}}), "model.source.a changes too"),
    ],
)
def test_a_warning_and_its_remedy(given, words):
    warning = pch.run(given).summary["warning"]
    assert words in warning
    better = followed(given, warning[warning.index(words) :])
    assert words not in pch.run(better).summary["warning"]


@pytest.mark.parametrize(
    "given",
    [
        allen_cahn(initial={"u": 0.1}, **LONG),
        pair(initial={"u": 0.1}, model={"nonconserved": ["a", "b"]}, **LONG),
        pair(initial={"u": 0, "noise": 0.01}, time={"end": 60}, output={"every": 2}),
    ],
)
def test_no_warning(given):
    assert not pch.run(given).summary["warning"]


@pytest.mark.slow
def test_adaptive_steps_meet_a_pulse_in_a_shared_source():
    source = {"a": "b^2*exp(-((t - 70)/0.05)^2)"}
    start, output = {"u": {"a": 1, "b": "where(x < 5, 1, -1)"}}, {"every": 100}
    given = pair(model={"source": source}, initial=start, time=adaptive(end=100), output=output)
    run = pch.run(given)
    amount = trapezoid(run.u[-1, 1] ** 2, run.x) * 0.05 * np.pi**0.5
    assert run.mass[-1, 0] - run.mass[0, 0] == pytest.approx(amount, rel=0.01)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (
            pair(model={"mobility": [[1, "2*a"], ["2*a", 1]]}, time=adaptive(1e-3, end=20)),
            r"model.mobility is negative or indefinite at x = \S+, where a = ",
        ),
        (
            pair(model={"source": {"b": "a*sqrt(1 - t)"}}),
            r"model.source.b is not finite at x = 0, where a = \S+ and t = 1.025",
        ),
        (
            pair(
                potential=CHI,
                initial={"u": "0.2 + 0.01*cos(x)"},
                model={"source": {"a": 1}},
                time=adaptive(1e-3),
            ),
            "The solvent's fraction 1 - a - b reached 0 at .* If model.source.a drives it",
        ),
    ],
)
@pytest.mark.slow
def test_a_failure_is_explained(given, words):
    with pytest.raises(pch.SimulationError, match=words):
        pch.run(given)


@pytest.mark.slow
def test_rest_is_not_an_unstable_start():
    tiny = {"u": {"a": 1, "b": "1e-9*cos(pi*x/5)"}}
    given = pair(initial=tiny, time=adaptive(1e-3, end=1e4, steady=1e-7), output={"every": 1e3})
    run = pch.run(given)
    assert run.summary["steady"]
    assert np.ptp(run.u[-1, 1]) > 1.5


def test_a_run_goes_on_from_a_result_or_its_table(tmp_path, caplog):
    own = {"kind": "dynamic", "potential": "(a - a_wall)^2", "initial": {"a": 0.7}}
    first = pch.run(pair(boundary=own), tmp_path / "first")
    first.export(tmp_path / "export", "csv")
    own, model = own | {"initial": None}, {"fields": ["b", "a"]}
    for start in ({"u": first}, {"u": None, "file": tmp_path / "export" / "fields.csv"}):
        second = pch.run(pair(boundary=own, initial=start, model=model, domain={"cells": 64}))
        assert second.u[0, ::-1, ::2] == pytest.approx(first.u[-1])
        assert second.u_wall[0, 1, [0, -1]] == pytest.approx(first.u_wall[-1, 0, [0, -1]])
    pch.run(pair(boundary=own | {"x_min": {"initial": 0.1}}, initial={"u": first}))
    assert "as it is, remove boundary.x_min.initial." in caplog.text
    with pytest.raises(pch.InputError, match="has the fields a, b, and no u"):
        pch.run(config(initial={"u": first}))


@pytest.mark.slow
def test_a_sweep_over_one_field_can_grow(cli, tmp_path):
    file = write(tmp_path / "run.toml", pair(model={"gamma": [[0.5, 0.1], [0.1, 0.5]]}))
    for values in ("[0.6, 0.7]", "[0.8, 0.7]"):
        status, _, err = cli(
            "run", file, "-o", tmp_path / "out", f"--set=sweep.model.gamma.b={values}"
        )
        assert status == 0, err
    gammas = [run.config["model"]["gamma"][1][1] for run in pch.load(tmp_path / "out")]
    assert sorted(gammas)[-2:] == [0.7, 0.8]


@pytest.mark.slow
def test_compile_takes_several_fields(cli, tmp_path):
    given = pair(potential=CHI, initial={"u": {"a": 0.2, "b": 0.3}}, events={"up": "a_max - 0.5"})
    status, out, err = cli("compile", write(tmp_path / "run.toml", given))
    assert (status, "The kernels for" in out) == (0, True), err


def test_a_sweep_of_one_fields_mean_has_numbers_for_values():
    given = config(
        model={"fields": ["a", "b"]},
        potential={"F": "a^2 + b^2"},
        initial={"u": 0.1},
        time={"end": 0.1},
        sweep={"initial.u.b": [0.01, 0.05]},
    )
    assert pch.run(given).to_xarray()["initial.u.b"].values.tolist() == [0.01, 0.05]


@pytest.mark.parametrize(
    ("when", "message"),
    [("u_wall > 1", "has u_wall_min and u_wall_max"), ("u_wall_max > 1", "no wall has such")],
)
def test_an_event_on_a_walls_own_value_that_cannot_be_is_refused(when, message):
    with pytest.raises(pch.InputError, match=message):
        pch.run(config(events={"full": when}))


@pytest.mark.parametrize("tolerance", [0.1, 0.01])
def test_a_blow_up_names_its_cause(tolerance):
    given = config(
        model={"nonconserved": ["u"]},
        potential={"F": "u^2/2 - u^4/4"},
        initial={"u": 1.5},
        time=adaptive(tolerance, end=10),
    )
    with pytest.raises(pch.SimulationError, match="bounded below"):
        pch.run(given)


def test_slips_with_a_walls_own_value_are_named(caplog):
    bound = {"potential": "(a_wall - a)^2"}
    for key, value, hint in (
        ("initial.u.a_wall", 0.1, "starts from boundary.initial.a"),
        ("boundary.a.kind", "gms", "comes last, as in boundary.kind.a"),
        ("boundary.source.a", "-a_wall", "may be used in boundary.potential only"),
    ):
        with pytest.raises(pch.InputError, match=hint):
            pch.run(pair(boundary=bound), changes={key: value})
    pch.run(pair(boundary=bound | {"mobility": {"a": 2}}))
    assert "boundary.mobility.a has no effect" in caplog.text
