"""The thermal noise of a mobility that joins fields, or that depends on other fields.

The same channel of all those fields carries the fluxes √(2T/Δt) L ξ, where L Lᵀ = M̄ is the mean of
the mobility matrix over the channel's nodes. L is taken at Ā, and the drift that remains to add is

    T L Σ (∂L/∂uₖ)ᵀ g rₖ

The sum is over the fields k at each node, and rₖ is the rate of uₖ there for a unit flux of each
field. For one field these are the formulas of `noise.py` and `drift.py`.

In the graphs here, "a.0" stands for the Ā of the field a at a channel's first node.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.platform.jit import doubles_at, inner, kernel
from pch.platform.jit.random import ziggurat
from pch.platform.jit.structs import Several
from pch.problem.formulas import graph
from pch.problem.formulas.graph import ONE, ZERO, Node, apply, variable
from pch.problem.formulas.machine import Assignment, NodeLoop, compile_loop, run_loop
from pch.problem.geometry import AXES
from pch.problem.mixture import Mixture
from pch.solver.scheme.layout import Patches
from pch.solver.scheme.system import System
from pch.solver.scheme.terms import ADD, BEGIN, BOOK, LINEARISE, Interval, Term
from pch.solver.scheme.terms.channels import Channels, mobile_channels, owned_factors
from pch.solver.scheme.terms.drift import kept_share, make_drift
from pch.solver.scheme.terms.noise import draw, seed_of

SINGULAR = 1e-13  # a pivot below this share of its diagonal entry is the rounding error of 0
DT = variable("t.step")

Matrix = list[list[Node]]


class _SharedNoise(NamedTuple):
    """What the kernel works on. The last axis of each table runs over the channels."""

    interval: Interval
    systems: Several[System]
    temperature: float
    seeds: Ints  # of the fields
    widths: Floats  # of the ziggurat
    number: Ints
    places: Ints  # in a Vector, by field and node
    factors: Floats  # likewise; 0 in a row that another rank owns
    nodes: Ints
    columns: Ints  # a row for each Ā that M̄ uses: its part, and its row of `nodes`
    means: Floats  # their values
    kicks: Floats  # √(2T/Δt) ξ, by field
    drifts: Floats
    fluxes: Floats  # with the drifts, as the last residual left them
    pairs: Ints  # a row for each derivative of a flux: its field, and its row of `columns`
    slopes: Floats  # their values
    given: Floats  # the loops' other inputs
    fill_drifts: NodeLoop
    fill_fluxes: NodeLoop
    fill_slopes: NodeLoop
    size: int  # of a Vector


def shared_noise_terms(
    mixture: Mixture, patches: Patches, systems: Several[System], interval: Interval
) -> Iterator[Term]:
    """Yield a term for the bulk of the conserved fields, and one for each other set of channels."""
    mobile = {k: mobile_channels(mixture, patches, k) for k in mixture.sharing_mobility}
    groups = [{k: own.pop(0) for k, own in mobile.items() if mixture.parts[k].conserved}]
    groups += [{k: channels} for k, own in mobile.items() for channels in own]
    for group in groups:
        if any(len(channels.number) for channels in group.values()):
            yield _TermBuilder(mixture, patches, group).term(systems, interval)


def _cholesky(matrix: Matrix) -> Matrix:
    """Return the lower factor of a semidefinite matrix. A pivot of 0 gives a column of 0."""
    count, rest = len(matrix), [list(row) for row in matrix]
    factor = [[ZERO] * count for _ in matrix]
    for k in range(count):
        is_positive = apply(">", rest[k][k], SINGULAR * apply("abs", matrix[k][k]))
        root = apply("sqrt", rest[k][k])
        for i in range(k, count):
            factor[i][k] = apply("where", is_positive, rest[i][k] / root if i > k else root, 0)
            for j in range(k + 1, i + 1):
                rest[i][j] -= factor[i][k] * factor[j][k]
    return factor


def _inverse(matrix: Matrix) -> Matrix:
    """Return the inverse of a matrix that needs no pivoting."""
    count = len(matrix)
    rows = [
        [*row, *(ONE if i == j else ZERO for j in range(count))] for i, row in enumerate(matrix)
    ]
    for k in range(count):
        pivot = [entry / rows[k][k] for entry in rows[k]]
        rows = [[a - row[k] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows[k] = pivot
    return [row[count:] for row in rows]


def _dot(first: list[Node], second: list[Node]) -> Node:
    return sum((a * b for a, b in zip(first, second, strict=True)), ZERO)


class _TermBuilder:
    """The builder of the term for some fields' channels, which have the same nodes and numbers."""

    def __init__(self, mixture: Mixture, patches: Patches, group: dict[int, Channels]) -> None:
        self._mixture, self._patches, self._group = mixture, patches, group
        self._nodes = np.ascontiguousarray(next(iter(group.values())).nodes.T, np.int64)
        self._given: dict[str, Floats] = {}
        entries = [[mixture.mobility_graph(min(i, j), max(i, j)) for j in group] for i in group]
        used = frozenset().union(*(entry.variables for row in entries for entry in row))
        self._at_nodes: list[Matrix] = []
        for a, nodes in enumerate(self._nodes):
            here = {name: variable(f"{name}.{a}") for name in used}
            self._at_nodes.append([graph.substituted(row, here) for row in entries])
            for k, axis in enumerate(AXES):
                if axis in used:
                    self._input(f"{axis}.{a}", mixture.grid.points(patches[0].nodes[nodes])[:, k])
        ends, fields = range(len(self._nodes)), range(len(group))
        self._mean = [
            [sum((m[i][j] for m in self._at_nodes), ZERO) / len(ends) for j in fields]
            for i in fields
        ]
        self._factor = _cholesky(self._mean)
        parts = [k for k, name in enumerate(mixture.names) if name in used]
        self._columns = {f"{mixture.names[k]}.{a}": (k, a) for k in parts for a in ends}

    def _input(self, name: str, values: Floats) -> Node:
        """Return a variable that has these values in the channels."""
        self._given[name] = values
        return variable(name)

    def _drifts(self) -> list[Node]:
        """Return the drift's flux of each field."""
        mixture, fields = self._mixture, list(self._group)
        drifts = [make_drift(mixture, k, self._patches[k], c) for k, c in self._group.items()]
        drags = [
            self._input(f"{k}.drag", drift.drag) if drift.drag.any() else ZERO
            for k, drift in zip(fields, drifts, strict=True)
        ]
        # A dynamic wall passes on only this part of a flux.
        passed = _inverse(
            [
                [m * drags[j] + (i == j) for j, m in enumerate(row)]
                for i, row in enumerate(self._mean)
            ]
        )
        sums = [ZERO] * len(fields)
        for name, (k, a) in self._columns.items():
            if k in fields:
                i, drift = fields.index(k), drifts[fields.index(k)]
                rate = self._input(f"{name}.rate", drift.response[:, a] * len(self._nodes))
                k2 = self._input(f"{a}.k2", drift.largest_k2[self._nodes[a]])
                rate *= kept_share(drift, mixture.parts[k], self._at_nodes[a][i][i] * DT, k2)
                for j, column in enumerate(zip(*self._factor, strict=True)):
                    sums[j] += rate * _dot(graph.derivatives(column, name), passed[i])
        return [graph.parameter(mixture.temperature) * _dot(row, sums) for row in self._factor]

    def term(self, systems: Several[System], interval: Interval) -> Term:
        mixture, patches, group, nodes = self._mixture, self._patches, self._group, self._nodes
        count, drift_formulas = nodes.shape[1], self._drifts()
        kick_names, drift_names = ([f"{k}.{kind}" for k in group] for kind in ("kick", "drift"))
        flux_formulas = [
            _dot(row, list(map(variable, kick_names))) + variable(name)
            for row, name in zip(self._factor, drift_names, strict=True)
        ]
        slope_formulas = {
            (i, column): slope / 2
            for column, name in enumerate(self._columns)
            for i, slope in enumerate(graph.derivatives(flux_formulas, name))
            if slope is not ZERO
        }
        kicks, drifts, fluxes = np.zeros((3, len(group), count))
        means, slopes = (np.zeros((len(one), count)) for one in (self._columns, slope_formulas))
        given = np.array(list(self._given.values()), float).reshape(-1, count)
        names = *self._columns, *self._given, *kick_names, *drift_names
        inputs = dict(zip(names, itertools.chain(means, given, kicks, drifts), strict=True))
        stages = (
            (drift_formulas, drifts),
            (flux_formulas, fluxes),
            (slope_formulas.values(), slopes),
        )
        loops = [
            compile_loop(list(map(Assignment, *one)), count, inputs, [DT.value]) for one in stages
        ]

        places = np.array([patches[k].start + c.places.T.astype(int) for k, c in group.items()])
        factors = np.array([owned_factors(c, patches, k).T for k, c in group.items()])
        rows, columns, used = [places[0, 0, :0]], [places[0, 0, :0]], list(self._columns.values())
        for i, column in slope_formulas:
            (k, a), owned = used[column], factors[i] != 0
            changes = patches[k].start + patches[k].first_change + nodes[a]
            rows.append(places[i][owned])
            columns.append(np.broadcast_to(changes, owned.shape)[owned])
        work = _SharedNoise(
            interval,
            systems,
            float(mixture.temperature),
            np.array([seed_of(mixture.parts[k]) for k in group]),
            ziggurat(),
            next(iter(group.values())).number.astype(np.int64),
            np.ascontiguousarray(places),
            np.ascontiguousarray(factors),
            nodes,
            np.array(used, int).reshape(-1, 2),
            means,
            kicks,
            drifts,
            fluxes,
            np.array(list(slope_formulas), int).reshape(-1, 2),
            slopes,
            given,
            loops[0],
            loops[1],
            loops[2],
            patches.size,
        )
        first, second = (np.concatenate(ends).astype(np.uint32) for ends in (rows, columns))
        return Term(_run, work, first, second)


@inner
def _begin(work: _SharedNoise, older_at: int, old_at: int) -> None:
    """Draw the step's noise, and find its drift from the last step's Ā."""
    interval, local = work.interval, len(work.systems[0].bulk.mean)
    size, step = math.sqrt(2 * work.temperature / interval.dt), interval.number
    for i, seed in enumerate(work.seeds):
        for n, number in enumerate(work.number):
            work.kicks[i, n] = size * draw(seed, step, number, work.widths)
    for column, means in enumerate(work.means):
        start = 8 * local * work.columns[column, 0]
        older, old = doubles_at(older_at + start, local), doubles_at(old_at + start, local)
        for n, node in enumerate(work.nodes[work.columns[column, 1]]):
            means[n] = (older[node] + old[node]) / 2
    work.fill_drifts.numbers[0] = interval.dt
    run_loop(work.fill_drifts)
    for drifts in work.drifts:
        for n, drift in enumerate(drifts):
            drifts[n] = drift if math.isfinite(drift) else 0.0


@inner
def _add(work: _SharedNoise, out: Floats) -> None:
    for column in range(0 if work.interval.holds_mobility else len(work.means)):
        mean = work.systems[work.columns[column, 0]].bulk.mean
        for n, node in enumerate(work.nodes[work.columns[column, 1]]):
            work.means[column, n] = mean[node]
    run_loop(work.fill_fluxes)
    for i, fluxes in enumerate(work.fluxes):
        for a in range(len(work.nodes)):
            for n, flux in enumerate(fluxes):
                out[work.places[i, a, n]] -= work.factors[i, a, n] * flux


@inner
def _couple(work: _SharedNoise, out_at: int) -> None:
    couplings, count = doubles_at(out_at, work.slopes.size * len(work.nodes)), 0
    follows = not work.interval.holds_mobility
    run_loop(work.fill_slopes)
    for pair, slopes in enumerate(work.slopes):
        for factors in work.factors[work.pairs[pair, 0]]:
            for n, factor in enumerate(factors):
                if factor:
                    couplings[count] = -factor * slopes[n] if follows else 0.0
                    count += 1


@inner
def _work(work: _SharedNoise, x: Floats) -> float:
    total = 0.0
    for i, fluxes in enumerate(work.fluxes):
        for a in range(len(work.nodes)):
            for n, flux in enumerate(fluxes):
                total += work.factors[i, a, n] * flux * x[work.places[i, a, n]]
    return work.interval.dt * total


@kernel
def _run(work: _SharedNoise, operation: int, t: float, x_at: int, old_at: int, out_at: int) -> int:
    if operation == BEGIN:
        _begin(work, x_at, old_at)
    elif operation == ADD:
        _add(work, doubles_at(out_at, work.size))
    elif operation == LINEARISE:
        _couple(work, out_at)
    elif operation == BOOK:
        work.interval.work += _work(work, doubles_at(x_at, work.size))
    return 0
