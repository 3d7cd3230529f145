"""Which order in space serves a problem best, judged by how smooth its fields are on its grid."""

from collections.abc import Iterable
from itertools import filterfalse

import numpy as np

from pch.platform.arrays import Floats
from pch.problem import sbp
from pch.problem.grid import Grid
from pch.results.analysis.pattern import is_flat
from pch.results.result import Result

# Inside a box, S of order p is off by this times the (p + 2)th difference of u.
_TRUNCATION = {2: 1 / 12, 4: 1 / 90, 6: 1 / 560}
# How many times less than order 2's that must be. A kink or a jump gives up to 2.5 and 4.7.
_NEEDED_GAIN = {2: 1, 4: 3, 6: 7}
# Order 6's rows at a wall are less accurate than order 4's, unless the cells are fine.
_BETWEEN_WALLS = _NEEDED_GAIN | {6: 50}


def possible_orders(run: Result) -> list[int]:
    """Return the orders that the run's domain and scheme allow."""
    grid = run._grid
    if type(grid) is not Grid or run.config["solver"]["scheme"] == "one-sided":
        return [2]
    return [order for order in sbp.ORDERS if min(grid.cells) >= sbp.fewest_cells(order)]


def recommended_order(run: Result, fields: Iterable[Floats]) -> int:
    """Return the highest order that pays, given accurate fields at the run's nodes.

    Each field counts relative to its own range, since small early waves decide the pattern.
    """
    squares = dict.fromkeys(possible_orders(run), 0.0)
    for u in filterfalse(is_flat, fields if len(squares) > 1 else ()):
        for order in squares:
            largest = max(np.abs(np.diff(u, order + 2, axis)).max() for axis in range(u.ndim))
            squares[order] += (_TRUNCATION[order] * largest / np.ptp(u)) ** 2
    needed = _NEEDED_GAIN if all(run._grid.periodic) else _BETWEEN_WALLS
    return max((p for p in squares if needed[p] ** 2 * squares[p] < squares[2]), default=2)
