"""The scheme's equations, and what a step dissipates. Every engine runs on these.

With U the old level, V the new, Ā = (U + V)/2 and D = (V − U)/Δt, the residuals are

    mass        W D + m S P − B j
    potential   W P + B Θ − γ S Ā − W dF/d(V,U) − κ S_Γ Ā − B dG/d(V,U)
    wall        B D + m_Γ S_Γ Θ + β B j                       where the wall has a Θ

In 1-D, with Θ = −γ ε D and j = 0, these are the paper's equations of section 2.2 with the ghost
nodes eliminated. Where Θ is P, the wall residual is added to the mass residual and j cancels.
"""

from pch.jit import Floats, inner
from pch.model.potentials import fill_quotients
from pch.scheme.patch import Residuals, Unknowns
from pch.scheme.stiffness import apply, quadratic_form
from pch.scheme.system import Bulk, Old, Surface, System


@inner
def new_level(old: Old, change: Floats, i: int) -> float:
    return old.u[i] + (old.carry[i] + change[i])


@inner
def residual(system: System, x: Unknowns, old: Old, dt: float, r: Residuals) -> None:
    _bulk_terms(system.bulk, x, old, 1 / dt, r)
    _wall_terms(system.wall, x, old, 1 / dt, r)


@inner
def _bulk_terms(b: Bulk, x: Unknowns, old: Old, per_time: float, r: Residuals) -> None:
    """mass = W D + m S P,    potential = W (P − dF/d(V,U)) − γ S Ā"""
    for i in range(len(b.new)):
        b.new[i] = v = new_level(old, x.change, i)
        b.mean[i] = (old.u[i] + v) / 2
    fill_quotients(b.potential, len(b.weight), b.new, old.u, b.quotient, b.slope)
    apply(b.stiffness, x.p, b.s_p)
    apply(b.stiffness, b.mean, b.s_mean)
    for i in range(len(b.weight)):
        r.mass[i] = b.weight[i] * x.change[i] * per_time + b.mobility * b.s_p[i]
    for i in range(len(b.weight)):
        r.potential[i] = b.weight[i] * (x.p[i] - b.quotient[i]) - b.gamma * b.s_mean[i]


@inner
def _wall_terms(w: Surface, x: Unknowns, old: Old, per_time: float, r: Residuals) -> None:
    """potential += B (Θ − dG/d(V,U)) − κ S_Γ Ā, and the closure for Θ and j."""
    has_theta = len(w.theta_at) > 0
    for k, i in enumerate(w.nodes):
        w.old[k], w.new[k] = old.u[i], new_level(old, x.change, i)
        w.mean[k] = (w.old[k] + w.new[k]) / 2
        w.theta[k] = x.all[w.theta_at[k]] if has_theta else -w.drag * (x.change[i] * per_time)
    fill_quotients(w.potential, len(w.weight), w.new, w.old, w.quotient, w.slope)
    apply(w.stiffness, w.mean, w.s_mean)
    for k, b in enumerate(w.weight):
        r.potential[w.nodes[k]] += b * (w.theta[k] - w.quotient[k]) - w.kappa * w.s_mean[k]
    if has_theta:
        apply(w.stiffness, w.theta, w.s_theta)
        r.wall[:] = 0.0
        for k, b in enumerate(w.weight):
            i = w.nodes[k]
            d, j = x.change[i] * per_time, w.exchange * (w.beta * w.theta[k] - x.p[i])
            r.mass[i] -= b * j
            r.all[w.theta_at[k]] += b * d + w.mobility * w.s_theta[k] + w.beta * b * j


@inner
def inertia(system: System, change: Floats, dt: float, r: Residuals) -> None:
    """r = the residual's terms in D alone, for D = change/Δt."""
    weight, w, per_time = system.bulk.weight, system.wall, 1 / dt
    for i in range(len(weight)):
        r.mass[i] = weight[i] * change[i] * per_time
    r.potential[:] = 0.0
    r.wall[:] = 0.0
    for k, b in enumerate(w.weight):
        i = w.nodes[k]
        r.potential[i] = -w.drag * b * change[i] * per_time
        if len(w.theta_at):
            r.all[w.theta_at[k]] += b * change[i] * per_time


@inner
def dissipation(system: System, x: Unknowns, dt: float) -> tuple[float, float]:
    """The patch's share of J(U) − J(V) in the bulk and at the wall, from the solution x.

    bulk   Δt m PᵀS P
    wall   Δt (γ ε DᵀB D + m_Γ ΘᵀS_Γ Θ + (R/m) jᵀB j)
    """
    bulk, w, at_wall = system.bulk, system.wall, 0.0
    for k, place in enumerate(w.theta_at):
        w.theta[k] = x.all[place]
    for k, b in enumerate(w.weight):
        i = w.nodes[k]
        at_wall += w.drag * b * (x.change[i] / dt) ** 2
        if len(w.theta_at):
            at_wall += w.exchange * b * (w.beta * w.theta[k] - x.p[i]) ** 2
    if len(w.theta_at):
        at_wall += w.mobility * quadratic_form(w.stiffness, w.theta)
    return dt * bulk.mobility * quadratic_form(bulk.stiffness, x.p), dt * at_wall
