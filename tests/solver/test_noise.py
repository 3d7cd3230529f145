"""Thermal noise samples exp(−J/T), on any ranks and across restarts."""

import re

import numpy as np
import pytest
import scipy

import pch
from pch.platform.jit import kernel
from pch.platform.jit.random import TAIL, Bits, mix, normal, ziggurat
from pch.running.simulation.noisy_steps import quiet_flux
from pch.settings.build import build_mixture
from pch.settings.runfile import read_study
from tests.campaign.drawing import MESH
from tests.campaign.truth import equations_of
from tests.running.test_restart import run_in_pieces
from tests.solver.test_flow import FUSED
from tests.support import WALL_KINDS, adaptive, assert_identical, box, config, curved, slow

T, SAMPLES = 0.3, 6000
SQUARE = {"length": [3.0, 2.0], "cells": [3, 3]}


def assert_exact_laws(run):
    assert run.summary["breach"] == ""
    assert run.summary["mass_drift"] < 1e-11
    assert run.summary["ledger_drift"] < 1e-12 * run.dissipated[-1]


def assert_covariance(domain, wall, step, solver=FUSED):
    """Hold a run's covariance against T H⁻¹, and return how many directions are free.

    H and the conserved sums come from the campaign's equations, which share no code with pch.
    """
    given = {
        "domain": domain,
        "model": {"gamma": 0.4, "mobility": 0.7, "temperature": T},
        "potential": {"F": "u^2/2"},
        "boundary": wall,
        "initial": {"u": 0, "seed": 5},
        "time": {"end": 2.0 * SAMPLES, "step": step},
        "output": {"every": 2.0},
        "solver": solver,
    }
    run = pch.run(given)
    assert_exact_laws(run)
    equations, u = equations_of(given, run), run.u[200:].reshape(len(run.t) - 200, -1)
    rates = equations.jacobian(0.0, 0 * u[0])
    free = scipy.linalg.orth(rates, 1e-9)
    assert np.abs(u - u @ free @ free.T).max() < 1e-9
    # In these modes, T H⁻¹ is the identity.
    hessian = equations.gradient(np.eye(len(free)))
    decay, modes = scipy.linalg.eigh(-free.T @ hessian @ rates @ free, free.T @ hessian @ free)
    amplitudes = u @ hessian @ free @ modes / np.sqrt(T)
    memory = ((1 - step * decay / 2) / (1 + step * decay / 2)) ** round(2 / step)
    both = np.outer(memory, memory)  # slow modes and stiff ones give fewer independent samples
    error = np.sqrt((1 + np.eye(len(both))) * (1 + both) / (1 - both) / len(u))
    assert np.abs((amplitudes.T @ amplitudes / len(u) - np.eye(len(both))) / error).max() < 5
    # What is new in each sample is independent of the others, and makes a sharper test.
    news = (amplitudes[1:] - memory * amplitudes[:-1]) / np.sqrt(1 - memory**2)
    assert np.abs(news.T @ news / len(u) - np.eye(len(both))).max() < 6 / np.sqrt(len(u))
    assert (news**2).mean() == pytest.approx(1, abs=5 / np.sqrt(news.size))
    return len(both)


def wall_of(kind):
    wall = {"kind": kind, "kappa": 0.3, "potential": "0.4*u^2"}
    wall |= {"mobility": 0.6} if kind in ("liu-wu", "gms", "reaction") else {}
    wall |= {"beta": 1.5, "resistance": 0.7} if kind == "reaction" else {}
    return wall | ({"relaxation": 1.7} if kind == "dynamic" else {})


@pytest.mark.parametrize("step", [slow(0.25), 2.0])
@pytest.mark.parametrize("kind", [*WALL_KINDS, "fixed"])
def test_the_covariance_under_each_wall(kind, step):
    free = assert_covariance(SQUARE, wall_of(kind), step)
    assert free == {"liu-wu": 14, "fixed": 3}.get(kind, 15)


@pytest.mark.parametrize(
    ("domain", "kind"),
    [
        ({"shape": "disc", "radius": 2, "cells": 2}, "dynamic"),
        ({"shape": "disc", "radius": 2, "cells": 2}, "reaction"),
        ({"mesh": str(MESH)}, "gms"),
        ({"shape": "sphere", "radius": 1.8, "cells": 2}, None),
        ({"length": 5, "cells": 6}, "reaction"),
        ({"length": 4, "cells": 5, "symmetry": "spherical"}, "dynamic"),
        (SQUARE | {"symmetry": "cylindrical"}, "liu-wu"),
        ({"length": [2, 3, 2], "cells": [2, 3, 2], "periodic": [False, True, False]}, "gms"),
    ],
    ids=str,
)
@pytest.mark.slow
def test_the_covariance_on_other_domains(domain, kind):
    solver, wall = FUSED if "length" in domain else {}, wall_of(kind) if kind else {}
    assert assert_covariance(domain, wall, 1.0, solver) > 4


@pytest.mark.slow
def test_a_held_chemical_potential_frees_the_mass():
    wall = {"kind": "dynamic", "chemical_potential": 0}
    assert assert_covariance({"length": 3, "cells": 4}, wall, 0.5) == 5


@pytest.mark.slow
def test_a_flux_that_is_linear_in_p_has_its_own_noise_and_any_other_says_so():
    wall = {"kind": "dynamic", "flux": "(1 + y)*(0 - p)/4"}
    assert assert_covariance(SQUARE, wall, 1.0) == 16
    for flux in ("-u^2*p", "-sinh(p)", "-t*p"):
        warning = pch.run(noisy(boundary={"flux": flux}, solver=FUSED)).summary["warning"]
        assert "boundary.flux gets no thermal noise" in warning


@pytest.mark.slow
def test_a_flux_that_is_linear_in_p_on_part_of_a_wall_has_its_noise():
    one, other = (
        pch.run(noisy("neumann", boundary={"flux": flux}, solver=FUSED))
        for flux in ("where(x > 2, -p, 0)", "-(x > 2)*p")
    )
    assert "no thermal noise" not in one.summary["warning"]
    assert np.abs(one.u - other.u).max() < 1e-9


def line(**wall):
    return config(model={"temperature": 0.01}, boundary={"kind": "neumann"} | wall)


@pytest.mark.parametrize(
    ("wall", "message"),
    [
        ({"flux": "0.01*p"}, "rises with p"),
        ({"chemical_potential": 0}, "fluctuates too little there"),
        ({"chemical_potential": 0, "kind": "dynamic"}, ""),
        ({"flux": "where(x > 2, -p, 0)"}, ""),
    ],
)
def test_walls_that_cannot_reach_thermal_equilibrium_are_named(wall, message):
    warning = quiet_flux(build_mixture(read_study(line(**wall)).samples()[0]))
    assert message in warning and bool(message) == bool(warning)


def test_the_advised_step_allows_for_a_stiff_flux():
    assert "so stiff a flux" in pch.check(line(flux="-1e6*p"))["advice"][-1]
    assert "flux" not in pch.check(line(flux="-1e6*p", kind="dynamic"))["advice"][-1]


@pytest.mark.slow
def test_going_on_with_the_same_seed_is_warned_of(caplog):
    first = pch.run(line())
    pch.run(line(), changes={"initial.u": first, "initial.seed": 1})
    assert "repeats its thermal noise" not in caplog.text
    pch.run(line(), changes={"initial.u": first})
    assert "repeats its thermal noise" in caplog.text


def quartic(step, end, **model):
    """The mean of u², and of S at the longest wave. Metropolis sampling gives 0.1911 and 0.312."""
    given = config(
        domain={"length": [6, 6], "cells": 12, "periodic": True},
        model={"gamma": 1, "temperature": 0.5} | model,
        potential={"F": "u^4/4"},
        initial={"u": 0},
        time={"end": end, "step": step},
        output={"every": 1},
        solver=FUSED,
    )
    run = pch.run(given)
    assert_exact_laws(run)
    waves = np.abs(np.fft.fft2(u := run.u[100:])) ** 2 * 0.25 / 144
    return (u**2).mean(), (waves[:, 0, 1] + waves[:, 1, 0]).mean() / 2


@pytest.mark.slow
def test_a_quartic_has_the_values_of_metropolis_sampling():
    assert quartic(0.5, 20_000) == pytest.approx((0.1911, 0.312), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("step", "end"), [(0.5, 15_000), (0.02, 8000)])
def test_so_it_has_with_a_mobility_that_varies(step, end):
    assert quartic(step, end, mobility="1 + u^2") == pytest.approx((0.1911, 0.312), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*WALL_KINDS, "fixed"])
def test_a_mobility_that_varies_leaves_the_mean_at_each_node_0(kind):
    given = config(
        domain={"length": 3, "cells": 3},
        model={"temperature": 0.1, "mobility": "exp(2*u)"},
        potential={"F": "u^2/2"},
        boundary=wall_of(kind),
        initial={"u": 0},
        time={"end": 30_000, "step": 0.02},
        output={"every": 1},
        solver=FUSED,
    )
    means = pch.run(given).u[1:].reshape(30, 1000, -1).mean(axis=1)
    known = 0.005 if kind == "reaction" else 1e-12  # docs/method.md says why
    assert (np.abs(means.mean(axis=0)) <= known + 3.5 * means.std(axis=0) / np.sqrt(30)).all()


def noisy(kind="reaction", **sections):
    sections["model"] = {"temperature": 0.01} | sections.get("model", {})
    return box(kind, **sections)


@pytest.mark.parametrize(
    "given",
    [
        noisy(time={"end": 30}, output={"every": 20}, solver=FUSED),
        slow(noisy(model={"mobility": "1 + u^2"}, time={"end": 5}, output={"every": 3})),
        slow(
            curved(
                "gms", "disc41", model={"temperature": 0.01}, time={"end": 3}, output={"every": 2}
            )
        ),
        slow(
            config(
                model={"temperature": 0.01}, time={"end": 3000}, output={"every": 2e3}, solver=FUSED
            )
        ),
        config(model={"temperature": 0.01}, time={"end": 40}, output={"every": 30}),
    ],
)
def test_a_restart_is_bit_identical(given, tmp_path):
    assert_exact_laws(pch.run(given, tmp_path / "clean"))
    assert run_in_pieces(given, tmp_path / "pieces") > 2
    assert_identical(tmp_path / "pieces", tmp_path / "clean")


@pytest.mark.parametrize("kind", WALL_KINDS)
def test_a_loose_solve_is_near_a_strict_one_and_the_seed_decides(kind):
    loose = pch.run(noisy(kind, solver=FUSED))
    strict = pch.run(noisy(kind, model={"source": "1e-30"}, solver=FUSED))
    other = pch.run(noisy(kind, initial={"seed": 4, "noise": None}, solver=FUSED))
    assert_exact_laws(loose)
    assert loose.summary["linear_iterations"] < 0.7 * strict.summary["linear_iterations"]
    assert np.abs(loose.u - strict.u).max() < 1e-3 * np.abs(loose.u - other.u).max()


@pytest.mark.slow
@pytest.mark.parametrize(("mobility", "step"), [(1, 5e-4), ("0.05 + u*(1 - u)", 3e-3)])
def test_the_edge_of_a_logarithms_domain_reflects_u(mobility, step):
    """Three nodes with a given mass have two free values, so quadrature gives the distribution."""
    given = config(
        domain={"length": 3, "cells": 3, "periodic": True},
        model={"gamma": 0.5, "temperature": 0.05, "mobility": mobility},
        potential={"F": "u*log(u) + (1 - u)*log(1 - u) + 2*u*(1 - u)"},
        initial={"u": 0.1},
        time={"end": 2000, "step": step},
        output={"every": 0.1},
        solver=FUSED,
    )
    assert_exact_laws(run := pch.run(given))
    a, b = np.meshgrid(*[(np.arange(600) + 0.3) / 2000] * 2)
    u = np.array([a, b, 0.3 - a - b])[:, a + b < 0.3]
    f = u * np.log(u) + (1 - u) * np.log(1 - u) + 2 * u * (1 - u)
    weight = np.exp(-(f + 0.25 * (u - np.roll(u, 1, axis=0)) ** 2).sum(axis=0) / 0.05)
    assert 0 < run.u.min() < 1e-4
    assert run.u.var() == pytest.approx(np.average(u.var(axis=0), weights=weight), rel=0.03)
    share = np.average((u < 0.02).mean(axis=0), weights=weight)
    assert (run.u < 0.02).mean() == pytest.approx(share, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [FUSED, {}], ids=str)
def test_many_nodes_may_reach_an_edge_at_once(solver):
    given = noisy("gms", model={"temperature": 0.05}, potential={"theta": 0.4, "theta_c": 1})
    given["initial"] = {"u": 0.9}
    assert_exact_laws(run := pch.run(given | {"solver": solver}))
    assert 1 - 1e-5 < np.abs(run.u).max() < 1


@pytest.mark.slow
def test_strong_noise_on_a_mobility_of_0_fails_with_advice_that_works():
    given = config(
        domain={"length": [10, 10], "cells": 20},
        model={"gamma": 1, "temperature": 0.2, "mobility": "1 - u^2"},
        potential={"theta": 0.5, "theta_c": 1},
        initial={"u": "0.95*tanh(x - 5)"},
        time={"end": 5, "step": 0.01},
        solver=FUSED,
    )
    with pytest.raises(pch.SimulationError, match=r"as in max\(0\.05"):
        pch.run(given)
    assert pch.run(given, changes={"model.mobility": "max(0.05, 1 - u^2)"}).summary["breach"] == ""


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"time": adaptive()}, "would take the noise for error"),
        ({"solver": {"order": 4}}, "a higher order gains nothing"),
        ({"time": {"steady": 1e-9}}, "cannot tell rest"),
        ({"model": {"temperature": -1}}, "model.temperature"),
    ],
)
def test_what_is_refused(sections, message):
    with pytest.raises(pch.InputError, match=message):
        pch.run(noisy(**sections))


def test_converge_refuses_and_its_advice_works():
    given = config(sweep={"model.temperature": [0, 0.1]})
    with pytest.raises(pch.InputError, match=r"set model\.temperature = 0"):
        pch.converge(given)
    assert pch.converge(given, changes={"model.temperature": 0}).result.u.shape == (5, 33)


def test_check_and_a_warning_advise_on_the_step():
    given = config(model={"temperature": 0.01}, time={"end": 100, "step": 1}, output={"every": 10})
    swept = given | {"sweep": {"model.temperature": [0, 0.01]}}
    assert "use time.step = 0.13 or less" in str(pch.check(swept))
    assert "Set time.step = 0.13 or less" in pch.run(given).summary["warning"]
    assert pch.run(given, changes={"time.step": 0.13}).summary["warning"] == ""


def test_rough_data_that_ring_beyond_the_noise_are_reported():
    def warning(u, step=0.05):
        time = {"end": 400, "step": step}
        given = config(model={"temperature": 1e-4}, initial={"u": u}, time=time, solver=FUSED)
        return pch.run(given | {"output": {"times": [0.5]}}).summary["warning"]

    found = re.fullmatch(r".* rings by .* Set time.step = (\S+) or.*", warning("sign(x - 2.1)"))
    assert warning("sign(x - 2.1)", float(found[1])) == warning("tanh(x - 2.1)") == ""


def test_a_wall_that_rings_at_any_step_is_advised_to_be_dynamic():
    def run(kind):
        boundary = {"kind": kind, "chemical_potential": 1}
        return pch.run(config(model={"temperature": 1e-6}, boundary=boundary, time={"step": 1e-3}))

    assert "on this kind of wall: use a dynamic one" in run("neumann").summary["warning"]
    assert run("dynamic").summary["warning"] == ""


@kernel
def _normals(widths, out):
    for k in range(len(out)):
        out[k] = normal(mix(Bits(7), k), widths)


def test_the_random_numbers_are_normal_far_into_the_tail():
    _normals(ziggurat(), values := np.empty(4_000_000))
    edges = np.r_[-np.inf, -4.2, -TAIL, np.linspace(-3.4, 3.4, 137), TAIL, 4.2, np.inf]
    expected = len(values) * np.diff(scipy.special.ndtr(edges))
    assert scipy.stats.chisquare(np.histogram(values, edges)[0], expected).pvalue > 1e-3
    assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 4 / 2000
