"""Running the loops of `formulas` on a level, and inverting its nodes' blocks."""

import numpy as np

from pch.platform.jit import call_c, contracted, inner
from pch.solver.linear.cycle.blocks.entries import Blocks
from pch.solver.linear.cycle.blocks.formulas import BLOCKS
from pch.solver.linear.cycle.layout import Level, Singles
from pch.solver.linear.cycle.stencil import ONE, Span

STRIP = 256  # nodes whose blocks stay in the cache while they are inverted


@inner
def apply(
    blocks: Blocks,
    level: Level,
    span: Span,
    vectors: tuple[int, int, int],
    omega: np.float32,
    mode: int,
) -> None:
    """Do what `stencil.apply` does."""
    loop, numbers, starts = blocks.loops[mode], blocks.numbers, (*vectors, level.c)
    numbers[0], numbers[1], numbers[2], numbers[3] = omega, level.a[0], level.a[1], level.a[2]
    first = np.int64(blocks.cycle.pool.ctypes.data) + 4 * span[0]
    for k, place in enumerate(loop.places):
        offset = starts[place[0]] + place[1] * level.size + level.stride[place[2]] * place[3]
        loop.addresses[k] = first + 4 * offset
    call_c(loop.code, (span[1] - span[0], loop.addresses.ctypes.data, numbers.ctypes.data))


@inner
def invert_blocks(blocks: Blocks, level: Level) -> None:
    """Fill K for a level's nodes."""
    end, count = level.first + level.count, len(blocks.hosts)
    inverses = blocks.cycle.pool[level.c + blocks.loaded * level.size :]
    for start in range(level.first, end, STRIP):
        stop = min(start + STRIP, end)
        apply(blocks, level, (start, stop), (0, 0, 0), ONE, BLOCKS)
        _invert(inverses[start:], count, level.size, stop - start)


@contracted
def _invert(fields: Singles, count: int, size: int, nodes: int) -> None:
    """Invert so many nodes' matrices in place, by Gauss-Jordan. Each entry is a field."""
    for p in range(count):
        row = fields[p * count * size :]
        pivots = row[p * size :]
        for n in range(nodes):
            pivots[n] = ONE / pivots[n]
        for j in range(count):
            entries = row[j * size :]
            for n in range(nodes * (j != p)):
                entries[n] *= pivots[n]
        for i in range(count):
            multiples = fields[(i * count + p) * size :]
            for j in range(count * (i != p)):
                entries, above = fields[(i * count + j) * size :], row[j * size :]
                for n in range(nodes * (j != p)):
                    entries[n] -= multiples[n] * above[n]
            for n in range(nodes * (i != p)):
                multiples[n] *= -pivots[n]
