import mpmath
import numpy as np
import pytest

from pch.problem import phases, potentials
from pch.problem.formulas import potential
from pch.problem.formulas.expression import FUNCTIONS, arity, parse
from pch.problem.grid import Grid


def of(text):
    return potential.from_formula(parse(text, ("u",)))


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
    assert a.code is b.code
    assert b.derivatives(np.array([1.0]))[0] == pytest.approx(-1.4 * np.sin(2) + np.exp(0.2) / 5)


def test_phases_of_a_shifted_well():
    well, u = of("5*(u-0.3)^2*(0.7-u)^2"), np.array([0.45])
    assert phases.centre(well, u) == pytest.approx(0.5)
    assert phases.find_phases(well, 0.5).width(2.0) == pytest.approx(np.sqrt(20))
    assert phases.find_phases(of("u^2"), 0.5) is None


@pytest.mark.parametrize(
    "text",
    ["u*log(u)/3 + (1-u)*log(1-u) + 2.5*u*(1-u)", "u^6 - u^2 + u^3/2", "(1e3*u)^6 - (1e3*u)^2"],
)
def test_phases_have_a_common_tangent(text):
    potential = of(text)
    between = 0.0 if "1e3" in text else phases.centre(potential, np.array([0.4]))
    both = phases.find_phases(potential, between)
    ends = np.array([both.low, both.high])
    error = potential.derivatives(ends)[0] - np.diff(potential.value(ends)) / both.gap
    assert both.low < between < both.high
    assert np.abs(error).max() * both.gap < 1e-8 * both.barrier


@pytest.mark.parametrize(
    ("text", "high"),
    [("(abs(u) - 1)^2", 1), ("u^6/6 - u^4/2 + 0.3*u^2", 1.277), ("u^2*(u^2-1)^2", 1)],
)
def test_phases_beside_a_kink_or_a_third_well(text, high):
    both = phases.usual_phases(of(text))
    assert max(-both.low, both.high) == pytest.approx(high, abs=0.01)


@pytest.mark.parametrize(
    ("text", "edges"),
    {
        "u*log(u) + (1-u)*log(1-u)": (0, 1),
        "log((u - 1000)*(1000.5 - u))": (1000, 1000.5),
        "sqrt(1 - u^2) + u": (-1, 1),
        "u^2.5 + 1/(3 - u)^2": (0, 3),
        "u*atanh(u/2)": (-2, 2),
        "u*log(u + 1e-4)": (-1e-4,),
        "sin(u)/u + log(2 + cos(u)) + u*log(max(u, 1e-9)) + abs(u)^2.5": (),
    }.items(),
)
def test_a_formulas_edges(text, edges):
    assert of(text).edges == pytest.approx(edges, rel=1e-15, abs=0)


def test_every_function_has_its_derivatives():
    names = [name for name in FUNCTIONS if arity(name) == 1]
    text = " + ".join(f"{name}(u/2 + u^2/{k + 9})" for k, name in enumerate(names))
    text += " + hypot(u, u^2) + atan2(u^2, 2 - u) + where(u > 1, u^3, sqrt(1 - u))*(u != 2)"
    potential = of(f"{text} + u^u + (2 - u)^-2/(u + 1) + min(u^2, 3*u) - max(u, u^3)")
    u, h = np.array([0.3, 0.8, 1.1]), 1e-5
    (first, second), (below, _), (above, _) = (potential.derivatives(u + d) for d in (0, -h, h))
    np.testing.assert_allclose(first, (potential.value(u + h) - potential.value(u - h)) / 2 / h)
    np.testing.assert_allclose(second, (above - below) / 2 / h, rtol=1e-6)


def test_a_deeply_nested_formula_compiles():
    potential = of("sin(u + " * 40 + "u" + ")" * 40)
    assert potential.derivatives(np.zeros(1))[0] == pytest.approx(41)


@pytest.mark.parametrize(("periodic", "on_a_line", "in_a_plane"), [(False, 2, 2), (True, 2, 1)])
def test_counting_interfaces(periodic, on_a_line, in_a_plane):
    stripes = np.array([1, 1, -1, 0, -1, 1.0])
    cells = 5 + periodic
    assert phases.count_interfaces(Grid((1,), (cells,), (periodic,)), stripes, 0) == on_a_line
    plane = np.tile(np.where(stripes > 0, 1, -1), (4, 1))
    assert (
        phases.count_interfaces(Grid((1, 1), (3, cells), (False, periodic)), plane, 0) == in_a_plane
    )
