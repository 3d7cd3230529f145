"""Taking out the part of a linear solver's error that would breach a law."""

import math
from typing import NamedTuple

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.platform.jit import inner, summing
from pch.platform.parallel.compiled import allreduce
from pch.problem.pde import Problem
from pch.problem.walls import Closure
from pch.solver.newton.state import Newton
from pch.solver.scheme.flows import dissipation, sensitivity, supply
from pch.solver.scheme.norms import defect
from pch.solver.scheme.patch import Patch

MOST_STRETCH = 1e-3


class Constraints(NamedTuple):
    """Local nodes, each once, whose V may not shift with the bulk's."""

    keeping: Ints  # on walls that keep their own mass
    others: Ints  # fixed, or with a given chemical potential
    still: Ints  # those of them that are fixed without a source
    saved: Floats  # room for their V − U
    theta_shares: Floats  # for each own Θ, `Wall.share`


def find_constraints(problem: Problem, patch: Patch) -> Constraints:
    def nodes(chosen: list[bool]) -> Ints:
        return np.unique(patch.site_nodes[np.array(chosen, bool)[patch.site_walls]])

    walls = problem.walls
    keeping = nodes([wall.keeps_its_mass for wall in walls])
    held = nodes([wall.closure == Closure.FIXED or bool(wall.chemical_potential) for wall in walls])
    others = np.setdiff1d(held, keeping)
    fixed = [wall.closure == Closure.FIXED for wall in walls]
    moved = nodes([is_fixed and bool(w.source) for is_fixed, w in zip(fixed, walls, strict=True)])
    shares, own = np.zeros(len(patch.theta_nodes)), patch.theta_at >= len(patch.nodes)
    by_site = np.array([wall.share for wall in walls])[patch.site_walls]
    shares[patch.theta_at[own] - len(patch.nodes)] = by_site[own]
    return Constraints(
        keeping, others, np.setdiff1d(nodes(fixed), moved), np.zeros(len(others)), shares
    )


@summing
def _sums(weight: Floats, change: Floats) -> tuple[float, float]:
    gained = total = 0.0
    for i in range(len(weight)):
        gained, total = gained + weight[i] * change[i], total + weight[i]
    return gained, total


@inner
def inflow_precision(newton: Newton) -> float:
    """The relative error that a solved step leaves in u and P, from which the inflow follows."""
    return min(max(newton.limits.tolerance, 1e-13), 1e-11)


@inner
def conserve(newton: Newton, constraints: Constraints) -> None:
    """Shift V by a constant on the walls that keep their mass, and by another in the bulk.

    Both are of the size of the solver's error. The last residual must be that at the solution.
    """
    system, change, dt = newton.system, newton.x.change, newton.attempt.dt
    weight, w, drive = system.bulk.weight, system.wall, system.drive
    inflow, wall_inflow, _ = supply(system, newton.x, dt) if drive.active else (0.0, 0.0, 0.0)
    for i in constraints.still:
        change[i] = 0.0
    gained, free = _sums(weight, change)
    kept = keeping = coupling = 0.0
    for k, b in enumerate(w.weight):
        step = b * change[w.nodes[k]]
        gained, free = gained + w.share[k] * step, free + w.share[k] * b
        kept, keeping = kept + w.keeps[k] * step, keeping + w.keeps[k] * b
    for i in constraints.others:
        free -= weight[i] if i < len(weight) else 0.0
    for i in constraints.keeping:
        coupling += weight[i] if i < len(weight) else 0.0
    doubt = sensitivity(system, newton.x, dt)[0] if drive.active else 0.0
    own = (gained - inflow, free - coupling, kept - wall_inflow, keeping, coupling, doubt)
    gained, free, kept, keeping, coupling, doubt = allreduce(newton.comm, own, sums=6)
    if abs(gained) < inflow_precision(newton) * doubt:
        gained = 0.0  # the inflow's own error, which a shift could multiply
    newton.attempt.mass_shifted = max(abs(gained), abs(kept))
    at_wall = kept / keeping if keeping else 0.0
    in_bulk = (gained - coupling * at_wall) / free if free else 0.0

    for n, i in enumerate(constraints.others):
        constraints.saved[n] = change[i]
    for i in constraints.keeping:
        change[i] += in_bulk - at_wall
    for i in range(len(change)):
        change[i] -= in_bulk
    for n, i in enumerate(constraints.others):
        change[i] = constraints.saved[n]


@inner
def close_ledger(newton: Newton, constraints: Constraints) -> bool:
    """After a step that was solved roughly, stretch P and Θ so that the energy law is exact.

    What they dissipate grows with the stretch's square, and J(V) does not depend on it. The stretch
    is of the size of the solver's error. Where it would not be, the step must be solved strictly,
    and this returns False. The last residual must be that at the solution, after `conserve`.
    """
    system, x, attempt = newton.system, newton.x, newton.attempt
    if attempt.strict or not newton.limits.relative:
        return True
    gain, energy = defect(system, x, newton.old, attempt.dt, newton.residuals, newton.limits.unit)
    in_bulk, at_wall, _ = dissipation(system, x, attempt.dt)
    own = (gain, energy, in_bulk + at_wall, *_sums(system.bulk.weight, x.p))
    gain, energy, dissipated, total, volume = allreduce(newton.comm, own, sums=5)
    if abs(gain) <= newton.limits.ledger * energy:
        return True
    if not abs(gain) <= 2 * MOST_STRETCH * dissipated:
        attempt.strict = True
        return False
    attempt.energy_closed = abs(gain)
    stretch, mean = math.sqrt(1 - gain / dissipated) - 1, total / volume
    for i in range(len(x.p)):
        x.p[i] += stretch * (x.p[i] - mean)
    theta = x.all[len(x.p) :]
    for k, share in enumerate(constraints.theta_shares):
        theta[k] += stretch * (theta[k] - share * mean)
    return True
