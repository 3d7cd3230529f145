"""The derivative of `equations.residual`. Rows and columns are places in the patch's arrays.

                 P                    Θ                       V − U
    mass         m S + (m/R) B        −β (m/R) B              W/Δt
    wall         −β (m/R) B           m_Γ S_Γ + β² (m/R) B    B/Δt
    potential    W                    B                       −γ S/2 − κ S_Γ/2 + diagonal

where diagonal = −W ∂(dF/d(V,U))/∂V − B ∂(dG/d(V,U))/∂V − γ ε B/Δt.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pch.jit import Floats, Ints, inner, kernel
from pch.scheme.patch import Unknowns
from pch.scheme.stiffness import expand
from pch.scheme.system import System

Triplets = tuple[NDArray[np.int32], NDArray[np.int32], Floats]


def change_at(x: Unknowns, nodes: Ints) -> Ints:
    """Where these nodes' V − U, and their potential rows, stand. P stands at the node's number."""
    return len(x.all) - len(x.change) + nodes


def constant_entries(system: System, x: Unknowns) -> Triplets:
    """Row, column and value of the entries that depend on neither V nor Δt. Twins add up."""
    bulk, w = system.bulk, system.wall
    nodes, b = np.arange(len(bulk.weight)), w.weight
    wall = w.nodes[: len(b)]
    entries: list[tuple[Ints, Ints, Floats]] = [(change_at(x, nodes), nodes, bulk.weight)]

    def add_stiffness(own: Ints, others: Ints, values: Floats) -> None:
        entries.extend([(own, own, values), (own, others, -values)])

    i, j, c = expand(bulk.stiffness)
    add_stiffness(i, j, bulk.mobility * c)
    add_stiffness(change_at(x, i), change_at(x, j), -bulk.gamma / 2 * c)
    i, j, c = expand(w.stiffness)
    add_stiffness(change_at(x, w.nodes[i]), change_at(x, w.nodes[j]), -w.kappa / 2 * c)
    if len(w.theta_at):
        theta, flux = w.theta_at[: len(b)], w.exchange * b
        add_stiffness(w.theta_at[i], w.theta_at[j], w.mobility * c)
        entries += [
            (change_at(x, wall), theta, b),
            (wall, wall, flux),
            (wall, theta, -w.beta * flux),
            (theta, wall, -w.beta * flux),
            (theta, theta, w.beta**2 * flux),
        ]
    rows, columns, values = zip(*entries, strict=True)
    return (
        np.concatenate(rows, dtype=np.int32, casting="same_kind"),
        np.concatenate(columns, dtype=np.int32, casting="same_kind"),
        np.concatenate(values),
    )


def varying_positions(system: System, x: Unknowns) -> tuple[Ints, Ints]:
    """Row and column of the entries that `fill` writes: each equation's, in its node's V − U."""
    w, nodes = system.wall, np.arange(len(system.bulk.weight))
    theta = w.theta_at[: len(w.weight)]
    rows = np.concatenate([nodes, change_at(x, nodes), theta])
    return rows, change_at(x, np.concatenate([nodes, nodes, w.nodes[: len(theta)]]))


class Matrix(NamedTuple):
    """A linear solver's storage of the Jacobian, with the constant entries already in place."""

    values: Floats
    mass: NDArray[np.uint32]  # where each row's entry of `varying_positions` stands in `values`
    potential: NDArray[np.uint32]
    wall: NDArray[np.uint32]
    constant: Floats  # the constant part of the `potential` entries


def make_matrix(system: System, values: Floats, slots: Ints) -> Matrix:
    """`slots` has the place in `values` of each of `varying_positions`."""
    n = len(system.bulk.weight)
    mass, potential, wall = np.split(slots.astype(np.uint32), [n, 2 * n])
    return Matrix(values, mass, potential, wall, values[potential])


@inner
def linearise(system: System, dt: float, diagonal: Floats) -> None:
    """Write the diagonal at the point of the last residual."""
    bulk, w = system.bulk, system.wall
    for i in range(len(bulk.weight)):
        diagonal[i] = -bulk.weight[i] * bulk.slope[i]
    for k, b in enumerate(w.weight):
        diagonal[w.nodes[k]] -= b * (w.slope[k] + w.drag / dt)


@kernel
def fill(system: System, diagonal: Floats, dt: float, matrix: Matrix) -> None:
    """Complete the matrix. The result depends on `diagonal` and Δt alone."""
    weight, w, per_time, values = system.bulk.weight, system.wall, 1 / dt, matrix.values
    for i in range(len(weight)):
        values[matrix.mass[i]] = weight[i] * per_time
        values[matrix.potential[i]] = matrix.constant[i] + diagonal[i]
    for k, slot in enumerate(matrix.wall):
        shared = weight[w.nodes[k]] if w.theta_at[k] == w.nodes[k] else 0.0
        values[slot] = (shared + w.weight[k]) * per_time
