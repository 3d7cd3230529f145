"""Deriving the terms that join a mixture's parts from its shared formulas.

In the graphs here, a field's name stands for Ā, "a.old" for its U and "a.new" for its V.
"a.change" is the unknown V − U, which has more digits than their difference.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.platform.jit.structs import Several
from pch.platform.parallel.compiled import KernelComm
from pch.problem.formulas import graph
from pch.problem.formulas.discrete import discrete_gradient
from pch.problem.formulas.graph import ONE, ZERO, Node, apply, graph_of, variable
from pch.problem.formulas.machine import Assignment, compile_loop
from pch.problem.geometry import AXES
from pch.problem.mixture import Mixture
from pch.problem.pde import LEAST_AT_WALLS, MOBILITY_ROUNDING
from pch.solver.scheme.layout import OldLevels, Patches
from pch.solver.scheme.system import System
from pch.solver.scheme.terms import Interval, Term
from pch.solver.scheme.terms.cross import Link, cross_term
from pch.solver.scheme.terms.exchange import conductance, exchange_term
from pch.solver.scheme.terms.guards import guards_term
from pch.solver.scheme.terms.pointwise import SCALARS, Diagonal, Formulas, pointwise_term
from pch.solver.scheme.terms.rules import REPULSION

WEIGHT, P = variable("weight."), variable("p")  # W or B, and one part's P


@dataclass
class _Group:
    """Shared formulas on one set of nodes, before they are compiled."""

    wall: int | None = None  # they hold at this wall's owned sites,
    has_ghosts: bool = False  # or else at the owned nodes, or with this at all local ones
    p_of: int | None = None  # the part whose P they use
    values: list[Assignment] = field(default_factory=list)  # written for each residual
    kept: list[Assignment] = field(default_factory=list)  # and for each Jacobian
    slopes: dict[Diagonal, Node] = field(default_factory=dict)
    work: Node = ZERO  # done at a node over the step


class Sharing:
    """The maker of the `terms` that join the parts. It keeps the arrays that those work on."""

    def __init__(
        self,
        mixture: Mixture,
        patches: Patches,
        systems: Several[System],
        old: OldLevels,
        interval: Interval,
        comm: KernelComm,
    ) -> None:
        self._mixture, self._patches, self._systems, self._old = mixture, patches, systems, old
        self._inputs: list[dict[str, Floats]] = []
        self.terms, self.links, self.curvatures = list[Term](), list[Link](), np.zeros(0)
        self.blocks, self.diagonals, self.refills = list[Diagonal](), np.zeros((0, 0)), False
        if len(patches) == 1:
            return
        patch, hosts = patches[0], {k: s.host for k, s in enumerate(systems) if s.host != k}
        drops = {k: np.zeros(len(patch.wall_weight)) for k in hosts}
        groups = [*self._energies(), *self._drives(), *self._mobilities(), *self._drops(drops)]
        self.blocks = sorted({block for group in groups for block in group.slopes})
        self.diagonals = np.zeros((len(self.blocks), len(patch.weight)))
        if has_guards := any(mixture.guards.values()):
            self.curvatures = np.zeros(len(patches))
        p_at = np.array([one.start for one in patches])
        places = p_at, p_at + [one.first_change for one in patches]
        formulas, diagonals = (
            list(map(self._compiled, groups or [_Group()])),
            (self.blocks, self.diagonals),
        )
        self.terms.append(
            pointwise_term(interval, comm, systems, formulas, diagonals, places, self.curvatures)
        )
        if self.links:
            pivots = Assignment(self._least_pivot(), np.zeros(len(patch.nodes)))
            outputs, inputs = [pivots] * bool(pivots.formula.variables), self._at(_Group())[1]
            inputs |= self._coordinates(np.arange(len(patch.weight)), [pivots.formula])
            loop = compile_loop(outputs, len(patch.weight), inputs, ())
            self.terms.append(
                cross_term(mixture, patches, systems, self.links, interval, (loop, pivots.array))
            )
        for k, host in hosts.items():
            given = (patches[k], patches[host]), systems[k].bulk.diffusive, interval, drops[k]
            self.terms.append(exchange_term(mixture.parts[k], *given))
        if has_guards:
            self.terms.append(guards_term(mixture, patch, interval))
        self.refills = bool(hosts) or any(len(link.m) for link in self.links)
        self.refills |= any(i == j for i, j in mixture.mobility)

    def _levels(self) -> tuple[dict[str, Node], dict[str, Node]]:
        names = self._mixture.names
        return {n: variable(f"{n}.old") for n in names}, {n: variable(f"{n}.new") for n in names}

    def _rule(self, energy: Node, guards: list[Node]) -> tuple[list[Node], Node]:
        """Return what takes the place of dF/d(V,U) for each part, and the work that it leaves.

        They follow `rules.py`, whose rule for F in t comes of taking the step's share as a field.
        """
        (old, new), names, temperature = (
            self._levels(),
            self._mixture.names,
            self._mixture.temperature,
        )
        times = [{"t": variable(name)} for name in SCALARS[1:]]
        start, end = (graph.substituted([energy], at)[0] for at in times)
        linear_in_time = start + variable("share.") * (end - start)
        gradient = discrete_gradient(linear_in_time, old | {"share.": ZERO}, new | {"share.": ONE})
        *exact, work = (gradient.get(name, ZERO) for name in (*names, "share."))
        if not temperature:
            return exact, work
        logarithms = sum((apply("log", apply("abs", guard)) for guard in guards), ZERO)
        repulsion = apply("where", WEIGHT, graph.parameter(REPULSION * temperature) / WEIGHT, 0)
        repelled = energy - repulsion * logarithms
        forces = [graph.derivatives([repelled], name)[0] for name in names]
        ends = graph.substituted(forces, old | times[0]), graph.substituted(forces, new | times[1])
        trapezoid = [(before + after) / 2 for before, after in zip(*ends, strict=True)]
        for name, quotient, rule in zip(names, exact, trapezoid, strict=True):
            work += (quotient - rule) * variable(f"{name}.change")
        return trapezoid, work

    def _energies(self) -> Iterator[_Group]:
        mixture = self._mixture
        for wall, energy in mixture.energies.items():
            quotients, work = self._rule(graph_of(energy.formula), mixture.guards[wall])
            group = _Group(wall, work=WEIGHT * work)
            sites = slice(None) if wall is None else self._patches[0].sites_of(wall)
            for system, quotient in zip(self._systems, quotients, strict=True):
                if quotient is not ZERO:
                    own = system.bulk if wall is None else system.wall
                    group.values.append(Assignment(quotient, own.quotient[sites]))
            for j, name in enumerate(mixture.names):
                for i, slope in enumerate(graph.derivatives(quotients, f"{name}.new")):
                    if slope is not ZERO:
                        group.slopes[Diagonal(i, False, j)] = -WEIGHT * slope
            yield group

    def _in_mass(self, part: int, term: Node) -> dict[Diagonal, Node]:
        """Return the derivatives of a term in Ā and P that is added to a part's mass residual."""
        found = {Diagonal(part, True, part, in_p=True): graph.derivatives([term], "p")[0]}
        for j, name in enumerate(self._mixture.names):
            found[Diagonal(part, True, j)] = graph.derivatives([term], name)[0] * 0.5
        return {block: slope for block, slope in found.items() if slope is not ZERO}

    def _drives(self) -> Iterator[_Group]:
        if sources := self._mixture.sources:
            group = _Group()
            for i, given in sources.items():
                source = graph_of(given.formula)
                group.values.append(Assignment(source, self._systems[i].drive.source))
                group.slopes |= self._in_mass(i, -WEIGHT * source)
            yield group
        for (i, wall), given in self._mixture.fluxes.items():
            flux, own = graph_of(given.formula), self._patches[0].sites_of(wall)
            values = [Assignment(flux, self._systems[i].drive.flux[own])]
            yield _Group(wall, p_of=i, values=values, slopes=self._in_mass(i, -WEIGHT * flux))

    def _mobilities(self) -> Iterator[_Group]:
        """Yield the groups for the shared entries of the mobility, and fill `links`."""
        mixture, size, group = self._mixture, len(self._patches[0].nodes), _Group(has_ghosts=True)
        for i, j in sorted({*mixture.gamma, *mixture.mobility}):
            m, bulk = self._mixture.mobility_graph(i, j), self._systems[i].bulk
            varies = bool(m.variables) or i == j
            values, kept = bulk.m if i == j else np.zeros(size * varies), np.zeros(size * varies)
            group.values += [Assignment(m, values)] * varies
            if i == j and not bulk.conserved:  # its derivative in P is among the part's own
                slopes = self._in_mass(i, WEIGHT * P * m)
                yield _Group(p_of=i, slopes={b: s for b, s in slopes.items() if not b.in_p})
                continue
            parts = np.flatnonzero([name in m.variables for name in mixture.names])
            slopes_of_m = np.zeros((len(parts), size))
            group.kept += [Assignment(m, kept)] * varies
            for k, row in zip(parts, slopes_of_m, strict=True):
                group.kept.append(Assignment(graph.derivatives([m], mixture.names[k])[0], row))
            constant = 0.0 if varies else float(graph.evaluate([m], {})[0])
            given = (
                float(mixture.gamma.get((i, j), 0.0)),
                constant,
                values,
                kept,
                parts,
                slopes_of_m,
            )
            self.links += [Link(a, b, *given) for a, b in dict.fromkeys(((i, j), (j, i)))]
        if group.values:
            yield group

    def _least_pivot(self) -> Node:
        """Return the least pivot of the mobility matrix, with an allowance for rounding."""
        joined = sorted({k for i, j in self._mixture.mobility if i != j for k in (i, j)})
        rest = {
            (i, j): self._mixture.mobility_graph(i, j) for i in joined for j in joined if i <= j
        }
        least = graph.ONE
        for k in joined:
            pivot = rest[k, k] - graph.parameter(MOBILITY_ROUNDING * self._systems[k].bulk.mobility)
            least = apply("min", pivot, least)
            for i, j in rest:
                rest[i, j] -= rest[k, i] * rest[k, j] / pivot if i > k else ZERO
        return least

    def _drops(self, drops: dict[int, Floats]) -> Iterator[_Group]:
        """Yield the groups for the drops of `exchange.py`."""
        for k, out in drops.items():
            host, usual = self._systems[k].host, self._systems[k].bulk.diffusive
            m = apply(
                "max",
                self._mixture.mobility_graph(host, host),
                graph.parameter(LEAST_AT_WALLS * usual),
            )
            for number, wall in enumerate(self._mixture.parts[k].walls):
                if 0 < wall.resistance < np.inf:
                    g, own = conductance(wall, usual, 0.0), self._patches[k].sites_of(number)
                    drop = WEIGHT * graph.parameter(g * usual) / m * P
                    values = [Assignment(drop, out[own])]
                    yield _Group(number, p_of=k, values=values, slopes=self._in_mass(k, drop))

    def _at(self, group: _Group) -> tuple[Ints, dict[str, Floats]]:
        """Return a group's local nodes, and the arrays of the fields and the weights there."""
        patch, inputs = self._patches[0], {}
        own = slice(None) if group.wall is None else patch.sites_of(group.wall)
        for name, system, old in zip(
            self._mixture.names, self._systems, self._old.parts, strict=True
        ):
            at = system.bulk if group.wall is None else system.wall
            inputs[name], inputs[f"{name}.new"] = at.mean[own], at.new[own]
            inputs[f"{name}.old"] = old.u if group.wall is None else system.wall.old[own]
        if group.wall is not None:
            return patch.site_nodes[own], inputs | {WEIGHT.value: patch.wall_weight[own]}
        nodes = np.arange(len(patch.nodes if group.has_ghosts else patch.weight))
        return nodes, inputs | {WEIGHT.value: patch.weight}

    def _coordinates(self, nodes: Ints, formulas: list[Node]) -> dict[str, Floats]:
        """Return those of x, y and z at some local nodes that the formulas use."""
        used = {axis for axis in AXES for formula in formulas if axis in formula.variables}
        points = self._mixture.grid.points(self._patches[0].nodes[nodes[: len(nodes) * bool(used)]])
        self._inputs.append({a: points[:, k].copy() for k, a in enumerate(AXES) if a in used})
        return self._inputs[-1]

    def _compiled(self, group: _Group) -> Formulas:
        nodes, inputs = self._at(group)
        p_places = nodes[:0] if group.p_of is None else self._patches[group.p_of].start + nodes
        p, work = np.zeros(len(p_places)), np.zeros(len(nodes) * (group.work is not ZERO))
        booked = {
            name: patch.start + patch.first_change + nodes
            for own, patch in zip(self._mixture.names, self._patches, strict=True)
            if (name := f"{own}.change") in group.work.variables
        }
        changes = np.zeros((len(booked), len(nodes)))
        inputs |= dict(zip(booked, changes, strict=True))
        gathered = np.array(list(booked.values()), int).reshape(-1), changes.reshape(-1)
        on_wall, rows = group.wall is not None, list(map(self.blocks.index, group.slopes))
        scratch = np.zeros((len(rows) * on_wall, len(nodes)))
        slopes = [
            Assignment(slope, scratch[n] if on_wall else self.diagonals[rows[n]], adds=not on_wall)
            for n, slope in enumerate(group.slopes.values())
        ]
        stages = group.values, group.kept + slopes, [Assignment(group.work, work)] * bool(len(work))
        inputs |= self._coordinates(nodes, [one.formula for stage in stages for one in stage])
        loops = (compile_loop(stage, len(nodes), inputs | {"p": p}, SCALARS) for stage in stages)
        places = np.array(nodes[: len(nodes) * on_wall], int), scratch
        diagonals = np.array(rows * on_wall, int)
        return Formulas._make(
            (*loops, work, np.array(p_places, int), p, *gathered, *places, diagonals)
        )
