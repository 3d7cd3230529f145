"""How large a residual is, in ways that do not depend on the user's units."""

import math

import numpy as np

from pch.jit import Floats, inner, kernel, summing
from pch.scheme.patch import Residuals, Unknowns
from pch.scheme.system import Old, System


@inner
def _power_of_two(value: float) -> float:
    return 2.0 ** np.rint(np.log2(value))


@kernel
def balance(system: System, dt: float) -> tuple[float, float]:
    """Factors that give the potential and the wall residuals the unit of the mass residual.

    ℓ = (γ m Δt)^¼ is how far a disturbance spreads in a step. The factors are powers of two, so
    applying them rounds nothing.
    """
    mobility = system.bulk.mobility
    reach = (system.bulk.gamma * mobility * dt) ** 0.25
    return _power_of_two(mobility / reach**2), _power_of_two(math.sqrt(reach * system.finest))


@summing
def _squares(values: Floats, factor: float) -> float:
    total = 0.0
    for i in range(len(values)):
        total += (factor * values[i]) ** 2
    return total


@inner
def squared_norm(system: System, r: Residuals, dt: float) -> float:
    """The patch's share."""
    potential, wall = balance(system, dt)
    return _squares(r.mass, 1.0) + _squares(r.potential, potential) + _squares(r.wall, wall)


@summing
def defect(system: System, x: Unknowns, old: Old, dt: float, r: Residuals) -> tuple[float, float]:
    """The patch's share of what the ledger would gain if x were accepted with its residual r.

    That is Δt (Pᵀ mass + Θᵀ wall) − (V − U)ᵀ potential. Also returns an energy to hold it against.
    """
    bulk, theta = system.bulk, x.all[len(x.p) :]
    gain = scale = 0.0
    for i in range(len(bulk.weight)):
        gain += dt * x.p[i] * r.mass[i] - x.change[i] * r.potential[i]
        size = abs(old.u[i] + x.change[i])
        scale += bulk.weight[i] * size * (abs(x.p[i]) + abs(bulk.quotient[i]))
    for k in range(len(r.wall)):
        gain += dt * theta[k] * r.wall[k]
    return gain, scale
