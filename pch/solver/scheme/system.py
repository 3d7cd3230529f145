"""A problem's coefficients on a patch, in the form that kernels take."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.problem.formulas.coefficient import Coefficient
from pch.problem.geometry import AXES
from pch.problem.pde import Problem
from pch.problem.potentials import CompiledPotential
from pch.problem.walls import Closure, Wall
from pch.solver.scheme.calls import CallList, Calls
from pch.solver.scheme.patch import Patch, local_corners
from pch.solver.scheme.stencils import Stencils
from pch.solver.scheme.stiffness import CornerTable, EdgeRuns


class OldLevel(NamedTuple):
    """The level U that a step starts from, at the local nodes."""

    u: Floats
    # What rounding cut off u. Without it, nodes that move by less than their last digit in a step
    # would stand still while others go on, and the mass would creep.
    carry: Floats


class Bulk(NamedTuple):
    """The coefficients of the equations in the domain, and the arrays that a residual fills."""

    gamma: float
    mobility: float  # m if it is constant, and otherwise its usual size
    potential: CompiledPotential  # F
    weight: Floats  # W
    stiffness: EdgeRuns  # S at order 2
    corners: CornerTable  # empty unless m varies
    stencils: Stencils  # S above order 2
    mobility_calls: Calls  # fill `m` and `m_slope` from `mean`
    floored: Ints  # the local nodes at which m is at least LEAST_AT_WALLS of its usual size
    # As the last residual left them:
    new: Floats  # V
    mean: Floats  # Ā
    quotient: Floats  # dF/d(V,U)
    slope: Floats  # its derivative in V
    m: Floats  # m(Ā), or empty if m is constant
    m_slope: Floats  # m′(Ā)


class Surface(NamedTuple):
    """The coefficients of all walls, and the arrays that a residual fills there.

    The arrays run over the patch's sites.
    """

    nodes: Ints
    weight: Floats  # B
    stiffness: EdgeRuns  # S_Γ
    theta_at: Ints  # as in Patch
    kappa: Floats
    drag: Floats  # γ ε, where ε is `Wall.relaxation`
    mobility: Floats  # m_Γ
    permeability: Floats  # 1/R
    beta: Floats
    share: Floats  # as in Wall: 1/β where wall and bulk exchange mass, and otherwise 0
    keeps: Floats  # 1 where the wall keeps its own mass
    potential_calls: Calls  # fill `quotient` and `slope` from `new` and `old`
    edge_nodes: Ints  # each local node of a wall, once for each edge of the domain of its G
    edges: Floats  # the value of u at that edge
    # As the last residual left them:
    old: Floats  # U
    new: Floats  # V
    mean: Floats  # Ā
    theta: Floats  # Θ
    quotient: Floats  # dG/d(V,U)
    slope: Floats  # its derivative in V
    s_theta: Floats  # S_Γ Θ
    s_mean: Floats  # S_Γ Ā


class Drive(NamedTuple):
    """The sources, fluxes and held values that drive the system. Each is 0 if not given."""

    active: bool  # whether any brings mass in or does work
    calls: Calls  # fill those of the next five arrays that change during the run
    source: Floats  # s at the owned nodes, or empty
    source_slope: Floats  # its derivative in Ā, or empty
    flux: Floats  # j at the owned sites
    wall_source: Floats  # g
    chemical_potential: Floats  # the value at which P is held
    relaxing: Ints  # the owned sites at which g is part of Θ
    held_p: Ints  # those with a given chemical potential
    held_u: Ints  # and those of fixed walls
    # The multipliers of the held values, as the last residual left them:
    supply: Floats  # B j, for each of `held_p`
    force: Floats  # B Θ, for each of `held_u`


class System(NamedTuple):
    """All the coefficients and work arrays of the scheme on one patch."""

    bulk: Bulk
    wall: Surface
    drive: Drive
    finest: float  # the shortest distance between nodes, as in Geometry


class SystemBuilder:
    """An object that builds a System, and must be kept for as long as that is used.

    It owns the arrays that the System's calls know only by their addresses.
    """

    def __init__(self, problem: Problem, patch: Patch) -> None:
        self._problem, self._patch = problem, patch
        self._keep_alive: list[Floats] = []
        bulk = self._bulk()
        self.system = System(bulk, self._surface(), self._drive(bulk), float(patch.finest))

    def _add_coefficient(
        self, calls: CallList, given: Coefficient, nodes: Ints, u: Floats, *out: Floats
    ) -> None:
        """Arrange for `out` to hold a coefficient's value at the nodes, and perhaps its slope.

        One that changes is added to `calls`. Any other is evaluated once, here.
        """
        needs_points = not given.changes or given.uses(*AXES)
        points = self._problem.grid.points(self._patch.nodes[nodes[: len(nodes) * needs_points]])
        if given.changes:
            code, numbers = given.compiled
            slope = out[1] if len(out) > 1 else np.zeros(len(nodes))
            calls.add(code, len(nodes), u, points, numbers, out[0], slope)
            self._keep_alive += [u, points, slope]
        else:
            out[0][:] = given(points)

    def _bulk(self) -> Bulk:
        problem, patch, calls = self._problem, self._patch, CallList()
        local, varies = len(patch.nodes), problem.mobility_varies
        new, mean = np.zeros((2, local))
        m, m_slope = np.zeros((2, local * varies))
        quotient, slope = np.zeros((2, len(patch.weight)))
        if isinstance(problem.mobility, Coefficient):
            self._add_coefficient(calls, problem.mobility, np.arange(local), mean, m, m_slope)
        given = float(problem.gamma), float(problem.usual_mobility), problem.potential.compiled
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
        sites = len(patch.site_nodes)
        old, new, quotient, slope = np.zeros((4, sites))
        edge_nodes, edges = [np.zeros(0, int)], [np.zeros(0)]
        for number, wall in enumerate(self._problem.walls):
            g, own = wall.potential, patch.sites_of(number)
            count = len(new[own])
            calls.add(g.code, count, new[own], old[own], g.parameters, quotient[own], slope[own])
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
            permeability=by_site(lambda wall: 1 / wall.resistance),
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
        source, slope = np.zeros(owned * bool(s)), np.zeros(owned * bool(s and s.uses("u")))
        if s:
            self._add_coefficient(
                calls, s, np.arange(owned), bulk.mean, *[source, slope][: 1 + s.uses("u")]
            )
        values = np.zeros(sites), np.zeros(sites), np.zeros(sites)
        for number, wall in enumerate(problem.walls):
            own = patch.sites_of(number)
            nodes = patch.site_nodes[own]
            drives = wall.flux, wall.source, wall.chemical_potential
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
        return Drive._make((bool(problem.drives), calls.calls, source, slope, *values, *held))
