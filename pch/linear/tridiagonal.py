"""A direct solver for the 1-D Jacobian: 2×2 block tridiagonal, with a border of two unknowns.

The border holds what breaks the band: the last node of a periodic line, or the two walls' Θ.
Elimination runs from both ends to the middle, because each sweep is a chain of dependent
operations and a processor can follow two such chains in the time of one.
"""

from typing import NamedTuple

import numpy as np

from pch.jit import Floats, Ints, contracted, inlined, inner, kernel
from pch.scheme import jacobian
from pch.scheme.linearisation import Linearisation
from pch.scheme.patch import Unknowns
from pch.scheme.system import System


class Band(NamedTuple):
    matrix: jacobian.Matrix
    # Views of its values. The band's unknowns alternate there: P₀ V₀ P₁ V₁ …
    blocks: Floats  # per node: its 2×2 block, then its links with the next node
    columns: Floats  # (2, 2 nodes), or (0, 2 nodes) without a border
    rows: Floats
    corner: Floats
    border: tuple[int, int]  # where the border's unknowns stand in the patch's arrays
    first_change: int  # and where V − U begins
    # The factors:
    inverses: Floats  # of the eliminated blocks
    responses: Floats  # the band's solutions for the two columns, laid out as the patch's arrays
    schur: Floats  # the inverse of the border's Schur complement


# The numbers for each node. Plain links are P-P and V-V, the same both ways. General ones have P-V
# as well, and first those of the node's own rows, then those of the next node's.
PLAIN, GENERAL = 6, 10


def make_band(system: System, x: Unknowns, *, periodic: bool) -> Band:
    n, total, drive = len(x.p), len(x.all), system.drive
    stride = GENERAL if len(system.bulk.m) or len(drive.held_p) or len(drive.held_u) else PLAIN
    nodes, width = n - periodic, 2 * (periodic or total > 2 * n)
    position = np.concatenate([2 * np.arange(n), np.arange(2 * n, total), 2 * np.arange(n) + 1])

    def locate(row: Ints, column: Ints) -> Ints:
        slots = np.empty(len(row), int)
        _find_slots(2 * nodes, width, stride, position[row], position[column], slots)
        return slots

    values = np.zeros((stride + 4 * width) * nodes + 5)  # the last takes what is not stored
    row, column, constants = jacobian.constant_entries(system, x)
    values += np.bincount(locate(row, column), constants, len(values))
    ends = np.cumsum([stride, 2 * width, 2 * width]) * nodes
    blocks, columns, rows, corner = np.split(values, ends)
    if total == 2 * n + 1:  # a lone Θ: the border's second unknown stands apart, and is dropped
        corner[3] = 1.0
    return Band(
        jacobian.make_matrix(system, x, values, locate),
        blocks=blocks.reshape(-1, stride),
        columns=columns.reshape(width, 2 * nodes),
        rows=rows.reshape(width, 2 * nodes),
        corner=corner,
        border=(n - 1, total - 1) if periodic else (n, total - n - 1),
        first_change=total - n,
        inverses=np.zeros((nodes, 4)),
        responses=np.zeros((width, total)),
        schur=np.zeros((1, 4)),
    )


@kernel
def _find_slots(size: int, border: int, stride: int, rows: Ints, columns: Ints, out: Ints) -> None:
    """Where entries of the matrix stand among the values."""
    band = stride * size // 2
    corner = band + 2 * border * size
    for k in range(len(out)):
        row, column = rows[k], columns[k]
        within = row % 2 + column % 2
        if row >= size and column >= size:
            out[k] = corner + 2 * (row - size) + column - size
        elif row >= size:
            out[k] = band + (border + row - size) * size + column
        elif column >= size:
            out[k] = band + (column - size) * size + row
        elif row // 2 == column // 2:
            out[k] = stride * (row // 2) + 2 * (row % 2) + column % 2
        elif column > row:
            out[k] = stride * (row // 2) + 4 + (within if stride == GENERAL else row % 2)
        else:
            out[k] = stride * (column // 2) + 7 + within if stride == GENERAL else corner + 4


Block = tuple[float, float, float, float]
Pair = tuple[float, float]
Link = tuple[float, float, float]  # P-P, P-V and V-V
Fields = tuple[Floats, Floats]  # for P and for V


@inner
def _block(table: Floats, i: int) -> Block:
    k = np.uint64(i)
    return table[k, 0], table[k, 1], table[k, 2], table[k, 3]


@inner
def _pair(r: Fields, i: int) -> Pair:
    return r[0][np.uint64(i)], r[1][np.uint64(i)]


@contracted
def _invert(block: Block, inverses: Floats, i: int) -> float:
    scale, k = 1 / (block[0] * block[3] - block[1] * block[2]), np.uint64(i)
    inverses[k, 0], inverses[k, 1] = block[3] * scale, -block[1] * scale
    inverses[k, 2], inverses[k, 3] = -block[2] * scale, block[0] * scale
    return scale


@contracted
def _times(g: Block, y: Pair) -> Pair:
    return g[0] * y[0] + g[1] * y[1], g[2] * y[0] + g[3] * y[1]


@inner
def _put(r: Fields, i: int, y: Pair) -> Pair:
    r[0][np.uint64(i)], r[1][np.uint64(i)] = y
    return y


@inner
def _ahead(blocks: Floats, i: int, general: bool) -> Link:
    """In the rows of node i, the columns of node i + 1."""
    k = np.uint64(i)
    return (
        (blocks[k, 4], blocks[k, 5], blocks[k, 6]) if general else (blocks[k, 4], 0.0, blocks[k, 5])
    )


@inner
def _behind(blocks: Floats, i: int, general: bool) -> Link:
    """In the rows of node i + 1, the columns of node i."""
    k = np.uint64(i)
    return (blocks[k, 7], blocks[k, 8], blocks[k, 9]) if general else _ahead(blocks, i, False)


@contracted
def _after(g: Block, link: Link, general: bool) -> Block:
    """G L"""
    a, c, b = link
    if general:
        return g[0] * a, g[0] * c + g[1] * b, g[2] * a, g[2] * c + g[3] * b
    return g[0] * a, g[1] * b, g[2] * a, g[3] * b


@contracted
def _eliminate(
    block: Block, links: tuple[Link, Link], other: Block, scale: float, general: bool
) -> Block:
    """block − L other⁻¹ L′, where scale = 1/det(other)."""
    (a, c, b), right = links
    left = a * other[3], -a * other[1], -b * other[2], b * other[0]
    if general:
        left = left[0] - c * other[2], left[1] + c * other[0], left[2], left[3]
    t = _after(left, right, general)
    return (
        block[0] - t[0] * scale,
        block[1] - t[1] * scale,
        block[2] - t[2] * scale,
        block[3] - t[3] * scale,
    )


@contracted
def _less(y: Pair, link: Link, other: Pair, general: bool) -> Pair:
    """y − L other"""
    a, c, b = link
    first = y[0] - c * other[1] if general else y[0]
    return first - a * other[0], y[1] - b * other[1]


@contracted
def _reduce(y: Pair, g: Block, link: Link, other: Pair, general: bool) -> Pair:
    """y − G L other"""
    a, c, b = link
    p, v = a * other[0] + c * other[1] if general else a * other[0], b * other[1]
    return y[0] - g[0] * p - g[1] * v, y[1] - g[2] * p - g[3] * v


@inlined
def _sweeps(
    blocks: Floats, inverses: Floats, r: Fields, y: Fields, factoring: bool, general: bool
) -> None:
    """Factoring takes the right-hand side along, in the time that it waits for its divisions."""
    n = len(blocks)
    middle = n // 2
    low = high = (0.0, 0.0)
    low_links = high_links = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
    low_block = high_block = (0.0, 0.0, 0.0, 0.0)
    low_scale = high_scale = 0.0
    for i in range(middle):
        if factoring:
            low_block = _eliminate(_block(blocks, i), low_links, low_block, low_scale, general)
            low_scale = _invert(low_block, inverses, i)
        g, j = _block(inverses, i), n - 1 - i
        low = _put(y, i, _times(g, _less(_pair(r, i), low_links[0], low, general)))
        low_links = _behind(blocks, i, general), _ahead(blocks, i, general)
        if j > middle:
            if factoring:
                own = _block(blocks, j)
                high_block = _eliminate(own, high_links, high_block, high_scale, general)
                high_scale = _invert(high_block, inverses, j)
            g = _block(inverses, j)
            high = _put(y, j, _times(g, _less(_pair(r, j), high_links[0], high, general)))
            high_links = _ahead(blocks, j - 1, general), _behind(blocks, j - 1, general)
    if factoring:
        own = _eliminate(_block(blocks, middle), low_links, low_block, low_scale, general)
        _invert(_eliminate(own, high_links, high_block, high_scale, general), inverses, middle)
    rest = _less(_less(_pair(r, middle), low_links[0], low, general), high_links[0], high, general)
    low = high = _put(y, middle, _times(_block(inverses, middle), rest))
    for k in range(1, middle + 1):
        i, j = middle - k, middle + k
        link = _ahead(blocks, i, general)
        low = _put(y, i, _reduce(_pair(y, i), _block(inverses, i), link, low, general))
        if j < n:
            link = _behind(blocks, j - 1, general)
            high = _put(y, j, _reduce(_pair(y, j), _block(inverses, j), link, high, general))


# The sweeps are compiled twice each, so that plain links pay nothing for general ones.
@inner
def _factor_band(blocks: Floats, inverses: Floats, r: Fields, y: Fields) -> None:
    if blocks.shape[1] == GENERAL:
        _sweeps(blocks, inverses, r, y, True, True)
    else:
        _sweeps(blocks, inverses, r, y, True, False)


@inner
def _solve_band(blocks: Floats, inverses: Floats, r: Fields, y: Fields) -> None:
    if blocks.shape[1] == GENERAL:
        _sweeps(blocks, inverses, r, y, False, True)
    else:
        _sweeps(blocks, inverses, r, y, False, False)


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
def factor(band: Band, system: System, at: Linearisation, dt: float, r: Floats, y: Floats) -> None:
    """Factor the Jacobian, and `solve` with it."""
    jacobian.fill(system, at, dt, band.matrix)
    _factor_band(band.blocks, band.inverses, _fields(band, r), _fields(band, y))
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
    _solve_border(band, r, y)


@inner
def solve(band: Band, r: Floats, y: Floats) -> None:
    """y = Jacobian⁻¹ r, both laid out as the patch's arrays."""
    _solve_band(band.blocks, band.inverses, _fields(band, r), _fields(band, y))
    _solve_border(band, r, y)


@inner
def _solve_border(band: Band, r: Floats, y: Floats) -> None:
    if len(band.columns):
        first, second = band.border
        rest = (r[first] - _border_dot(band, 0, y), r[second] - _border_dot(band, 1, y))
        a, b = _times(_block(band.schur, 0), rest)
        for k in range(len(y)):
            y[k] -= a * band.responses[0, k] + b * band.responses[1, k]
        y[second], y[first] = b, a
