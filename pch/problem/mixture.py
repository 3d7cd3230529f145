"""Several fields with one energy: each field's own Problem, and what joins them.

    J = ∫ ½ Σ γᵢⱼ ∇uᵢ·∇uⱼ + F(u₁ … u_N) + ∮ ½ Σ κᵢ |∇_Γ uᵢ|² + G,      pᵢ = δJ/δuᵢ
    conserved:        ∂ₜuᵢ = ∇·Σ mᵢⱼ ∇pⱼ + sᵢ
    not conserved:    ∂ₜuᵢ = −mᵢᵢ pᵢ + sᵢ

A run of one field is a Mixture of one part, in which nothing is shared.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.problem.domains import Space
from pch.problem.formulas import graph
from pch.problem.formulas.coefficient import Coefficient
from pch.problem.formulas.discrete import domain_guards
from pch.problem.geometry import AXES
from pch.problem.pde import Problem

MAX_FIELDS = 16

Pair = tuple[int, int]


@dataclass(frozen=True)
class Mixture:
    """The equations of a run. Its *parts* are the fields, and then the walls' own values of some.

    All parts have the same grid, temperature and velocity, and walls of the same faces. Their own
    formulas call their field u. The formulas here are the *shared* ones. They use the `names` and
    x, y, z and t, and a flux may also use its own field's p. Where a mobility, a source or a flux
    is shared, the part has one that `stands_in`. Where F or G is shared, the parts' are 0.
    """

    parts: tuple[Problem, ...]
    names: tuple[str, ...] = ("u",)  # of the parts, such as "a", "b" and "a_wall"
    gamma: Mapping[Pair, float] = field(default_factory=dict)  # γᵢⱼ for i < j, unless it is 0
    mobility: Mapping[Pair, Coefficient] = field(default_factory=dict)  # for i ≤ j, likewise
    potential: Coefficient | None = None  # F
    wall_potentials: Mapping[int, Coefficient] = field(default_factory=dict)  # G, by wall
    sources: Mapping[int, Coefficient] = field(default_factory=dict)  # by part
    fluxes: Mapping[Pair, Coefficient] = field(default_factory=dict)  # by part and wall

    @property
    def grid(self) -> Space:
        return self.parts[0].grid

    @property
    def temperature(self) -> float:
        return self.parts[0].temperature

    @functools.cached_property
    def fields(self) -> tuple[Problem, ...]:
        """The parts that fill the domain."""
        return tuple(part for part in self.parts if part.host is None)

    @property
    def is_plain(self) -> bool:
        """Whether this is one conserved field, which the fastest linear solvers need."""
        return len(self.parts) == 1 and self.parts[0].conserved

    @property
    def energies(self) -> dict[int | None, Coefficient]:
        """The shared G by their walls' numbers, and under None the shared F."""
        found: dict[int | None, Coefficient] = {None: self.potential} if self.potential else {}
        return found | dict(self.wall_potentials)

    def shared(self) -> Iterator[Coefficient]:
        for formulas in (self.energies, self.mobility, self.sources, self.fluxes):
            yield from formulas.values()

    @property
    def drives(self) -> list[Coefficient]:
        """As in Problem, for all parts."""
        return [drive for part in self.parts for drive in part.drives]

    @property
    def workers(self) -> list[Coefficient]:
        changing = [energy for energy in self.energies.values() if energy.uses("t")]
        return [*(formula for part in self.parts for formula in part.workers), *changing]

    @property
    def is_driven(self) -> bool:
        return bool(self.workers or self.temperature)

    @property
    def is_timed(self) -> bool:
        return any(formula.uses("t") for formula in self.workers)

    def _drives_bend_in(self, names: set[str]) -> bool:
        """Tell whether some drive's slope in one of these variables depends on one of them."""
        drives = (*self.drives, *self.sources.values(), *self.fluxes.values())
        graphs = [graph.graph_of(drive.formula) for drive in drives]
        return any(s.variables & names for name in names for s in graph.derivatives(graphs, name))

    @property
    def has_nonlinear_drive(self) -> bool:
        """Whether some source or flux is nonlinear in the fields."""
        return self._drives_bend_in({"u", *self.names})

    @property
    def is_nonlinear_in_p(self) -> bool:
        return self._drives_bend_in({"p"})

    @property
    def has_couplings(self) -> bool:
        """Whether any term adds to the Jacobian."""
        return len(self.parts) > 1 or self.parts[0].has_couplings

    @property
    def mobility_varies(self) -> bool:
        crosses = any(entry.formula.variables for entry in self.mobility.values())
        return crosses or any(part.mobility_varies for part in self.parts)

    @property
    def sharing_mobility(self) -> list[int]:
        """The fields in whose row of the mobility some entry is shared."""
        return sorted({k for pair in self.mobility for k in pair})

    def mobility_graph(self, i: int, j: int) -> graph.Node:
        """Return mᵢⱼ for i ≤ j, whether it is shared or a part's own."""
        own = self.parts[i].mobility
        if (i, j) in self.mobility:
            return graph.graph_of(self.mobility[i, j].formula)
        if i != j:
            return graph.ZERO
        if isinstance(own, float | int):
            return graph.parameter(own)
        return graph.graph_of(own.formula, {"u": graph.variable(self.names[i])})

    @property
    def is_smooth(self) -> bool:
        """Whether the energies and the mobilities are smooth in all fields."""
        shared = (*self.energies.values(), *self.mobility.values())
        is_kinked = any(one.formula.has_kink_in(self.names) for one in shared)
        return not is_kinked and all(part.is_smooth for part in self.parts)

    @functools.cached_property
    def guards(self) -> dict[int | None, list[graph.Node]]:
        """For each of the `energies`, the quantities that are 0 where its domain ends."""
        graphs = {key: graph.graph_of(one.formula) for key, one in self.energies.items()}
        return {key: domain_guards(one, self.names) for key, one in graphs.items()}

    @property
    def has_edges(self) -> bool:
        """Whether the domain of F, or of some G, ends anywhere."""
        return any(self.guards.values()) or any(part.edges for part in self.parts)

    def variables(self, nodes: Ints, u: Floats, t: float = 0.0) -> dict[str, Any]:
        """Return the values for a shared formula at some nodes. u has a row for each part."""
        places = zip(AXES, self.grid.points(nodes).T, strict=True)
        return dict(zip(self.names, u, strict=False)) | dict(places) | {"t": np.float64(t)}

    def is_at_an_edge(self, nodes: Ints, u: Floats, t: float, share: float) -> bool:
        """Tell whether only this share of u's size parts it from an edge of F at some node."""
        own, guards = self.parts[0], self.guards.get(None, [])
        if any(np.abs(u[0] - e).min() < share * max(abs(e), own.unit) for e in own.potential.edges):
            return True
        distances = np.abs(self._evaluate(guards, nodes, u, t))
        sizes = np.maximum(distances.max(axis=0), min(part.unit for part in self.parts))
        return bool((distances.min(axis=0) < share * sizes).any())

    def _evaluate(self, outputs: Sequence[graph.Node], nodes: Ints, u: Floats, t: float) -> Floats:
        """Return a row of values for each node."""
        found = np.empty((len(nodes), len(outputs)))
        for start in range(0, len(nodes), 1024):
            some = slice(start, start + 1024)
            values = graph.evaluate(outputs, self.variables(nodes[some], u[:, some], t))
            for k, value in enumerate(values):
                found[some, k] = value
        return found

    def _gradient(self, formula: Coefficient | None) -> list[graph.Node]:
        whole = graph.graph_of(formula.formula) if formula else graph.ZERO
        return [graph.derivatives([whole], name)[0] for name in self.names[: len(self.fields)]]

    def forces(self, nodes: Ints, u: Floats, t: float = 0.0) -> Floats:
        """Return F's gradient in the fields, with a row for each node."""
        if not self.potential and len(self.fields) == 1:
            f = self.parts[0].potential
            if f.variation:
                return f.variation.formula.slope(self.grid.points(nodes), u[0])[:, None]
            return f.derivatives(u[0])[0][:, None]
        return self._evaluate(self._gradient(self.potential), nodes, u, t)

    @property
    def gamma_matrix(self) -> Floats:
        matrix = np.diag([part.gamma for part in self.fields])
        for (i, j), value in self.gamma.items():
            matrix[i, j] = matrix[j, i] = value
        return matrix

    def hessians(self, nodes: Ints, u: Floats, t: float = 0.0) -> Floats:
        """Return F's second derivatives in the fields, as a matrix for each node."""
        if not self.potential and len(self.fields) == 1:
            return self.parts[0].at_time(t).potential.derivatives(u[0])[1][:, None, None]
        count = len(self.fields)
        return self._evaluate(self._second_derivatives, nodes, u, t).reshape(-1, count, count)

    @functools.cached_property
    def _second_derivatives(self) -> list[graph.Node]:
        gradient = self._gradient(self.potential)
        names = self.names[: len(gradient)]
        return [one for name in names for one in graph.derivatives(gradient, name)]

    @property
    def has_quadratic_potential(self) -> bool:
        """Whether a shared F is at most quadratic in the fields, so that it has no two phases."""
        return all(one.variables.isdisjoint(self.names) for one in self._second_derivatives)

    def mobilities(self, nodes: Ints, u: Floats) -> Floats:
        """Return the mobility as a matrix for each node."""
        count, variables = len(self.fields), self.variables(nodes, u)
        found = np.zeros((len(nodes), count, count))
        for i, part in enumerate(self.fields):
            found[:, i, i] = part.mobility_at(nodes, u[i])
        for (i, j), entry in self.mobility.items():
            found[:, i, j] = found[:, j, i] = entry.formula(**variables)
        return found

    def reactions(self, nodes: Ints, u: Floats, t: float = 0.0) -> Floats:
        """Return the sources' derivatives in the fields, as a matrix for each node."""
        found = np.zeros((len(nodes), len(self.fields), len(self.fields)))
        for i, part in enumerate(self.fields):
            if i in self.sources:
                found[:, i] = self._evaluate(self._gradient(self.sources[i]), nodes, u, t)
            elif part.source and part.source.uses("u"):
                found[:, i, i] = part.source.slope(self.grid.points(nodes), u[i])
        return np.nan_to_num(found, posinf=0.0, neginf=0.0)

    def fastest_decay(self, nodes: Ints, u: Floats) -> float:
        """Estimate the decay rate of the stiffest mode, given u at these nodes."""
        own = max(part.fastest_decay(nodes, u[k]) for k, part in enumerate(self.parts))
        if len(self.parts) == 1:
            return own
        k2, step = self.grid.largest_k2, 1 + len(nodes) // 5000
        rates = self.linear_rates(nodes[::step], u[:, ::step], 0.0, [k2])
        scale = np.sqrt(np.diag(self.gamma_matrix))  # it gives all fields one unit
        return max(own, float(np.abs(np.nan_to_num(rates) * scale[:, None] / scale).sum(-1).max()))

    def linear_rates(self, nodes: Ints, u: Floats, t: float, k2: Sequence[float]) -> Floats:
        """Return the matrix A in ∂ₜδu = A δu for a small wave, for each k² and each node.

        Each node's u is taken as if it were uniform, and the walls are left out.
        """
        waves = np.reshape(k2, (-1, 1, 1, 1))
        transport = waves ** np.array([[float(part.conserved)] for part in self.fields])
        stiffness = waves * self.gamma_matrix + self.hessians(nodes, u, t)
        return self.reactions(nodes, u, t) - transport * (self.mobilities(nodes, u) @ stiffness)
