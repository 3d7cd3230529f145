"""Finding the edges of a formula's domain: the values of u at which it stops being defined.

Those of u log(u) + (1 − u) log(1 − u) are 0 and 1.
"""

import functools
from collections.abc import Callable

import numpy as np

from pch.platform.arrays import Floats
from pch.problem.formulas.expression import FUNCTIONS, OPERATORS, Expression

MOST_EDGES = 16  # only so many are kept, the nearest to 0, since tan(u) has infinitely many
_SIZES = np.logspace(-30, 30, 2401)
_SAMPLES = np.concatenate([-_SIZES[::-1], [0.0], _SIZES])
# The operations whose result is 0 or infinite only where an operand is
_KEEP_ZEROS = ("*", "/", "^", "negate", "abs", "sqrt")

# A subexpression's values, and those of its factors: (u − 1000)(1001 − u) is positive on too short
# a stretch for any sample, but each factor's change of sign is plain.
_Subexpression = tuple[Floats, list[Floats]]

# For each operation that can fail, the quantities that change their sign where it starts to fail
_WATCHED: dict[str, Callable[..., list[Floats]]] = {
    "log": lambda a: a[1],
    "log10": lambda a: a[1],
    "sqrt": lambda a: a[1],
    "/": lambda a, b: b[1],
    "^": lambda a, b: [] if np.ndim(b[0]) == 0 and b[0] >= 0 and b[0] % 1 == 0 else a[1],
    "tan": lambda a: [np.cos(a[0])],
    **dict.fromkeys(("asin", "acos", "atanh"), lambda a: [1 - a[0], 1 + a[0]]),
}


def _signs(formula: Expression, u: Floats) -> Floats:
    """Return a row of signs for each `_WATCHED` quantity, with 2 where it is not defined."""
    watched: list[Floats] = []

    def apply(name: str, *operands: _Subexpression) -> _Subexpression:
        watched.extend(_WATCHED[name](*operands) if name in _WATCHED else ())
        values = (OPERATORS | FUNCTIONS)[name](*(operand[0] for operand in operands))
        factors = [f for _, some in operands for f in some] if name in _KEEP_ZEROS else [values]
        return values, factors

    with np.errstate(all="ignore"):
        formula.interpret(
            {name: functools.partial(apply, name) for name in OPERATORS | FUNCTIONS},
            lambda item: (u, [u]) if item == "u" else (np.float64(item), []),
        )
    rows = [np.sign(values) for values in watched if np.ndim(values)]
    return np.nan_to_num(np.reshape(rows, (-1, len(u))), nan=2.0)


def _sign_changes(formula: Expression) -> set[float]:
    """Find the values of u at which a `_WATCHED` quantity changes its sign.

    Of the two ends of each final bracket, the one with fewer digits is taken, so that 1 is exactly
    1.
    """
    points = _SAMPLES[None, :]
    for _ in range(12):  # each round gains five bits
        signs = _signs(formula, points.ravel()).reshape(-1, *points.shape)
        changes = (signs[..., 1:] != signs[..., :-1]).any(axis=0)
        low, high = points[:, :-1][changes], points[:, 1:][changes]
        nearest = np.argsort(np.abs(low))[: 4 * MOST_EDGES]
        if not len(nearest):
            return set()
        points = np.linspace(low[nearest], high[nearest], 33, axis=1)
    return {min(ends, key=lambda end: len(repr(end))) for ends in points[:, ::32].tolist()}


def _is_edge(formula: Expression, at: float) -> bool:
    """Tell whether the formula ends or has a pole at this u. The gap in sin(u)/u is neither."""
    sides = np.array([-1.0, 1.0])
    if np.isfinite(formula(u=at + sides * 1e-13 * max(abs(at), 1e-17))).sum() == 1:
        return True
    steps = np.outer(sides, [abs(at)] if at else [1.0, 1e-15])  # 0 tells nothing of u's unit
    near, mid, far = (abs(formula(u=at + steps * d)) for d in (1e-9, 3e-8, 1e-6))
    return bool(((near > 1.1 * mid) & (mid > 1.1 * far)).any())


def find_edges(formula: Expression) -> tuple[float, ...]:
    """Return, in ascending order, the values of u at which the formula ends or has a pole."""
    found = (at for at in sorted(_sign_changes(formula), key=abs) if _is_edge(formula, at))
    return tuple(sorted(list(found)[:MOST_EDGES]))
