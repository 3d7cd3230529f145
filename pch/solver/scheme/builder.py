"""Building the Scheme of a mixture on one rank's patches."""

from collections.abc import Callable, Iterator

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.platform.jit.structs import Several
from pch.platform.parallel.compiled import KernelComm
from pch.problem.formulas.coefficient import Coefficient
from pch.problem.geometry import AXES
from pch.problem.mixture import Mixture
from pch.problem.walls import Closure, Wall
from pch.solver.scheme.calls import CallList
from pch.solver.scheme.layout import Patches
from pch.solver.scheme.linearisation import Linearisations, make_linearisation
from pch.solver.scheme.patch import Patch, local_corners
from pch.solver.scheme.system import MIN_SIZE, Bulk, Drive, Scheme, Surface, System
from pch.solver.scheme.terms import Interval, Term, compile_terms
from pch.solver.scheme.terms.advection import Advection
from pch.solver.scheme.terms.kinetics import kinetics_term
from pch.solver.scheme.terms.noise import noise_term
from pch.solver.scheme.terms.rules import needs_rule, rule_term
from pch.solver.scheme.terms.shared import Sharing
from pch.solver.scheme.terms.shared_noise import shared_noise_terms


class SchemeBuilder:
    """An object that builds a Scheme, and must be kept for as long as that is used.

    It owns the arrays that the Scheme's calls know only by their addresses. Among them is `old`,
    the level from which every step starts.
    """

    def __init__(self, mixture: Mixture, patches: Patches, comm: KernelComm) -> None:
        self.mixture, self.patches, self.old = mixture, patches, patches.old_levels()
        interval, new = Interval.zeros(), np.zeros((len(patches), len(patches[0].nodes)))
        self._parts = [_SystemBuilder(mixture, k, own, new[k]) for k, own in enumerate(patches)]
        systems = Several(part.system for part in self._parts)
        self.sharing = Sharing(mixture, patches, systems, self.old, interval, comm)
        self.terms = list(self.sharing.terms)
        for k, (part, patch) in enumerate(zip(self._parts, patches, strict=True)):
            start, level = patch.start, k * len(patch.nodes)
            terms, system = list(part.terms(interval)), part.system
            if mixture.temperature:
                terms.append(
                    noise_term(mixture, patches, k, interval, system.bulk, system.drive.flux)
                )
            self.terms += [term._replace(start=start, level=level) for term in terms]
        if mixture.temperature:
            self.terms += shared_noise_terms(mixture, patches, systems, interval)
        self.advections = [part.advection for part in self._parts if part.advection]
        compiled, self._structs = compile_terms(self.terms, interval, self.sharing.curvatures)
        refills = any(len(system.bulk.mobility_calls) for system in systems) or self.sharing.refills
        self.scheme = Scheme(systems, compiled, new.reshape(-1), refills)
        own = Several(part.linearisation for part in self._parts)
        self.linearisation = Linearisations(own, np.zeros(len(compiled.rows)))


class _SystemBuilder:
    """The builder of one part's System and of its own terms. `new` is its array for V."""

    def __init__(self, mixture: Mixture, number: int, patch: Patch, new: Floats) -> None:
        self._problem = problem = mixture.parts[number]
        self._patch, self._keep_alive = patch, list[Floats]()
        self.advection: Advection | None = None
        host = number if problem.host is None else problem.host
        bulk = self._bulk(new, float(mixture.parts[host].diffusive_mobility))
        scale = 2.0 ** np.rint(np.log2(problem.gamma / mixture.parts[0].gamma) / 2)
        # Where u is 0, updates would have to underflow. Other fields leave their rounding in it.
        least = problem.unit * (1e-15 if len(mixture.parts) == 1 else MIN_SIZE)
        sizes = float(patch.finest), float(problem.unit), float(least), float(scale)
        self.system = System(bulk, self._surface(), self._drive(bulk), *sizes, host)
        has_own_theta = any(wall.closure == Closure.OWN for wall in problem.walls)
        self.linearisation = make_linearisation(self.system, has_own_theta=has_own_theta)

    def terms(self, interval: Interval) -> Iterator[Term]:
        problem, patch = self._problem, self._patch
        bulk, w, drive = self.system.bulk, self.system.wall, self.system.drive
        if needs_rule(problem, problem.potential):
            arrays = bulk.weight, bulk.new, bulk.quotient, bulk.slope
            owned = np.arange(len(bulk.weight))
            yield rule_term(problem, patch, interval, problem.potential, owned, arrays)
        for number, wall in enumerate(problem.walls):
            own = patch.sites_of(number)
            if needs_rule(problem, wall.potential):
                arrays = w.weight[own], bulk.new, w.quotient[own], w.slope[own]
                yield rule_term(problem, patch, interval, wall.potential, w.nodes[own], arrays)
            if wall.has_kinetics:
                sums = self.linearisation.permeability
                yield kinetics_term(problem, patch, sums, number, bulk.mean, drive)
        if problem.velocity:
            self.advection = Advection(problem, patch, interval, bulk.mean)
            yield self.advection.term

    def _add_coefficient(
        self, calls: CallList, given: Coefficient, nodes: Ints, u: Floats, *out: Floats
    ) -> None:
        """Arrange for `out` to hold a coefficient's value at the nodes, and perhaps its slope.

        One that changes is added to `calls`. Any other is evaluated once, here. One that only
        stands in for a shared formula is left to that.
        """
        if given.stands_in:
            return
        needs_points = not given.changes or given.uses(*AXES)
        points = self._problem.grid.points(self._patch.nodes[nodes[: len(nodes) * needs_points]])
        if given.changes:
            code, numbers = given.compiled
            slope = out[1] if len(out) > 1 else np.zeros(len(nodes))
            calls.add(code, len(nodes), u, points, numbers, out[0], slope)
            self._keep_alive += [u, points, slope]
        else:
            out[0][:] = given(points)

    def _bulk(self, new: Floats, diffusive: float) -> Bulk:
        problem, patch, calls = self._problem, self._patch, CallList()
        local, varies = len(patch.nodes), problem.mobility_varies
        mean, conserved = np.zeros(local), problem.conserved and problem.host is None
        m, m_slope = np.zeros((2, local * varies))
        quotient, slope = np.zeros((2, len(patch.weight)))
        if isinstance(problem.mobility, Coefficient):
            self._add_coefficient(calls, problem.mobility, np.arange(local), mean, m, m_slope)
        f = problem.potential.compiled
        if needs_rule(problem, problem.potential) or problem.potential.is_zero:
            f = f._replace(address=0)
        # Away from its walls, a wall's own value relaxes with no force on it, and so stays still.
        usual = problem.usual_mobility if problem.host is None else diffusive / patch.finest**2
        given = float(problem.gamma), float(usual), conserved, diffusive, f
        work = new, mean, quotient, slope, m, m_slope
        corners = local_corners(problem.grid.corners(patch.owned) if varies else None, patch)
        needs_floor = self._by_site(lambda wall: wall.closure in (Closure.OWN, Closure.FIXED)) > 0
        floored = patch.site_nodes[(needs_floor | problem.one_sided) & varies]
        operators = patch.weight, patch.stiffness, corners, patch.stencils
        return Bulk._make((*given, *operators, calls.calls, floored, *work))

    def _by_site(self, value: Callable[[Wall], float]) -> Floats:
        """Return an array with the value of each site's wall."""
        return np.array(list(map(value, self._problem.walls)), float)[self._patch.site_walls]

    def _surface(self) -> Surface:
        patch, calls, by_site = self._patch, CallList(), self._by_site
        sites, is_field = len(patch.site_nodes), self._problem.host is None
        old, new, quotient, slope = np.zeros((4, sites))
        edge_nodes, edges = [np.zeros(0, int)], [np.zeros(0)]
        for number, wall in enumerate(self._problem.walls):
            g, own = wall.potential, patch.sites_of(number)
            count = len(new[own])
            if not (needs_rule(self._problem, g) or g.is_zero):
                calls.add(
                    g.code, count, new[own], old[own], g.parameters, quotient[own], slope[own]
                )
            nodes = patch.site_nodes[patch.site_walls == number]
            edge_nodes.append(np.tile(nodes, len(g.edges)))
            edges.append(np.repeat(np.array(g.edges, float), len(nodes)))
        return Surface(
            nodes=patch.site_nodes,
            weight=patch.wall_weight,
            stiffness=patch.wall_stiffness,
            theta_at=patch.theta_at,
            kappa=by_site(lambda wall: wall.kappa),
            drag=by_site(lambda wall: self._problem.gamma * wall.relaxation),
            mobility=by_site(lambda wall: wall.mobility),
            permeability=by_site(lambda wall: 1 / wall.resistance if is_field else 0.0),
            beta=by_site(lambda wall: wall.beta),
            share=by_site(lambda wall: wall.share),
            keeps=by_site(lambda wall: wall.keeps_its_mass),
            potential_calls=calls.calls,
            edge_nodes=np.concatenate(edge_nodes),
            edges=np.concatenate(edges),
            old=old,
            new=new,
            mean=np.zeros(sites),
            theta=np.zeros(sites),
            quotient=quotient,
            slope=slope,
            s_theta=np.zeros(sites),
            s_mean=np.zeros(sites),
        )

    def _drive(self, bulk: Bulk) -> Drive:
        problem, patch, calls = self._problem, self._patch, CallList()
        owned, sites, s = len(patch.weight), len(patch.wall_weight), problem.source
        has_slope = bool(s and s.uses("u") and not s.stands_in)
        source, slope = np.zeros(owned * bool(s)), np.zeros(owned * has_slope)
        if s:
            self._add_coefficient(
                calls, s, np.arange(owned), bulk.mean, *[source, slope][: 1 + has_slope]
            )
        values = np.zeros(sites), np.zeros(sites), np.zeros(sites)
        for number, wall in enumerate(problem.walls):
            own = patch.sites_of(number)
            nodes = patch.site_nodes[own]
            drives = None if wall.has_kinetics else wall.flux, wall.source, wall.chemical_potential
            for given, out in zip(drives, values, strict=True):
                if given:
                    self._add_coefficient(calls, given, nodes, np.zeros(len(nodes)), out[own])
        relaxing, held_p, held_u = (
            np.flatnonzero(self._by_site(test)[:sites])
            for test in (
                lambda wall: wall.closure == Closure.RELAXING,
                lambda wall: wall.chemical_potential is not None,
                lambda wall: wall.closure == Closure.FIXED,
            )
        )
        held = relaxing, held_p, held_u, np.zeros(len(held_p)), np.zeros(len(held_u))
        slopes = np.zeros((2, sites * any(wall.has_kinetics for wall in problem.walls)))
        arrays = source, slope, *values, *slopes, *held, np.zeros(2)
        return Drive._make((bool(problem.drives), calls.calls, *arrays))
