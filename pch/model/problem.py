"""The equation with its coefficients, and the time scales that follow from them.

u_t = m Δp,   p = −γ Δu + F′(u),   J = ∫ γ/2 |∇u|² + F(u) + ∮ κ/2 |∇_Γ u|² + G(u)
"""

from dataclasses import dataclass

import numpy as np

from pch.jit import Floats
from pch.model.grid import Grid
from pch.model.potentials import Potential
from pch.model.walls import Wall


@dataclass(frozen=True)
class Problem:
    grid: Grid
    gamma: float
    mobility: float
    potential: Potential  # F
    wall: Wall
    kappa: float
    wall_potential: Potential  # G
    one_sided: bool = False  # W = 0 on the wall: the first-order comparison scheme

    def fastest_decay(self, u: Floats) -> float:
        """About the rate of the stiffest mode at the state u: 16 γ m / Δx⁴ on a fine 1-D grid."""
        k2 = sum(4 / h**2 for h in self.grid.spacing)
        curvature = float(np.abs(self.potential.derivatives(u)[1]).max())
        along_wall = self.wall.mobility * k2 * (self.kappa * k2 + self.gamma * k2**0.5)
        return self.mobility * k2 * (self.gamma * k2 + curvature) + along_wall

    def fastest_growth(self, curvature: float) -> float:
        """The largest σ = −m k² (γ k² + F″) over the box's wave numbers k, or 0 if none grows."""
        grid = self.grid
        lowest = min(np.pi * (1 + p) / a for a, p in zip(grid.length, grid.periodic, strict=True))
        k2 = max(-curvature / (2 * self.gamma), lowest**2)
        return max(0.0, -self.mobility * k2 * (self.gamma * k2 + curvature))
