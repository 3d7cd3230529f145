"""The block smoother's two kernels, which take the places of those for one conserved field."""

import math

from pch.platform.jit import inner, kernel
from pch.platform.parallel.compiled import allreduce
from pch.solver.linear.cycle import coarsest, halo, scaling, vcycle
from pch.solver.linear.cycle.blocks import bulk, walls
from pch.solver.linear.cycle.blocks.entries import Blocks
from pch.solver.linear.cycle.blocks.formulas import FIRST_FACTOR, C, M, Q, R
from pch.solver.linear.cycle.sweeping import SWEEPS, span_of


@kernel
def one_pass(
    blocks: Blocks, number: int, rhs: int, x: int, out: int, k: int, mode: int, low: int, high: int
) -> int:
    """Do what `sweeping.one_pass` does."""
    level = blocks.cycle.levels[number]
    span, omega = span_of(blocks.cycle, level, low, high), level.omega[k % SWEEPS]
    bulk.apply(blocks, level, span, (rhs, x, out), omega, mode)
    walls.apply(blocks, level, span, (rhs, x, out), omega, mode)
    return 0


@inner
def _load(blocks: Blocks, dt: float) -> None:
    """Scale the entries for a step of Δt, and fill their fields on the finest level."""
    cycle, finest = blocks.cycle, blocks.cycle.levels[0]
    cycle.scales.dt, area = dt, cycle.finest**2
    for k in range(len(cycle.parts)):
        cycle.units[k] = math.sqrt(cycle.parts[k].gamma / (cycle.parts[k].mobility * dt))
    for entry, (kind, i, j, _) in enumerate(blocks.entries):
        in_mass, in_potential = dt * (1.0 if kind == Q else cycle.units[j]), 1 / cycle.units[i]
        by_kind = in_mass, in_mass, in_mass / area, -in_potential, in_potential / (2 * area)
        ratio = cycle.parts[i].scale / cycle.parts[j].scale
        blocks.factors[entry] = ratio * by_kind[kind] * blocks.constants[entry]
        blocks.numbers[FIRST_FACTOR + entry] = blocks.factors[entry]
    cycle.pool[finest.c : finest.c + blocks.loaded * finest.size] = 0.0
    for k in range(len(blocks.loads)):
        load = blocks.loads[k]
        at = finest.c + blocks.entries[load.entry, 3] * finest.size
        scaling.add_field(cycle, load.values, blocks.factors[load.entry], load.has_weight, at)
    halo.fill(cycle, finest, finest.c, blocks.loaded)


@kernel
def prepare_levels(blocks: Blocks, dt: float) -> int:
    """Do what `vcycle.prepare_levels` does. The field that needs the most levels decides."""
    cycle, finest = blocks.cycle, blocks.cycle.levels[0]
    _load(blocks, dt)
    inside, permeabilities, at_walls = blocks.means[0], blocks.means[1], 0.0
    for kind, i, j, field in blocks.entries:
        if kind == C and i == j:
            overall, inside[i], permeabilities[i] = vcycle.means(
                cycle, i, finest.c + field * finest.size
            )
            at_walls = max(at_walls, (overall - inside[i]) * cycle.units[i] / cycle.parts[i].gamma)
    for number, level in enumerate(cycle.levels):
        if at_walls > level.max_wall_term:
            break
        cycle.scales.depth, d = number + 1, 0.0
        for axis in range(3):
            level.a[axis] = cycle.finest**2 * level.per_area[axis]
            d += 2 * level.a[axis]
        if number:
            vcycle.restrict_coefficients(cycle, number, blocks.loaded)
        bulk.invert_blocks(blocks, level)
        coupling = allreduce(cycle.comm, (walls.prepare(blocks, level, permeabilities),), sums=0)[0]
        for kind, i, j, _ in blocks.entries:
            if kind in (M, R) and i == j == blocks.hosts[i]:
                a = cycle.parts[i].gamma / (cycle.units[i] * cycle.finest**2)
                own = a * d * (a * d / 2 + inside[i] if kind == M else a / 2)
                coupling = max(coupling, own)
        vcycle.set_weights(cycle, level, coupling)
        if coupling < vcycle.UNCOUPLED:
            break
    if cycle.scales.depth == len(cycle.levels):
        coarsest.factor(cycle, cycle.levels[-1])
    return 0
