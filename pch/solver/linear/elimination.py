"""Block elimination of a band of 2×2 blocks, from both ends to the middle.

Each sweep is a chain of dependent operations, so the two take the time of one: they are the lanes
of a Double2. Pair k holds the nodes k and 2 (n // 2) − k. If n is even, the first pair's second
lane is idle.
"""

import numpy as np

from pch.platform.arrays import Floats
from pch.platform.jit import inlined, inner
from pch.platform.jit.simd import Double2, double2, lanes

# How many numbers `blocks` holds for each node: its own block, then its links with the next node.
# Plain links are P-P and V-V, the same both ways. General ones have P-V as well. They are stored
# first for the node's own rows, and then for the next node's.
PLAIN, GENERAL = 6, 10
INVERSE = 8  # how many numbers `inverses` holds for each pair of nodes

Block = tuple[Double2, Double2, Double2, Double2]  # a 2×2 matrix, row by row
Pair = tuple[Double2, Double2]  # P and V
Link = tuple[Double2, Double2, Double2]  # P-P, P-V and V-V
Fields = tuple[Floats, Floats]  # for P and for V


@inner
def _get(values: Floats, i: int, j: int) -> Double2:
    """Load values[i] and values[j] into the two lanes."""
    return double2(values[np.uint64(i)], values[np.uint64(j)])


@inner
def _block(values: Floats, i: int, j: int, step: int) -> Block:
    """Load the blocks that start at i and at j, whose entries lie `step` apart."""
    top = _get(values, i, j), _get(values, i + step, j + step)
    return *top, _get(values, i + 2 * step, j + 2 * step), _get(values, i + 3 * step, j + 3 * step)


@inner
def _link(blocks: Floats, i: int, j: int, general: bool) -> Link:
    """Load the links that start at i and at j. A plain link has 0 for P-V."""
    first, second = _get(blocks, i, j), _get(blocks, i + 1, j + 1)
    if general:
        return first, second, _get(blocks, i + 2, j + 2)
    return first, double2(0.0, 0.0), second


@inner
def _links(blocks: Floats, i: int, j: int, general: bool) -> tuple[Link, Link]:
    """Load the links between the nodes i and j and their neighbours towards the middle.

    The first result is in those neighbours' rows, and the second in the nodes' own.
    """
    stride, back = (GENERAL, 3) if general else (PLAIN, 0)
    low, high = stride * i + 4, stride * (j - 1) + 4
    return _link(blocks, low + back, high, general), _link(blocks, low, high + back, general)


@inner
def _put(y: Fields, i: int, j: int, idle: bool, values: Pair) -> Pair:
    """Store the lanes at the nodes i and j of y, or at i alone if `idle`, and return them."""
    (p, other_p), (v, other_v) = lanes(values[0]), lanes(values[1])
    y[0][np.uint64(i)], y[1][np.uint64(i)] = p, v
    if not idle:
        y[0][np.uint64(j)], y[1][np.uint64(j)] = other_p, other_v
    return values


@inner
def _sum_lanes(value: Double2) -> Double2:
    """Return the sum of the two lanes, in each of them."""
    first, second = lanes(value)
    return double2(first + second, first + second)


@inner
def _invert(block: Block, inverses: Floats, k: int) -> tuple[Block, Double2]:
    """Invert a block, and store that as pair k of `inverses`. Return it, and 1/det."""
    scale = double2(1.0, 1.0) / (block[0] * block[3] - block[1] * block[2])
    minus = double2(-1.0, -1.0) * scale
    g, at = (block[3] * scale, block[1] * minus, block[2] * minus, block[0] * scale), INVERSE * k
    for n in range(4):
        inverses[np.uint64(at + 2 * n)], inverses[np.uint64(at + 2 * n + 1)] = lanes(g[n])
    return g, scale


@inner
def _times_link(g: Block, link: Link, general: bool) -> Block:
    """Return the product G L of a block and a link."""
    a, c, b = link
    if general:
        return g[0] * a, g[0] * c + g[1] * b, g[2] * a, g[2] * c + g[3] * b
    return g[0] * a, g[1] * b, g[2] * a, g[3] * b


@inner
def _eliminate(
    block: Block, links: tuple[Link, Link], other: Block, scale: Double2, general: bool
) -> Block:
    """Return the Schur complement block − L other⁻¹ L′, where scale = 1/det(other).

    Only the last operation has to wait for that division.
    """
    (a, c, b), right = links
    left = (
        a * other[3],
        double2(-1.0, -1.0) * a * other[1],
        double2(-1.0, -1.0) * b * other[2],
        b * other[0],
    )
    if general:
        left = left[0] - c * other[2], left[1] + c * other[0], left[2], left[3]
    t = _times_link(left, right, general)
    top = block[0] - t[0] * scale, block[1] - t[1] * scale
    return *top, block[2] - t[2] * scale, block[3] - t[3] * scale


@inner
def _times(g: Block, y: Pair) -> Pair:
    """Return G y."""
    return g[0] * y[0] + g[1] * y[1], g[2] * y[0] + g[3] * y[1]


@inner
def _reduce(y: Pair, g: Block, link: Link, other: Pair, general: bool) -> Pair:
    """Return y − G L other."""
    t = _times_link(g, link, general)
    return y[0] - t[0] * other[0] - t[1] * other[1], y[1] - t[2] * other[0] - t[3] * other[1]


@inlined
def _sweeps(
    blocks: Floats, inverses: Floats, r: Fields, y: Fields, factoring: bool, general: bool
) -> None:
    """Solve band · y = r by sweeping to the middle and back. If `factoring`, fill `inverses`.

    Factoring takes the right-hand side along, in the time that it waits for its divisions.
    """
    stride = GENERAL if general else PLAIN
    n, zero, half = len(blocks) // stride, double2(0.0, 0.0), double2(0.5, 0.5)
    middle, scale, last, block = n // 2, zero, (zero, zero), (zero, zero, zero, zero)
    links = (zero, zero, zero), (zero, zero, zero)
    for i in range(middle):
        j, idle = min(2 * middle - i, n - 1), 2 * middle - i == n
        if factoring:
            own = _block(blocks, stride * i, stride * j, 1)
            block = _eliminate(own, links, block, scale, general)
            g, scale = _invert(block, inverses, i)
        else:
            g = _block(inverses, INVERSE * i, INVERSE * i + 1, 2)
        given = _times(g, (_get(r[0], i, j), _get(r[1], i, j)))
        last = _put(y, i, j, idle, _reduce(given, g, links[0], last, general))
        links = _links(blocks, i, j, general)
        if idle:
            mask = double2(1.0, 0.0)
            scale, last = scale * mask, (last[0] * mask, last[1] * mask)

    i = middle  # each lane takes half of this node
    if factoring:
        a, b, c, d = _block(blocks, stride * i, stride * i, 1)
        own = a * half, b * half, c * half, d * half
        a, b, c, d = _eliminate(own, links, block, scale, general)
        _invert((_sum_lanes(a), _sum_lanes(b), _sum_lanes(c), _sum_lanes(d)), inverses, i)
    g = _block(inverses, INVERSE * i, INVERSE * i + 1, 2)
    given = _times(g, (_get(r[0], i, i) * half, _get(r[1], i, i) * half))
    p, v = _reduce(given, g, links[0], last, general)
    last = _put(y, i, i, True, (_sum_lanes(p), _sum_lanes(v)))

    for i in range(middle - 1, -1, -1):
        j, idle = min(2 * middle - i, n - 1), 2 * middle - i == n
        g = _block(inverses, INVERSE * i, INVERSE * i + 1, 2)
        given, link = (_get(y[0], i, j), _get(y[1], i, j)), _links(blocks, i, j, general)[1]
        last = _put(y, i, j, idle, _reduce(given, g, link, last, general))


# The sweeps are compiled twice each, so that plain links pay nothing for general ones.
@inner
def factor(blocks: Floats, inverses: Floats, r: Fields, y: Fields, general: bool) -> None:
    """Factor the band into `inverses`, and set y = band⁻¹ r in the same pass."""
    if general:
        _sweeps(blocks, inverses, r, y, True, True)
    else:
        _sweeps(blocks, inverses, r, y, True, False)


@inner
def solve(blocks: Floats, inverses: Floats, r: Fields, y: Fields, general: bool) -> None:
    """Set y = band⁻¹ r, with the inverses from `factor`. y and r may be the same arrays."""
    if general:
        _sweeps(blocks, inverses, r, y, False, True)
    else:
        _sweeps(blocks, inverses, r, y, False, False)
