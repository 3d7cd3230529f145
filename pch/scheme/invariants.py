"""Mass and energy of one level, computed from the potentials' values and not from the kernels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pch.jit import Floats
from pch.model.grid import Edges
from pch.model.problem import Problem
from pch.model.walls import Wall
from pch.scheme.patch import Patch


class Totals(NamedTuple):
    """Sums over a patch; over all patches they add up to the whole grid's."""

    mass: float  # 1ᵀW U
    wall_mass: float  # 1ᵀB U
    energy: float  # γ/2 UᵀS U + 1ᵀW F(U) + κ/2 UᵀS_Γ U + 1ᵀB G(U)
    # The same sums of magnitudes, against which a drift is large or small:
    mass_scale: float
    wall_mass_scale: float
    energy_scale: float


def totals(problem: Problem, patch: Patch, u: Floats) -> Totals:
    """`u` holds the patch's local nodes."""
    along_wall = u[patch.wall_nodes]
    bulk, wall = u[: len(patch.weight)], along_wall[: len(patch.wall_weight)]
    gradient = problem.gamma / 2 * _squared_differences(patch.edges, u)
    if problem.kappa:
        gradient += problem.kappa / 2 * _squared_differences(patch.wall_edges, along_wall)
    mass, wall_mass = patch.weight * bulk, patch.wall_weight * wall
    f = patch.weight * problem.potential.value(bulk)
    g = patch.wall_weight * problem.wall_potential.value(wall)
    return Totals(
        mass=mass.sum(),
        wall_mass=wall_mass.sum(),
        energy=gradient + f.sum() + g.sum(),
        mass_scale=np.abs(mass).sum(),
        wall_mass_scale=np.abs(wall_mass).sum(),
        energy_scale=gradient + np.abs(f).sum() + np.abs(g).sum(),
    )


def _squared_differences(edges: Edges, u: Floats) -> float:
    return (edges.conductance * (u[edges.row] - u[edges.neighbour]) ** 2).sum() / 2


def chemical_potential(problem: Problem, patch: Patch, u: Floats) -> Floats:
    """−γ Δu + F′(u) at the owned nodes, with ∂ₙu = 0: what stands for P before the first step."""
    row, neighbour, conductance = patch.edges
    count = len(patch.weight)
    stiff = np.bincount(row, conductance * (u[row] - u[neighbour]), count)
    laplacian = -stiff / problem.grid.weight(patch.nodes[:count])
    return -problem.gamma * laplacian + problem.potential.derivatives(u[:count])[0]


def restore_conserved(
    wall: Wall, patch: Patch, v: Floats, u: Floats, total: Callable[[Floats], Floats]
) -> None:
    """Shift v by a constant, and its wall by another if need be, to conserve what u has.

    `total` sums an array over the patches.
    """
    change, at_wall = v - u, patch.wall_nodes[: len(patch.wall_weight)]
    w, b = patch.weight, patch.wall_weight
    # Columns: the change; a unit shift of every node; a unit shift of the wall nodes
    in_bulk = [(w * change[: len(w)]).sum(), w.sum(), w[at_wall].sum()]
    on_wall = [(b * change[at_wall]).sum(), b.sum(), b.sum()]
    laws = np.array([(law.bulk, law.wall) for law in wall.conserved])
    effect = laws @ total(np.array([in_bulk, on_wall]))
    shifts = np.linalg.lstsq(effect[:, 1 : 1 + len(laws)], effect[:, 0], rcond=None)[0]
    v -= shifts[0]
    v[patch.wall_nodes] -= shifts[1:].sum()
