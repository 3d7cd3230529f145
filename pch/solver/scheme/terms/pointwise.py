"""Evaluating the formulas that several fields share, node by node.

Their values go straight into the parts' arrays, such as `Bulk.quotient`. Their derivatives join the
unknowns of one node, so each is a *diagonal* of one block of the Jacobian.
"""

from typing import NamedTuple

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.platform.jit import doubles_at, inner, kernel, summing
from pch.platform.jit.dense import invert
from pch.platform.jit.structs import Several
from pch.platform.parallel.compiled import KernelComm, allreduce_array
from pch.problem.formulas.machine import NodeLoop, run_loop
from pch.solver.scheme.system import System
from pch.solver.scheme.terms import (
    ASSEMBLE,
    BOOK,
    FILL,
    LINEARISE,
    MULTIPLY,
    RESPOND,
    Interval,
    Term,
)

SCALARS = ("t", "t.start", "t.end")  # the first numbers of each loop
BLOCK = 1024  # nodes whose unknowns stay in the cache while all diagonals pass


class Diagonal(NamedTuple):
    """The block in which a diagonal lies."""

    row: int  # the part whose equation it is
    in_mass: bool  # the mass equation, or else the potential's
    column: int  # the part in whose unknown it is the derivative
    in_p: bool = False  # in P, or else in V


class Formulas(NamedTuple):
    """Some shared formulas on one set of nodes, compiled."""

    fill: NodeLoop
    linearise: NodeLoop
    book: NodeLoop  # fills `work`
    work: Floats
    p_places: Ints  # from where among the unknowns `p` is gathered, if a formula needs it
    p: Floats
    change_places: Ints  # and `changes`, which has the V − U that `book` needs
    changes: Floats
    # On a wall, `linearise` fills `slopes`, whose rows are then added to these diagonals:
    nodes: Ints
    slopes: Floats
    diagonals: Ints


class _Pointwise(NamedTuple):
    """What the kernel works on."""

    interval: Interval
    comm: KernelComm
    systems: Several[System]
    formulas: Several[Formulas]
    blocks: Ints  # a row for each diagonal: its Diagonal, and its first row and column in a Vector
    diagonals: Floats  # their values at the owned nodes
    starts: Ints  # of each part's P in a Vector, and then the Vector's length
    response: Floats  # the derivative of each part's inflow in a uniform shift of each V
    table: Floats  # room to invert such a matrix
    curvatures: Floats  # as in Terms, or empty


def pointwise_term(
    interval: Interval,
    comm: KernelComm,
    systems: Several[System],
    formulas: list[Formulas],
    diagonals: tuple[list[Diagonal], Floats],
    places: tuple[Ints, Ints],
    curvatures: Floats,
) -> Term:
    """Return the term. `places` has where each part's P, and its V − U, begin in a Vector."""
    (blocks, values), (p_at, change_at), count = diagonals, places, len(systems)
    firsts = [
        ((p_at if in_mass else change_at)[i], (p_at if in_p else change_at)[j])
        for i, in_mass, j, in_p in blocks
    ]
    table = np.array([(*a, *b) for a, b in zip(blocks, firsts, strict=True)], int).reshape(-1, 6)
    starts, nodes = (
        np.r_[p_at, change_at[-1] + len(systems[0].bulk.new)],
        np.arange(values.shape[1]),
    )
    scratch = np.zeros((count, count)), np.zeros((count, 2 * count))
    work = _Pointwise(
        interval, comm, systems, Several(formulas), table, values, starts, *scratch, curvatures
    )
    return Term(
        _run,
        work,
        positions=lambda: [(row + nodes, column + nodes) for row, column in firsts],
        entries=values.size,
    )


@inner
def _evaluate(loop: NodeLoop, t: float, interval: Interval) -> None:
    loop.numbers[0], loop.numbers[1], loop.numbers[2] = t, interval.start, interval.end
    run_loop(loop)


@summing
def _total(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@summing
def _sizes(slopes: Floats, values: Floats, least: float, p: Floats) -> tuple[float, float]:
    """Return the sum of |slopes| · (|values| + least), and the same weighted by P."""
    total = weighted = 0.0
    for i in range(len(slopes)):
        size = abs(slopes[i]) * (abs(values[i]) + least)
        total, weighted = total + size, weighted + size * p[i]
    return total, weighted


@inner
def _linearise(work: _Pointwise, x: Floats) -> None:
    for row in work.diagonals:
        row[:] = 0.0
    for k in range(len(work.formulas)):
        one = work.formulas[k]
        _evaluate(one.linearise, one.fill.numbers[0], work.interval)
        for n, number in enumerate(one.diagonals):
            for site, i in enumerate(one.nodes):
                work.diagonals[number, i] += one.slopes[n, site]
    for k in range(len(work.systems)):
        work.response[k] = 0.0
        work.systems[k].drive.sensitivity[:] = 0.0
    for number, slopes in enumerate(work.diagonals):
        i, in_mass, j, in_p, _, column = work.blocks[number]
        system = work.systems[i]
        if in_mass and system.bulk.conserved:  # then these are −W s′/2 and −B j′/2
            values = x[column:] if in_p else work.systems[j].bulk.mean
            least = 0.0 if in_p else work.systems[j].least
            total, weighted = _sizes(slopes, values, least, x[work.starts[i] :])
            system.drive.sensitivity[0] += (2 - in_p) * total
            system.drive.sensitivity[1] += (2 - in_p) * weighted
            work.response[i, j] -= 0.0 if in_p else _total(slopes)
        elif i == j and not in_mass and len(work.curvatures):
            largest, weight = 0.0, work.systems[0].bulk.weight
            for n in range(len(slopes)):
                largest = max(largest, -2 * slopes[n] / weight[n])
            work.curvatures[i] = largest


@inner
def _multiply(work: _Pointwise, x: Floats, out: Floats) -> None:
    for start in range(0, work.diagonals.shape[1], BLOCK):
        for number in range(len(work.diagonals)):
            slopes = work.diagonals[number, start : start + BLOCK]
            result = out[work.blocks[number, 4] + start :]
            given = x[work.blocks[number, 5] + start :]
            for i in range(len(slopes)):
                result[i] += slopes[i] * given[i]


@inner
def _respond(work: _Pointwise, dt: float, shifts: Floats, weights: Floats) -> None:
    """Correct the shifts that would remove each part's excess of mass, for the sources' response.

    It is collective. Where the sources would multiply the shifts,
    which only an unstable reaction does, they are left as they are.
    """
    count, table = len(shifts), work.table
    for i in range(count):
        for j in range(count):
            table[i, j] = work.response[i, j]
        if work.systems[i].drive.active:
            allreduce_array(work.comm, table[i, :count], count)
        for j in range(count):
            is_free = weights[i] != 0 and weights[j] != 0
            table[i, j] = (i == j) - (dt * table[i, j] / weights[i] if is_free else 0.0)
    invert(table)
    for i in range(count):
        if not 0 < table[i, count + i] < 2:
            return
    for i in range(count):
        table[i, 0] = 0.0
        for j in range(count):
            table[i, 0] += table[i, count + j] * shifts[j]
    for i in range(count):
        shifts[i] = table[i, 0]


@kernel
def _run(work: _Pointwise, operation: int, t: float, x_at: int, old_at: int, out_at: int) -> int:
    size, count = work.starts[-1], len(work.systems)
    x = doubles_at(x_at, size)
    if operation == FILL:
        for k in range(len(work.formulas)):
            one = work.formulas[k]
            for n, place in enumerate(one.p_places):
                one.p[n] = x[place]
            _evaluate(one.fill, t, work.interval)
    elif operation == LINEARISE:
        _linearise(work, x)
    elif operation == BOOK:
        for k in range(len(work.formulas)):
            one = work.formulas[k]
            for n, place in enumerate(one.change_places):
                one.changes[n] = x[place]
            _evaluate(one.book, t, work.interval)
            work.interval.work += _total(one.work)
    elif operation == MULTIPLY:
        _multiply(work, x, doubles_at(out_at, size))
    elif operation == ASSEMBLE:
        given = doubles_at(work.diagonals.ctypes.data, work.diagonals.size)
        entries = doubles_at(out_at, len(given))
        for k in range(len(given)):
            entries[k] = given[k]
    elif operation == RESPOND:
        _respond(work, t, doubles_at(x_at, count), doubles_at(old_at, count))
    return 0
