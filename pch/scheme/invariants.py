"""Mass and energy of one level, from F and G themselves and not from the scheme's quotients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pch.jit import Floats, inner, kernel
from pch.model.problem import Problem
from pch.model.walls import Wall
from pch.scheme.patch import Patch
from pch.scheme.stiffness import Runs, expand, quadratic_form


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
    on_wall = u[patch.wall_nodes]
    f = problem.potential.value(u[: len(patch.weight)])
    g = problem.wall_potential.value(on_wall[: len(patch.wall_weight)])
    mass, mass_scale, bulk, bulk_scale = _sums(patch.weight, patch.stiffness, problem.gamma, u, f)
    wall_mass, wall_mass_scale, wall, wall_scale = _sums(
        patch.wall_weight, patch.wall_stiffness, problem.kappa, on_wall, g
    )
    return Totals(
        mass, wall_mass, bulk + wall, mass_scale, wall_mass_scale, bulk_scale + wall_scale
    )


@kernel
def _sums(
    weight: Floats, stiffness: Runs, coefficient: float, u: Floats, f: Floats
) -> tuple[float, float, float, float]:
    gradient = coefficient / 2 * quadratic_form(stiffness, u)
    mass, mass_scale = _weighted(weight, u)
    potential, potential_scale = _weighted(weight, f)
    return mass, mass_scale, gradient + potential, gradient + potential_scale


@inner
def _weighted(weight: Floats, values: Floats) -> tuple[float, float]:
    """Σ weight · values, carefully since drifts are read from it, and Σ of the sizes."""
    total = carry = size = 0.0
    for i in range(len(weight)):
        term = weight[i] * values[i]
        total, carry = add_exactly(total, carry, term)
        size += abs(term)
    return total, size


@inner
def add_exactly(total: float, carry: float, term: float) -> tuple[float, float]:
    """One step of Kahan's summation."""
    term += carry
    return total + term, term - ((total + term) - total)


def chemical_potential(problem: Problem, patch: Patch, weight: Floats, u: Floats) -> Floats:
    """−γ Δu + F′(u) at the owned nodes, with ∂ₙu = 0: what stands for P before the first step."""
    row, neighbour, conductance = expand(patch.stiffness)
    count = len(patch.weight)
    stiff = np.bincount(row, conductance * (u[row] - u[neighbour]), count)
    laplacian = -stiff / weight
    return -problem.gamma * laplacian + problem.potential.derivatives(u[:count])[0]


def restore_conserved(
    wall: Wall, patch: Patch, change: Floats, total: Callable[[Floats], Floats]
) -> None:
    """Shift V − U by a constant, and its wall by another if need be, so that the laws hold.

    `total` sums an array over the patches.
    """
    at_wall = patch.wall_nodes[: len(patch.wall_weight)]
    w, b = patch.weight, patch.wall_weight
    # Columns: the change; a unit shift of every node; a unit shift of the wall nodes
    in_bulk = [(w * change[: len(w)]).sum(), w.sum(), w[at_wall].sum()]
    on_wall = [(b * change[at_wall]).sum(), b.sum(), b.sum()]
    laws = np.array([(law.bulk, law.wall) for law in wall.conserved])
    effect = laws @ total(np.array([in_bulk, on_wall]))
    effect /= np.abs(effect[:, 1:2]) + 1e-300  # W and B have different units
    shifts = np.linalg.lstsq(effect[:, 1 : 1 + len(laws)], effect[:, 0], rcond=None)[0]
    change -= shifts[0]
    change[patch.wall_nodes] -= shifts[1:].sum()
