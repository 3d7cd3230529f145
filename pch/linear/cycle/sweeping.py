"""One pass over a level, walls included."""

from pch.jit import inner, kernel
from pch.jit.pinning import call, unpinned
from pch.linear.cycle import halo, stencil, walls
from pch.linear.cycle.layout import Cycle
from pch.linear.cycle.stencil import FIRST, RESIDUAL, SWEEP


@kernel
def one_pass(pinned: Cycle, number: int, rhs: int, x: int, out: int, which: int, mode: int) -> int:
    cycle = unpinned(pinned)
    level, vectors = cycle.levels[number], (rhs, x, out)
    if mode == FIRST:
        stencil.apply(cycle, level, vectors, level.omega[which], FIRST)
    elif mode == SWEEP:
        stencil.apply(cycle, level, vectors, level.omega[which], SWEEP)
    else:
        stencil.apply(cycle, level, vectors, level.omega[which], RESIDUAL)
    walls.apply(cycle, level, vectors, level.omega[which], mode)
    if mode != RESIDUAL:
        halo.fill(cycle, level, out, cycle.fields)
    return 0


@inner
def smooth(cycle: Cycle, number: int, rhs: int, x: int, first: int) -> None:
    """Two sweeps on x, the first in the mode `first`. Its ghosts are filled before and after."""
    spare, entries = cycle.levels[number].spare, cycle.entries
    call(entries.sweep, entries.pinned, (number, rhs, x, spare, 0, first))
    call(entries.sweep, entries.pinned, (number, rhs, spare, x, 1, SWEEP))


@inner
def residual(cycle: Cycle, number: int, rhs: int, x: int, out: int) -> None:
    call(cycle.entries.sweep, cycle.entries.pinned, (number, rhs, x, out, 0, RESIDUAL))
