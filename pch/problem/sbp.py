"""W and S along one axis with Δx = 1: summation-by-parts operators of order 2, 4 and 6.

They are those of Mattsson and Nordström (2004). With q = order/2, S is symmetric and non-negative,
and S f = −W f″ − e₀ f′(0) for every polynomial f up to degree q + 1. Away from the walls that holds
up to degree 2q + 1.

For a mobility that varies, S_m = Σ mₖ Sₖ with every Sₖ non-negative, so that no m ≥ 0 can make the
dissipation negative. `_parts` builds the Sₖ.
"""

import functools
from typing import NamedTuple

import numpy as np

from pch.platform.arrays import Floats, Ints

ORDERS = (2, 4, 6)

# W from a wall on. Further inside it is 1.
_WEIGHTS = {
    2: (1 / 2,),
    4: (17 / 48, 59 / 48, 43 / 48, 49 / 48),
    6: (13649 / 43200, 12013 / 8640, 2711 / 4320, 5359 / 4320, 7877 / 8640, 43801 / 43200),
}
# The conductance to the first, second and third neighbour
_CONDUCTANCES = {2: (1.0,), 4: (4 / 3, -1 / 12), 6: (3 / 2, -3 / 20, 1 / 90)}
# The conductances among the nodes of _WEIGHTS differ from those. These are their upper triangle,
# row by row, and its denominator. At order 6 the conditions leave the last one free. With 1.43,
# every Sₖ is non-negative and no mode at a wall is stiffer than those inside.
_AT_A_WALL = {
    2: ((), 1),
    4: ((59, -4, -1, 59, 0, 59), 48),
    6: (
        (
            *(1700800, -129115, -51780, -14192.5, 13108),
            *(1391100, 110525, 94900, -49012.5),
            *(1697800, -374475, 61340),
            *(2028700, -154195),
            1853280,
        ),
        1296000,
    ),
}
# Inside, S = DᵀD + Σ a Δₙᵀ Δₙ, where D is the first derivative and Δₙ the nth difference. These
# are the factors a, by n.
_REMAINDERS = {4: {3: 1 / 18, 4: 1 / 144}, 6: {4: 1 / 80, 5: 1 / 600, 6: 1 / 3600}}
_ROUNDING = 1e-13  # a smaller entry of an Sₖ is 0


class AxisOperator(NamedTuple):
    """W and S on a short line, whose rows stand for those of any longer one.

    The row in its middle serves all nodes that are far from both walls.
    """

    weight: Floats
    conductance: Floats  # between each two nodes
    by_shift: dict[int, Floats]  # the same: each row's to the node that lies so far on

    def rows(self, index: Ints, nodes: int, *, periodic: bool) -> Ints:
        """Return the row that serves each of these positions on an axis of so many nodes."""
        middle = len(self.weight) // 2
        if periodic:
            return np.full(len(index), middle)
        return np.maximum(np.minimum(index, middle), index - (nodes - len(self.weight)))


class Stencil(NamedTuple):
    """The rows of an AxisOperator over their W, each with only the neighbours that it needs.

    The last three are as in StencilRows.
    """

    shifts: Ints  # from each row to its neighbours, and then 0
    width: Ints
    conductance: Floats
    shares: Floats


def fewest_cells(order: int) -> int:
    """Return how many cells an axis needs, so that its two walls' rows do not overlap."""
    return 2 * order if order > 2 else 2


def _wall_rows(order: int) -> int:
    """Return how many rows from a wall on differ from those inside, if the mobility varies."""
    return len(_WEIGHTS[order]) + order // 2


def axis_operator(order: int, nodes: int, *, periodic: bool) -> AxisOperator:
    """Return the operator for an axis of so many nodes."""
    longest = 2 * _wall_rows(order) + 1
    return _operator(order, longest if periodic else min(nodes, longest))


@functools.cache
def _operator(order: int, nodes: int) -> AxisOperator:
    weight, count = np.ones(nodes), len(_WEIGHTS[order])
    weight[:count] = weight[: -count - 1 : -1] = _WEIGHTS[order]
    conductance = np.zeros((nodes, nodes))
    for distance, value in enumerate(_CONDUCTANCES[order], start=1):
        conductance += value * (np.eye(nodes, k=distance) + np.eye(nodes, k=-distance))
    block, (numerators, denominator) = np.zeros((count, count)), _AT_A_WALL[order]
    block[np.triu_indices(count, 1)] = np.array(numerators) / denominator
    conductance[:count, :count] = conductance[::-1, ::-1][:count, :count] = block + block.T
    by_shift = {
        shift: np.pad(np.diagonal(conductance, shift), (max(0, -shift), max(0, shift)))
        for shift in range(1 - nodes, nodes)
        if np.diagonal(conductance, shift).any()
    }
    return AxisOperator(weight, conductance, by_shift)


def largest_k2(order: int) -> float:
    """Return the largest squared wave number that S/W has: that of the alternating mode."""
    return 4 * sum(_CONDUCTANCES[order][::2])


def slope_weights(order: int) -> list[float]:
    """Return the factors on u(x + n) − u(x − n), for n = 1, 2, …, that add up to u′(x)."""
    return [value * n / 2 for n, value in enumerate(_CONDUCTANCES[order], start=1)]


@functools.cache
def stencil(order: int, nodes: int, *, weighted: bool) -> Stencil:
    """Return the Stencil of an AxisOperator of order 4 or 6, and if `weighted` with its shares."""
    weight, conductance, _ = _operator(order, nodes)
    shares = _shares(order, nodes) if weighted else np.zeros((nodes,) * 3)
    is_needed = (conductance != 0) | shares.any(axis=2) | shares.any(axis=1)
    is_needed[np.diag_indices(nodes)] = False
    width, slots = is_needed.sum(axis=1), is_needed.sum(axis=1).max()
    found = Stencil(
        np.zeros((nodes, slots), int),
        width,
        np.zeros((nodes, slots)),
        np.zeros((nodes, slots, 1 + slots)),
    )
    for i, count in enumerate(width):
        others = np.flatnonzero(is_needed[i])
        found.shifts[i, :count] = others - i
        found.conductance[i, :count] = conductance[i, others] / weight[i]
        found.shares[i, :count, : 1 + count] = shares[i, others][:, [i, *others]] / weight[i]
    return found


def _shares(order: int, nodes: int) -> Floats:
    """Return a[i, j, k], such that Σₖ a[i, j, k] mₖ is the conductance from i to j in S_m."""
    count, reach = len(_WEIGHTS[order]), _wall_rows(order)
    parts, remainder = _parts(order, nodes)[0], _parts(order, 3 * reach)[1][:reach, :reach]
    for side in (parts, parts[::-1, ::-1, ::-1]):
        side[:count, :reach, :reach] += remainder / count
    shares = -(parts + parts.transpose(0, 2, 1)).transpose(1, 2, 0) / 2
    shares[np.diag_indices(nodes)] = 0.0
    return np.where(np.abs(shares) > _ROUNDING, shares, 0.0)


def _parts(order: int, nodes: int) -> tuple[Floats, Floats]:
    """Return the Sₖ as sums of squares, and what those leave of S beside the walls.

    Each has Wₖ times the square of the first derivative at node k. Inside, each also has an equal
    share of the squares of those higher differences that lie within q nodes of k. That cancels all
    entries beyond the q-th neighbour (Mattsson, 2012).

    What is left is non-negative too, and 0 on the polynomials that the derivative gets right. So it
    keeps the order whichever m it is given: it gets the mean over the nodes of _WEIGHTS.
    """
    (weight, conductance, _), index = _operator(order, nodes), np.arange(nodes)
    derivative = conductance * (index - index[:, None]) / (2 * weight[:, None])
    derivative -= np.diag(derivative.sum(axis=1))
    parts = np.einsum("k,ki,kj->kij", weight, derivative, derivative)
    for n, factor in _REMAINDERS[order].items():
        differences = np.diff(np.eye(nodes), n, axis=0)
        for k in range(len(_WEIGHTS[order]), nodes - len(_WEIGHTS[order])):
            near = differences[k - order // 2 :][: order + 1 - n]
            parts[k] += factor * near.T @ near / len(near)
    return parts, np.diag(conductance.sum(axis=1)) - conductance - parts.sum(axis=0)
