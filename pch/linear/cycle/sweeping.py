"""Passes over a level, walls included.

On a large level, the passes follow each other through the layers of the first axis, each one layer
behind the last, so that the fields come from memory once. Pass k leaves out k layers at either end,
which need ghosts from there, and does them afterwards.
"""

from pch.jit import inner, kernel
from pch.jit.pinning import call, unpinned
from pch.linear.cycle import halo, stencil, walls
from pch.linear.cycle.layout import Cycle
from pch.linear.cycle.stencil import FIRST, RESIDUAL, SWEEP

SWEEPS = 2
NOWHERE = -1


@kernel
def one_pass(
    pinned: Cycle, number: int, rhs: int, x: int, out: int, k: int, mode: int, low: int, high: int
) -> int:
    """Over these layers, with the weight of sweep k."""
    cycle = unpinned(pinned)
    level, vectors, axis = cycle.levels[number], (rhs, x, out), cycle.first_axis
    beyond = (level.shape[axis] - high) * level.stride[axis]
    span = level.first + low * level.stride[axis], level.first + level.count - beyond
    omega = level.omega[k % SWEEPS]
    if mode == FIRST:
        stencil.apply(cycle, level, span, vectors, omega, FIRST)
    elif mode == SWEEP:
        stencil.apply(cycle, level, span, vectors, omega, SWEEP)
    else:
        stencil.apply(cycle, level, span, vectors, omega, RESIDUAL)
    walls.apply(cycle, level, span, vectors, omega, mode)
    return 0


@inner
def smooth(cycle: Cycle, number: int, rhs: int, x: int, first: int, left: int) -> None:
    """Two sweeps on x, the first in the mode `first`, and then its residual into `left`, unless
    that is NOWHERE. The ghosts of x are filled before and after."""
    level, entries, passes = cycle.levels[number], cycle.entries, SWEEPS + (left != NOWHERE)
    n, slab = level.shape[cycle.first_axis], level.slab
    vectors, modes = (x, level.spare, x, left), (first, SWEEP, RESIDUAL)

    def do(k: int, low: int, high: int) -> None:
        if low < high:
            given = number, rhs, vectors[k], vectors[k + 1], k, modes[k], low, high
            call(entries.sweep, entries.pinned, given)
            if slab and k < SWEEPS:
                halo.fill_sides(cycle, level, vectors[k + 1], low, high)

    if not slab:
        for k in range(passes):
            do(k, 0, n)
            if k < SWEEPS:
                halo.fill(cycle, level, vectors[k + 1], cycle.fields)
        return
    for front in range(0, n, slab):
        for k in range(passes):
            do(k, max(k, front - k), min(n, front + slab) - k)
    for k in range(passes):
        for low in (0, n - k):
            do(k, low, low + k)
        if k < SWEEPS:
            halo.fill_ends(cycle, level, vectors[k + 1])


@inner
def residual(cycle: Cycle, number: int, rhs: int, x: int, out: int) -> None:
    entries, n = cycle.entries, cycle.levels[number].shape[cycle.first_axis]
    call(entries.sweep, entries.pinned, (number, rhs, x, out, 0, RESIDUAL, 0, n))
