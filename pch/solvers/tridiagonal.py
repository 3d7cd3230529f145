"""A direct solver for the 1-D Jacobian: 2×2 block tridiagonal, with a border of two unknowns.

The border holds what breaks the band: the last node of a periodic line, or the two walls' Θ.
Elimination runs from both ends to the middle, because each sweep is a chain of dependent
operations and a processor can follow two such chains in the time of one.
"""

from typing import NamedTuple

import numpy as np

from pch.jit import Floats, Ints, fused, inner, kernel


class Band(NamedTuple):
    """Views of one array of values, then the factors."""

    blocks: Floats  # per node: its 2×2 block, then its P-P and V-V links to the next node
    columns: Floats  # (2, 2 nodes), or (0, 2 nodes) without a border
    rows: Floats
    corner: Floats
    inverses: Floats  # of the eliminated blocks
    responses: Floats  # the band's solutions for the two columns
    schur: Floats  # the inverse of the border's Schur complement


def make_band(unknowns: int, bordered: bool) -> tuple[Floats, Band]:
    border = 2 * bordered
    size = unknowns - border
    values = np.zeros(3 * size + 2 * border * size + 5)  # the last takes the links' mirror images
    blocks, columns, rows, corner = np.split(values, np.cumsum([3, border, border]) * size)
    return values, Band(
        blocks=blocks.reshape(-1, 6),
        columns=columns.reshape(border, size),
        rows=rows.reshape(border, size),
        corner=corner,
        inverses=np.zeros((size // 2, 4)),
        responses=np.zeros((border, size)),
        schur=np.zeros((1, 4)),
    )


def slots(band: Band, row: Ints, column: Ints) -> Ints:
    """Where entries of the matrix stand among the values."""
    border, size = band.columns.shape
    corner = (3 + 2 * border) * size
    return np.select(
        [
            (row >= size) & (column >= size),
            row >= size,
            column >= size,
            row // 2 == column // 2,
            column == row + 2,
        ],
        [
            corner + 2 * (row - size) + column - size,
            (3 + border + row - size) * size + column,
            (3 + column - size) * size + row,
            6 * (row // 2) + 2 * (row % 2) + column % 2,
            6 * (row // 2) + 4 + row % 2,
        ],
        default=corner + 4,
    )


Block = tuple[float, float, float, float]
Pair = tuple[float, float]


@inner
def _block(table: Floats, i: int) -> Block:
    k = np.uint64(i)
    return table[k, 0], table[k, 1], table[k, 2], table[k, 3]


@inner
def _link(blocks: Floats, i: int) -> Pair:
    return blocks[np.uint64(i), 4], blocks[np.uint64(i), 5]


@inner
def _pair(r: Floats, i: int) -> Pair:
    return r[np.uint64(2 * i)], r[np.uint64(2 * i + 1)]


@fused
def _eliminate(block: Block, link: Pair, other: Block, scale: float) -> Block:
    """block − L other⁻¹ L, where L = diag(link) and scale = 1/det(other)."""
    a, b = link
    return (
        block[0] - a * a * other[3] * scale,
        block[1] + a * b * other[1] * scale,
        block[2] + a * b * other[2] * scale,
        block[3] - b * b * other[0] * scale,
    )


@fused
def _invert(block: Block, inverses: Floats, i: int) -> float:
    scale, k = 1 / (block[0] * block[3] - block[1] * block[2]), np.uint64(i)
    inverses[k, 0], inverses[k, 1] = block[3] * scale, -block[1] * scale
    inverses[k, 2], inverses[k, 3] = -block[2] * scale, block[0] * scale
    return scale


@inner
def _factor_band(blocks: Floats, inverses: Floats) -> None:
    n = len(blocks)
    middle = n // 2
    low = high = (0.0, 0.0, 0.0, 0.0)
    low_link = high_link = (0.0, 0.0)
    low_scale = high_scale = 0.0
    for i in range(middle):
        low, j = _eliminate(_block(blocks, i), low_link, low, low_scale), n - 1 - i
        low_scale, low_link = _invert(low, inverses, i), _link(blocks, i)
        if j > middle:
            high = _eliminate(_block(blocks, j), high_link, high, high_scale)
            high_scale, high_link = _invert(high, inverses, j), _link(blocks, j - 1)
    low = _eliminate(_block(blocks, middle), low_link, low, low_scale)
    _invert(_eliminate(low, high_link, high, high_scale), inverses, middle)


@fused
def _times(g: Block, y: Pair) -> Pair:
    return g[0] * y[0] + g[1] * y[1], g[2] * y[0] + g[3] * y[1]


@fused
def _reduce(y: Pair, g: Block, link: Pair, other: Pair) -> Pair:
    """y − G L other."""
    a, b = link
    return (
        y[0] - g[0] * a * other[0] - g[1] * b * other[1],
        y[1] - g[2] * a * other[0] - g[3] * b * other[1],
    )


@inner
def _put(r: Floats, i: int, y: Pair) -> Pair:
    r[np.uint64(2 * i)], r[np.uint64(2 * i + 1)] = y
    return y


@inner
def _solve_band(blocks: Floats, inverses: Floats, r: Floats) -> None:
    n = len(blocks)
    middle = n // 2
    low = high = low_link = high_link = (0.0, 0.0)
    for i in range(middle):
        g, j = _block(inverses, i), n - 1 - i
        low = _put(r, i, _reduce(_times(g, _pair(r, i)), g, low_link, low))
        low_link = _link(blocks, i)
        if j > middle:
            g = _block(inverses, j)
            high = _put(r, j, _reduce(_times(g, _pair(r, j)), g, high_link, high))
            high_link = _link(blocks, j - 1)
    g = _block(inverses, middle)
    low = _reduce(_times(g, _pair(r, middle)), g, low_link, low)
    low = high = _put(r, middle, _reduce(low, g, high_link, high))
    for k in range(1, middle + 1):
        i, j = middle - k, middle + k
        low = _put(r, i, _reduce(_pair(r, i), _block(inverses, i), _link(blocks, i), low))
        if j < n:
            high = _put(r, j, _reduce(_pair(r, j), _block(inverses, j), _link(blocks, j - 1), high))


@inner
def _border_dot(band: Band, k: int, y: Floats) -> float:
    """The border's rows touch only the first and the last node."""
    row = band.rows[k]
    last = len(row) - 2
    return row[0] * y[0] + row[1] * y[1] + row[last] * y[last] + row[last + 1] * y[last + 1]


@kernel
def factor(band: Band) -> None:
    _factor_band(band.blocks, band.inverses)
    if len(band.columns):
        for k in range(2):
            for i in range(band.columns.shape[1]):
                band.responses[k, i] = band.columns[k, i]
            _solve_band(band.blocks, band.inverses, band.responses[k])
        first, second = band.responses[0], band.responses[1]
        complement = (
            band.corner[0] - _border_dot(band, 0, first),
            band.corner[1] - _border_dot(band, 0, second),
            band.corner[2] - _border_dot(band, 1, first),
            band.corner[3] - _border_dot(band, 1, second),
        )
        _invert(complement, band.schur, 0)


@kernel
def solve(band: Band, r: Floats) -> None:
    """Overwrite r with the solution."""
    _solve_band(band.blocks, band.inverses, r)
    if len(band.columns):
        size = band.columns.shape[1]
        rest = (r[size] - _border_dot(band, 0, r), r[size + 1] - _border_dot(band, 1, r))
        a, b = _put(r, size // 2, _times(_block(band.schur, 0), rest))
        for i in range(size):
            r[i] -= a * band.responses[0, i] + b * band.responses[1, i]
