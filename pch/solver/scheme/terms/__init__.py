"""Terms that only some problems have. They are called by address, so no other compiles them.

rules         F or G that varies, or that noise needs by the trapezoid rule
kinetics      a flux through a wall that depends on u and p
advection     a given flow
noise         thermal noise, with its `channels` and its `drift`
shared_noise  that of a mobility which fields share
pointwise     the formulas that several fields share, as `shared.py` derives them
cross         the entries of γ and of the mobility that join two fields
exchange      mass that passes between a field and a wall's own value of it
guards        keeping V inside the domain of a shared F or G

Each is one kernel `(work, operation, t, x, old, out)`, whose last three arguments are addresses of
arrays. It carries out those of the operations below that concern it. A term of one part
sees that part's arrays, and those from `shared_noise` on see those of all parts.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pch.platform.arrays import Floats, Ints
from pch.platform.jit import inner
from pch.platform.jit.records import Record
from pch.platform.jit.structs import Struct, call

# `old` is always U, at the local nodes. Unless it says otherwise, x is the unknowns.
BEGIN = 0  # prepare an attempt at a step; x is the level before U
FILL = 1  # fill arrays that the scheme's own terms read; V, Ā and m(Ā) are known
ADD = 2  # add to the residuals in `out`
LINEARISE = 3  # write the term's own couplings into `out`, after a residual at x
BOOK = 4  # add to the step's `work` and `dissipated`, after a residual at its solution
DISSIPATE = 5  # add to the Interval's `in_bulk`, `at_walls` and `negatives`, after a FILL at x
# A term may keep a linearisation of its own, if it has too many entries to list them as couplings:
MULTIPLY = 6  # add that part of the Jacobian, times x, to `out`
ASSEMBLE = 7  # write its entries into `out`, in the order of `Term.positions`
RESPOND = 8  # see `conserving.conserve_mass`
# For the guards, x is a change of the level `old`:
REACH = 9  # set the Interval's `toward`, `moved` and `swing` for t · x; `out` is another level
SHORTEN = 10  # after REACH, shorten x at each node so that it goes at most the share t to an edge
RETREAT = 11  # after REACH, set x to 0 at each node where it goes further than that

Positions = tuple[Ints, Ints]  # rows and columns
Triplets = tuple[Ints, Ints, Floats]  # and values
Places = NDArray[np.uint32]
NO_PLACES: Places = np.zeros(0, np.uint32)


class Interval(Record):
    """The step that is being solved, and what the terms report of it on this patch."""

    start: float
    end: float
    dt: float
    number: int  # of the steps before it
    holds_mobility: bool  # whether the noise's m keeps its last values, and so has no slope
    work: float
    dissipated: float  # at the walls, beyond what `flows.dissipation` finds
    in_bulk: float  # what `flows.dissipation` adds to the parts' own sums, over Δt
    at_walls: float
    negatives: int  # the nodes at which the mobility is an indefinite matrix
    toward: float  # the largest share of its way to an edge that any node goes
    moved: float  # the largest change of a distance from an edge, as a share of it
    swing: float  # as in EdgeRinging


class Term(NamedTuple):
    """One term: its kernel, what that works on, and where it adds entries to the Jacobian."""

    kernel: Callable[..., int]
    work: tuple[Any, ...]
    rows: Places = NO_PLACES  # places in the patch's arrays; an entry may be listed more than once
    columns: Places = NO_PLACES
    # Only a solver that assembles the Jacobian calls these two:
    constants: Callable[[], list[Triplets]] = list  # the entries that never change
    positions: Callable[[], list[Positions]] = list  # where those lie that ASSEMBLE writes
    entries: int = 0  # and their number
    start: int = 0  # where the arrays that it sees begin among all unknowns
    level: int = 0  # and in a level of all parts


class Terms(NamedTuple):
    """All terms of a scheme, for kernels. The entries that they list are called couplings."""

    # A row for each: its kernel's address, its Struct's, its first coupling, its first entry, and
    # its `start` and `level`
    calls: Ints
    interval: Interval
    rows: Places  # of the couplings, among all unknowns
    columns: Places
    curvatures: Floats  # each part's largest F″, if F is shared and has edges


def compile_terms(
    terms: list[Term], interval: Interval, curvatures: Floats
) -> tuple[Terms, list[Struct]]:
    """Compile the kernels. The Terms work for as long as the Structs are kept."""
    structs, calls, couplings, entries = [Struct(term.work) for term in terms], [], 0, 0
    for term, struct in zip(terms, structs, strict=True):
        code = struct.c_function(term.kernel, 0, 0.0, 0, 0, 0)
        calls.append((code, struct.address, couplings, entries, term.start, term.level))
        couplings, entries = couplings + len(term.rows), entries + term.entries
    rows = np.concatenate([NO_PLACES, *(term.rows + np.uint32(term.start) for term in terms)])
    columns = np.concatenate([NO_PLACES, *(t.columns + np.uint32(t.start) for t in terms)])
    table = np.array(calls, np.int64).reshape(-1, 6)
    return Terms(table, interval, rows, columns, curvatures), structs


@inner
def run_terms(terms: Terms, operation: int, t: float, x: Floats, old: Floats, out: Floats) -> None:
    """Have every term carry out an operation."""
    for k in range(len(terms.calls)):
        row = terms.calls[k]
        x_at = np.int64(x.ctypes.data) + 8 * row[5 if operation == BEGIN else 4]
        old_at = np.int64(old.ctypes.data) + 8 * row[5]
        first = row[2 if operation == LINEARISE else 3 if operation == ASSEMBLE else 4]
        call(row[0], row[1], (operation, t, x_at, old_at, np.int64(out.ctypes.data) + 8 * first))


@inner
def begin_terms(
    terms: Terms, times: tuple[float, float, float], number: int, older: Floats, old: Floats
) -> None:
    """Prepare the terms for a step with this start, end and Δt, which has so many before it."""
    interval = terms.interval
    interval.start, interval.end, interval.dt, interval.number = (
        times[0],
        times[1],
        times[2],
        number,
    )
    run_terms(terms, BEGIN, times[0], older, old, old)


@inner
def hold_mobility(terms: Terms, holds: bool) -> None:
    """Say whether m keeps its present values in the noise. Both laws hold for any m."""
    terms.interval.holds_mobility = holds


@inner
def book_terms(terms: Terms, x: Floats, old: Floats) -> float:
    """Return the terms' work over the step, and leave their `dissipated` in the Interval."""
    terms.interval.work = terms.interval.dissipated = 0.0
    run_terms(terms, BOOK, 0.0, x, old, old)
    return terms.interval.work


@inner
def work_at(place: int, added: float, x: Floats, first_change: int, dt: float) -> float:
    """Return the work of a term that adds so much to the residual at this place.

    It follows from the same sum of the equations as the law of energy in `flows.py`.
    """
    return added * x[place] * (1.0 if place >= first_change else -dt)
