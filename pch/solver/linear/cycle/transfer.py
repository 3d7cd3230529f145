"""Between two levels: multilinear interpolation, and its transpose weighted by W.

A coarse grid is uniform too. Where a number of cells is odd, its nodes lie between the fine ones.
The slow axes are done with whole rows, which vectorises, as does a row whose cells are halved.
"""

import numpy as np

from pch.platform.jit import contracted, inner
from pch.platform.parallel.compiled import sum_singles
from pch.solver.linear.cycle import halo
from pch.solver.linear.cycle.layout import IRREGULAR, TAPS, Cycle, Level, Singles

ONE, TWO, HALF = np.uint64(1), np.uint64(2), np.float32(0.5)
ALL = 2**40  # more layers than any level has


@contracted
def _gather(source: Singles, step: int, weights: Singles, out: Singles) -> None:
    """Set `out` to a weighted sum of four consecutive rows or planes, each of `step` values."""
    a, b, c, d = source, source[step:], source[2 * step :], source[3 * step :]
    wa, wb, wc, wd = weights[0], weights[1], weights[2], weights[3]
    for i in range(step):
        out[i] = wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]


@contracted
def _gather_row(
    row: Singles, first: np.ndarray, weights: Singles, out: Singles, halved: bool
) -> None:
    """Restrict one row along the last axis."""
    n = len(out)
    for start, stop in ((0, IRREGULAR if halved else n), (n - IRREGULAR * halved, n)):
        for k in range(start, stop):
            j = np.uint64(k)
            i = np.uint64(first[j])
            near = weights[j, 0] * row[i] + weights[j, 1] * row[i + ONE]
            out[j] = near + weights[j, 2] * row[i + TWO] + weights[j, 3] * row[i + TWO + ONE]
    if halved:
        values, middle = row[first[IRREGULAR] :], out[IRREGULAR : n - IRREGULAR]
        for k in range(len(middle)):
            i = TWO * np.uint64(k)
            middle[k] = HALF * (values[i + ONE] + HALF * (values[i] + values[i + TWO]))


@inner
def restrict(
    cycle: Cycle, fine: Level, coarse: Level, given: tuple[int, int, int], start: int, known: int
) -> int:
    """Restrict fields to the coarse level. `finish_restriction` must follow the last call.

    `given` holds the offsets of the source and the result, and their number of fields. It does the
    coarse layers from `start` on, ghosts counted, that need only the first `known` fine ones, and
    returns the number of the next.
    """
    pool, t, axis, is_3d = cycle.pool, cycle.transfers, cycle.first_axis, cycle.first_axis == 0
    (source, to, fields), stop, row = given, start, t.rows[0]
    first, weights = t.gather_from[coarse.gather[2] :], t.gather_weights[coarse.gather[2] :]
    layers = t.gather_from[coarse.gather[axis] :][: coarse.shape[axis] + 2]
    while stop < len(layers) and layers[stop] + TAPS <= known + 1:
        stop += 1
    for field in range(fields):
        for j0 in range(start, stop) if is_3d else range(1):
            plane, k = pool[source + field * fine.size :], coarse.gather[0] + j0
            if is_3d:
                step = fine.stride[0]
                _gather(plane[t.gather_from[k] * step :], step, t.gather_weights[k], t.plane)
                plane = t.plane
            for j1 in range(coarse.shape[1] + 2) if is_3d else range(start, stop):
                k, step = coarse.gather[1] + j1, fine.stride[1]
                _gather(plane[t.gather_from[k] * step :], step, t.gather_weights[k], row)
                at = to + field * coarse.size + j0 * coarse.stride[0] + j1 * coarse.stride[1]
                _gather_row(row, first, weights, pool[at : at + coarse.stride[1]], coarse.halved)
    return stop


@inner
def finish_restriction(cycle: Cycle, coarse: Level, at: int, fields: int) -> None:
    """Add up the parts of a restriction that lie on other ranks or in the ghosts."""
    if coarse.gathers:
        sum_singles(cycle.comm, cycle.pool[at : at + fields * coarse.size], cycle.messages[0])
    halo.fold(cycle, coarse, at, fields)


@contracted
def _interpolate(
    low: Singles, high: Singles, weight: np.float32, out: Singles, accumulate: bool
) -> None:
    """Set `out` to low + weight · (high − low), or add that if `accumulate`."""
    if accumulate:
        for i in range(len(out)):
            out[i] += low[i] + weight * (high[i] - low[i])
    else:
        for i in range(len(out)):
            out[i] = low[i] + weight * (high[i] - low[i])


@contracted
def _spread_row(
    row: Singles, first: np.ndarray, weight: Singles, out: Singles, halved: bool
) -> None:
    """Interpolate one row along the last axis."""
    begin, pairs = np.int64(weight[0] > 0), (len(out) - 2) // 2 * halved
    for start, stop in ((0, begin), (begin + 2 * pairs, len(out))):
        for k in range(start, stop):
            i = np.uint64(k)
            j = np.uint64(first[i])
            out[i] = row[j] + weight[i] * (row[j + ONE] - row[j])
    if halved:
        values, middle = row[first[begin] :], out[begin:]
        for k in range(pairs):
            j = np.uint64(k)
            here, on = values[j], values[j + ONE]
            middle[TWO * j], middle[TWO * j + ONE] = here, here + HALF * (on - here)


@inner
def prolong(cycle: Cycle, fine: Level, coarse: Level, to: int, low: int, high: int) -> None:
    """Add the interpolant of the coarse x, whose ghosts are filled, to these layers of a vector."""
    pool, t, is_3d, n = cycle.pool, cycle.transfers, cycle.first_axis == 0, fine.shape[2]
    first, weight = t.spread_from[coarse.spread[2] :], t.spread_weight[coarse.spread[2] :]
    for field in range(cycle.fields):
        for i0 in range(low, high) if is_3d else range(1):
            plane, k = pool[coarse.x + field * coarse.size :], coarse.spread[0] + i0
            if is_3d:
                step = coarse.stride[0]
                below = plane[t.spread_from[k] * step :]
                _interpolate(below, below[step:], t.spread_weight[k], t.plane[:step], False)
                plane = t.plane
            done = -1  # the coarse rows up to this one are spread, and the last two are kept
            for i1 in range(fine.shape[1]) if is_3d else range(low, high):
                k = coarse.spread[1] + i1
                j: int = t.spread_from[k] + 0  # signed
                for row in range(max(j, done + 1), j + 2):
                    values, out = plane[row * coarse.stride[1] :], t.rows[row % 2][:n]
                    _spread_row(values, first, weight, out, coarse.halved)
                done = j + 1
                at = to + field * fine.size + fine.first + i0 * fine.stride[0] + i1 * fine.stride[1]
                _interpolate(
                    t.rows[j % 2], t.rows[done % 2], t.spread_weight[k], pool[at : at + n], True
                )
