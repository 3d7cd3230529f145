"""The block smoother at the nodes where some wall adds more than a diagonal, and near an axis.

Such a node has a dense block for all fields of a vector. Its terms are those of `cycle.walls` for
each part, with the entries that join the parts, and the exchange with a wall's own value.
"""

import numpy as np

from pch.platform.arrays import Floats
from pch.platform.jit import contracted, inner
from pch.platform.jit.dense import invert
from pch.solver.linear.cycle import walls as columns
from pch.solver.linear.cycle.blocks.entries import Blocks
from pch.solver.linear.cycle.blocks.formulas import CONSTANT, GAMMA, C, M, R
from pch.solver.linear.cycle.layout import Level, Singles
from pch.solver.linear.cycle.stencil import FIRST, RESIDUAL, Span
from pch.solver.linear.cycle.walls import GIVEN_COLUMNS, row_from


@inner
def _value(blocks: Blocks, level: Level, entry: int, place: int) -> float:
    field = blocks.entries[entry, 3]
    if field == CONSTANT:
        return blocks.factors[entry]
    return float(blocks.cycle.pool[level.c + field * level.size + place])


@inner
def _link(blocks: Blocks, level: Level, node: int, number: int, side: int) -> float:
    """Return a link's factor on the difference from the neighbour on one side."""
    cycle, (_, _, entry, column, part) = blocks.cycle, blocks.links[number]
    given, s, place = (
        blocks.cycle.walls.given[node, part * GIVEN_COLUMNS :],
        cycle.units[part],
        cycle.walls.places[node],
    )
    if entry >= 0:
        a = level.a[side // 2] * given[columns.BULK + side]
        if not a:
            return 0.0
        beside = place + level.stride[side // 2] * (2 * (side % 2) - 1)
        mean = (_value(blocks, level, entry, place) + _value(blocks, level, entry, beside)) / 2
        return -a * mean if blocks.entries[entry, 0] == GAMMA else a * mean
    if column == columns.KAPPA:
        return -given[column + side] / (2 * s)
    area = cycle.finest**2 if column == columns.OWN_MOBILITY else 1.0
    return cycle.scales.dt * s * area * given[column + side]


@inner
def _add_wall(blocks: Blocks, node: int, part: int, mobility: float, local: Singles) -> None:
    """Add what a part's walls add to a node's own terms. `mobility` is its entry of M there."""
    cycle, given, host = (
        blocks.cycle,
        blocks.cycle.walls.given[node, part * GIVEN_COLUMNS :],
        blocks.hosts[part],
    )
    h, tau, p = cycle.finest, cycle.scales.dt * cycle.units[part], cycle.parts[part].first
    v, theta, exchange = p + 1, p + 2, given[columns.EXCHANGE :]
    capacity = given[columns.SHARED] + (host == part)
    local[p, v] += capacity
    local[v, p] += capacity
    if given[columns.OWN]:
        local[v, theta] = local[theta, v] = h * given[columns.OWN]
    if host != part:  # as in `exchange.py`
        rate, other = tau * cycle.parts[part].mobility, cycle.parts[host].first
        local[p, other], local[other, p] = rate * exchange[0], -rate * exchange[0]
        if exchange[0]:
            local[theta, p], local[p, theta] = rate * h * exchange[1], -rate * h * exchange[1]
        else:
            local[p, p] += rate * given[columns.AREA] / h
    elif exchange[0]:
        rate = mobility * h * h
        local[p, p] += rate * exchange[0]
        local[p, theta] = local[theta, p] = -rate * h * exchange[1]
        local[theta, theta] = rate * h * h * exchange[2]


@inner
def prepare(blocks: Blocks, level: Level, permeabilities: Floats) -> float:
    """Fill a level's tables for the present Jacobian, as `cycle.walls.prepare` does."""
    cycle, table, coupling = blocks.cycle, blocks.table, 0.0
    for node in range(level.walls, level.walls_end):
        place, local, sides = cycle.walls.places[node], blocks.local[node], blocks.sides[node]
        for row in local:
            row[:] = 0.0
        for number in range(len(sides)):
            for side in range(6):
                sides[number, side] = _link(blocks, level, node, number, side)
        for entry, (kind, i, j, _) in enumerate(blocks.entries):
            if kind not in (M, GAMMA):
                at = cycle.parts[i].first + (kind == C), cycle.parts[j].first + (kind != R)
                local[at] += _value(blocks, level, entry, place) * (-1 if kind == C else 1)
        for part in range(len(cycle.parts)):
            mobility = 0.0
            for entry, (kind, i, j, _) in enumerate(blocks.entries):
                if kind == M and i == j == part:
                    mobility = _value(blocks, level, entry, place)
            _add_wall(blocks, node, part, mobility, local)
        for part in range(len(cycle.parts)):
            _impose(blocks, node, part, permeabilities[part])
        for i in range(len(local)):
            for j in range(len(local)):
                table[i, j] = local[i, j]
        for number, (i, j, _, _, _) in enumerate(blocks.links):
            for side in range(6):
                table[i, j] += sides[number, side]
        coupling = max(coupling, _coupling(blocks, node))
        invert(table)
        for i in range(len(local)):
            blocks.is_used[node, i] = False
            for j in range(len(local)):
                blocks.inverse[node, i, j] = table[i, len(local) + j]
                blocks.is_used[node, i] |= table[i, len(local) + j] != 0
    return coupling


@inner
def _impose(blocks: Blocks, node: int, part: int, permeability: float) -> None:
    """Add the slope of a part's flux in p, and replace the rows of its held values."""
    cycle, given, local = (
        blocks.cycle,
        blocks.cycle.walls.given[node, part * GIVEN_COLUMNS :],
        blocks.local[node],
    )
    own, s, h = cycle.parts[part], cycle.units[part], cycle.finest
    local[own.first, own.first] += cycle.scales.dt * s * permeability * given[columns.PERMEABLE]
    held_p = cycle.scales.dt * s * own.mobility * given[columns.HELD_P] / h
    held_u = -own.gamma * given[columns.HELD_U] / (h * s)
    for row, value in ((own.first, held_p), (own.first + 1, held_u)):
        if value:
            local[row] = 0.0
            local[row, row] = value
            for number in range(len(blocks.links)):
                if blocks.links[number, 0] == row:
                    blocks.sides[node, number] = 0.0


@inner
def _coupling(blocks: Blocks, node: int) -> float:
    """Return how strongly the walls couple a node to the others. `table` must have its block."""
    largest, local, table = 0.0, blocks.local[node], blocks.table
    for row, _, entry, column, part in blocks.links:
        v = blocks.cycle.parts[part].first + 1
        if entry < 0 and column != columns.KAPPA and local[row, v]:
            spreading = (table[row, row] - local[row, row]) / local[row, v] ** 2
            largest = max(largest, spreading * abs(table[v, v]))
        elif column == columns.KAPPA and blocks.hosts[part] != part and local[v, v]:
            largest = max(largest, abs(table[v, v] / local[v, v] - 1))
    return largest


@contracted
def apply(
    blocks: Blocks,
    level: Level,
    span: Span,
    vectors: tuple[int, int, int],
    omega: np.float32,
    mode: int,
) -> None:
    """Redo `bulk.apply` at the tabulated nodes within the span."""
    cycle, size, count = blocks.cycle, level.size, blocks.cycle.fields
    r = blocks.scratch
    for node in range(row_from(cycle, level, span[0]), row_from(cycle, level, span[1])):
        place, local, sides = cycle.walls.places[node], blocks.local[node], blocks.sides[node]
        rhs, x = cycle.pool[vectors[0] + place :], vectors[1] + place
        for i in range(count):
            r[i] = rhs[i * size]
            for j in range(count if mode != FIRST else 0):
                r[i] -= local[i, j] * cycle.pool[x + j * size]
        for number in range(len(sides) if mode != FIRST else 0):
            i, at = blocks.links[number, 0], x + blocks.links[number, 1] * size
            for axis in range(cycle.first_axis, 3):
                u, step = cycle.pool[at], level.stride[axis]
                r[i] -= sides[number, 2 * axis] * (u - cycle.pool[at - step])
                r[i] -= sides[number, 2 * axis + 1] * (u - cycle.pool[at + step])
        for i in range(count):
            result = r[i]
            if mode != RESIDUAL:
                result = np.float32(0)
                for j in range(count):
                    result += omega * blocks.inverse[node, i, j] * r[j]
                if mode != FIRST and blocks.is_used[node, i]:
                    result += cycle.pool[x + i * size]
            cycle.pool[vectors[2] + place + i * size] = result
