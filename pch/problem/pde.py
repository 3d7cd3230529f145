"""The equation with its coefficients, and the time scales that follow from them.

u_t + ∇·(u v) = ∇·(m ∇p) + s + noise,   p = −γ Δu + F′(u)
J = ∫ γ/2 |∇u|² + F(u) + ∮ κ/2 |∇_Γ u|² + G(u)

If u is not conserved, −m p takes the place of ∇·(m ∇p). `mixture.py` joins several such equations.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.platform.errors import InputError
from pch.problem.domains import Space
from pch.problem.formulas.coefficient import Coefficient
from pch.problem.geometry import AXES
from pch.problem.grid import Grid
from pch.problem.phases import Phases, usual_phases
from pch.problem.potentials import Potential
from pch.problem.varying import at_time
from pch.problem.walls import Wall

# The next three are shares of the mobility's usual size.
# A mobility that is 0 at a phase may round to a little less. Only below this is it negative.
MOBILITY_ROUNDING = -1e-10
# At a wall that is fixed, has its own Θ or has W = 0, a mobility of 0 would leave a step without a
# solution, or with many. So there it is at least this.
LEAST_AT_WALLS = 1e-10
IMMOBILE = 1e-4  # below this, errors in u stay where they are and do not die out


@dataclass(frozen=True)
class Problem:
    """The equation of one field on a discretised domain, with the models of its walls."""

    grid: Space
    gamma: float
    mobility: float | Coefficient
    potential: Potential  # F
    walls: tuple[Wall, ...]
    source: Coefficient | None = None  # s
    one_sided: bool = False  # W = 0 on the wall: the first-order comparison scheme
    # The least and the greatest initial value. They stand in for the phases where F has none.
    data_range: tuple[float, float] = (-1.0, 1.0)
    barriers: tuple[float, ...] = ()  # the phases beyond which the mobility counts as 0
    temperature: float = 0.0  # T, of the thermal noise
    seed: int = 0  # of that noise
    velocity: tuple[Coefficient, ...] = ()  # v, with a component for each axis
    conserved: bool = True  # Cahn-Hilliard's equation, and otherwise Allen-Cahn's
    # Set if this is the walls' own value of the Mixture's field of this number. It then has no
    # bulk, and lives only on those of its walls that are not `Wall.is_bare`.
    host: int | None = None

    @property
    def drives(self) -> list[Coefficient]:
        """The sources, fluxes and held chemical potentials, which bring in mass or do work."""
        return [*filter(None, [self.source]), *(d for wall in self.walls for d in wall.drives)]

    @property
    def potentials(self) -> list[Potential]:
        return [self.potential, *(wall.potential for wall in self.walls)]

    @property
    def workers(self) -> list[Coefficient]:
        """The formulas that do work: the drives, the velocity, and potentials that use t."""
        changing = (g for one in self.potentials for g in one.formulas if g.uses("t"))
        return [*self.drives, *self.velocity, *changing]

    @property
    def is_driven(self) -> bool:
        """Whether anything does work on the system."""
        return bool(self.workers or self.temperature)

    @property
    def is_timed(self) -> bool:
        """Whether any formula depends on t."""
        return any(formula.uses("t") for formula in self.workers)

    @property
    def has_couplings(self) -> bool:
        """Whether a flow, a flux in u or p, or noise with a mobility in u adds to the Jacobian."""
        has_kinetics = any(wall.has_kinetics for wall in self.walls)
        return bool(self.velocity or has_kinetics or (self.temperature and self.mobility_varies))

    def formulas(self, in_bulk: Ints) -> Iterator[tuple[Coefficient, Ints]]:
        """Yield each formula with the nodes at which it holds: a wall's, or else `in_bulk`."""
        for given in (self.mobility, self.source, *self.velocity, *self.potential.formulas):
            if isinstance(given, Coefficient):
                yield given, in_bulk
        for wall in self.walls:
            for given in (*wall.drives, *wall.potential.formulas):
                yield given, self.wall_nodes(wall)[0]

    @property
    def mobility_varies(self) -> bool:
        return isinstance(self.mobility, Coefficient)

    @property
    def is_smooth(self) -> bool:
        """Whether F, every G and the mobility are smooth in u."""
        kinked = isinstance(self.mobility, Coefficient) and not self.mobility.formula.is_smooth
        return all(potential.smooth for potential in self.potentials) and not kinked

    @property
    def edges(self) -> tuple[float, ...]:
        """The values of u at which the domain of F, or of any wall's G, ends."""
        return self.potential.edges + sum((wall.potential.edges for wall in self.walls), ())

    @functools.cached_property
    def phases(self) -> Phases | None:
        return usual_phases(self.potential)

    @property
    def usual_range(self) -> tuple[float, float]:
        """The range that u is expected to span: the phases, or else the initial data's range."""
        return (self.phases.low, self.phases.high) if self.phases else self.data_range

    @functools.cached_property
    def unit(self) -> float:
        """The scale of u against which a change is large or small, or 0 if none is known."""
        if self.phases:
            return self.phases.gap / 2
        return max(*map(abs, self.data_range), self.potential.unit)

    @property
    def sample_nodes(self) -> Ints:
        """A few nodes, spread over the domain, at which to sample a formula."""
        return np.linspace(0, self.grid.size - 1, 61).astype(int)

    @functools.cached_property
    def _usual_mobilities(self) -> Floats:
        if not isinstance(self.mobility, Coefficient):
            return np.array([self.mobility])
        points = self.grid.points(self.sample_nodes)
        values = np.array([self.mobility(points, u) for u in np.linspace(*self.usual_range, 21)])
        return values[np.isfinite(values)]

    @functools.cached_property
    def usual_mobility(self) -> float:
        """The largest mobility over `usual_range`. It sets scales, and enters no equation."""
        return float(self._usual_mobilities.max(initial=0.0)) or 1.0

    @property
    def diffusive_mobility(self) -> float:
        """The usual mobility, or that of a conserved field which is as fast across one cell."""
        return self.usual_mobility * (1.0 if self.conserved else self.grid.finest**2)

    @property
    def can_freeze(self) -> bool:
        """Whether the mobility all but vanishes somewhere, so that u may never come to rest."""
        return bool((self._usual_mobilities < IMMOBILE * self.usual_mobility).any())

    def mobility_at(self, nodes: Ints, u: Floats) -> Floats:
        if isinstance(self.mobility, Coefficient):
            return self.mobility(self.grid.points(nodes), u)
        return np.full(len(nodes), self.mobility)

    def place(self, node: int) -> str:
        """Describe where a node is, for a message: "x = 1, y = 2"."""
        point = self.grid.points(np.array([node]))[0, : self.grid.dimension]
        return ", ".join(f"{axis} = {at:g}" for axis, at in zip(AXES, point, strict=False))

    @functools.cached_property
    def own_nodes(self) -> Ints | slice:
        """The nodes at which u exists: all for a field, and for a wall's own value its walls'."""
        if self.host is None:
            return slice(None)
        walls = (self.wall_nodes(wall)[0] for wall in self.walls if not wall.is_bare)
        return functools.reduce(np.union1d, walls, np.zeros(0, int))

    def wall_nodes(self, wall: Wall) -> tuple[Ints, Floats]:
        """Return the nodes of a wall, and their weights in B."""
        weight = self.grid.wall_weight(np.arange(self.grid.size), wall.faces)
        return np.flatnonzero(weight), weight[weight > 0]

    def with_fixed_values(self, u: Floats) -> Floats:
        """Return a copy of the field in which each fixed wall has its given value.

        A node at which several meet takes the mean of their values, weighted by B.
        """
        valued = [(wall.value, *self.wall_nodes(wall)) for wall in self.walls if wall.value]
        total, fixed = np.zeros(u.size * bool(valued)), u.flatten()
        for _, nodes, weight in valued:
            total[nodes], fixed[nodes] = total[nodes] + weight, 0.0
        for value, nodes, weight in valued:
            fixed[nodes] += weight / total[nodes] * value(self.grid.points(nodes))
        return fixed.reshape(u.shape)

    def check_initial(self, u: Floats) -> None:
        """Refuse a field at which a wall's potential, the mobility or a drive is unusable."""
        u = u.ravel()

        def require(good: np.ndarray, nodes: Ints, fault: str) -> None:
            if not good.all():
                node = nodes[good.argmin()]
                raise InputError(f"at {self.place(node)}, where u starts as {u[node]:g}, {fault}")

        for wall in (wall for wall in self.walls if not wall.potential.variation):
            nodes, g = self.wall_nodes(wall)[0], wall.potential
            with np.errstate(all="ignore"):
                finite = np.isfinite(g.value(u[nodes]) + sum(g.derivatives(u[nodes])))
            require(finite, nodes, "boundary.potential or its derivatives are not finite")
        energies = [formula for potential in self.potentials for formula in potential.formulas]
        for formula, nodes in self.formulas(everywhere := np.arange(len(u))):
            # A drive is first needed after t = 0, where 1/sqrt(t) is finite, and p is not known
            # yet.
            if formula in energies or not formula.uses("t", "p"):
                values = formula(self.grid.points(nodes), u[nodes])
                require(np.isfinite(values), nodes, f"{formula.key} is not finite")
        if isinstance(self.mobility, Coefficient):
            usable = self.mobility_at(everywhere, u) >= MOBILITY_ROUNDING * self.usual_mobility
            require(usable, everywhere, "model.mobility is negative")

    def at_time(self, t: float) -> "Problem":
        """Return the problem with F as it is at the time t, for estimates such as the growth."""
        potential = at_time(self.potential, t)
        return self if potential is self.potential else replace(self, potential=potential)

    def fastest_decay(self, nodes: Ints, u: Floats) -> float:
        """Estimate the decay rate of the stiffest mode, given u at these nodes.

        On a fine 1-D grid it is 16 γ m / Δx⁴.
        """
        k2 = self.grid.largest_k2
        curvature = float(np.abs(self.potential.derivatives(u)[1]).max())
        wall_rates = (w.mobility * k2 * (w.kappa * k2 + self.gamma * k2**0.5) for w in self.walls)
        mobility = max(self.usual_mobility, float(self.mobility_at(nodes, u).max()))
        rate = mobility * k2**self.conserved * (self.gamma * k2 + curvature)
        rate += max(wall_rates, default=0.0)
        if isinstance(self.grid, Grid) and any(wall.chemical_potential for wall in self.walls):
            rate *= self.grid.order_gain  # as `walls.least_relaxation` is that much less
        if self.source and self.source.uses("u"):
            rate += float(np.abs(self.source.slope(self.grid.points(nodes), u)).max())
        return rate

    def fastest_growth(self, u: float, *, mean: bool = True) -> float:
        """Return the largest growth rate of any wave about a uniform u.

        The rate is σ = −m k² (γ k² + F″) + ∂s/∂u. Without a source in u the result is at least 0,
        the rate of the mean. With `mean` false, growth that the waves share with the mean does not
        count. The walls are left out, and a source is taken at t = 0, averaged over the domain.
        """
        return self._remembered_growth(u, mean)

    @functools.cached_property
    def _remembered_growth(self) -> Callable[[float, bool], float]:
        """The checks at each snapshot mostly ask for the same values of u.

        It holds a copy of the problem, since a cycle of references would keep a large mesh alive.
        """
        return functools.lru_cache(maxsize=128)(functools.partial(Problem._growth, replace(self)))

    def _growth(self, u: float, mean: bool) -> float:
        grid, curvature = self.grid, float(self.potential.derivatives(np.array([u]))[1][0])
        lowest_k = min(np.pi * (1 + p) / a for a, p in zip(grid.length, grid.periodic, strict=True))
        k2, nodes = max(-curvature / (2 * self.gamma), lowest_k**2), self.sample_nodes
        mobility = float(self.mobility_at(nodes, np.full(len(nodes), u)).max())
        rate = max(0.0 if mean else -np.inf, -mobility * k2 * (self.gamma * k2 + curvature))
        if not self.conserved:  # the mean itself grows fastest
            rate = -mobility * (self.gamma * lowest_k**2 * (not mean) + curvature)
        if self.source and self.source.uses("u"):
            slope = float(self.source.slope(grid.points(nodes), u).mean())
            rate += slope if mean else min(slope, 0.0)
        return rate
