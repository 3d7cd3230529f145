"""All that the Jacobian takes from the iterate at which it was formed."""

from typing import NamedTuple

import numpy as np

from pch.platform.arrays import Floats
from pch.platform.jit import inner
from pch.solver.scheme.patch import NO_THETA, Unknowns
from pch.solver.scheme.system import System


class Linearisation(NamedTuple):
    """Arrays over the nodes, empty where they would be 0. A checkpoint saves them by these names.

    The first three are the derivatives of a node's residuals in its own V, beyond those in S and D.
    """

    diagonal: Floats  # potential: −W ∂(dF/d(V,U))/∂V − B ∂(dG/d(V,U))/∂V − γ ε B/Δt
    mass_diagonal: Floats  # mass: −W s′/2 − B ∂j/∂V
    wall_diagonal: Floats  # wall: β B ∂j/∂V
    # Where the mobility varies, at the local nodes:
    mobility: Floats
    mobility_slope: Floats
    linearised_p: Floats


def make_linearisation(system: System, *, has_own_theta: bool) -> Linearisation:
    owned, varies = len(system.bulk.weight), len(system.bulk.m) > 0
    reacts = varies and has_own_theta
    return Linearisation(
        np.zeros(owned),
        np.zeros(owned * (reacts or len(system.drive.source_slope) > 0)),
        np.zeros(owned * reacts),
        *np.zeros((3, len(system.bulk.m))),
    )


@inner
def linearise(system: System, x: Unknowns, dt: float, at: Linearisation) -> None:
    """The last residual must be that at x."""
    bulk, w, source_slope = system.bulk, system.wall, system.drive.source_slope
    for i in range(len(bulk.weight)):
        at.diagonal[i] = -bulk.weight[i] * bulk.slope[i]
    for k, b in enumerate(w.weight):
        at.diagonal[w.nodes[k]] -= b * (w.slope[k] + w.drag[k] / dt)
    at.mass_diagonal[:] = 0.0
    at.wall_diagonal[:] = 0.0
    for i in range(len(source_slope)):
        at.mass_diagonal[i] = -bulk.weight[i] * source_slope[i] / 2
    for i in range(len(bulk.m)):
        at.mobility[i], at.mobility_slope[i], at.linearised_p[i] = (
            bulk.m[i],
            bulk.m_slope[i],
            x.p[i],
        )
    for k, b in enumerate(w.weight if len(at.wall_diagonal) else w.weight[:0]):
        if w.theta_at[k] != NO_THETA:
            i = w.nodes[k]
            j_slope = w.permeability[k] * bulk.m_slope[i] / 2 * (w.beta[k] * w.theta[k] - x.p[i])
            at.mass_diagonal[i] -= b * j_slope
            at.wall_diagonal[i] += w.beta[k] * b * j_slope
