"""A problem's coefficients on a patch, in the form that kernels take."""

from typing import NamedTuple

import numpy as np

from pch.jit import Floats, Ints
from pch.model.potentials import Compiled
from pch.model.problem import Problem
from pch.scheme.patch import Patch
from pch.scheme.stiffness import Runs


class Old(NamedTuple):
    """The level U that a step starts from, at the local nodes."""

    u: Floats
    # What rounding cut off u. Without it, nodes that move by less than their last digit in a step
    # would stand still while others go on, and the mass would creep.
    carry: Floats


class Bulk(NamedTuple):
    gamma: float
    mobility: float
    potential: Compiled  # F
    weight: Floats  # W
    stiffness: Runs  # S
    # As the last residual left them:
    new: Floats  # V
    mean: Floats  # Ā
    quotient: Floats  # dF/d(V,U)
    slope: Floats  # its derivative in V
    s_p: Floats  # S P
    s_mean: Floats  # S Ā


class Surface(NamedTuple):
    """The wall. Its arrays run over `nodes`."""

    kappa: float
    drag: float  # γ ε
    mobility: float  # m_Γ
    exchange: float  # m/R
    beta: float
    potential: Compiled  # G
    nodes: Ints
    weight: Floats  # B
    stiffness: Runs  # S_Γ
    theta_at: Ints  # as in Patch
    # As the last residual left them:
    old: Floats  # U
    new: Floats  # V
    mean: Floats  # Ā
    theta: Floats  # Θ
    quotient: Floats  # dG/d(V,U)
    slope: Floats
    s_theta: Floats  # S_Γ Θ
    s_mean: Floats  # S_Γ Ā


class System(NamedTuple):
    bulk: Bulk
    wall: Surface
    finest: float


def make_system(problem: Problem, patch: Patch) -> System:
    local, owned, wall = len(patch.nodes), len(patch.weight), problem.wall
    bulk = Bulk(
        float(problem.gamma),
        float(problem.mobility),
        problem.potential.compiled,
        patch.weight,
        patch.stiffness,
        *np.zeros((2, local)),
        *np.zeros((4, owned)),
    )
    surface = Surface(
        float(problem.kappa),
        float(problem.gamma * wall.relaxation),
        float(wall.mobility),
        float(wall.exchange),
        float(wall.beta),
        problem.wall_potential.compiled,
        patch.wall_nodes,
        patch.wall_weight,
        patch.wall_stiffness,
        patch.theta_at,
        *np.zeros((8, len(patch.wall_nodes))),
    )
    return System(bulk, surface, float(patch.finest))
