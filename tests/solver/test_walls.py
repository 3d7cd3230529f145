"""The wall models, in two and three dimensions."""

import numpy as np
import pytest

import pch
from tests.support import WALL_KINDS, adaptive, box, config, drift


def assert_laws(run, kind):
    laws = {"liu-wu": [(1, 0), (0, 1)], "gms": [(1, 1)], "reaction": [(1.5, 1)]}.get(kind, [(1, 0)])
    for bulk, wall in laws:
        quantity = bulk * run.mass + wall * run.wall_mass
        assert drift(quantity) <= 1e-11 * abs(quantity[0])
    assert drift(run.energy + run.dissipated) <= 1e-9 * np.abs(run.energy).max()
    assert run.energy[-1] < run.energy[0] - 0.1
    assert len(run.summary["drifts"]) == len(laws) + 1


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("kind", WALL_KINDS)
def test_laws(kind, dimension):
    run = pch.run(box(kind, dimension, time=adaptive(1e-3, end=2)))
    assert_laws(run, kind)
    assert (drift(run.mass) > 1e-3) == (kind in ("gms", "reaction"))
    assert (run.dissipated_wall[-1] > 0) == (kind != "neumann")


def test_energy_has_the_walls_terms_face_by_face():
    run = pch.run(box("dynamic"))
    u, (dx, dy) = run.u[-1], (run.x[1], run.y[1])

    def integral(f, h):
        return h * (f.sum(0) - (f[0] + f[-1]) / 2)

    energy = integral(integral(u**4 / 4 - u**2 / 2, dx), dy)
    energy += 0.25 * integral((np.diff(u, axis=0) ** 2).sum(0), dy) / dx
    energy += 0.25 * integral((np.diff(u, axis=1) ** 2).sum(1), dx) / dy
    for face, h in ((u[0], dy), (u[-1], dy), (u[:, 0], dx), (u[:, -1], dx)):
        energy += 0.15 * (np.diff(face) ** 2).sum() / h + integral(0.2 * face + 0.1 * face**4, h)
    assert run.energy[-1] == pytest.approx(energy, rel=1e-13)


@pytest.mark.parametrize("kind", WALL_KINDS)
def test_data_constant_along_a_periodic_axis_give_the_1d_result(kind):
    wall = {"kind": kind, "kappa": 0.4, "potential": "0.2*u"}
    line = pch.run(config(boundary=wall))
    slab = pch.run(
        config(
            boundary=wall, domain={"length": [10, 3], "cells": [32, 7], "periodic": [False, True]}
        )
    )
    assert np.abs(slab.u - line.u[:, :, None]).max() < 1e-9
    np.testing.assert_allclose(slab.energy, 3 * line.energy, atol=1e-9)


@pytest.mark.parametrize("kind", WALL_KINDS)
def test_second_order_in_a_slab(kind):
    def final(cells):
        domain = {"length": ["2*pi", 4], "cells": [cells, cells], "periodic": [True, False]}
        initial = {"u": "0.1 + 0.4*cos(x)*cos(pi*y/4)", "noise": 0}
        run = pch.run(
            box(kind, domain=domain, initial=initial, time=adaptive(1e-4), output={"every": 0.5})
        )
        return run.u[-1, :: cells // 12, :: cells // 12]

    a, b, c = map(final, (12, 24, 48))
    assert np.log2(np.abs(a - b).max() / np.abs(b - c).max()) == pytest.approx(2, abs=0.15)


def test_a_wall_wave_decays_at_the_rate_of_liu_wu():
    """With almost no bulk energy, u_t = m_Γ Δ_Γ (−κ Δ_Γ u + G″ u) on the wall."""
    run = pch.run(
        config(
            domain={"length": ["2*pi", 1], "cells": [128, 4], "periodic": [True, False]},
            model={"gamma": 1e-7, "mobility": 1e3},
            potential={"F": "1e-7*u^2"},
            boundary={"kind": "liu-wu", "kappa": 0.1, "potential": "0.15*u^2", "mobility": 0.5},
            initial={"u": "cos(2*x)"},
            time={"end": 0.5, "step": 0.01},
        )
    )
    assert run.u[-1, 0, 0] == pytest.approx(np.exp(-0.5 * 0.5 * 4 * (0.4 + 0.3)), rel=2e-3)


@pytest.mark.parametrize(("limit", "resistances"), [("gms", (1e-3, 1e-5)), ("liu-wu", (1e3, 1e5))])
def test_reaction_tends_to_its_limits(limit, resistances):
    target = pch.run(box(limit)).u
    far, near = (
        np.abs(pch.run(box("reaction", boundary={"beta": 1, "resistance": r})).u - target).max()
        for r in resistances
    )
    assert near < far / 50
    assert near < 1e-4


def contact_angle(run, between=0.0):
    """Of the circle through the zero contour, away from the wall."""
    u, points = run.u[-1] - between, []
    for j, y in enumerate(run.y):
        for i in np.flatnonzero(u[:-1, j] * u[1:, j] < 0) if y > 0.5 else ():
            points.append((run.x[i] + run.x[1] * u[i, j] / (u[i, j] - u[i + 1, j]), y))
    x, y = np.array(points).T
    a, b, c = np.linalg.lstsq(np.c_[2 * x, 2 * y, np.ones_like(x)], x**2 + y**2, rcond=None)[0]
    return np.degrees(np.arccos(-b / np.sqrt(c + a**2 + b**2)))


@pytest.mark.parametrize(("kind", "angle"), [("dynamic", 60), ("neumann", 120), ("gms", 90)])
def test_youngs_law(kind, angle):
    wall = {"kind": kind, "potential": f"-(1/3)*cos({angle}*pi/180)*(3*u - u^3)/4"}
    given = config("droplet", boundary=wall | {"resistance": None})
    del given["sweep"]
    run = pch.run(given)
    # A wall that holds mass has the energy G − P u, which adds 2P/σ to the cosine.
    cosine = np.cos(np.radians(angle)) + (kind == "gms") * 6 * run.p[-1].mean()
    assert contact_angle(run) == pytest.approx(np.degrees(np.arccos(cosine)), abs=2)


def test_multigrid_takes_long_steps_inside_the_spinodal():
    """The fastest mode grows at the rate 0.4, so the step's equations turn singular at Δt = 5."""
    time = {"end": 20, "step": 4, "tolerance": None}
    output = {"per_decade": None, "first": None, "times": []}
    run = pch.run(config("pfhub1b", domain={"cells": 100}, time=time, output=output))
    assert run.steps[-1] == 5
    assert run.energy[-1] == pytest.approx(209, rel=0.02)


def test_krylov_iterations_do_not_grow_with_the_grid():
    def per_newton(cells):
        smooth = {"noise": 0}
        run = pch.run(box("liu-wu", domain={"cells": cells}, initial=smooth, time={"end": 0.1}))
        return run.summary["linear_iterations"] / run.summary["newton_iterations"]

    assert per_newton([201, 127]) <= 1.5 * per_newton([50, 31])
