"""S and S_m of order 4 and 6 for the kernels, stored as runs of rows that share a stencil.

As edges, these would fall into a short run at every row near a wall, and need a pass over the field
for each neighbour. The loops here are called by address. So the rest of the solver is compiled once
for all orders, and a run of order 2 does not compile them.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pch.platform.arrays import Floats, Ints
from pch.platform.jit import doubles_at, expanded, inner, kernel, summing
from pch.platform.jit.records import Record
from pch.platform.jit.structs import Struct, call
from pch.problem.geometry import Edges, StencilRows

# The columns of `Stencils.runs`. From NEIGHBOURS on come those of the run's first row.
ROW, COUNT, STRIDE, KIND, NEIGHBOURS = range(5)
GROUP = 6  # neighbours that one pass over a run takes together
SLOTS = 3 * GROUP  # the most are 16, where a short axis's middle row reaches both walls
KINDS = 19  # the most that an axis has

Index = np.uint64  # a signed one would be tested for counting from the end
Run = NDArray[np.uint32]


class StencilKernels(Record):
    """The addresses by which kernels call the loops of this module."""

    struct: int
    plain: int
    weighted: int


class Stencils(NamedTuple):
    """The owned rows of S, each as a sum over the axes. At order 2 there are none.

    A run's rows lie a stride apart, and so do their neighbours. That is 1, but for the rows at the
    ends of the last axis, which are joined across its lines. The three tables are those of
    StencilRows, with room for KINDS on each axis and for SLOTS neighbours.
    """

    runs: NDArray[np.uint32]
    width: Ints
    conductance: Floats
    shares: Floats
    weight: Floats  # W
    squares: Floats  # scratch space, of the size of W
    kernels: StencilKernels


NO_STENCILS = Stencils(
    np.zeros((0, NEIGHBOURS), np.uint32),
    np.zeros(0, int),
    np.zeros((0, GROUP)),
    np.zeros((0, GROUP, 1 + GROUP)),
    np.zeros(0),
    np.zeros(0),
    StencilKernels.zeros(),
)


def make_stencils(blocks: Iterable[tuple[int, int, StencilRows]], weight: Floats) -> Stencils:
    """Join rows into runs. Each block of them comes with its first row's number and its axis."""
    runs, width = [], np.zeros((3, KINDS), int)
    conductance, shares = np.zeros((3, KINDS, SLOTS)), np.zeros((3, KINDS, SLOTS, 1 + SLOTS))
    for start, axis, rows in blocks:
        runs += _runs(start, KINDS * axis + rows.kind, rows.neighbours)
        kinds, slots = rows.conductance.shape
        width[axis, :kinds], conductance[axis, :kinds, :slots] = rows.width, rows.conductance
        shares[axis, :kinds, :slots, : 1 + slots] = rows.shares
    tables = (table.reshape(-1, *table.shape[2:]) for table in (width, conductance, shares))
    scratch = np.zeros(len(weight)), StencilKernels.zeros()
    return Stencils._make((np.concatenate(runs), *tables, weight, *scratch))


def _runs(start: int, kind: Ints, neighbours: Ints) -> list[NDArray[np.uint32]]:
    """Join the rows that follow each other, and then those that are left over."""
    rows = start + np.arange(len(kind))
    runs = _joined(rows, kind, neighbours, 1)
    alone = runs[runs[:, COUNT] == 1, ROW].astype(int) - start
    # Along a periodic axis all rows are of one kind, and their neighbours tell them apart.
    alone = alone[np.lexsort((np.sign(neighbours[alone] - rows[alone, None]).sum(1), kind[alone]))]
    gaps = np.diff(alone)
    stride = int(np.bincount(gaps[gaps > 0], minlength=1).argmax())
    return [runs[runs[:, COUNT] > 1], _joined(rows[alone], kind[alone], neighbours[alone], stride)]


def _joined(rows: Ints, kind: Ints, neighbours: Ints, stride: int) -> NDArray[np.uint32]:
    starts = np.ones(len(kind), bool)
    starts[1:] = (np.diff(kind) != 0) | (np.diff(rows) != stride)
    for column in neighbours.T:
        starts[1:] |= np.diff(column) != stride
    first = np.flatnonzero(starts)
    runs = np.empty((len(first), NEIGHBOURS + SLOTS), np.uint32)
    runs[:] = rows[first, None]  # so a slot that is not used names the row itself
    runs[:, COUNT], runs[:, STRIDE] = np.diff(first, append=len(kind)), stride
    runs[:, KIND], runs[:, NEIGHBOURS:][:, : neighbours.shape[1]] = kind[first], neighbours[first]
    return runs


def compile_stencils(stencils: Stencils, *, weighted: bool) -> Struct[Stencils]:
    """Compile the loops, with those for S_m if `weighted`. They work while the result is kept."""
    struct, kernels = Struct(stencils), stencils.kernels
    kernels.struct, kernels.plain = struct.address, struct.c_function(_plain, 0.0, 0, 0, 0)
    if weighted:
        kernels.weighted = struct.c_function(_weighted, 0.0, 0, 0, 0, 0)
    return struct


def stencil_edges(stencils: Stencils) -> Edges:
    """List the edges one by one: for each run, for each of its rows, for each neighbour."""
    runs = stencils.runs.astype(np.int32)
    width = stencils.width[runs[:, KIND]]
    count = runs[:, COUNT] * width
    run = np.repeat(np.arange(len(runs), dtype=np.int32), count)
    within = np.arange(len(run)) - (np.cumsum(count) - count)[run]
    step, slot = (part.astype(np.int32) for part in np.divmod(within, width[run]))
    step *= runs[run, STRIDE]
    row, neighbour = runs[run, ROW] + step, runs[run, NEIGHBOURS + slot] + step
    return Edges(row, neighbour, stencils.weight[row] * stencils.conductance[runs[run, KIND], slot])


@inner
def add_stencils(stencils: Stencils, factor: float, m: Floats, field: Floats, out: Floats) -> None:
    """Add factor · S_m field to `out`, or factor · S field if `m` is empty."""
    kernels, given = stencils.kernels, (factor, len(field), field.ctypes.data, out.ctypes.data)
    if len(stencils.runs) and len(m):
        call(kernels.weighted, kernels.struct, (*given, m.ctypes.data))
    elif len(stencils.runs):
        call(kernels.plain, kernels.struct, given)


@inner
def stencils_form(stencils: Stencils, m: Floats, field: Floats) -> float:
    """Return the owned rows' share of fieldᵀ S_m field, or with an empty `m` of fieldᵀ S field."""
    if not len(stencils.runs):
        return 0.0
    add_stencils(stencils, 0.5, m, field, stencils.squares)
    return stencils.squares[0]


@summing
def _add_up(squares: Floats) -> None:
    """Put the sum of the values in the first one's place."""
    total = 0.0
    for i in range(len(squares)):
        total += squares[i]
    squares[0] = total


@kernel
def _plain(stencils: Stencils, factor: float, size: int, field_at: int, out_at: int) -> int:
    """Do `add_stencils` for S. If `out` is `squares`, add up the differences' squares in there."""
    field, out = doubles_at(field_at, size), doubles_at(out_at, len(stencils.weight))
    if out_at == stencils.squares.ctypes.data:
        out[:] = 0.0
        _plain_loops(stencils, factor, field, out, True)
        _add_up(out)
    else:
        _plain_loops(stencils, factor, field, out, False)
    return 0


@kernel
def _weighted(
    stencils: Stencils, factor: float, size: int, field_at: int, out_at: int, m_at: int
) -> int:
    """Do what `_plain` does, for S_m."""
    field, out = doubles_at(field_at, size), doubles_at(out_at, len(stencils.weight))
    if out_at == stencils.squares.ctypes.data:
        out[:] = 0.0
        _weighted_loops(stencils, factor, doubles_at(m_at, size), field, out, True)
        _add_up(out)
    else:
        _weighted_loops(stencils, factor, doubles_at(m_at, size), field, out, False)
    return 0


@expanded
def _drop(field: Floats, i: Index, j: Index, squared: bool) -> float:
    """Return field[i] − field[j], or its square. Subtracting before any scaling keeps digits."""
    drop = field[i] - field[j]
    return drop * drop if squared else drop


@expanded
def _group(values: NDArray, k: int) -> tuple:
    """Return GROUP values from k on, as a tuple, which a loop keeps in registers."""
    return values[k], values[k + 1], values[k + 2], values[k + 3], values[k + 4], values[k + 5]


@expanded
def _plain_loops(s: Stencils, factor: float, field: Floats, out: Floats, squared: bool) -> None:
    for number in range(len(s.runs)):
        run = s.runs[number]
        if run[STRIDE] == 1:  # as a constant, it lets the loop work on vectors
            _plain_run(s, run, Index(1), factor, field, out, squared)
        else:
            _plain_run(s, run, Index(run[STRIDE]), factor, field, out, squared)


@expanded
def _plain_run(
    s: Stencils, run: Run, stride: Index, factor: float, field: Floats, out: Floats, squared: bool
) -> None:
    row, kind, weight = Index(run[ROW]), run[KIND], s.weight
    for first in range(0, s.width[kind], GROUP):
        c, j = _group(s.conductance[kind], first), _group(run, NEIGHBOURS + first)
        for k in range(Index(run[COUNT])):
            n = stride * Index(k)
            out[row + n] += factor * weight[row + n] * _flux(c, j, field, row, n, squared)


@expanded
def _flux(c: tuple, j: tuple, field: Floats, row: Index, n: Index, squared: bool) -> float:
    """Return Σ c · `_drop` over a group of neighbours j, for the row n places into a run."""
    i = row + n
    low = c[0] * _drop(field, i, j[0] + n, squared) + c[1] * _drop(field, i, j[1] + n, squared)
    mid = c[2] * _drop(field, i, j[2] + n, squared) + c[3] * _drop(field, i, j[3] + n, squared)
    high = c[4] * _drop(field, i, j[4] + n, squared) + c[5] * _drop(field, i, j[5] + n, squared)
    return low + mid + high


@expanded
def _mixed(a: tuple, j: tuple, m: Floats, n: Index) -> float:
    """Return Σ a · m over a group of neighbours j, for the row n places into a run."""
    low = a[0] * m[j[0] + n] + a[1] * m[j[1] + n] + a[2] * m[j[2] + n]
    return low + (a[3] * m[j[3] + n] + a[4] * m[j[4] + n] + a[5] * m[j[5] + n])


@expanded
def _weighted_loops(
    s: Stencils, factor: float, m: Floats, field: Floats, out: Floats, squared: bool
) -> None:
    for number in range(len(s.runs)):
        run = s.runs[number]
        if run[STRIDE] == 1:
            _weighted_run(s, run, Index(1), factor, (m, field, out), squared)
        else:
            _weighted_run(s, run, Index(run[STRIDE]), factor, (m, field, out), squared)


@expanded
def _weighted_run(
    s: Stencils, run: Run, stride: Index, factor: float, arrays: tuple, squared: bool
) -> None:
    (m, field, out), row, kind, weight = arrays, Index(run[ROW]), run[KIND], s.weight
    for first in range(0, s.width[kind], GROUP):
        j = _group(run, NEIGHBOURS + first)
        for slot in range(s.width[kind]):
            shares, other = s.shares[kind, slot], Index(run[NEIGHBOURS + slot])
            own, a = shares[0] * (first == 0), _group(shares, 1 + first)
            for k in range(Index(run[COUNT])):
                n = stride * Index(k)
                conductance = factor * weight[row + n] * (own * m[row + n] + _mixed(a, j, m, n))
                out[row + n] += conductance * _drop(field, row + n, other + n, squared)
