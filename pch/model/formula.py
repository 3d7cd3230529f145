"""A potential from a user's formula: in closed form if it is a polynomial, else through SymPy."""

import functools
import math
from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.polynomial import polynomial as series

from pch.expression import FUNCTIONS, OPERATORS, Expression
from pch.jit import inner, nodewise
from pch.model.potentials import Potential, polynomial

MAX_DEGREE = 24


@functools.lru_cache(maxsize=16)
def from_formula(formula: Expression) -> Potential:
    try:
        coefficients, centre = _expand(formula)
    except (_NotPolynomial, OverflowError):
        shape, numbers = _without_numbers(formula)
        return Potential(lambda u: formula(u=u), _compile(shape), np.array([*numbers, 0.0]))
    return polynomial(coefficients, centre)


class _NotPolynomial(Exception):
    pass


def _expand(formula: Expression) -> tuple[list[float], float]:
    """Expand exactly about the mean of the roots, so that wells far from 0 lose no digits."""

    def refuse(*_: Any) -> None:
        raise _NotPolynomial

    def multiply(a: Any, b: Any) -> Any:
        return series.polymul(a, b) if len(a) + len(b) - 2 <= MAX_DEGREE else refuse()

    def divide(a: Any, b: Any) -> Any:
        return a / b[0] if len(b) == 1 and b[0] else refuse()

    def power(a: Any, b: Any) -> Any:
        if len(a) == 1 or len(b) > 1 or b[0] not in range(MAX_DEGREE + 1):
            refuse()
        return functools.reduce(multiply, [a] * int(b[0]), np.array([Fraction(1)]))

    operations: dict[str, Any] = defaultdict(lambda: refuse)
    operations |= {"+": series.polyadd, "-": series.polysub, "negate": np.negative}
    operations |= {"*": multiply, "/": divide, "^": power}

    def about(centre: float) -> Any:
        u = np.array([Fraction(centre), Fraction(1)])
        return formula.interpret(operations, lambda a: u if a == "u" else np.array([Fraction(a)]))

    c = about(0.0)
    centre = float(-c[-2] / (c[-1] * (len(c) - 1))) if len(c) > 2 else 0.0
    if abs(formula(u=np.float64(centre))) > abs(c[0]):  # a weak leading term moved the mean away
        centre = 0.0
    return [float(coefficient) for coefficient in about(centre)], centre


def _without_numbers(formula: Expression) -> tuple[Expression, list[float]]:
    """Name the numbers c0, c1, …, so that formulas that differ only in them compile once."""
    program: list[float | str] = []
    numbers: list[float] = []
    for item, following in zip(formula.program, (*formula.program[1:], None), strict=True):
        if isinstance(item, str) or (following == "^" and item in range(-8, 9)):
            program.append(item)
        else:
            program.append(f"c{len(numbers)}")
            numbers.append(item)
    return Expression(tuple(program)), numbers


@functools.cache
def _compile(shape: Expression) -> Any:
    import sympy

    u, c = sympy.Symbol("u", real=True), sympy.DeferredVector("c")
    symbols = {"u": u}

    def leaf(item: float | str) -> Any:
        if isinstance(item, float):
            return sympy.Integer(int(item))
        return symbols.setdefault(item, sympy.Symbol(item, real=True))

    # Written as cases, these differentiate without SymPy asking whether their argument is real.
    operations = OPERATORS | {name: getattr(sympy, name, None) for name in FUNCTIONS}
    operations["max"] = lambda a, b: sympy.Piecewise((a, a >= b), (b, True))
    operations["min"] = lambda a, b: sympy.Piecewise((a, a <= b), (b, True))
    operations["abs"] = lambda a: sympy.Piecewise((a, a >= 0), (-a, True))
    operations["sign"] = lambda a: sympy.Piecewise((1, a > 0), (-1, a < 0), (0, True))
    f = shape.interpret(operations, leaf)
    first = sympy.powsimp(f.diff(u))  # c u^c / u would be 0/0 at u = 0
    second = sympy.powsimp(first.diff(u))
    numbered = {symbol: c[int(name[1:])] for name, symbol in symbols.items() if name != "u"}
    compiled = (
        inner(sympy.lambdify((u, c), term.xreplace(numbered), "math", cse=True))
        for term in (f, first, second)
    )
    return nodewise(_quadrature_kernel(*compiled), keep=False)


def _gauss(points: int) -> tuple[tuple[float, float], ...]:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return tuple(zip(((nodes + 1) / 2).tolist(), (weights / 2).tolist(), strict=True))


def _quadrature_kernel(f: Any, first: Any, second: Any) -> Any:
    """dF/d(V,U) = ∫₀¹ F′(U + s (V − U)) ds, or the plain quotient where that is more exact."""
    fine, coarse = _gauss(4), _gauss(3)

    def fill(n: int, v: Any, u: Any, c: Any, quotient: Any, slope: Any) -> None:
        for i in range(n):
            d = v[i] - u[i]
            mean = rough_mean = moment = 0.0
            for s, weight in fine:
                mean += weight * first(u[i] + s * d, c)
            for s, weight in coarse:
                rough_mean += weight * first(u[i] + s * d, c)
                moment += weight * s * second(u[i] + s * d, c)
            new, old = f(v[i], c), f(u[i], c)
            round_off = 2e-16 * (abs(new) + abs(old) + abs(moment) * max(1.0, u[i] ** 2))
            if not math.isfinite(new):
                mean = math.nan
            elif abs((mean - rough_mean) * d) > round_off:
                mean = (new - old) / d
                moment = (first(v[i], c) - mean) / d
            quotient[i], slope[i] = mean, moment

    return fill
