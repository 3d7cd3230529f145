"""Interpolating by a polynomial through the nearest knots of one axis."""

import numpy as np

from pch.platform.arrays import Floats, Ints


def interpolation(knots: Floats, points: Floats, count: int) -> tuple[Ints, Floats]:
    """Return, for each point, the numbers of `count` knots around it and their weights.

    The knots must ascend. Near their ends, the chosen ones lie more to one side.
    """
    count = min(count, len(knots))
    first = np.searchsorted(knots, points, side="right") - count // 2
    chosen = np.clip(first, 0, len(knots) - count)[:, None] + np.arange(count)
    x, weights = knots[chosen], np.ones(chosen.shape)
    for k in range(count):
        others = np.delete(x, k, axis=1)
        weights[:, k] = np.prod((points[:, None] - others) / (x[:, [k]] - others), axis=1)
    return chosen, weights
