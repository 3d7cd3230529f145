import mpmath
import numpy as np
import pytest

from pch.expression import parse
from pch.model import formula, phases, potentials
from pch.model.grid import Grid


def of(text):
    return formula.from_formula(parse(text, ("u",)))


def flory(u):
    return 0.4 * ((1 + u) * mpmath.log(1 + u) + (1 - u) * mpmath.log(1 - u)) - 0.75 * u**2


CASES = {
    "double well": (lambda: potentials.double_well(2, 3), lambda u: u**4 / 2 - 1.5 * u**2),
    "logarithmic": (lambda: potentials.logarithmic(0.8, 1.5), flory),
    "polynomial": (lambda: of("u^8 - (u-0.25)^3/2"), lambda u: u**8 - (u - 0.25) ** 3 / 2),
    "with logs": (lambda: of("0.4*((1+u)*log(1+u) + (1-u)*ln(1-u)) - 0.75*u^2"), flory),
    "with abs": (
        lambda: of("abs(u)^2.5 + max(u, 2)*tanh(u)"),
        lambda u: abs(u) ** 2.5 + 2 * mpmath.tanh(u),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_quotient_and_slope_keep_their_digits_as_v_tends_to_u(name):
    potential, f = CASES[name][0](), CASES[name][1]
    pairs = [
        (u - np.sign(u) * d, u)
        for u in (-0.99, -0.4, 0.7)
        for d in (1e-15, 1e-9, 1e-5, 1e-3, 0.02, 0.3, 0.55)
    ]
    quotient, slope = potential.quotient(*np.array(pairs).T)
    with mpmath.workdps(80):
        for (v, u), q, s in zip(pairs, quotient, slope, strict=True):
            v, u = mpmath.mpf(v), mpmath.mpf(u)
            exact = (f(v) - f(u)) / (v - u)
            assert q == pytest.approx(float(exact), rel=0, abs=2e-13)
            assert s == pytest.approx(float((mpmath.diff(f, v) - exact) / (v - u)), rel=1e-6)


def test_wells_far_from_zero_lose_no_digits():
    first, _ = of("(u-1000)^2*(1001-u)^2").derivatives(np.array([1000.0, 1000.25]))
    np.testing.assert_allclose(first, [0, 0.1875], atol=1e-14)


def test_formulas_that_differ_only_in_numbers_share_their_compiled_code():
    a, b = of("0.3*cos(3*u) + exp(u/2)"), of("0.7*cos(2*u) + exp(u/5)")
    assert a.compiled is b.compiled
    assert b.derivatives(np.array([1.0]))[0] == pytest.approx(-1.4 * np.sin(2) + np.exp(0.2) / 5)


def test_phases_of_a_shifted_well():
    well, u = of("5*(u-0.3)^2*(0.7-u)^2"), np.array([0.45])
    assert phases.centre(well, u) == pytest.approx(0.5)
    assert phases.interface_width(well, 2.0, u) == pytest.approx(np.sqrt(20), rel=1e-2)
    assert phases.interface_width(of("u^2"), 2.0, u) is None


@pytest.mark.parametrize(("periodic", "on_a_line", "in_a_plane"), [(False, 2, 2), (True, 2, 1)])
def test_counting_interfaces(periodic, on_a_line, in_a_plane):
    stripes = np.array([1, 1, -1, 0, -1, 1.0])
    cells = 5 + periodic
    assert phases.count_interfaces(Grid((1,), (cells,), (periodic,)), stripes, 0) == on_a_line
    plane = np.tile(np.where(stripes > 0, 1, -1), (4, 1))
    assert (
        phases.count_interfaces(Grid((1, 1), (3, cells), (False, periodic)), plane, 0) == in_a_plane
    )
