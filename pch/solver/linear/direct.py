"""The interface of a compiled direct solver for a line: `tridiagonal` or `skyline`."""

from typing import Protocol

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.platform.jit import interface
from pch.solver.scheme.jacobian import Matrix
from pch.solver.scheme.linearisation import Linearisation
from pch.solver.scheme.patch import Unknowns
from pch.solver.scheme.system import System


class DirectSolver(Protocol):
    """A NamedTuple that stores the Jacobian of a line, and its factors."""

    @property
    def matrix(self) -> Matrix: ...


def positions(x: Unknowns) -> Ints:
    """Return where each of the unknowns stands in the order P₀ V₀ P₁ V₁ …, with the Θ last."""
    n = len(x.p)
    return np.concatenate([2 * np.arange(n), np.arange(2 * n, len(x.all)), 2 * np.arange(n) + 1])


@interface
def factor(
    solver: DirectSolver, system: System, at: Linearisation, dt: float, r: Floats, y: Floats
) -> None:
    """Fill and factor the Jacobian, and set y = Jacobian⁻¹ r."""
    raise NotImplementedError


@interface
def solve(solver: DirectSolver, r: Floats, y: Floats) -> None:
    """Set y = Jacobian⁻¹ r. Both are laid out as the patch's arrays."""
    raise NotImplementedError
