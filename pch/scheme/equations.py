"""The scheme: its residual, its Jacobian and what it dissipates. Every engine runs on these.

With U the old level, V the new, Ā = (U + V)/2 and D = (V − U)/Δt, the residuals are

    mass        W D + m S P − B j
    potential   W P + B Θ − γ S Ā − W dF/d(V,U) − κ S_Γ Ā − B dG/d(V,U)
    wall        B D + m_Γ S_Γ Θ + β B j                       where the wall has a Θ

In 1-D, with Θ = −γ ε D and j = 0, these are the paper's equations of section 2.2 with the ghost
nodes eliminated. Where Θ is P, the wall residual is added to the mass residual and j cancels.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pch.jit import Floats, Ints, call_nodewise, inner, kernel, summing
from pch.model.problem import Problem
from pch.scheme.patch import Patch
from pch.scheme.stiffness import Runs, apply_to_pairs, expand, quadratic_form

# Rows of the work arrays, as the last residual left them
NEW, QUOTIENT, SLOPE, OLD = range(4)


class System(NamedTuple):
    """A problem on a patch, in the form that kernels take."""

    gamma: float
    mobility: float
    kappa: float
    drag: float  # γ ε
    wall_mobility: float
    exchange: float
    beta: float
    depth: float  # a typical W/B: how thick the cells at the wall are
    f_edges: Floats
    g_edges: Floats
    f: int  # the address of F's kernel
    g: int
    f_parameters: Floats
    g_parameters: Floats
    weight: Floats
    stiffness: Runs
    wall_nodes: Ints
    wall_weight: Floats
    wall_stiffness: Runs
    theta_at: Ints
    theta_row: Ints
    pairs: Floats  # (P, Ā) at the local nodes
    work: Floats
    wall_pairs: Floats  # (Θ, Ā) at the local wall nodes, and S_Γ times that
    wall_work: Floats


def make_system(problem: Problem, patch: Patch) -> System:
    wall, f, g = problem.wall, problem.potential, problem.wall_potential
    return System(
        gamma=float(problem.gamma),
        mobility=float(problem.mobility),
        kappa=float(problem.kappa),
        drag=float(problem.gamma * wall.relaxation),
        wall_mobility=float(wall.mobility),
        exchange=float(wall.exchange),
        beta=float(wall.beta),
        depth=float(min(problem.grid.spacing)),
        f_edges=np.array(f.edges, float),
        g_edges=np.array(g.edges, float),
        f=f.compiled.address,
        g=g.compiled.address,
        f_parameters=f.parameters,
        g_parameters=g.parameters,
        weight=patch.weight,
        stiffness=patch.stiffness,
        wall_nodes=patch.wall_nodes,
        wall_weight=patch.wall_weight,
        wall_stiffness=patch.wall_stiffness,
        theta_at=patch.theta_at,
        theta_row=patch.theta_row,
        pairs=np.zeros(2 * len(patch.nodes)),
        work=np.zeros((3, len(patch.nodes))),
        wall_pairs=np.zeros((2, 2 * len(patch.wall_nodes))),
        wall_work=np.zeros((4, len(patch.wall_nodes))),
    )


@inner
def residual(s: System, x: Floats, u: Floats, carry: Floats, dt: float, r: Floats) -> None:
    """Fill r from the local unknowns x, which are P, V − U and Θ, and the old level u.

    `carry` is what rounding cut off u. Without it, nodes that move by less than their last digit
    in a step would stand still while others go on, and the mass would creep.
    """
    n, per_time = len(s.weight), 1 / dt
    pairs, v, quotient = s.pairs, s.work[NEW], s.work[QUOTIENT]
    for i in range(len(v)):
        v[i] = u[i] + (carry[i] + x[2 * i + 1])
        pairs[2 * i], pairs[2 * i + 1] = x[2 * i], (u[i] + v[i]) / 2
    call_nodewise(s.f, n, v, u, s.f_parameters, quotient, s.work[SLOPE])
    apply_to_pairs(s.stiffness, pairs, r[: 2 * n])
    for i in range(n):
        mass = s.weight[i] * x[2 * i + 1] * per_time + s.mobility * r[2 * i]
        potential = s.weight[i] * (x[2 * i] - quotient[i]) - s.gamma * r[2 * i + 1]
        r[2 * i], r[2 * i + 1] = mass, potential
    for i in range(2 * n, len(r)):
        r[i] = 0.0

    has_theta, work = len(s.theta_at) > 0, s.wall_work
    along, stiff = s.wall_pairs[0], s.wall_pairs[1]
    for k in range(len(s.wall_nodes)):
        i = s.wall_nodes[k]
        work[NEW, k], work[OLD, k] = v[i], u[i]
        along[2 * k] = x[s.theta_at[k]] if has_theta else 0.0
        along[2 * k + 1] = pairs[2 * i + 1]
    count = len(s.wall_weight)
    call_nodewise(s.g, count, work[NEW], work[OLD], s.g_parameters, work[QUOTIENT], work[SLOPE])
    apply_to_pairs(s.wall_stiffness, along, stiff)
    for k in range(count):
        i, b = s.wall_nodes[k], s.wall_weight[k]
        d = x[2 * i + 1] * per_time
        theta = along[2 * k] if has_theta else -s.drag * d
        r[2 * i + 1] += b * (theta - work[QUOTIENT, k]) - s.kappa * stiff[2 * k + 1]
        if has_theta:
            j = s.exchange * (s.beta * theta - x[2 * i])
            r[2 * i] -= b * j
            r[s.theta_row[k]] += b * d + s.wall_mobility * stiff[2 * k] + s.beta * b * j


@kernel
def balance(s: System, dt: float) -> tuple[float, float]:
    """Factors that give the potential and the wall residuals the unit of the mass residual.

    Without them a norm of the residual would depend on the user's units. ℓ = (γ m Δt)^¼ is how far
    a disturbance spreads in a step. They are powers of two, so applying them rounds nothing.
    """
    reach = (s.gamma * s.mobility * dt) ** 0.25
    return _power_of_two(s.mobility / reach**2), _power_of_two(math.sqrt(reach * s.depth))


@inner
def _power_of_two(value: float) -> float:
    return 2.0 ** np.rint(np.log2(value))


Triplets = tuple[NDArray[np.int32], NDArray[np.int32], Floats]


def constant_entries(s: System) -> Triplets:
    """Row, column and value of the Jacobian's entries that depend on neither V nor Δt.

    Entries at one position add up.
    """
    nodes, b = np.arange(len(s.weight)), s.wall_weight
    wall = s.wall_nodes[: len(b)]
    entries = [(2 * nodes + 1, 2 * nodes, s.weight)]

    def add_stiffness(rows: Ints, own: Ints, others: Ints, values: Floats) -> None:
        entries.extend([(rows, own, values), (rows, others, -values)])

    i, j, c = expand(s.stiffness)
    add_stiffness(2 * i, 2 * i, 2 * j, s.mobility * c)
    add_stiffness(2 * i + 1, 2 * i + 1, 2 * j + 1, -s.gamma / 2 * c)
    i, j, c = expand(s.wall_stiffness)
    v_at = 2 * s.wall_nodes + 1
    add_stiffness(v_at[i], v_at[i], v_at[j], -s.kappa / 2 * c)
    if len(s.theta_at):
        theta, flux = s.theta_at[: len(b)], s.exchange * b
        add_stiffness(s.theta_row[i], s.theta_at[i], s.theta_at[j], s.wall_mobility * c)
        entries += [
            (2 * wall + 1, theta, b),
            (2 * wall, 2 * wall, flux),
            (2 * wall, theta, -s.beta * flux),
            (s.theta_row, 2 * wall, -s.beta * flux),
            (s.theta_row, theta, s.beta**2 * flux),
        ]
    rows, columns, values = zip(*entries, strict=True)
    return (
        np.concatenate(rows, dtype=np.int32, casting="same_kind"),
        np.concatenate(columns, dtype=np.int32, casting="same_kind"),
        np.concatenate(values),
    )


def varying_positions(s: System) -> tuple[Ints, Ints]:
    """Row and column of the entries that `jacobian` writes: the V column of each local equation."""
    p_at = 2 * np.arange(len(s.weight))
    wall_v_at = 2 * s.wall_nodes[: len(s.theta_row)] + 1
    rows = np.concatenate([p_at, p_at + 1, s.theta_row])
    return rows, np.concatenate([p_at + 1, p_at + 1, wall_v_at])


class Matrix(NamedTuple):
    """An engine's storage of the Jacobian, with the constant entries already in place."""

    values: Floats
    slots: NDArray[np.uint32]  # where each of `varying_positions` stands in `values`
    constant: Floats  # the constant part of the V-V diagonal


@inner
def linearise(s: System, dt: float, diagonal: Floats) -> None:
    """The part of the V-V diagonal that changes, at the point of the last residual."""
    slope = s.work[SLOPE]
    for i in range(len(s.weight)):
        diagonal[i] = -s.weight[i] * slope[i]
    for k in range(len(s.wall_weight)):
        diagonal[s.wall_nodes[k]] -= s.wall_weight[k] * (s.wall_work[SLOPE, k] + s.drag / dt)


@kernel
def jacobian(s: System, diagonal: Floats, dt: float, matrix: Matrix) -> None:
    """Complete the matrix. The result depends on `diagonal` and Δt alone."""
    n, per_time, values = len(s.weight), 1 / dt, matrix.values
    mass, potential, wall = matrix.slots, matrix.slots[n:], matrix.slots[2 * n :]
    for i in range(n):
        values[mass[i]] = s.weight[i] * per_time
        values[potential[i]] = matrix.constant[i] + diagonal[i]
    for k in range(len(wall)):
        shared = s.weight[s.wall_nodes[k]] if s.theta_row[k] < 2 * n else 0.0
        values[wall[k]] = (shared + s.wall_weight[k]) * per_time


@inner
def inertia(s: System, change: Floats, dt: float, r: Floats) -> None:
    """r = the terms in D of the residual, for D = change/Δt."""
    n, per_time = len(s.weight), 1 / dt
    for i in range(n):
        r[2 * i], r[2 * i + 1] = s.weight[i] * change[i] * per_time, 0.0
    for i in range(2 * n, len(r)):
        r[i] = 0.0
    for k in range(len(s.wall_weight)):
        i = s.wall_nodes[k]
        r[2 * i + 1] = -s.drag * s.wall_weight[k] * change[i] * per_time
        if len(s.theta_row):
            r[s.theta_row[k]] += s.wall_weight[k] * change[i] * per_time


@inner
def dissipation(s: System, x: Floats, p: Floats, dt: float) -> tuple[float, float]:
    """The patch's share of J(U) − J(V) in the bulk and at the wall, from the solution x.

    `p` is its P.

    bulk   Δt m PᵀS P
    wall   Δt (γ ε DᵀB D + m_Γ ΘᵀS_Γ Θ + (R/m) jᵀB j)
    """
    theta, wall = s.wall_pairs[0], 0.0
    for k in range(len(s.theta_at)):
        theta[k] = x[s.theta_at[k]]
    for k in range(len(s.wall_weight)):
        i = s.wall_nodes[k]
        wall += s.drag * s.wall_weight[k] * (x[2 * i + 1] / dt) ** 2
        if len(s.theta_at):
            wall += s.exchange * s.wall_weight[k] * (s.beta * theta[k] - p[i]) ** 2
    if len(s.theta_at):
        wall += s.wall_mobility * quadratic_form(s.wall_stiffness, theta)
    return dt * s.mobility * quadratic_form(s.stiffness, p), dt * wall


@summing
def defect(s: System, x: Floats, u: Floats, dt: float, r: Floats) -> tuple[float, float]:
    """The patch's share of what the ledger would gain if x were accepted with its residual r.

    That is Δt (Pᵀ mass + Θᵀ wall) − (V − U)ᵀ potential. Also returns an energy to hold it against.
    """
    n, quotient = len(s.weight), s.work[QUOTIENT]
    gain = scale = 0.0
    for i in range(n):
        p, change = x[2 * i], x[2 * i + 1]
        gain += dt * p * r[2 * i] - change * r[2 * i + 1]
        scale += s.weight[i] * abs(u[i] + change) * (abs(p) + abs(quotient[i]))
    for k in range(len(r) - 2 * n):
        gain += dt * x[s.theta_at[k]] * r[2 * n + k]
    return gain, scale
