"""Advice for runs with thermal noise, which hides any estimate of the error."""

import math
from typing import NamedTuple

import numpy as np

from pch.platform.arrays import Floats
from pch.problem.flow import largest_speed
from pch.problem.mixture import Mixture
from pch.problem.pde import Problem
from pch.problem.walls import Closure, Wall
from pch.running.simulation import stability
from pch.running.simulation.diagnostics import AFRESH, LONG_STEPS, rounded_down
from pch.settings.schedule import Schedule
from pch.settings.schema import Settings

SETTLING = 0.02  # the share of the run within which the shortest waves should reach their size
TOO_LONG = 3  # times the advised step
RARE = 6  # standard deviations, which noise does not reach in a run


class StepLimit(NamedTuple):
    """The longest step that is advised, and what goes wrong with a longer one."""

    step: float
    fault: str


def _conductances(problem: Problem, wall: Wall) -> Floats:
    """Return the k of a flux k (p0 − p) at the wall's nodes, or 0 for any other flux."""
    if not (conductance := wall.conductance):
        return np.zeros(1)
    return conductance(problem.grid.points(problem.wall_nodes(wall)[0]))


def _follows_p(wall: Wall) -> bool:
    """Tell whether p on the wall sets u there, with nothing but the relaxation in between."""
    return wall.closure in (Closure.RELAXING, Closure.SHARED)


def _is_tied(wall: Wall) -> bool:
    """Tell whether a wall's own value meets a condition at once, with nothing to slow it."""
    is_relaxing = wall.closure == Closure.RELAXING and not wall.is_bare
    return not wall.relaxation and (is_relaxing or not wall.resistance)


def _is_held(wall: Wall) -> bool:
    """Tell whether a given chemical potential sets u on the wall at once."""
    return bool(wall.chemical_potential) and _follows_p(wall) and not wall.relaxation


def _flux_decay(problem: Problem, wall: Wall) -> float:
    """Estimate the rate at which a flux k (p0 − p) relaxes u in the half cell at the wall."""
    if not (_follows_p(wall) and (k := float(_conductances(problem, wall).max())) > 0):
        return 0.0
    depth = problem.grid.finest / 2
    stiffness = (problem.gamma * depth + wall.kappa) * problem.grid.largest_k2
    return stiffness / ((depth + wall.share) ** 2 / k + problem.gamma * wall.relaxation)


def _interface_rate(mixture: Mixture, u: Floats, end: float) -> float:
    """Return the rate at which a wave as short as an interface decays in a phase, or 0 if none.

    In the wells of a quartic, F″ is 2 γ k² for such a wave.
    """
    if phases := (first := mixture.parts[0]).phases:
        k2 = 8 / phases.width(first.gamma) ** 2
        return 3 * first.usual_mobility * first.gamma * k2 ** (1 + first.conserved)
    if len(mixture.fields) == 1 or not (width := stability.expected_width(mixture, u, end)):
        return 0.0
    k2, nodes = 8 / width**2, first.sample_nodes
    transport = np.array([[k2**field.conserved] for field in mixture.fields])
    rates = transport * (mixture.mobilities(nodes, u[:, nodes]) @ mixture.gamma_matrix)
    return 3 * k2 * float(np.abs(np.linalg.eigvals(rates)).max())


def _sampled(mixture: Mixture, u: Floats) -> Floats:
    """Return a row for each part at the sample nodes. A wall's own value has its field's."""
    hosts = [k if part.host is None else part.host for k, part in enumerate(mixture.parts)]
    return u.reshape(len(u), -1)[:, mixture.parts[0].sample_nodes][hosts]


def _settling_step(mixture: Mixture, u: Floats, t: float) -> float:
    """Return the step with which the shortest waves forget their initial size long before t.

    A wave whose rate λ is far above 1/Δt alternates, and takes a time of λ Δt²/8 for that.
    """
    stiffest = mixture.fastest_decay(mixture.parts[0].sample_nodes, _sampled(mixture, u))
    return math.sqrt(8 * SETTLING * t / stiffest)


def thermal_ringing(mixture: Mixture, part: int, step: float) -> float:
    """Return a bound on the amplitude by which noise alone makes a part alternate.

    A node's variance about its neighbours is at most T/(γ Sᵢᵢ). All waves alternate that are
    shorter than the length ℓ which a step reaches, and they have at most ℓ/Δx times that.
    """
    problem, grid = mixture.parts[part], mixture.grid
    if not mixture.temperature:
        return 0.0
    if problem.host is not None:  # it has no γ, and its field rings with it
        return math.inf
    row, _, conductance = grid.edges(np.unique(problem.sample_nodes))
    softest = np.bincount(row, conductance).min()
    reach = (problem.gamma * problem.usual_mobility * step) ** (
        1 / 4 if problem.conserved else 1 / 2
    )
    variance = mixture.temperature * np.linalg.inv(mixture.gamma_matrix)[part, part] / softest
    return RARE * math.sqrt(variance * max(1.0, reach / grid.finest))


def against_ringing(mixture: Mixture, u: Floats, t: float, step: float) -> str:
    """Return the remedy for rough data that still ring at the time t."""
    if any(
        _is_held(wall) or (part.host is not None and _is_tied(wall))
        for part in mixture.parts
        for wall in part.walls
    ):
        return "No step is short enough on this kind of wall: use a dynamic one"
    return f"Set time.step = {rounded_down(min(_settling_step(mixture, u, t), step / 2))} or less"


def step_limit(mixture: Mixture, u: Floats, end: float) -> StepLimit:
    """Return the lowest of the limits on the step, for a run that starts from the fields u.

    Averages at equilibrium are right at almost any step, but the way there is not. The shortest
    waves must reach their thermal size, and a wave as short as an interface must be followed.
    """
    first, u = mixture.parts[0], u.reshape(len(u), -1)
    nodes, some, settling = (
        first.sample_nodes,
        _sampled(mixture, u),
        _settling_step(mixture, u, end),
    )
    limits = [StepLimit(settling, "the shortest waves take much of the run to reach their size")]
    decays = (_flux_decay(field, wall) for field in mixture.fields for wall in field.walls)
    if at_walls := max(decays, default=0.0):
        fault = "u takes much of the run to reach its thermal size at a wall with so stiff a flux"
        limits.append(StepLimit(math.sqrt(8 * SETTLING * end / at_walls), fault))
    if rate := _interface_rate(mixture, u, end):
        limits.append(StepLimit(1 / rate, "rates such as that of nucleation come out wrong"))
    if speed := largest_speed(first, end):
        limits.append(StepLimit(first.grid.finest / speed, "the flow carries u too slowly"))
    if rate := float(np.abs(np.linalg.eigvals(mixture.reactions(nodes, some))).max()):
        limits.append(StepLimit(1 / rate, "model.source makes u alternate"))
    return min(limits)


def advice(settings: Settings, mixture: Mixture, u: Floats) -> str:
    """Return what `pch check` says of the step."""
    limit = step_limit(mixture, u, settings.time.end)
    if _step(settings) <= limit.step:
        return f"time.step suits the noise. It may be up to {rounded_down(limit.step)}."
    most = rounded_down(limit.step)
    return f"With noise, use time.step = {most} or less. Above that, {limit.fault}."


def warning(settings: Settings, mixture: Mixture, u: Floats) -> str:
    """Warn of a step that is far beyond the advised one."""
    limit = step_limit(mixture, u, settings.time.end)
    if _step(settings) <= TOO_LONG * limit.step:
        return ""
    return (
        f"{LONG_STEPS} for the noise: {limit.fault}. Trust only late averages at equilibrium. Set "
        f"time.step = {rounded_down(limit.step)} or less, {AFRESH}."
    )


def quiet_flux(mixture: Mixture) -> str:
    """Warn of a flux, a held chemical potential or a wall's own value that lacks its noise."""
    fields = mixture.fields if mixture.temperature else ()
    for problem, wall in ((field, wall) for field in fields for wall in field.walls):
        if wall.flux and wall.flux.uses("p") and not wall.conductance:
            return (
                f"{wall.flux.key} gets no thermal noise, so the mass fluctuates less than it would "
                "at equilibrium. Only a flux such as k*(p0 - p) gets noise, with a k that does "
                "not depend on u, p or t."
            )
        if wall.flux and _conductances(problem, wall).min() < 0:
            return (
                f"{wall.flux.key} rises with p, so it feeds on itself and gets no thermal noise. "
                "The run has no thermal equilibrium. Write it as k*(p0 - p), with k ≥ 0."
            )
        if wall.chemical_potential and _is_held(wall):
            return (
                f"{wall.chemical_potential.key} ties u on this kind of wall to its neighbours, so "
                "it fluctuates too little there, at any step. Use a dynamic wall, or in place of "
                "the chemical potential a flux k*(p0 - p)."
            )
    for name, part in zip(mixture.names, mixture.parts, strict=True):
        if part.temperature and part.host is not None and any(map(_is_tied, part.walls)):
            return (
                f"{name} follows its field at once on a gms or a neumann wall, so no noise reaches "
                "their difference, and it fluctuates too little at any step. Use a reaction wall, "
                "or a dynamic one with a relaxation above 0."
            )
    return ""


def _step(settings: Settings) -> float:
    time = settings.time
    return min(
        time.step or np.inf, time.max_step or np.inf, Schedule.of(settings).every or time.end
    )
