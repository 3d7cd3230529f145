"""Listing the entries of the matrices Q, R, M, C and Γ, and where their values come from."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pch.platform.arrays import Floats, Ints
from pch.platform.jit.structs import Several
from pch.solver.linear.cycle import walls
from pch.solver.linear.cycle.blocks.formulas import (
    CONSTANT,
    FIRST_FACTOR,
    GAMMA,
    C,
    Entry,
    LevelLoop,
    M,
    Q,
    R,
    Smoother,
)
from pch.solver.linear.cycle.layout import Cycle, Singles
from pch.solver.scheme.builder import SchemeBuilder


class Load(NamedTuple):
    """An array of the linearisation that is added to an entry's field."""

    entry: int
    values: Floats  # at the owned nodes
    has_weight: bool  # whether they include W


class Blocks(NamedTuple):
    """Everything that the smoother works on."""

    cycle: Cycle
    entries: Ints  # a row for each, with the columns of Entry
    constants: Floats  # its value if it is constant, unscaled
    factors: Floats  # what scales it for the present Jacobian, times that value
    loads: Several[Load]
    loaded: int  # how many fields the entries have. The inverse of each node's block follows them.
    hosts: Ints  # as in System
    means: Floats  # two rows for the parts: |C| away from the walls, and −∂j/∂p
    loops: Several[LevelLoop]  # by the mode
    numbers: Singles  # those of the loops
    # For the walls. A link is a row and a column of a node's block, the entry of M or Γ and the
    # column of `WallTables.given` that join those at neighbouring nodes (or −1), and its part.
    links: Ints
    local: Singles  # for each node, the terms in its own unknowns
    inverse: Singles  # the inverse of its whole block
    is_used: NDArray[np.bool_]  # which of its unknowns exist
    sides: Singles  # each link's factors on the differences from the six neighbours
    table: Floats  # room to invert a block
    scratch: Singles  # and for a node's residuals


class EntryList:
    """The maker of a scheme's Blocks, which first tells how many `fields` each level needs."""

    def __init__(self, builder: SchemeBuilder) -> None:
        self._systems, sharing = builder.scheme.systems, builder.sharing
        self._constants: dict[tuple[int, int, int], float] = {}
        self._arrays: dict[tuple[int, int, int], list[tuple[Floats, bool]]] = {}
        for k, (system, at) in enumerate(
            zip(self._systems, builder.linearisation.parts, strict=True)
        ):
            bulk = system.bulk
            self._add((C, k, k), at.diagonal, True)
            if system.host == k:
                self._constants[GAMMA, k, k] = bulk.gamma
                if len(system.drive.source_slope) or not bulk.conserved:
                    self._add((Q, k, k), at.mass_diagonal, True)
                self._add_mobility((M if bulk.conserved else R, k, k), bulk.mobility, at.mobility)
        for link in (link for link in sharing.links if link.i != link.j):
            self._constants[GAMMA, link.i, link.j] = link.gamma
            self._add_mobility((M, link.i, link.j), link.mobility, link.kept_m)
        for (i, in_mass, j, in_p), values in zip(sharing.blocks, sharing.diagonals, strict=True):
            self._add((R if in_p else Q if in_mass else C, i, j), values, True)
        self.fields = len(self._arrays) + len(self._systems) ** 2

    def _add(self, entry: tuple[int, int, int], values: Floats, has_weight: bool) -> None:
        if len(values):
            self._arrays.setdefault(entry, []).append((values, has_weight))

    def _add_mobility(self, entry: tuple[int, int, int], usual: float, values: Floats) -> None:
        self._add(entry, values, False)
        self._constants[entry] = 0.0 if len(values) else usual

    def blocks(self, cycle: Cycle) -> Blocks:
        constants = {entry: value for entry, value in self._constants.items() if value}
        firsts, n, count = [part.first for part in cycle.parts], cycle.fields, len(cycle.parts)
        fields = [*enumerate(self._arrays), *((CONSTANT, entry) for entry in constants)]
        entries = [Entry(*entry, field) for field, entry in fields]
        loads = [
            Load(number, *one)
            for number, (field, entry) in enumerate(fields)
            for one in (self._arrays[entry] if field != CONSTANT else ())
        ]
        links = [
            (firsts[i] + (kind == GAMMA), firsts[j] + (kind == GAMMA), number, -1, i)
            for number, (kind, i, j, *_) in enumerate(entries)
            if kind in (M, GAMMA)
        ]
        for k, (first, end) in enumerate(zip(firsts, [*firsts[1:], n], strict=True)):
            columns = (walls.SHARED_MOBILITY, walls.KAPPA, walls.OWN_MOBILITY)[: end - first]
            links += [(row, row, -1, column, k) for row, column in enumerate(columns, start=first)]
        nodes, hosts = len(cycle.walls.places), [system.host for system in self._systems]
        smoother = Smoother(entries, [*firsts, n], hosts, len(self._arrays), cycle.first_axis)
        return Blocks(
            cycle,
            np.array(entries, int),
            np.array([constants[entry] if field == CONSTANT else 1.0 for field, entry in fields]),
            np.zeros(len(entries)),
            Several(loads),
            len(self._arrays),
            np.array(hosts),
            np.zeros((2, count)),
            Several(smoother.loops()),
            np.zeros(FIRST_FACTOR + len(entries), np.float32),
            np.array(links, int),
            np.zeros((nodes, n, n), np.float32),
            np.zeros((nodes, n, n), np.float32),
            np.zeros((nodes, n), bool),
            np.zeros((nodes, len(links), 6), np.float32),
            np.zeros((n, 2 * n)),
            np.zeros(n, np.float32),
        )
