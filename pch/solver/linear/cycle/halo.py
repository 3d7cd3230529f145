"""The ghost nodes of consecutive fields: mirrored at a wall, wrapped, or from another rank."""

import numpy as np

from pch.platform.jit import inner
from pch.platform.parallel.compiled import sendrecv
from pch.solver.linear.cycle.layout import MIRROR, WRAP, Cycle, Level, Singles

Slabs = tuple[int, int, int]  # a layer across an axis is so many runs, of this length, so far apart


@inner
def _slabs(level: Level, axis: int, fields: int) -> Slabs:
    pitch = level.stride[axis] * (level.shape[axis] + 2)
    return fields * level.size // pitch, level.stride[axis], pitch


@inner
def move(to: Singles, source: Singles, slabs: Slabs, source_pitch: int, keep: bool) -> None:
    """to = source, or to += source if `keep`."""
    count, length, pitch = slabs
    if length == 1:
        for k in range(count):
            i, j = np.uint64(k * pitch), np.uint64(k * source_pitch)
            to[i] = to[i] + source[j] if keep else source[j]
        return
    for k in range(count):
        target, values = to[k * pitch :], source[k * source_pitch :]
        if keep:
            for n in range(length):
                target[n] += values[n]
        else:
            for n in range(length):
                target[n] = values[n]


@inner
def _send(
    cycle: Cycle, sent: Singles, to: int, received: Singles, source: int, slabs: Slabs, keep: bool
) -> None:
    """Send one layer to a rank, and receive another. A side that is no rank is left out."""
    count, length, pitch = slabs
    outgoing, incoming = cycle.messages[0], cycle.messages[1]
    if to >= 0:
        move(outgoing, sent, (count, length, length), pitch, False)
    sendrecv(cycle.comm, outgoing[: count * length], to, incoming, source)
    if source >= 0:
        move(received, incoming, slabs, length, keep)


@inner
def _fill(cycle: Cycle, level: Level, axis: int, at: int, slabs: Slabs) -> None:
    n, step = level.shape[axis], level.stride[axis]
    below, above, values = level.below[axis], level.above[axis], cycle.pool[at:]
    if below >= 0 or above >= 0:
        _send(cycle, values[n * step :], above, values, below, slabs, False)
        _send(cycle, values[step:], below, values[(n + 1) * step :], above, slabs, False)
    if below < 0:
        move(values, values[(2 if below == MIRROR else n) * step :], slabs, slabs[2], False)
    if above < 0:
        source = values[(n - 1 if above == MIRROR else 1) * step :]
        move(values[(n + 1) * step :], source, slabs, slabs[2], False)


@inner
def fill(cycle: Cycle, level: Level, at: int, fields: int) -> None:
    for axis in range(2, cycle.first_axis - 1, -1):
        _fill(cycle, level, axis, at, _slabs(level, axis, fields))


@inner
def fill_sides(cycle: Cycle, level: Level, at: int, low: int, high: int) -> None:
    """Of a vector, beside these layers of the first axis. `fill_ends` completes it."""
    layer = level.stride[cycle.first_axis]
    for axis in range(2, cycle.first_axis, -1):
        _, length, pitch = _slabs(level, axis, cycle.fields)
        for field in range(cycle.fields):
            start = at + field * level.size + (low + 1) * layer
            _fill(cycle, level, axis, start, ((high - low) * layer // pitch, length, pitch))


@inner
def fill_ends(cycle: Cycle, level: Level, at: int) -> None:
    _fill(cycle, level, cycle.first_axis, at, _slabs(level, cycle.first_axis, cycle.fields))


@inner
def fold(cycle: Cycle, level: Level, at: int, fields: int) -> None:
    """Add what a restriction has left in the ghosts to the nodes that they stand for."""
    for axis in range(cycle.first_axis, 3):
        slabs, n, step = _slabs(level, axis, fields), level.shape[axis], level.stride[axis]
        below, above, values = level.below[axis], level.above[axis], cycle.pool[at:]
        if below >= 0 or above >= 0:
            _send(cycle, values[(n + 1) * step :], above, values[step:], below, slabs, True)
            _send(cycle, values, below, values[n * step :], above, slabs, True)
        elif below == WRAP:
            move(values[step:], values[(n + 1) * step :], slabs, slabs[2], True)
            move(values[n * step :], values, slabs, slabs[2], True)


@inner
def clear(cycle: Cycle, level: Level, at: int, fields: int) -> None:
    """So that a dot product may run over whole fields."""
    for axis in range(cycle.first_axis, 3):
        count, length, pitch = _slabs(level, axis, fields)
        low, high = cycle.pool[at:], cycle.pool[at + pitch - length :]
        for k in range(count):
            for n in range(length):
                i = np.uint64(k * pitch + n)
                low[i] = high[i] = 0.0
