"""Flexible GMRES on the finest level, in single precision, with the cycle as preconditioner.

Each new vector is the residual vⱼ − A zⱼ, and not A zⱼ, which is mostly vⱼ and would cancel. The
basis is orthogonal but left unscaled.
"""

import math
from typing import NamedTuple

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.platform.jit import contracted, inner, summing
from pch.platform.jit.structs import call
from pch.platform.parallel.compiled import allreduce_array
from pch.solver.linear.cycle import halo, scaling, stencil, sweeping, vcycle, walls
from pch.solver.linear.cycle.defect import Defect
from pch.solver.linear.cycle.layout import Cycle, Singles
from pch.solver.scheme.layout import Rows, Vector
from pch.solver.scheme.linearisation import Linearisation
from pch.solver.scheme.norms import StiffRows, weigh_stiff_rows

MAX_ITERATIONS = 80
STALL_RATIO = 0.7  # a restart that leaves more of the residual than this has stalled
# Single precision cannot find a smaller share of a squared length by subtracting.
CANCELLATION = 1e-2
BLOCK = 512  # values of the new vector that stay in the fastest cache while the basis passes


class Krylov(NamedTuple):
    """The workspace of FGMRES: offsets of vectors in the cycle's pool, and the small arrays."""

    basis: int  # restart + 1 vectors
    directions: int  # the cycle's answer zⱼ to each basis vector but the last
    # Fields for the Jacobian's terms that the cycle leaves out; −1 where there are none:
    mass_diagonal: int
    drift: int  # m′, then P
    defect: Defect  # if there is one, it gives the whole of the Jacobian's residual instead
    hessenberg: Floats  # (restart, restart + 1): the Hessenberg matrix's columns, rotated
    rotations: Floats  # (restart, 2): the cosine and sine of each Givens rotation
    rotated_rhs: Floats  # of the least-squares problem
    lengths: Floats  # of the basis vectors
    dots: Floats  # the newest vector's multiples of the others, and scratch space for reductions


def extra_fields(at: Linearisation) -> int:
    """Count the fields that `Krylov.mass_diagonal` and `Krylov.drift` need."""
    return bool(len(at.mass_diagonal)) + 2 * bool(len(at.mobility))


def make_krylov(cycle: Cycle, defect: Defect, start: int, restart: int, extras: int) -> Krylov:
    """Lay out the workspace in the cycle's pool.

    From `start` on, the pool must have room for 2 · restart + 1 vectors and for `extras`,
    which is 0 or the number of `extra_fields`.
    """
    at, field = cycle.linearisation.parts[0], int(cycle.levels[0]["size"])
    vector = cycle.fields * field
    extra = start + (2 * restart + 1) * vector
    return Krylov(
        start,
        start + (restart + 1) * vector,
        extra if len(at.mass_diagonal) and extras else -1,
        extra + field * bool(len(at.mass_diagonal)) if len(at.mobility) and extras else -1,
        defect,
        np.zeros((restart, restart + 1)),
        np.zeros((restart, 2)),
        *np.zeros((3, restart + 1)),
    )


@inner
def prepare(cycle: Cycle, krylov: Krylov, dt: float) -> None:
    """Set up the cycle, and the terms that it leaves out, for the present linearisation and Δt."""
    vcycle.prepare(cycle.addresses, dt)
    finest, at = cycle.levels[0], cycle.linearisation.parts[0]
    for k in range(len(cycle.parts)):
        part = cycle.parts[k]
        weigh_stiff_rows(part.stiff, part.gamma, part.mobility, cycle.finest, dt)
    if krylov.mass_diagonal >= 0:
        scaling.load_field(cycle, at.mass_diagonal, dt, krylov.mass_diagonal)
    if krylov.drift >= 0:
        krylov.dots[0] = at.linearised_p[0]  # only differences count, so take the size out
        allreduce_array(cycle.comm, krylov.dots[:1], 0)
        shift, p = krylov.dots[0], krylov.drift + finest.size
        scaling.copy_field(cycle, at.mobility_slope, 0.0, 1 / cycle.parts[0].mobility, krylov.drift)
        scaling.copy_field(cycle, at.linearised_p, shift, 1 / cycle.units[0], p)
        halo.fill(cycle, finest, krylov.drift, 2)


@inner
def _weigh(values: Floats | Singles, places: Ints, stiff: StiffRows, undo: bool) -> None:
    """Multiply the values at the stiff rows' places by their weights, or divide if `undo`."""
    for k, i in enumerate(places):
        values[i] = values[i] / stiff.weight[k] if undo else values[i] * stiff.weight[k]


@inner
def _weigh_vector(cycle: Cycle, at: int, undo: bool) -> None:
    """Apply `_weigh` to the potential rows of the vector at `at`."""
    for k in range(len(cycle.parts)):
        part = cycle.parts[k]
        rows = cycle.pool[at + (part.first + 1) * cycle.levels[0].size :]
        _weigh(rows, part.stiff_places, part.stiff, undo)


@inner
def _weigh_rows(cycle: Cycle, r: Rows, undo: bool) -> None:
    for k in range(len(cycle.parts)):
        _weigh(r.parts[k].potential, cycle.parts[k].stiff.nodes, cycle.parts[k].stiff, undo)


@inner
def norm(cycle: Cycle, r: Rows) -> float:
    """Return the norm that FGMRES minimises: that of the scaled residuals, stiff rows weighted."""
    _weigh_rows(cycle, r, False)
    size = scaling.norm(cycle, r)
    _weigh_rows(cycle, r, True)
    return size


@inner
def _complete_residual(cycle: Cycle, krylov: Krylov, rhs: int, x: int, out: int) -> None:
    """Turn the cycle's residual at `out` into the Jacobian's, and weigh both it and `rhs`.

    With a `defect` it needs none from the cycle.
    """
    if krylov.defect.struct:
        call(krylov.defect.residual, krylov.defect.struct, (rhs, x, out))
    elif krylov.drift >= 0 or krylov.mass_diagonal >= 0:
        _subtract_the_rest(cycle, krylov, rhs, x, out)
    halo.clear(cycle, cycle.levels[0], out, cycle.fields)
    _weigh_vector(cycle, rhs, False)
    _weigh_vector(cycle, out, False)


@inner
def _subtract_the_rest(cycle: Cycle, krylov: Krylov, rhs: int, x: int, out: int) -> None:
    """Subtract the terms that the cycle leaves out from its residual at `out`."""
    finest, values, tables = cycle.levels[0], cycle.pool, cycle.walls
    if krylov.drift >= 0:
        stencil.subtract_drift(
            cycle, finest, krylov.drift, krylov.drift + finest.size, x + finest.size, out
        )
    if krylov.mass_diagonal >= 0:
        diagonal, v, mass = values[krylov.mass_diagonal :], values[x + finest.size :], values[out:]
        for i in range(finest.size):
            mass[i] -= diagonal[i] * v[i]
    for k in range(finest.walls, finest.walls_end):  # a held P's row has neither term
        if tables.given[k, walls.HELD_P]:
            i = tables.places[k]
            values[out + i] = values[rhs + i] - tables.prepared[k, walls.LOCAL] * values[x + i]


@summing
def _dot(a: Singles, b: Singles) -> float:
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return float(total)


@contracted
def _combine(out: Singles, own: float, other: Singles, factor: float) -> None:
    """Set out = own · out + factor · other."""
    a, b = np.float32(own), np.float32(factor)
    for i in range(len(out)):
        out[i] = a * out[i] + b * other[i]


@inner
def _project(cycle: Cycle, krylov: Krylov, count: int) -> bool:
    """Find the next vector's multiples of the first `count`, and its length without them.

    Return whether that length can be trusted. Nothing more is needed of a solve's last vector, so
    it is spared `_orthogonalise`.
    """
    length, dots = cycle.fields * cycle.levels[0].size, krylov.dots
    basis = cycle.pool[krylov.basis :]
    new = basis[count * length :][:length]
    dots[:] = 0.0
    for start in range(0, length, BLOCK):
        for k in range(count + 1):
            dots[k] += _dot(new[start : start + BLOCK], basis[k * length + start :])
    allreduce_array(cycle.comm, dots[: count + 1], count + 1)
    rest = dots[count]
    for k in range(count):
        rest -= (dots[k] / krylov.lengths[k]) ** 2
        dots[k] /= krylov.lengths[k] ** 2
    krylov.lengths[count] = math.sqrt(max(rest, 0.0))
    return rest > CANCELLATION * dots[count]


@inner
def _orthogonalise(cycle: Cycle, krylov: Krylov, count: int) -> None:
    """Subtract the multiples that `_project` found from the next vector, and measure it."""
    length, dots = cycle.fields * cycle.levels[0].size, krylov.dots
    basis, dots[count] = cycle.pool[krylov.basis :], 0.0
    new = basis[count * length :][:length]
    for start in range(0, length, BLOCK):
        block = new[start : start + BLOCK]
        for k in range(count):
            _combine(block, 1.0, basis[k * length + start :], -dots[k])
        dots[count] += _dot(block, block)
    allreduce_array(cycle.comm, dots[count : count + 1], 1)
    krylov.lengths[count] = math.sqrt(dots[count])


@inner
def _rotate(krylov: Krylov, j: int) -> float:
    """Add column j to the Hessenberg matrix by Givens rotations. Return the residual's norm."""
    column, rotated_rhs = krylov.hessenberg[j], krylov.rotated_rhs
    for k in range(j + 1):
        column[k] = ((k == j) - krylov.dots[k]) * krylov.lengths[k]
    column[j + 1] = -krylov.lengths[j + 1]
    for k in range(j + 1):
        if k == j:
            size = math.hypot(column[j], column[j + 1])
            krylov.rotations[j, 0], krylov.rotations[j, 1] = column[j] / size, column[j + 1] / size
        c, s = krylov.rotations[k, 0], krylov.rotations[k, 1]
        column[k], column[k + 1] = (
            c * column[k] + s * column[k + 1],
            c * column[k + 1] - s * column[k],
        )
    rotated_rhs[j], rotated_rhs[j + 1] = (
        krylov.rotations[j, 0] * rotated_rhs[j],
        -krylov.rotations[j, 1] * rotated_rhs[j],
    )
    return abs(rotated_rhs[j + 1])


@inner
def _build_solution(cycle: Cycle, krylov: Krylov, count: int) -> None:
    """Overwrite the first direction with the best combination of the first `count`."""
    length, y = cycle.fields * cycle.levels[0].size, krylov.rotated_rhs
    for j in range(count - 1, -1, -1):
        for k in range(j + 1, count):
            y[j] -= krylov.hessenberg[k, j] * y[k]
        y[j] /= krylov.hessenberg[j, j]
    directions = cycle.pool[krylov.directions :]
    for start in range(0, length, BLOCK):
        block = directions[start : min(length, start + BLOCK)]
        for k in range(min(1, count - 1), count):
            _combine(
                block, y[0] if k <= 1 else 1.0, directions[k * length + start :], y[k] * (k > 0)
            )


@inner
def solve(
    cycle: Cycle, krylov: Krylov, r: Rows, size: float, rtol: float, x: Vector
) -> tuple[float, int]:
    """Set x = Jacobian⁻¹ r, to the relative tolerance `rtol`. `size` is the `norm` of r.

    Return the share of r that is left, or NaN if the iteration stalled, and the number of cycles.
    """
    if size == 0:
        x.all[:] = 0.0
        return 0.0, 0
    length, basis, directions = cycle.fields * cycle.levels[0].size, krylov.basis, krylov.directions
    scaling.load(cycle, r, size, basis)
    _weigh_vector(cycle, basis, False)
    remaining, cycles, defect = 1.0, 0, krylov.defect
    while True:
        at_restart, count = remaining, 0
        krylov.lengths[0] = krylov.rotated_rhs[0] = remaining
        while remaining > rtol and count < len(krylov.hessenberg):
            v, z = basis + count * length, directions + count * length
            _weigh_vector(cycle, v, True)
            vcycle.run(cycle.addresses, v, z, sweeping.NOWHERE if defect.struct else v + length)
            _complete_residual(cycle, krylov, v, z, v + length)
            count += 1
            trusted = _project(cycle, krylov, count)
            if not trusted:
                _orthogonalise(cycle, krylov, count)
            remaining = _rotate(krylov, count - 1)
            if trusted and remaining > rtol and count < len(krylov.hessenberg):
                _orthogonalise(cycle, krylov, count)
        _build_solution(cycle, krylov, count)
        halo.fill(cycle, cycle.levels[0], directions, cycle.fields)  # equal to the last bit
        scaling.store(cycle, directions, size, x, cycles > 0)
        if defect.struct:
            call(defect.finish, defect.struct, ())
        cycles += count
        if remaining <= rtol:
            return remaining, cycles
        _weigh_vector(cycle, basis, True)
        sweeping.residual(cycle, 0, basis, directions, basis + length)
        _complete_residual(cycle, krylov, basis, directions, basis + length)
        new, old = cycle.pool[basis + length :][:length], cycle.pool[basis:]
        for i in range(length):
            old[i] = new[i]
        krylov.dots[0] = 0.0
        for start in range(0, length, BLOCK):
            krylov.dots[0] += _dot(new[start : start + BLOCK], new[start:])
        allreduce_array(cycle.comm, krylov.dots[:1], 1)
        remaining = math.sqrt(krylov.dots[0])
        if remaining <= rtol:
            return remaining, cycles
        if not (remaining < STALL_RATIO * at_restart and cycles < MAX_ITERATIONS):
            return math.nan, cycles
