"""Between two levels: multilinear interpolation, and its transpose weighted by W.

A coarse grid is uniform too. Where a number of cells is odd, its nodes lie between the fine ones.
The slow axes are done with whole rows, so that only a fraction of the work is node by node.
"""

import numpy as np

from pch.jit import contracted, inner
from pch.linear.cycle import halo
from pch.linear.cycle.layout import Cycle, Level, Singles
from pch.parallel.team import add_up

ONE = np.uint64(1)


@contracted
def _gather(source: Singles, step: int, weights: Singles, out: Singles) -> None:
    a, b, c, d = source, source[step:], source[2 * step :], source[3 * step :]
    wa, wb, wc, wd = weights[0], weights[1], weights[2], weights[3]
    for i in range(step):
        out[i] = wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]


@contracted
def _gather_row(row: Singles, first: np.ndarray, weights: Singles, out: Singles) -> None:
    for j in range(len(out)):
        i = np.uint64(first[j])
        near = weights[j, 0] * row[i] + weights[j, 1] * row[i + ONE]
        out[j] = (
            near + weights[j, 2] * row[i + ONE + ONE] + weights[j, 3] * row[i + ONE + ONE + ONE]
        )


@inner
def restrict(cycle: Cycle, fine: Level, coarse: Level, source: int, to: int, fields: int) -> None:
    pool, t, three = cycle.pool, cycle.transfers, cycle.first_axis == 0
    first, weights, row = (
        t.gather_from[coarse.gather[2] :],
        t.gather_weights[coarse.gather[2] :],
        t.rows[0],
    )
    for field in range(fields):
        for j0 in range(coarse.shape[0] + 2 * three):
            plane, k = pool[source + field * fine.size :], coarse.gather[0] + j0
            if three:
                step = fine.stride[0]
                _gather(plane[t.gather_from[k] * step :], step, t.gather_weights[k], t.plane)
                plane = t.plane
            for j1 in range(coarse.shape[1] + 2):
                k, step = coarse.gather[1] + j1, fine.stride[1]
                _gather(plane[t.gather_from[k] * step :], step, t.gather_weights[k], row)
                at = to + field * coarse.size + j0 * coarse.stride[0] + j1 * coarse.stride[1]
                _gather_row(row, first, weights, pool[at : at + coarse.stride[1]])
    if coarse.gathers:
        add_up(cycle.team, pool[to : to + fields * coarse.size], cycle.messages[0])
    halo.fold(cycle, coarse, to, fields)


@contracted
def _between(low: Singles, high: Singles, weight: np.float32, out: Singles, keep: bool) -> None:
    if keep:
        for i in range(len(out)):
            out[i] += low[i] + weight * (high[i] - low[i])
    else:
        for i in range(len(out)):
            out[i] = low[i] + weight * (high[i] - low[i])


@contracted
def _spread_row(row: Singles, first: np.ndarray, weight: Singles, out: Singles) -> None:
    for i in range(len(out)):
        j = np.uint64(first[i])
        out[i] = row[j] + weight[i] * (row[j + ONE] - row[j])


@inner
def prolong(cycle: Cycle, fine: Level, coarse: Level, source: int, to: int) -> None:
    """Add the interpolant of a coarse vector, whose ghosts are filled, to a fine one."""
    pool, t, three, n = cycle.pool, cycle.transfers, cycle.first_axis == 0, fine.shape[2]
    first, weight = t.spread_from[coarse.spread[2] :], t.spread_weight[coarse.spread[2] :]
    for field in range(cycle.fields):
        for i0 in range(fine.shape[0]):
            plane, k = pool[source + field * coarse.size :], coarse.spread[0] + i0
            if three:
                step = coarse.stride[0]
                low = plane[t.spread_from[k] * step :]
                _between(low, low[step:], t.spread_weight[k], t.plane[:step], False)
                plane = t.plane
            done = -1  # the coarse rows up to this one are spread, and the last two are kept
            for i1 in range(fine.shape[1]):
                k = coarse.spread[1] + i1
                j: int = t.spread_from[k] + 0  # signed
                for row in range(max(j, done + 1), j + 2):
                    _spread_row(plane[row * coarse.stride[1] :], first, weight, t.rows[row % 2][:n])
                done = j + 1
                at = to + field * fine.size + fine.first + i0 * fine.stride[0] + i1 * fine.stride[1]
                _between(
                    t.rows[j % 2], t.rows[done % 2], t.spread_weight[k], pool[at : at + n], True
                )
