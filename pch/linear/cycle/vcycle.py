"""Setting the levels up for a Jacobian, and one V-cycle with two sweeps before and after."""

import math

from pch.jit import inner, kernel, summing
from pch.linear.cycle import coarsest, halo, scaling, stencil, transfer, walls
from pch.linear.cycle.layout import Cycle, Level, Singles
from pch.linear.cycle.stencil import FIRST, ONE, RESIDUAL, SWEEP
from pch.parallel.team import pool
from pch.scheme.linearisation import Linearisation
from pch.scheme.system import System

# Chebyshev's weights for the rough half of the Laplacian's spectrum, in 3-D and in 2-D
WEIGHTS = ((1.73, 0.57), (1.39, 0.56))
# On a level whose nodes are coupled less than this, Jacobi converges by itself and the cycle ends.
UNCOUPLED = 0.3


@summing
def _total_size(values: Singles) -> float:
    total = 0.0
    for i in range(len(values)):
        total += abs(values[i])
    return total


@kernel
def prepare(cycle: Cycle, system: System, at: Linearisation, dt: float) -> None:
    gamma, mobility, finest = system.bulk.gamma, system.bulk.mobility, cycle.levels[0]
    cycle.scales.dt, cycle.scales.s = dt, math.sqrt(gamma / (mobility * dt))
    scaling.load_field(cycle, at.diagonal, -1 / cycle.scales.s, finest.c)
    if cycle.varies:
        scaling.copy_field(cycle, at.mobility, 0.0, 1 / mobility, finest.m)
    halo.fill(cycle, finest, finest.c, 1 + cycle.varies)  # m follows c
    own = _total_size(cycle.pool[finest.c : finest.c + finest.size]), float(finest.size)
    total, count = pool(cycle.team, own, sums=2)

    for number, level in enumerate(cycle.levels):
        cycle.scales.depth, d = number + 1, 0.0
        for axis in range(3):
            level.a[axis] = gamma / cycle.scales.s * level.per_area[axis]
            d += 2 * level.a[axis]
        if number:
            before = cycle.levels[number - 1]
            transfer.restrict(cycle, before, level, before.c, level.c, 1 + cycle.varies)
            halo.fill(cycle, level, level.c, 1 + cycle.varies)
        walls.prepare(cycle, level, mobility, gamma)
        coupling = d * (d / 2 + total / count)
        for k, weight in enumerate(WEIGHTS[cycle.first_axis]):
            level.omega[k] = 1 + (weight - 1) * coupling / (1 + coupling)
        if coupling < UNCOUPLED and not cycle.walls.anywhere:
            break
    if cycle.scales.depth == len(cycle.levels):
        coarsest.factor(cycle, cycle.levels[-1])


@inner
def _sweep(cycle: Cycle, level: Level, vectors: tuple[int, int, int], k: int, mode: int) -> None:
    stencil.apply(cycle, level, vectors, level.omega[k], mode)
    walls.apply(cycle, level, vectors, level.omega[k], mode)
    halo.fill(cycle, level, vectors[2], cycle.fields)


@inner
def residual(cycle: Cycle, level: Level, rhs: int, x: int, out: int) -> None:
    stencil.apply(cycle, level, (rhs, x, out), ONE, RESIDUAL)
    walls.apply(cycle, level, (rhs, x, out), ONE, RESIDUAL)


@kernel
def run(cycle: Cycle, given: int, result: int) -> None:
    """Solve roughly for the finest level's vector at `given`. The result has its ghosts."""
    levels, depth = cycle.levels, cycle.scales.depth
    direct = depth == len(levels)
    for number in range(depth - direct):
        level = levels[number]
        rhs, x = (level.rhs, level.x) if number else (given, result)
        _sweep(cycle, level, (rhs, x, level.spare), 0, FIRST)
        _sweep(cycle, level, (rhs, level.spare, x), 1, SWEEP)
        if number + 1 < depth:
            coarse = levels[number + 1]
            residual(cycle, level, rhs, x, level.spare)
            transfer.restrict(cycle, level, coarse, level.spare, coarse.rhs, cycle.fields)
            walls.hold(cycle, coarse, coarse.rhs)
    if direct:
        coarsest.solve(cycle, levels[-1])
    for number in range(depth - direct - 1, -1, -1):
        level = levels[number]
        rhs, x = (level.rhs, level.x) if number else (given, result)
        if number + 1 < depth:
            transfer.prolong(cycle, level, levels[number + 1], levels[number + 1].x, x)
            halo.fill(cycle, level, x, cycle.fields)
        _sweep(cycle, level, (rhs, x, level.spare), 0, SWEEP)
        _sweep(cycle, level, (rhs, level.spare, x), 1, SWEEP)
