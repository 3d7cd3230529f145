"""A direct solver for the 1-D Jacobian: 2×2 block tridiagonal, with a border of two unknowns.

The border holds what breaks the band: the last node of a periodic line, or the two walls' Θ.
Elimination runs from both ends to the middle, because each sweep is a chain of dependent
operations and a processor can follow two such chains in the time of one.
"""

from typing import NamedTuple

import numpy as np

from pch.jit import Floats, Ints, contracted, inlined, inner, kernel
from pch.scheme import jacobian
from pch.scheme.patch import Unknowns
from pch.scheme.system import System


class Band(NamedTuple):
    matrix: jacobian.Matrix
    # Views of its values. The band's unknowns alternate there: P₀ V₀ P₁ V₁ …
    blocks: Floats  # per node: its 2×2 block, then its P-P and V-V links to the next node
    columns: Floats  # (2, 2 nodes), or (0, 2 nodes) without a border
    rows: Floats
    corner: Floats
    border: tuple[int, int]  # where the border's unknowns stand in the patch's arrays
    first_change: int  # and where V − U begins
    # The factors:
    inverses: Floats  # of the eliminated blocks
    responses: Floats  # the band's solutions for the two columns, laid out as the patch's arrays
    schur: Floats  # the inverse of the border's Schur complement


def make_band(system: System, x: Unknowns, *, periodic: bool) -> Band:
    n, total = len(x.p), len(x.all)
    width = 2 * (periodic or total > 2 * n)
    size = total - width
    position = np.concatenate([2 * np.arange(n), np.arange(2 * n, total), 2 * np.arange(n) + 1])
    values = np.zeros(3 * size + 2 * width * size + 5)  # the last takes the links' mirror images
    blocks, columns, rows, corner = np.split(values, np.cumsum([3, width, width]) * size)
    row, column, constants = jacobian.constant_entries(system, x)
    values += np.bincount(
        _slots(size, width, position[row], position[column]), constants, len(values)
    )
    row, column = jacobian.varying_positions(system, x)
    varying = _slots(size, width, position[row], position[column])
    return Band(
        jacobian.make_matrix(system, values, varying),
        blocks=blocks.reshape(-1, 6),
        columns=columns.reshape(width, size),
        rows=rows.reshape(width, size),
        corner=corner,
        border=(n - 1, total - 1) if periodic else (n, n + 1),
        first_change=total - n,
        inverses=np.zeros((size // 2, 4)),
        responses=np.zeros((width, total)),
        schur=np.zeros((1, 4)),
    )


def _slots(size: int, border: int, row: Ints, column: Ints) -> Ints:
    """Where entries of the matrix stand among the values."""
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
Fields = tuple[Floats, Floats]  # for P and for V


@inner
def _block(table: Floats, i: int) -> Block:
    k = np.uint64(i)
    return table[k, 0], table[k, 1], table[k, 2], table[k, 3]


@inner
def _link(blocks: Floats, i: int) -> Pair:
    return blocks[np.uint64(i), 4], blocks[np.uint64(i), 5]


@inner
def _pair(r: Fields, i: int) -> Pair:
    return r[0][np.uint64(i)], r[1][np.uint64(i)]


@contracted
def _eliminate(block: Block, link: Pair, other: Block, scale: float) -> Block:
    """block − L other⁻¹ L, where L = diag(link) and scale = 1/det(other)."""
    a, b = link
    return (
        block[0] - a * a * other[3] * scale,
        block[1] + a * b * other[1] * scale,
        block[2] + a * b * other[2] * scale,
        block[3] - b * b * other[0] * scale,
    )


@contracted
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


@contracted
def _times(g: Block, y: Pair) -> Pair:
    return g[0] * y[0] + g[1] * y[1], g[2] * y[0] + g[3] * y[1]


@contracted
def _reduce(y: Pair, g: Block, link: Pair, other: Pair) -> Pair:
    """y − G L other."""
    a, b = link
    return (
        y[0] - g[0] * a * other[0] - g[1] * b * other[1],
        y[1] - g[2] * a * other[0] - g[3] * b * other[1],
    )


@inner
def _put(r: Fields, i: int, y: Pair) -> Pair:
    r[0][np.uint64(i)], r[1][np.uint64(i)] = y
    return y


@inner
def _solve_band(blocks: Floats, inverses: Floats, r: Fields, y: Fields) -> None:
    n = len(blocks)
    middle = n // 2
    low = high = low_link = high_link = (0.0, 0.0)
    for i in range(middle):
        g, j = _block(inverses, i), n - 1 - i
        low = _put(y, i, _reduce(_times(g, _pair(r, i)), g, low_link, low))
        low_link = _link(blocks, i)
        if j > middle:
            g = _block(inverses, j)
            high = _put(y, j, _reduce(_times(g, _pair(r, j)), g, high_link, high))
            high_link = _link(blocks, j - 1)
    g = _block(inverses, middle)
    low = _reduce(_times(g, _pair(r, middle)), g, low_link, low)
    low = high = _put(y, middle, _reduce(low, g, high_link, high))
    for k in range(1, middle + 1):
        i, j = middle - k, middle + k
        low = _put(y, i, _reduce(_pair(y, i), _block(inverses, i), _link(blocks, i), low))
        if j < n:
            high = _put(y, j, _reduce(_pair(y, j), _block(inverses, j), _link(blocks, j - 1), high))


@inlined
def _fields(band: Band, values: Floats) -> Fields:
    return values, values[band.first_change :]


@inner
def _border_dot(band: Band, k: int, values: Floats) -> float:
    """The border's rows touch only the first and the last node."""
    row, y = band.rows[k], _fields(band, values)
    (a, b), (c, d) = _pair(y, 0), _pair(y, len(band.blocks) - 1)
    return row[0] * a + row[1] * b + row[-2] * c + row[-1] * d


@kernel
def factor(band: Band, system: System, diagonal: Floats, dt: float) -> None:
    jacobian.fill(system, diagonal, dt, band.matrix)
    _factor_band(band.blocks, band.inverses)
    if len(band.columns):
        for k in range(2):
            response = _fields(band, band.responses[k])
            for i in range(len(band.blocks)):
                _put(response, i, (band.columns[k, 2 * i], band.columns[k, 2 * i + 1]))
            _solve_band(band.blocks, band.inverses, response, response)
        first, second = band.responses[0], band.responses[1]
        complement = (
            band.corner[0] - _border_dot(band, 0, first),
            band.corner[1] - _border_dot(band, 0, second),
            band.corner[2] - _border_dot(band, 1, first),
            band.corner[3] - _border_dot(band, 1, second),
        )
        _invert(complement, band.schur, 0)


@inner
def solve(band: Band, r: Floats, y: Floats) -> None:
    """y = Jacobian⁻¹ r, both laid out as the patch's arrays."""
    _solve_band(band.blocks, band.inverses, _fields(band, r), _fields(band, y))
    if len(band.columns):
        first, second = band.border
        rest = (r[first] - _border_dot(band, 0, y), r[second] - _border_dot(band, 1, y))
        a, b = _times(_block(band.schur, 0), rest)
        for k in range(len(y)):
            y[k] -= a * band.responses[0, k] + b * band.responses[1, k]
        y[first], y[second] = a, b
