"""Laying out the levels of a box in one pool, with their tables."""

import dataclasses
import itertools
import math

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.platform.jit.structs import Several
from pch.platform.parallel import Comm
from pch.platform.parallel.compiled import KernelComm
from pch.problem.grid import Grid
from pch.problem.mixture import Mixture
from pch.problem.radial import Radial
from pch.problem.walls import Closure
from pch.solver.linear.cycle import walls as columns
from pch.solver.linear.cycle.boxes import (
    Box,
    coarsened,
    finest_box,
    is_halved,
    neighbour_rank,
    transfer_tables,
)
from pch.solver.linear.cycle.layout import (
    LEVEL,
    TAPS,
    Cycle,
    KernelAddresses,
    PatchMap,
    Scales,
    Singles,
    Transfers,
    WallTables,
)
from pch.solver.linear.cycle.wall_rows import (
    max_wall_term,
    needs_table,
    rows_of_walls,
    tabulated_walls,
)
from pch.solver.scheme.builder import SchemeBuilder
from pch.solver.scheme.norms import find_stiff_rows

# A level of at most so many nodes is solved by a dense LU: with one part, and with several.
COARSEST = 20, 9
MAX_ASPECT_RATIO = (100, 10_000)  # of a cell; the latter if no wall has a term beyond G
MAX_WALL_MOBILITY = 1e5  # of a wall's own value, over its field's mobility times Δx
SLAB = 12_000  # nodes, whose 7 fields stay in the cache from one pass to the next


def _inverse_weights(grid: Grid, box: Box) -> Floats:
    inverse = np.ones((3, max(len(line.owned) for line in box)))
    for axis, line in enumerate(box[-grid.dimension :]):
        # Above order 2, W near a wall is not the cycle's own. Their geometric mean serves best.
        weight = np.sqrt(line.weight * grid.axis_weight(axis)) if grid.order > 2 else line.weight
        inverse[axis - grid.dimension, : len(line.owned)] = 1 / weight[line.owned]
    return inverse


def _patch_map(builder: SchemeBuilder, part: int, first: int, box: Box, level: np.void) -> PatchMap:
    grid, patch, system = builder.mixture.grid, builder.patches[part], builder.scheme.systems[part]
    assert isinstance(grid, Grid)
    stiff = find_stiff_rows(system, builder.patches[0].weight)

    def places(nodes: Ints) -> Ints:
        index = np.unravel_index(patch.nodes[nodes], [line.nodes for line in box])
        found = np.full(len(nodes), level["first"])
        for at, line, stride in zip(index, box, level["stride"], strict=True):
            local = (at - line.owned.start) % line.nodes
            below = (local == line.nodes - 1) & (local >= len(line.owned))
            found += stride * np.where(below & (line.periodic or line.own_part > 0), -1, local)
        return found

    ghosts, own = np.arange(len(patch.weight), len(patch.nodes)), patch.theta_nodes
    if grid.order > 2:  # the ghosts lie beyond the cycle's one layer, and `defect` fills them
        ghosts, own = ghosts[:0], own[own < len(patch.weight)]
    lines = dataclasses.replace(grid, order=2)
    theta_weight = 1 / np.sqrt(grid.weight(patch.nodes[own]) * lines.weight(patch.nodes[own]))
    given = first, system.bulk.gamma, system.bulk.diffusive, system.scale, stiff
    return PatchMap(*given, places(stiff.nodes), places(ghosts), places(own), theta_weight)


def _singles(shape: int | tuple[int, int]) -> Singles:
    return np.zeros(shape, np.float32)


def is_exact(mixture: Mixture) -> bool:
    """Tell whether FGMRES gets the Jacobian's residual from the cycle, and needs no `defect`."""
    if mixture.grid.order > 2 or isinstance(mixture.grid, Radial):
        return False
    if any(part.has_couplings or part.host is not None for part in mixture.parts):
        return False
    return mixture.is_plain or not mixture.mobility_varies


def is_applicable(mixture: Mixture) -> bool:
    """Tell whether the cycle is worth trying.

    Across very thin cells, or with a very mobile value of its own, a wall's terms are so unlike the
    bulk's that single precision cannot hold both.
    """
    for part in mixture.parts[len(mixture.fields) :]:
        most = MAX_WALL_MOBILITY * part.usual_mobility * mixture.grid.finest
        if any(wall.closure == Closure.OWN and wall.mobility > most for wall in part.walls):
            return False
    walls = (wall for part in mixture.parts for wall in part.walls)
    plain = not any(needs_table(wall) or wall.relaxation for wall in walls)
    return max(mixture.grid.spacing) <= MAX_ASPECT_RATIO[plain] * mixture.grid.finest


def first_fields(mixture: Mixture) -> list[int]:
    """Return how many fields of a vector come before each part's, and then their number."""
    counts = (2 + any(wall.closure == Closure.OWN for wall in part.walls) for part in mixture.parts)
    return [0, *itertools.accumulate(counts)]


def make_cycle(
    builder: SchemeBuilder,
    comm: Comm,
    kernel_comm: KernelComm,
    coefficients: int,
    room: tuple[int, int],
) -> tuple[Cycle, int]:
    """Build the levels for a mixture on a box. Return the Cycle, and an offset in its pool.

    Each level has so many fields of `coefficients`, from its c on. From that offset on, the caller
    has `room` for so many vectors and extra fields of the finest level.
    """
    mixture, grid = builder.mixture, builder.mixture.grid
    assert isinstance(grid, Grid)
    finest, ranks = finest_box(grid, builder.patches[0], comm)
    boxes, first_axis = coarsened(finest, COARSEST[len(mixture.parts) > 1]), 3 - grid.dimension
    (*firsts, fields), varies = first_fields(mixture), mixture.mobility_varies
    every_wall, tabulated = (
        [w for part in mixture.parts for w in part.walls],
        tabulated_walls(mixture),
    )
    levels, used = np.zeros(len(boxes), LEVEL), 0
    slab = SLAB if mixture.is_plain else 7 * SLAB // (coefficients + 3 * fields)
    wall_rows: list[tuple[Ints, Floats]] = []
    held: list[int] = []
    transfers: list[tuple[Ints, Floats, Ints, Floats]] = []
    for number, (level, box) in enumerate(zip(levels, boxes, strict=True)):
        _set_shape(level, box, first_axis, ranks, slab)
        # `spare` follows a field, so that its window has no negative offset.
        for name, count in (("x", fields), ("rhs", fields), ("c", coefficients), ("spare", fields)):
            level[name] = used
            used += count * level["size"] * (number > 0 or name in ("spare", "c"))
        level["m"] = level["c"] + level["size"] * varies
        level["max_wall_term"] = max_wall_term(box, every_wall) if number else math.inf
        level["walls"] = sum(len(index) for index, _ in wall_rows)
        own = [rows_of_walls(box, level["stride"], level["first"], walls) for walls in tabulated]
        wall_rows.append((own[0][0], np.hstack([given for _, given in own])))
        level["held"][0] = len(held)
        for first, (index, given) in zip(firsts, own, strict=True):
            for k, column in enumerate((columns.HELD_P, columns.HELD_U), start=first):
                held += (k * level["size"] + index[given[:, column] > 0]).tolist()
        level["held"][1] = len(held)
        level["walls_end"] = level["walls"] + len(wall_rows[-1][0])
        if number:
            parts = (math.prod(len(line.cuts) - 1 for line in b) for b in (boxes[number - 1], box))
            level["gathers"] = next(parts) > next(parts)
            for axis, pair in enumerate(zip(boxes[number - 1], box, strict=True)):
                level["gather"][axis] = sum(len(rows[0]) for rows in transfers)
                level["spread"][axis] = sum(len(rows[2]) for rows in transfers)
                transfers.append(transfer_tables(*pair))
            level["halved"] = is_halved(boxes[number - 1][-1], box[-1])

    size, strides = int(levels[0]["size"]), levels["stride"].max(axis=0)
    layer = max(size // (n + 2) for n in levels[0]["shape"][first_axis:])
    message = (
        max(fields, coefficients, 3)
        * max([2 * layer, *levels["size"][levels["gathers"]]])
        * (comm.size > 1)
    )
    index, given = map(np.concatenate, zip(*wall_rows, strict=True))
    unknowns = fields * int(levels[-1]["shape"].prod())
    kinds = np.uint32, np.float32, np.uint32, np.float32
    tables = zip(zip(*transfers, strict=True), kinds, strict=True)
    cycle = Cycle(
        KernelAddresses.zeros(),
        Several(_patch_map(builder, k, first, finest, levels[0]) for k, first in enumerate(firsts)),
        np.zeros(len(firsts)),
        float(grid.finest),
        _inverse_weights(grid, finest),
        builder.linearisation,
        # A restriction may read up to two layers past a field, with the weight 0.
        pool=_singles(used + (room[0] * fields + room[1]) * size + 2 * strides[first_axis]),
        levels=levels,
        fields=fields,
        first_axis=first_axis,
        varies=varies,
        scales=Scales.zeros(),
        held=np.array(held, int),
        transfers=Transfers._make(
            (
                *(np.concatenate(parts).astype(kind) for parts, kind in tables),
                _singles((strides[0] + 2 * strides[1]) * (first_axis == 0)),
                _singles((2, strides[1] + TAPS)),
            )
        ),
        walls=WallTables(
            index, given, _singles((len(index) * mixture.is_plain, columns.PREPARED_COLUMNS))
        ),
        dense=np.zeros((unknowns + 1, unknowns)),
        pivots=np.zeros(unknowns, int),
        places=np.zeros(unknowns, int),
        comm=kernel_comm,
        messages=_singles((2, message)),
    )
    return cycle, int(used)


def _set_shape(
    level: np.void, box: Box, first_axis: int, ranks: dict[tuple[int, ...], int], nodes: int
) -> None:
    """Fill in a level's shape, strides, spacing and neighbours. `nodes` is the size of a slab."""
    level["shape"] = shape = np.array([len(line.owned) for line in box])
    padded = shape + 2 * (np.arange(3) >= first_axis)
    level["stride"] = stride = np.array([padded[1] * padded[2], padded[2], 1])
    level["size"], level["first"] = padded.prod(), stride[first_axis:].sum()
    level["count"] = stride @ (shape - 1) + 1
    # Ranks side by side exchange ghosts slab by slab, so they must agree on this.
    slab = math.ceil(nodes / math.prod(max(np.diff(line.cuts)) for line in box[first_axis + 1 :]))
    level["slab"] = slab * (shape[first_axis] >= 4 * slab)
    level["per_area"] = [line.spacing**-2 for line in box]
    level["below"] = [neighbour_rank(box, axis, -1, ranks) for axis in range(3)]
    level["above"] = [neighbour_rank(box, axis, 1, ranks) for axis in range(3)]
