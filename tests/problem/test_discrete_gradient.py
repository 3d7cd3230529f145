"""The discrete gradient of formulas in several fields, and the code that is compiled for it."""

import numpy as np
import pytest

from pch.platform.jit import kernel
from pch.platform.jit.structs import Struct
from pch.problem.formulas import graph
from pch.problem.formulas.discrete import discrete_gradient, domain_guards
from pch.problem.formulas.expression import parse
from pch.problem.formulas.machine import Assignment, compile_loop, run_loop
from pch.problem.formulas.potential import from_formula

SMOOTH = [
    "a^2*(1 - a)^2*b - 3*a*b^3",
    "a*log(a) + b*log(b) + (1 - a/2 - b/2)*log(1 - a/2 - b/2)",
    "exp(a*b)/(1 + b^2) + sin(3*a - b)*cosh(b) - erf(a)*tanh(2*b)",
    "a^2.5*sqrt(b) + a^b + b^-2 + hypot(a, b) + log10(a + b)",
    "atanh(a*b) + asin(a)*acos(b) + tan(a)*atan(b) + cos(sinh(a))",
    "atan2(a - 0.4, b + 0.1)",
]
KINKED = [
    "abs(a - b)*b + max(a, b^2) - min(a, 0.5)*b",
    "where(a > b, (a - b)^2*log(a - b + 1), 0) + (a > 0.5)*(a - 0.5)^2*b",
    "heaviside(a - b)*(a - b)^3 + sign(b - 0.5)*(b - 0.5)*a",
]
OLD = {name: graph.variable(f"{name}0") for name in "ab"}
NEW = {name: graph.variable(f"{name}1") for name in "ab"}


def levels(distance, count=400):
    random = np.random.default_rng(2)
    u = random.uniform(0.2, 0.75, (2, count))
    v = u + distance * random.uniform(-1, 1, u.shape)
    return u, v, dict(zip(("a0", "b0", "a1", "b1"), (*u, *v), strict=True))


def gradient(text):
    found = discrete_gradient(graph.graph_of(parse(text, ("a", "b"))), OLD, NEW)
    return [found.get(name, graph.ZERO) for name in "ab"]


@pytest.mark.parametrize("text", SMOOTH + KINKED)
@pytest.mark.parametrize("distance", [0.15, 0.02, 1e-6])
def test_it_gives_the_whole_change_and_is_symmetric(text, distance):
    (u, v, values), f = levels(distance), parse(text, ("a", "b"))
    q = np.array(graph.evaluate(gradient(text), values))
    before, after = f(a=u[0], b=u[1]), f(a=v[0], b=v[1])
    assert np.abs((q * (v - u)).sum(axis=0) - (after - before)).max() < 2e-15 * (
        1 + abs(after).max()
    )
    back = dict(zip(values, (*v, *u), strict=True))
    assert np.allclose(graph.evaluate(gradient(text), back), q, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("text", SMOOTH)
@pytest.mark.parametrize("distance", [0, 1e-12, 1e-3])
def test_it_is_the_gradient_at_the_middle_to_second_order(text, distance):
    (u, v, values), f = levels(distance), parse(text, ("a", "b"))
    (a, b), h = (u + v) / 2, 1e-6
    numeric = np.array([f(a=a + h, b=b) - f(a=a - h, b=b), f(a=a, b=b + h) - f(a=a, b=b - h)])
    error = np.abs(graph.evaluate(gradient(text), values) - numeric / (2 * h)).max()
    assert error < 2e-8 + 1e4 * distance**2


@pytest.mark.parametrize("text", SMOOTH)
def test_it_is_the_gradients_mean_along_the_way_to_fourth_order(text):
    formula = graph.graph_of(parse(text, ("a", "b")))
    slopes = [graph.derivatives([formula], name)[0] for name in "ab"]

    def error(distance):
        (u, v, values), mean = levels(distance), 0
        for at, weight in zip(*np.polynomial.legendre.leggauss(6), strict=True):
            a, b = (u + v + at * (v - u)) / 2
            exact = np.broadcast_arrays(*graph.evaluate(slopes, {"a": a, "b": b}), a)[:2]
            mean += weight / 2 * np.array(exact)
        q = np.broadcast_arrays(*graph.evaluate(gradient(text), values), a)[:2]
        return np.abs(q - mean).max()

    assert error(0.01) < error(0.04) / 100 + 1e-11


@pytest.mark.parametrize("text", SMOOTH + KINKED)
def test_its_derivatives_against_finite_differences(text):
    values, q, h = levels(0.1, 100)[2], gradient(text), 1e-7
    for name in ("a1", "b1"):
        above, below = (graph.evaluate(q, values | {name: values[name] + d}) for d in (h, -h))
        exact = [
            one + 0 * values[name] for one in graph.evaluate(graph.derivatives(q, name), values)
        ]
        assert np.allclose(exact, np.subtract(above, below) / (2 * h), rtol=1e-5, atol=2e-5)


def test_for_one_field_it_is_the_schemes_quotient():
    u, v, values = levels(0.15)
    own = from_formula(parse("u^4/4 - u^2/2 + u^5", ("u",))).quotient(v[0], u[0])[0]
    assert np.allclose(
        graph.evaluate(gradient("a^4/4 - a^2/2 + a^5"), values)[0], own, 1e-14, 1e-15
    )


@kernel
def run(loop):
    run_loop(loop)


def test_the_compiled_loop_agrees_with_numpy():
    values, q = levels(0.1, 37)[2], gradient(" + ".join(SMOOTH + KINKED))
    out = np.ones((2, 37))
    loop = compile_loop(
        [Assignment(q[0], out[0]), Assignment(q[1], out[1], adds=True)], 37, values, ()
    )
    struct = Struct(loop)
    run(struct.argument)
    assert np.allclose(out - [[0], [1]], graph.evaluate(q, values), rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a*log(a) + (1 - a - b)*log(1 - a - b) + a^2*b^3 + log(x)", [0.2, 0.5]),
        ("sqrt(a*b) + 1/(a - 2)^2 + atanh(b)", [-1.8, 0.2, 0.3, 0.7, 1.3]),
        ("where(a > 0, a*log(a), 0)", []),
    ],
)
def test_the_guards_of_a_domain(text, expected):
    guards = domain_guards(graph.graph_of(parse(text, ("a", "b", "x"))), "ab")
    assert sorted(graph.evaluate(guards, {"a": 0.2, "b": 0.3})) == pytest.approx(expected)
