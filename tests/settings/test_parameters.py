"""[parameters]: numbers and formulas follow them wherever settings go."""

import json

import numpy as np
import pytest

import pch
from pch.settings.runfile import read_study
from tests.support import RUNS, config, listing, write


def named(eps=0.5, a=1, end=0.2, **sections):
    base = {
        "parameters": {"eps": eps, "a": a, "T": end, "width": "2*eps"},
        "domain": {"cells": "32*width"},
        "model": {"gamma": "a*eps^2"},
        "potential": {"F": "u^4/4 - width*u^2/2"},
        "initial": {"u": "eps*cos(x)/2"},
        "time": {"end": "T"},
        "output": {"every": 0.1},
        "solver": {"engine": "banded"},
    }
    return config(**{n: base.get(n, {}) | sections.get(n, {}) for n in base | sections})


def spelled_out(eps):
    return pch.run(
        config(
            domain={"cells": 64 * eps},
            model={"gamma": eps**2},
            potential={"F": f"u^4/4 - {2 * eps}*u^2/2"},
            initial={"u": f"{eps}*cos(x)/2"},
            time={"end": 0.2},
            output={"every": 0.1},
            solver={"engine": "banded"},
        )
    )


def test_members_follow_a_swept_parameter_as_the_sweep_grows_and_is_loaded(tmp_path):
    pch.run(named(sweep={"initial.seed": [0]}), tmp_path)
    first = listing(tmp_path / "members")
    for values in ([0.5, 0.25], [1, 0.25, 0.5]):
        pch.run(named(sweep={"parameters.eps": values}), tmp_path)
    assert first.items() <= listing(tmp_path / "members").items()
    loaded = pch.load(tmp_path)
    assert [row["member"] for row in loaded.summary] == [2, 1, 0]
    for row, member in loaded.items():
        assert member.config["model"]["gamma"] == row["parameters.eps"] ** 2
        assert np.array_equal(member.u, spelled_out(row["parameters.eps"]).u)


def test_a_results_config_runs_again_and_follows_edits():
    first = pch.run(named())
    saved = json.loads(json.dumps(first.config))
    assert np.array_equal(pch.run(saved).u, first.u)
    saved["parameters"]["eps"] = 0.25
    assert np.array_equal(pch.run(saved).u, spelled_out(0.25).u)
    saved["model"]["gamma"] = 3
    assert read_study(saved).settings().model.gamma == 3


@pytest.mark.parametrize("sweep", [{}, {"parameters.eps": [0.5, 0.25]}])
def test_a_restart_minds_a_parameter_only_where_the_computation_changes(sweep, tmp_path):
    pch.run(named(sweep=sweep), tmp_path)
    longer = pch.run(named(end=0.4, sweep=sweep), tmp_path)
    assert [run.t[-1] for run in (longer if sweep else [longer])] == [0.4] * (1 + bool(sweep))
    before = listing(tmp_path)
    with pytest.raises(pch.InputError, match=r"(parameters.a|model.gamma) was"):
        pch.run(named(a=2, end=0.4, sweep=sweep), tmp_path)
    if sweep:  # the same in the first member only
        with pytest.raises(pch.InputError, match=r"model\.gamma was"):
            pch.run(named(end=0.4, model={"gamma": 0.25}, sweep=sweep), tmp_path)
    assert listing(tmp_path) == before


def test_lists_and_ranges_of_a_sweep_use_parameters():
    sweep = {"parameters.eps": [0.5, 1], "model.mobility": ["a", "a*width + 1"]}
    sweep["initial.seed"] = {"from": "a", "to": "a + 1"}
    members = read_study(named(sweep=sweep), ["parameters.a=3"]).samples()
    assert [one.model.mobility for one in members[::2]] == [3, 4, 3, 7]
    assert [one.initial.seed for one in members[:2]] == [3, 4]


def test_a_parameter_that_only_a_later_member_names_is_compared(tmp_path):
    sweep = {"parameters.eps": [0.5], "model.mobility": [3, "b*eps"]}
    pch.run(named(parameters={"b": 1}, sweep=sweep), tmp_path)
    before = listing(tmp_path)
    with pytest.raises(pch.InputError, match=r"parameters\.b was 1"):
        pch.run(named(parameters={"b": 2}, sweep=sweep), tmp_path)
    assert listing(tmp_path) == before


@pytest.mark.parametrize(
    ("changes", "message"),
    {
        "parameters.Eps=1": "Did you mean parameters.eps?",
        "sweep.parameters.chi=[1]": "parameters.chi is not defined",
        "model.gamma=EPS": "Did you mean eps?",
        "parameters.eps=width": "uses width, which must be defined above it",
        "parameters.eps=x": "may depend on parameters only",
        "parameters.eps=[1,2]": "parameters.eps = [1, 2] must be a number",
        "parameters.eps=0.3": 'domain.cells = "32*width" must be a whole number',
        "sweep.parameters.eps=[1,2];sweep.initial.seed={from=0,to='width'}": "which is swept",
        "sweep.initial.seed={from=0,to='widht'}": "Did you mean width?",
    }.items(),
)
def test_refusals(changes, message):
    with pytest.raises(pch.InputError) as refusal:
        read_study(named(), changes.split(";"))
    assert message in str(refusal.value)


@pytest.mark.parametrize("name", ["u", "t", "e", "pi", "erf", "ln", "and", "a b", "2a"])
def test_names_that_formulas_cannot_tell_apart_are_refused(name):
    with pytest.raises(pch.InputError, match=f"parameters.{name} (has|needs) a name"):
        read_study(named(parameters={name: 1}))


def test_unused_parameters_are_pointed_out(cli, tmp_path):
    given = named(parameters={"b": 1, "c": "b", "n": 2}, sweep={"initial.seed": ["n", 0]})
    status, _, err = cli("run", write(tmp_path / "run.toml", given), "-o", tmp_path / "out")
    assert status == 0
    unused = [line for line in err.splitlines() if "no setting uses it" in line]
    assert len(unused) == 2
    assert "parameters.b" in unused[0]
    assert "parameters.c" in unused[1]


def test_converge_refines_numbers_that_come_from_parameters(cli, tmp_path):
    given = named(time={"step": "eps/10"}, initial={"noise": "eps/1000"})
    file, out = write(tmp_path / "run.toml", given), tmp_path / "out"
    for eps in (0.5, 0.5, 0.25):
        status, _, err = cli("converge", file, "-o", out, f"--set=parameters.eps={eps}")
        assert (status == 2) == (eps == 0.25), err
    found = [(run.config["domain"]["cells"], run.config["time"]["step"]) for run in pch.load(out)]
    assert found == [(32, 0.05), (64, 0.05), (128, 0.05), (32, 0.025), (32, 0.0125)]


def test_the_bundled_sweep_over_chi_ends_at_the_binodal():
    ends = [(run.u[-1, 0], run.u[-1, -1]) for run in pch.run(RUNS / "chi_sweep.toml")]
    expected = [(1 - u, u) for u in (0.5, 0.2485, 0.1448, 0.0707)]
    assert np.abs(np.subtract(ends, expected)).max() < 1e-4
