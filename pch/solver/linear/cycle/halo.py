"""The ghost nodes of consecutive fields: mirrored at a wall, wrapped, or from another rank."""

import numpy as np

from pch.platform.jit import inner
from pch.platform.parallel.compiled import sendrecv
from pch.solver.linear.cycle.layout import MIRROR, WRAP, Cycle, Level, Singles

LayerLayout = tuple[int, int, int]  # a layer across an axis: so many runs, this long, so far apart


@inner
def _layer_layout(level: Level, axis: int, fields: int) -> LayerLayout:
    pitch = level.stride[axis] * (level.shape[axis] + 2)
    return fields * level.size // pitch, level.stride[axis], pitch


@inner
def move(
    to: Singles, source: Singles, layout: LayerLayout, source_pitch: int, accumulate: bool
) -> None:
    """Copy a layer from `source` to `to`, or add it if `accumulate`.

    `layout` is that of `to`. In `source`, the runs are `source_pitch` apart.
    """
    count, length, pitch = layout
    if length == 1:
        for k in range(count):
            i, j = np.uint64(k * pitch), np.uint64(k * source_pitch)
            to[i] = to[i] + source[j] if accumulate else source[j]
        return
    for k in range(count):
        target, values = to[k * pitch :], source[k * source_pitch :]
        if accumulate:
            for n in range(length):
                target[n] += values[n]
        else:
            for n in range(length):
                target[n] = values[n]


@inner
def _exchange(
    cycle: Cycle,
    sent: Singles,
    to: int,
    received: Singles,
    source: int,
    layout: LayerLayout,
    accumulate: bool,
) -> None:
    """Send one layer to a rank, and receive another. A side that is no rank is left out."""
    count, length, pitch = layout
    outgoing, incoming = cycle.messages[0], cycle.messages[1]
    if to >= 0:
        move(outgoing, sent, (count, length, length), pitch, False)
    sendrecv(cycle.comm, outgoing[: count * length], to, incoming, source)
    if source >= 0:
        move(received, incoming, layout, length, accumulate)


@inner
def _fill(cycle: Cycle, level: Level, axis: int, at: int, layout: LayerLayout) -> None:
    """Fill the two layers of ghosts across one axis."""
    n, step = level.shape[axis], level.stride[axis]
    below, above, values = level.below[axis], level.above[axis], cycle.pool[at:]
    if below >= 0 or above >= 0:
        _exchange(cycle, values[n * step :], above, values, below, layout, False)
        _exchange(cycle, values[step:], below, values[(n + 1) * step :], above, layout, False)
    if below < 0:
        move(values, values[(2 if below == MIRROR else n) * step :], layout, layout[2], False)
    if above < 0:
        source = values[(n - 1 if above == MIRROR else 1) * step :]
        move(values[(n + 1) * step :], source, layout, layout[2], False)


@inner
def fill(cycle: Cycle, level: Level, at: int, fields: int) -> None:
    """Fill all ghosts of so many fields, from the offset `at` on."""
    for axis in range(2, cycle.first_axis - 1, -1):
        _fill(cycle, level, axis, at, _layer_layout(level, axis, fields))


@inner
def fill_sides(cycle: Cycle, level: Level, at: int, low: int, high: int) -> None:
    """Fill a vector's ghosts beside these layers of the first axis. `fill_ends` does the rest."""
    layer = level.stride[cycle.first_axis]
    for axis in range(2, cycle.first_axis, -1):
        _, length, pitch = _layer_layout(level, axis, cycle.fields)
        for field in range(cycle.fields):
            start = at + field * level.size + (low + 1) * layer
            _fill(cycle, level, axis, start, ((high - low) * layer // pitch, length, pitch))


@inner
def fill_ends(cycle: Cycle, level: Level, at: int) -> None:
    """Fill a vector's ghosts at both ends of the first axis."""
    _fill(cycle, level, cycle.first_axis, at, _layer_layout(level, cycle.first_axis, cycle.fields))


@inner
def fold(cycle: Cycle, level: Level, at: int, fields: int) -> None:
    """Add what a restriction has left in the ghosts to the nodes that they stand for."""
    for axis in range(cycle.first_axis, 3):
        layout, n, step = _layer_layout(level, axis, fields), level.shape[axis], level.stride[axis]
        below, above, values = level.below[axis], level.above[axis], cycle.pool[at:]
        if below >= 0 or above >= 0:
            _exchange(cycle, values[(n + 1) * step :], above, values[step:], below, layout, True)
            _exchange(cycle, values, below, values[n * step :], above, layout, True)
        elif below == WRAP:
            move(values[step:], values[(n + 1) * step :], layout, layout[2], True)
            move(values[n * step :], values, layout, layout[2], True)


@inner
def clear(cycle: Cycle, level: Level, at: int, fields: int) -> None:
    """Set the ghosts to 0, so that a dot product may run over whole fields."""
    for axis in range(cycle.first_axis, 3):
        count, length, pitch = _layer_layout(level, axis, fields)
        low, high = cycle.pool[at:], cycle.pool[at + pitch - length :]
        for k in range(count):
            for n in range(length):
                i = np.uint64(k * pitch + n)
                low[i] = high[i] = 0.0
