"""The scheme's equations. Every engine runs on these.

With U the old level, V the new, Ā = (U + V)/2 and D = (V − U)/Δt, the residuals are

    mass        W D + S_m P − B j − W s
    potential   W P + B Θ − γ S Ā − W dF/d(V,U) − κ S_Γ Ā − B dG/d(V,U)
    wall        B D + m_Γ S_Γ Θ + β B j − B g                 where the wall has a Θ

S_m is S with each edge's conductance times the mean of m(Ā) at its ends (but see `Corners` and
`StencilRows`). s, j and g are taken at the middle of the step. Where Θ is P, the wall residual is
added to the mass residual. A field that is not conserved has m W P in the place of S_m P.

Each part of a mixture has these equations. What joins the parts is in the package `terms`, and so
are noise, flow and energies that vary.

The paper's section 2.2 is the 1-D case with m = ε = 1, Θ = −γ ε D and all else 0. There
W = Δx (½, 1, …, 1, ½), B is 1 at both ends, and S U = −Δx δ⟨2⟩U inside. Its boundary conditions
give the ghost values, and eliminating those leaves the end rows: (S P)₀ = (P₀ − P₁)/Δx is
δ⟨1⟩P₀ = 0, and the term B Θ of the potential residual is the dynamic boundary condition.
`test_ghost_node_equations_as_printed` checks that.
"""

from pch.platform.arrays import Floats
from pch.platform.jit import inner
from pch.problem.pde import LEAST_AT_WALLS
from pch.problem.potentials import fill_quotients
from pch.solver.scheme.calls import fill_coefficients, fill_potentials
from pch.solver.scheme.layout import OldLevels, Rows, Vector
from pch.solver.scheme.patch import BLOCK, NO_THETA, Residuals, Unknowns
from pch.solver.scheme.stencils import add_stencils
from pch.solver.scheme.stiffness import add, add_corners, add_weighted, apply, count_before
from pch.solver.scheme.system import Bulk, Drive, OldLevel, Scheme, Surface, System
from pch.solver.scheme.terms import ADD, FILL, run_terms


@inner
def new_level(old: OldLevel | OldLevels, change: Floats, i: int) -> float:
    """Return V at node i, with the part of U that rounding had cut off."""
    return old.u[i] + (old.carry[i] + change[i])


@inner
def residual(scheme: Scheme, x: Vector, old: OldLevels, t: float, dt: float, r: Rows) -> None:
    """Evaluate all three residuals at x, into r. `t` is the time at the middle of the step.

    It also leaves V, Ā, the quotients and their slopes at x in the systems' work arrays.
    """
    systems = scheme.systems
    fill_values(scheme, x, old, t)
    for k in range(len(systems)):
        _bulk_terms(systems[k].bulk, x.parts[k], old.parts[k], 1 / dt, r.parts[k])
        _wall_terms(systems[k].wall, systems[k].bulk, x.parts[k], 1 / dt, r.parts[k])
    run_terms(scheme.terms, ADD, t, x.all, old.u, r.all)
    add_drives(scheme, x, t, dt, r)


@inner
def add_drives(scheme: Scheme, x: Vector, t: float, dt: float, r: Rows) -> None:
    """Add the sources and fluxes to r, and impose the given values. It follows `fill_values`."""
    systems = scheme.systems
    for k in range(len(systems)):
        drive = systems[k].drive
        if drive.active:
            fill_coefficients(drive.calls, t)
            _sources(drive, systems[k].wall, systems[k].bulk.weight, r.parts[k])
        if len(drive.held_p) or len(drive.held_u):
            _held_values(systems[k], x.parts[k], dt, r.parts[k])


@inner
def fill_values(scheme: Scheme, x: Vector, old: OldLevels, t: float) -> None:
    """Compute V, Ā, m(Ā) and m′(Ā) at the local nodes, and all that the terms fill."""
    for k in range(len(scheme.systems)):
        _fill_levels(scheme.systems[k].bulk, scheme.systems[k].wall, x.parts[k], old.parts[k])
    run_terms(scheme.terms, FILL, t, x.all, old.u, x.all)
    for k in range(len(scheme.systems)):
        _raise_to_floor(scheme.systems[k].bulk)


@inner
def _fill_levels(b: Bulk, w: Surface, x: Unknowns, old: OldLevel) -> None:
    for i in range(len(b.new)):
        b.new[i] = v = new_level(old, x.change, i)
        b.mean[i] = (old.u[i] + v) / 2
    for k, i in enumerate(w.nodes):
        w.old[k], w.new[k], w.mean[k] = old.u[i], b.new[i], b.mean[i]
    fill_coefficients(b.mobility_calls, 0.0)


@inner
def _raise_to_floor(b: Bulk) -> None:
    for i in b.floored:
        if abs(b.m[i]) < LEAST_AT_WALLS * b.mobility:
            b.m[i], b.m_slope[i] = LEAST_AT_WALLS * b.mobility, 0.0


@inner
def _bulk_terms(b: Bulk, x: Unknowns, old: OldLevel, per_time: float, r: Residuals) -> None:
    """Set the residuals to their terms in the domain. `per_time` is 1/Δt.

    mass = W D + S_m P,    potential = W (P − dF/d(V,U)) − γ S Ā
    """
    m, later = 1.0 if len(b.m) else b.mobility, b.stiffness
    for start in range(0, len(b.weight), BLOCK):
        rows, count = slice(start, start + BLOCK), count_before(later, start + BLOCK)
        runs, later = later[:count], later[count:]
        weight, mass, potential = b.weight[rows], r.mass[rows], r.potential[rows]
        p, change, quotient = x.p[rows], x.change[rows], b.quotient[rows]
        mass[:] = 0.0
        if not b.conserved:
            for i in range(len(weight)):
                mass[i] = weight[i] * p[i] * (b.m[start + i] if len(b.m) else 1.0)
        elif len(b.m):
            add_weighted(runs, b.m, x.p, r.mass)
        else:
            add(runs, x.p, r.mass)
        for i in range(len(weight)):
            mass[i] = weight[i] * change[i] * per_time + m * mass[i]

        if b.potential.address:
            v, u = b.new[rows], old.u[rows]
            fill_quotients(b.potential, len(weight), v, u, quotient, b.slope[rows])
        potential[:] = 0.0
        add(runs, b.mean, r.potential)
        for i in range(len(weight)):
            potential[i] = weight[i] * (p[i] - quotient[i]) - b.gamma * potential[i]
    if b.conserved:
        add_corners(b.corners, b.m, x.p, r.mass)
        add_stencils(b.stencils, m, b.m, x.p, r.mass)
    add_stencils(b.stencils, -b.gamma, b.m[:0], b.mean, r.potential)


@inner
def exchange_rate(w: Surface, b: Bulk, k: int) -> float:
    """Return m/R at site k: the flux j for each unit of βΘ − P."""
    return w.permeability[k] * (b.m[w.nodes[k]] if len(b.m) else b.mobility)


@inner
def _wall_terms(w: Surface, bulk: Bulk, x: Unknowns, per_time: float, r: Residuals) -> None:
    """Add the walls' terms to the residuals, and the closure of each wall that has a Θ.

    potential += B (Θ − dG/d(V,U)) − κ S_Γ Ā
    """
    for k, i in enumerate(w.nodes):
        if w.theta_at[k] == NO_THETA:  # the dynamic boundary condition: Θ = −γ ε D
            w.theta[k] = -w.drag[k] * (x.change[i] * per_time)
        else:
            w.theta[k] = x.all[w.theta_at[k]]
    fill_potentials(w.potential_calls)
    apply(w.stiffness, w.mean, w.s_mean)
    apply(w.stiffness, w.theta, w.s_theta)
    r.wall[:] = 0.0
    for k, b in enumerate(w.weight):
        i = w.nodes[k]
        r.potential[i] += b * (w.theta[k] - w.quotient[k]) - w.kappa[k] * w.s_mean[k]
        if w.theta_at[k] != NO_THETA:
            d, j = (
                x.change[i] * per_time,
                exchange_rate(w, bulk, k) * (w.beta[k] * w.theta[k] - x.p[i]),
            )
            r.potential[i] -= b * w.drag[k] * d  # 0 unless `least_relaxation` set it
            r.mass[i] -= b * j
            r.all[w.theta_at[k]] += b * d + w.mobility[k] * w.s_theta[k] + w.beta[k] * b * j


@inner
def _sources(drive: Drive, w: Surface, weight: Floats, r: Residuals) -> None:
    """Add the sources and the given fluxes to the residuals.

    mass −= W s + B j. On a relaxing wall g is part of Θ, and otherwise wall −= B g.
    """
    for i in range(len(drive.source)):
        r.mass[i] -= weight[i] * drive.source[i]
    for k, b in enumerate(w.weight):
        r.mass[w.nodes[k]] -= b * drive.flux[k]
        if w.theta_at[k] != NO_THETA:
            r.all[w.theta_at[k]] -= b * drive.wall_source[k]
    for k in drive.relaxing:
        r.potential[w.nodes[k]] += w.weight[k] * drive.wall_source[k]


@inner
def _held_values(system: System, x: Unknowns, dt: float, r: Residuals) -> None:
    """Impose the values of P and D that are given on walls.

    There the mass or the potential equation only yields the multiplier, which is saved. P − given
    or D − g then takes that row's place, scaled as the row's own term in S is.
    """
    bulk, w, drive = system.bulk, system.wall, system.drive
    for n, k in enumerate(drive.held_p):
        drive.supply[n], r.mass[w.nodes[k]] = r.mass[w.nodes[k]], 0.0
    for n, k in enumerate(drive.held_u):
        drive.force[n], r.potential[w.nodes[k]] = -r.potential[w.nodes[k]], 0.0
    for k in drive.held_p:
        i, conductance = w.nodes[k], w.weight[k] / system.finest
        r.mass[i] += bulk.mobility * conductance * (x.p[i] - drive.chemical_potential[k])
    for k in drive.held_u:
        i, conductance = w.nodes[k], w.weight[k] / system.finest
        r.potential[i] -= bulk.gamma * conductance * (x.change[i] - dt * drive.wall_source[k])


@inner
def inertia(system: System, change: Floats, dt: float, r: Residuals) -> None:
    """Set r to the residual's terms in D alone, for D = change/Δt.

    This applies the scheme's mass matrix. A new term in D must be added here too.
    """
    weight, w, drive, per_time = system.bulk.weight, system.wall, system.drive, 1 / dt
    for i in range(len(weight)):
        r.mass[i] = weight[i] * change[i] * per_time
    r.potential[:] = 0.0
    r.wall[:] = 0.0
    for k, b in enumerate(w.weight):
        i = w.nodes[k]
        r.potential[i] -= w.drag[k] * b * change[i] * per_time
        if w.theta_at[k] != NO_THETA:
            r.all[w.theta_at[k]] += b * change[i] * per_time
    for k in drive.held_p:
        r.mass[w.nodes[k]] = 0.0
    for k in drive.held_u:
        r.potential[w.nodes[k]] = 0.0
    for k in drive.held_u:
        i = w.nodes[k]
        r.potential[i] -= system.bulk.gamma * w.weight[k] / system.finest * change[i]
