"""A mixture's coefficients on one rank, in the form that kernels take."""

from typing import NamedTuple

from pch.platform.arrays import Floats, Ints
from pch.platform.jit.structs import Several
from pch.problem.potentials import CompiledPotential
from pch.solver.scheme.calls import Calls
from pch.solver.scheme.stencils import Stencils
from pch.solver.scheme.stiffness import CornerTable, EdgeRuns
from pch.solver.scheme.terms import Terms


class OldLevel(NamedTuple):
    """The level U that a step starts from, at the local nodes."""

    u: Floats
    # What rounding cut off u. Without it, nodes that move by less than their last digit in a step
    # would stand still while others go on, and the mass would creep.
    carry: Floats


MIN_SIZE = 0.01  # of u's unit: a smaller max |u| counts as this, since F′ rounds no finer there


class Bulk(NamedTuple):
    """The coefficients of the equations in the domain, and the arrays that a residual fills."""

    gamma: float
    mobility: float  # m if it is constant, and otherwise its usual size
    conserved: bool  # if not, m W P takes the place of S_m P
    diffusive: float  # `Problem.diffusive_mobility`, from which the scales follow
    potential: CompiledPotential  # F; its address is 0 if a rule among the terms does its work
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
    flux_u_slope: Floats  # the derivatives of j in Ā and in P, or empty if no j has any
    flux_p_slope: Floats
    relaxing: Ints  # the owned sites at which g is part of Θ
    held_p: Ints  # those with a given chemical potential
    held_u: Ints  # and those of fixed walls
    # The multipliers of the held values, as the last residual left them:
    supply: Floats  # B j, for each of `held_p`
    force: Floats  # B Θ, for each of `held_u`
    sensitivity: Floats  # what shared formulas add to the two sums of `inflow_sensitivity`


class System(NamedTuple):
    """The coefficients and work arrays of one part's own equations on one patch."""

    bulk: Bulk
    wall: Surface
    drive: Drive
    finest: float  # the shortest distance between nodes, as in Geometry
    unit: float  # the scale of u, as in Problem
    least: float  # it stands in for a smaller max |u|, relative to which a step is solved
    scale: float  # about √(γ/γ₀). It gives u, and the mass residual, the first part's unit.
    host: int  # as in Problem, or for a field its own number


class Scheme(NamedTuple):
    """All equations of a step on one rank: each part's own, and the further terms."""

    systems: Several[System]
    terms: Terms
    new: Floats  # V of each part in turn; `Bulk.new` is a view of it
    refills: bool  # whether the dissipation needs values that `fill_values` computes
