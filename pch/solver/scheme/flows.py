"""What a solved step dissipates and is supplied with. Each is one patch's share, times Δt.

    J(V) − J(U) = supplied − dissipated            mass(V) − mass(U) = inflow

Both hold exactly for any Δt. They follow from Pᵀ mass + Θᵀ wall − Dᵀ potential = 0, and from the
sum of the mass and wall residuals.
"""

from pch.platform.arrays import Floats
from pch.platform.jit import inner, summing
from pch.solver.scheme.equations import exchange_rate
from pch.solver.scheme.layout import Vector
from pch.solver.scheme.patch import NO_THETA, Unknowns
from pch.solver.scheme.stencils import stencils_form
from pch.solver.scheme.stiffness import corners_form, quadratic_form, weighted_form
from pch.solver.scheme.system import Bulk, Scheme, System
from pch.solver.scheme.terms import DISSIPATE, run_terms


@inner
def dissipation(scheme: Scheme, x: Vector, dt: float) -> tuple[float, float, float]:
    """Return the energy that the step dissipates, in three parts.

    `fill_values` must have run at x if the scheme `refills`. The parts are Δt times

        bulk   PᵀS_m P
        wall   m_Γ ΘᵀS_Γ Θ + (R/m) jᵀB j
        drag   γ ε DᵀB D

    The first two must be quadratic in P and Θ, since `close_ledger` rescales those. A term in D
    belongs to the third.
    """
    interval, drag = scheme.terms.interval, 0.0
    interval.in_bulk, interval.at_walls, interval.negatives = 0.0, 0.0, 0
    run_terms(scheme.terms, DISSIPATE, 0.0, x.all, x.all, x.all)
    in_bulk, at_walls = dt * interval.in_bulk, dt * interval.at_walls
    for k in range(len(scheme.systems)):
        at_wall, own_drag = _wall_dissipation(scheme.systems[k], x.parts[k], dt)
        in_bulk += _bulk_dissipation(scheme.systems[k].bulk, x.parts[k].p, dt)
        at_walls, drag = at_walls + at_wall, drag + own_drag
    return in_bulk, at_walls, drag


@inner
def _wall_dissipation(system: System, x: Unknowns, dt: float) -> tuple[float, float]:
    bulk, w, at_wall, drag = system.bulk, system.wall, 0.0, 0.0
    for k, place in enumerate(w.theta_at):
        w.theta[k] = 0.0 if place == NO_THETA else x.all[place]
    for k, b in enumerate(w.weight):
        i = w.nodes[k]
        drag += w.drag[k] * b * (x.change[i] / dt) ** 2
        at_wall += exchange_rate(w, bulk, k) * b * (w.beta[k] * w.theta[k] - x.p[i]) ** 2
    at_wall += weighted_form(w.stiffness, w.mobility, w.theta)
    return dt * at_wall, dt * drag


@summing
def _weighted_squares(weight: Floats, m: Floats, p: Floats) -> float:
    """Return the sum of W m P², with m = 1 if it is empty."""
    total = 0.0
    for i in range(len(weight)):
        total += weight[i] * p[i] ** 2 * (m[i] if len(m) else 1.0)
    return total


@inner
def _bulk_dissipation(bulk: Bulk, p: Floats, dt: float) -> float:
    if not bulk.conserved:
        form = _weighted_squares(bulk.weight, bulk.m, p)
    elif len(bulk.m):
        form = stencils_form(bulk.stencils, bulk.m, p)
        form += weighted_form(bulk.stiffness, bulk.m, p) + corners_form(bulk.corners, bulk.m, p)
    else:
        form = stencils_form(bulk.stencils, bulk.m, p) + quadratic_form(bulk.stiffness, p)
    return dt * (1.0 if len(bulk.m) else bulk.mobility) * form


@summing
def _bulk_supply(weight: Floats, source: Floats, p: Floats) -> tuple[float, float]:
    """Return the source's inflow 1ᵀW s and its work PᵀW s."""
    inflow = work = 0.0
    for i in range(len(source)):
        inflow, work = inflow + weight[i] * source[i], work + p[i] * weight[i] * source[i]
    return inflow, work


@summing
def _bulk_sensitivity(
    weight: Floats, source: Floats, slope: Floats, mean: Floats, least: float, p: Floats
) -> tuple[float, float]:
    """Return the sum of W (|s| + |s′| (|Ā| + least)), and the same weighted by P."""
    total = weighted = 0.0
    for i in range(len(source)):
        through_u = abs(slope[i]) * (abs(mean[i]) + least) if len(slope) else 0.0
        size = weight[i] * (abs(source[i]) + through_u)
        total, weighted = total + size, weighted + size * p[i]
    return total, weighted


@inner
def inflow_sensitivity(system: System, x: Unknowns, dt: float) -> tuple[float, float]:
    """Return how much the inflow and the work change per relative error of u and P.

    Over a long step at rest, a stiff source or flux, or a held P, turns their rounding errors into
    a much larger error of the inflow.
    """
    bulk, w, drive = system.bulk, system.wall, system.drive
    total, weighted = _bulk_sensitivity(
        bulk.weight, drive.source, drive.source_slope, bulk.mean, system.least, x.p
    )
    for k in drive.held_p:
        i = w.nodes[k]
        size = bulk.mobility * w.weight[k] / system.finest * abs(x.p[i])
        total, weighted = total + size, weighted + size * x.p[i]
    for k in range(len(drive.flux_u_slope)):
        i = w.nodes[k]
        size = abs(drive.flux_u_slope[k] * bulk.mean[i]) + abs(drive.flux_p_slope[k] * x.p[i])
        total, weighted = total + w.weight[k] * size, weighted + w.weight[k] * size * x.p[i]
    return dt * total, dt * weighted


@summing
def mass_gained(system: System, change: Floats) -> float:
    """Return the mass in V − U, with that on the walls that exchange theirs with the bulk."""
    weight, w, total = system.bulk.weight, system.wall, 0.0
    for i in range(len(weight)):
        total += weight[i] * change[i]
    for k in range(len(w.weight)):
        total += w.share[k] * w.weight[k] * change[w.nodes[k]]
    return total


@inner
def supply(system: System, x: Unknowns, dt: float) -> tuple[float, float, float]:
    """Return the mass and the energy that the drives bring in over the step.

    The last residual must be that at x. The three parts are Δt times

        inflow        1ᵀW s + 1ᵀB j, and 1ᵀB g/β on walls that exchange mass with the bulk
        wall inflow   1ᵀB g on walls that keep their own mass
        work          PᵀW s + PᵀB j, and ΘᵀB g or, on a relaxing wall, DᵀB g
    """
    w, drive = system.wall, system.drive
    (inflow, work), wall_inflow = _bulk_supply(system.bulk.weight, drive.source, x.p), 0.0
    for k, b in enumerate(w.weight):
        j, g = b * drive.flux[k], b * drive.wall_source[k]
        inflow, wall_inflow = inflow + j + w.share[k] * g, wall_inflow + w.keeps[k] * g
        work += x.p[w.nodes[k]] * j
        if w.theta_at[k] != NO_THETA:
            work += x.all[w.theta_at[k]] * g
    for k in drive.relaxing:
        work += x.change[w.nodes[k]] / dt * w.weight[k] * drive.wall_source[k]
    for n, k in enumerate(drive.held_p):
        inflow, work = inflow + drive.supply[n], work + x.p[w.nodes[k]] * drive.supply[n]
    for n, k in enumerate(drive.held_u):
        work += x.change[w.nodes[k]] / dt * drive.force[n]
    return dt * inflow, dt * wall_inflow, dt * work
