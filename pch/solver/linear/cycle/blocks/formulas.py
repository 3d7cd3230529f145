"""The block smoother away from the walls, as formulas that are compiled for each mixture.

A node's own block is [[D, 1 + Q], [1, −E]], with D = R + d M and E = C + d Γ, where d is L's
diagonal. So a sweep needs only K = (1 + Q + D E)⁻¹, which has a field for each of its entries.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pch.platform.arrays import Ints
from pch.problem.formulas import graph
from pch.problem.formulas.graph import ZERO, Node, variable
from pch.problem.formulas.machine import compile_singles
from pch.solver.linear.cycle.stencil import FIRST, RESIDUAL, SWEEP

Q, R, M, C, GAMMA = range(5)  # the kinds of entry
CONSTANT = -1  # in place of a field's number
RHS, X, OUT, COEFFICIENTS = range(4)  # the groups of fields that a loop reads and writes
BLOCKS = 3  # in place of a pass's mode: the loop that writes 1 + Q + D E into K's fields
FIRST_FACTOR = 4  # a loop's numbers are ω, `Level.a`, and then each entry's factor


class Entry(NamedTuple):
    """An entry of one of the matrices that is not 0."""

    kind: int
    i: int
    j: int
    field: int  # among the level's coefficients, or CONSTANT


class Place(NamedTuple):
    """Where a loop finds a value: in a field, at the node or at a neighbour."""

    group: int
    field: int
    axis: int = 0
    shift: int = 0


class LevelLoop(NamedTuple):
    """A compiled loop over some nodes of any level."""

    code: int
    places: Ints  # a row for each of its arrays, with the columns of Place
    addresses: Ints  # room for theirs


class Smoother:
    """The formulas for these entries.

    `firsts` has the first field of each part in a vector, and then their number. K's fields follow
    those of the entries, from `first_inverse` on.
    """

    def __init__(
        self,
        entries: Sequence[Entry],
        firsts: Sequence[int],
        hosts: Sequence[int],
        first_inverse: int,
        first_axis: int,
    ) -> None:
        self._entries, self._firsts, self._hosts = entries, firsts, hosts
        self._parts, self._first_inverse = range(len(hosts)), first_inverse
        self._sides = list(itertools.product(range(first_axis, 3), (-1, 1)))
        self._names = [f"number {k}" for k in range(FIRST_FACTOR + len(entries))]
        self._omega, *numbers = map(variable, self._names)
        self._a, self._factors = numbers[:3], dict(zip(entries, numbers[3:], strict=True))
        self._places: dict[Node, Place] = {}

    def loops(self) -> list[LevelLoop]:
        """Compile the loops for FIRST, SWEEP, RESIDUAL and BLOCKS."""
        outputs = [*map(self._pass, (FIRST, SWEEP, RESIDUAL)), self._blocks()]
        return list(map(self._compiled, outputs))

    def _compiled(self, outputs: dict[Place, Node]) -> LevelLoop:
        read = [node for node in graph.in_order(outputs.values()) if node in self._places]
        code = compile_singles(list(outputs.values()), [node.value for node in read], self._names)
        places = np.array([*map(self._places.get, read), *outputs], int)
        return LevelLoop(code, places, np.zeros(len(places), int))

    def _read(self, *given: int) -> Node:
        node = variable(str(place := Place(*given)))
        self._places[node] = place
        return node

    def _row(self, i: int, *kinds: int) -> Iterable[Entry]:
        return (entry for entry in self._entries if entry.i == i and entry.kind in kinds)

    def _value(self, entry: Entry, *side: int) -> Node:
        if entry.field == CONSTANT:
            return self._factors[entry]
        return self._read(COEFFICIENTS, entry.field, *side)

    def _conductance(self, entry: Entry, side: tuple[int, int]) -> Node:
        """Return the factor that an entry of M or Γ puts on the difference from a neighbour."""
        if entry.field == CONSTANT:
            return self._a[side[0]] * self._value(entry)
        return self._a[side[0]] * 0.5 * (self._value(entry) + self._value(entry, *side))

    def _own(self, entry: Entry) -> Node:
        """Return an entry's part of the node's own block."""
        if entry.kind not in (M, GAMMA):
            return self._value(entry)
        return sum((self._conductance(entry, side) for side in self._sides), ZERO)

    def _applied(self, entry: Entry) -> Node:
        """Return an entry's term in the equations."""
        field = self._firsts[entry.j] + (entry.kind not in (R, M))
        u = self._read(X, field)
        if entry.kind not in (M, GAMMA):
            return self._value(entry) * u
        drops = {side: u - self._read(X, field, *side) for side in self._sides}
        if entry.field == CONSTANT:  # then all entries of a column share L u
            return self._value(entry) * sum((self._a[s[0]] * d for s, d in drops.items()), ZERO)
        return sum((self._conductance(entry, side) * drop for side, drop in drops.items()), ZERO)

    def _matrix(self, *kinds: int) -> list[list[Node]]:
        """Return what the entries of these kinds add to the node's own block."""
        matrix = [[ZERO for _ in self._parts] for _ in self._parts]
        for entry in self._entries:
            if entry.kind in kinds:
                matrix[entry.i][entry.j] += self._own(entry)
        return matrix

    def _inverse(self, i: int, j: int) -> Place:
        return Place(COEFFICIENTS, self._first_inverse + i * len(self._parts) + j)

    def _blocks(self) -> dict[Place, Node]:
        q, d, e = self._matrix(Q), self._matrix(R, M), self._matrix(C, GAMMA)
        return {
            self._inverse(i, j): _dot(d[i], [row[j] for row in e]) + q[i][j] + float(i == j)
            for i, j in itertools.product(self._parts, repeat=2)
        }

    def _pass(self, mode: int) -> dict[Place, Node]:
        """Return the results of `stencil.apply`. θ, and a wall's own value, get 0."""
        firsts = self._firsts[:-1]
        f, g = ([self._read(RHS, first + n) for first in firsts] for n in (0, 1))
        for i in self._parts if mode != FIRST else ():
            f[i] -= sum(map(self._applied, self._row(i, Q, R, M)), self._read(X, firsts[i] + 1))
            g[i] += sum(map(self._applied, self._row(i, C, GAMMA)), -self._read(X, firsts[i]))
        results = f, g
        if mode != RESIDUAL:
            d, e = self._matrix(R, M), self._matrix(C, GAMMA)
            rest = [f[i] - _dot(d[i], g) for i in self._parts]
            inverse = [[self._read(*self._inverse(i, j)) for j in self._parts] for i in self._parts]
            v = [_dot(row, rest) for row in inverse]
            p = [g[i] + _dot(e[i], v) for i in self._parts]
            results = [self._omega * one for one in p], [self._omega * one for one in v]
        found = {Place(OUT, field): ZERO for field in range(self._firsts[-1])}
        for i, n in itertools.product(self._parts, (0, 1)):
            if self._hosts[i] == i:
                before = self._read(X, firsts[i] + n) if mode == SWEEP else ZERO
                found[Place(OUT, firsts[i] + n)] = before + results[n][i]
        return found


def _dot(row: Sequence[Node], column: Sequence[Node]) -> Node:
    return sum((a * b for a, b in zip(row, column, strict=True)), ZERO)
