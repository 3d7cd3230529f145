"""Messages that explain how a run ended and what to do next, or how to run it faster."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pch.platform import petsc
from pch.platform.arrays import Floats, Ints
from pch.problem.formulas import graph
from pch.problem.mixture import Mixture
from pch.problem.pde import Problem
from pch.problem.phases import find_phases
from pch.running.initial import admissible
from pch.running.simulation import stability
from pch.running.simulation.diagnostics import rounded_down
from pch.running.simulation.noisy_steps import step_limit
from pch.settings.schema import Settings
from pch.solver.newton.state import NewtonStatus
from pch.solver.stepping.clock import Clock

_CAUSES = {
    NewtonStatus.CONVERGED: "its error stayed above time.tolerance",
    NewtonStatus.NOT_FINITE: "the equations gave a value that is not finite",
    NewtonStatus.DIVERGED: "Newton's updates grew",
    NewtonStatus.TOO_SLOW: "Newton's method did not converge within its iterations",
    NewtonStatus.NEGATIVE_MOBILITY: "the mobility is negative",
    NewtonStatus.LINEAR_SOLVE_FAILED: "the linear solver failed",
}
_NO_SOLUTION = "no solution goes on: weaken that or lower time.end, and run with --replace"
BLOWN_UP = 1e3  # u has blown up once it is this many times its usual size
FLAT_CELLS = 1e4  # cells this many times longer than wide lose too many digits
AT_EDGE = 1e-8  # of u's scale: a run that fails this near to an edge of F has run into it
NEAR_EDGE = 1e-11  # of the gap between the phases; Newton's tolerance resolves nothing nearer


class Failure(NamedTuple):
    """The state of a run at a step that failed, from which `explain` finds the cause."""

    clock: Clock
    status: NewtonStatus
    u: Floats  # the last good level, with a first axis of parts
    p: Floats  # and its P
    mean: Floats  # Ā of the last attempt
    phase_boundary: float | None  # the value of one field between its phases
    warned_of_steps: bool  # whether the run was warned of ringing or of too long fixed steps


def explain(settings: Settings, mixture: Mixture, failure: Failure) -> str:
    """Return a message that says why the step failed, and what will help."""
    clock, status, u, _, _, _, warned_of_steps = failure
    cause, fixed = _CAUSES[status], not settings.time.tolerance
    tried = "a fresh Jacobian and a line search" if fixed else "ever shorter steps"
    step = f"the step of {clock.dt:.3g} from t = {clock.t:.10g}"
    go_on = "and the same command goes on from there"
    adapt = "Set time.tolerance = 1e-4 for adaptive steps"
    if mixture.temperature:
        advised = step_limit(mixture, u, settings.time.end).step
        adapt = f"Set time.step = {rounded_down(min(clock.dt / 4, advised))}"
    may_adapt, drives = fixed and not mixture.temperature, mixture.drives
    if fault := _negative_mobility(mixture, failure, fixed=may_adapt) or _not_finite(
        mixture, failure
    ):
        return f"{step} failed: {fault}."
    if at_edge := _at_own_edge(settings, mixture, failure) or _at_shared_edge(mixture, failure):
        advice = at_edge
    elif drives and np.abs(u).max() > BLOWN_UP * max(part.unit for part in mixture.parts) > 0:
        largest = mixture.names[np.abs(u).argmax() // mixture.grid.size]
        advice = (
            f"{largest} has grown to {np.abs(u).max():.1e}. If {drives[0].key} makes it "
            f"grow without bound, {_NO_SOLUTION}"
        )
    elif mixture.temperature and _is_nearly_frozen(mixture, u):
        advice = (
            "Noise has driven u to where the mobility is about 0. Keep that positive, as in "
            "max(0.05, …), or lower model.temperature, and run with --replace"
        )
    elif fixed and warned_of_steps:
        advice = f"{adapt}, and since the steps so far were too long, run with --replace"
    elif fixed and mixture.has_edges:
        advice = (
            "Near an edge of the potential's domain only a very short step has a solution. "
            f"{adapt}, {go_on}"
        )
    elif fixed:
        advice = f"{adapt}{', or a smaller time.step' * (not mixture.temperature)}, {go_on}"
    elif settings.solver.petsc or petsc.command_line:
        advice = f"Remove the PETSc options, {go_on}"
    else:
        advice = "Check that the potential is smooth and bounded below, so that a solution exists"
    return f"{step} failed: {cause}, even with {tried}. {advice}."


def _is_nearly_frozen(mixture: Mixture, u: Floats) -> bool:
    """Tell whether some field's mobility is somewhere below a hundredth of its usual size."""
    rows, usual = u.reshape(len(u), -1), np.array([one.usual_mobility for one in mixture.fields])

    def is_mobile(nodes: Ints) -> NDArray[np.bool_]:
        own = mixture.mobilities(nodes, rows[:, nodes]).diagonal(axis1=1, axis2=2)
        return ~(own < usual / 100).any(axis=1)

    return admissible.first_fault(is_mobile, np.arange(mixture.grid.size)) is not None


def _negative_mobility(mixture: Mixture, failure: Failure, *, fixed: bool) -> str:
    """Return a message if the mobility is negative or indefinite at some node, or else "".

    It looks at Newton's last iterate only if that converged, and otherwise at the last good level.
    """
    solved = failure.status == NewtonStatus.NEGATIVE_MOBILITY
    u = (failure.mean if solved else failure.u).reshape(len(mixture.parts), -1)
    nodes, problem = np.arange(u.shape[1]), mixture.parts[0]
    maybe = (
        "If too long a step overshot, set time.tolerance = 1e-4. Otherwise use" if fixed else "Use"
    )
    if len(mixture.fields) > 1:
        node = admissible.first_fault(admissible.is_semidefinite(mixture, u), nodes)
        if node is None and not solved:
            return ""
        where = "" if node is None else f" at {admissible.describe(mixture, u, node)}"
        return (
            f"model.mobility is negative or indefinite{where}. pch never clips it. {maybe} a "
            "potential that keeps the fields where it has no negative eigenvalue, or another "
            "mobility, and run with --replace"
        )
    m = problem.mobility_at(nodes, u[0])
    node = int(np.nan_to_num(m, nan=np.inf).argmin())
    if not (solved or m[node] < 0):
        return ""
    name = mixture.names[0]
    return (
        f"model.mobility is negative, {m[node]:.3g}, at {problem.place(node)}, where {name} = "
        f"{u[0, node]:.12g}. pch never clips it. {maybe} a potential that keeps {name} where it is "
        "positive, or clip it yourself as max(0, …), and run with --replace"
    )


def _not_finite(mixture: Mixture, failure: Failure) -> str:
    """Return a message if some formula is not finite in the failed step, or else ""."""
    t = failure.clock.t + failure.clock.dt / 2
    u, p = (array.reshape(len(array), -1) for array in (failure.u, failure.p))
    owners = {id(flux): k for (k, _), flux in mixture.fluxes.items()}
    for one, nodes, part in admissible.formulas(mixture, np.arange(u.shape[1])):
        state = admissible.variables(mixture, part, nodes, u, t)
        state["p"] = p[owners.get(id(one), part or 0), nodes]
        if (is_finite := np.isfinite(one.formula(**state) + 0 * nodes)).all():
            continue
        at = is_finite.argmin()
        names = mixture.names if part is None else ["u"]
        shown = (
            f"{mixture.names[part] if name == 'u' and part is not None else name} = "
            f"{np.broadcast_to(state[name], len(nodes))[at]:.6g}"
            for name in (*names, "p", "t")
            if one.uses(name)
        )
        place = mixture.parts[0].place(nodes[at])
        place = ", where ".join(filter(None, [place, " and ".join(shown)]))
        return f"{one.key} is not finite at {place}. Mend it, and run with --replace"
    return ""


def _at_own_edge(settings: Settings, mixture: Mixture, failure: Failure) -> str:
    """Return advice if one field has run into an edge of its F's domain, or else ""."""
    if len(mixture.fields) > 1 or failure.phase_boundary is None:
        return ""
    u, adaptive = failure.u[0], bool(settings.time.tolerance)
    edge = _unreachable_phase(mixture.parts[0], u, failure.phase_boundary, adaptive=adaptive)
    if edge is None:
        return ""
    if mixture.drives:
        distance = f"{edge:g} - u" if edge > u.mean() else f"u + {-edge:g}" if edge else "u"
        distance *= settings.potential.kind != "logarithmic"
        remedy = _driven_to_an_edge(mixture, distance, mixture.parts[0].unit)
        return f"u reached the edge of F's domain at {edge:g}. {remedy}"
    return _edge_advice(
        settings, edge, mixture.parts[0].unit, reached=np.abs(u - edge).min() < 1e-3 * np.ptp(u)
    )


def _driven_to_an_edge(mixture: Mixture, distance: str, unit: float) -> str:
    """Return the advice. `distance` is the logarithm's argument, or "" if F is no formula."""
    shifted = f"log({distance} + {_offset(unit / 1000)})"
    dwindles = f"If it only dwindles, as a reactant does, write {shifted} for log({distance}). "
    passes = f"If {mixture.drives[0].key} drives it past the edge, {_NO_SOLUTION}"
    return dwindles + passes if distance else passes


def _written(node: graph.Node, *, is_operand: bool = False) -> str:
    """Write a part of a formula as text."""
    if not node.operands:
        return node.value if node.variables else f"{node.value:g}"
    if node.operation == "negate":
        return f"-{_written(node.operands[0], is_operand=True)}"
    if node.operation.isidentifier():
        return f"{node.operation}({', '.join(map(_written, node.operands))})"
    left = _written(node.operands[0], is_operand=node.operation not in "+-")
    text = f"{left} {node.operation} {_written(node.operands[1], is_operand=True)}"
    return f"({text})" if is_operand else text


def _at_shared_edge(mixture: Mixture, failure: Failure) -> str:
    """Return advice if the parts have run into an edge of a shared energy's domain, or else ""."""
    u, found = failure.u.reshape(len(mixture.parts), -1), []
    for wall, guards in mixture.guards.items():
        nodes = admissible.nodes_of(mixture, wall)
        given = mixture.variables(nodes, u[:, nodes], failure.clock.t)
        for guard in guards:
            slopes = [graph.derivatives([guard], name)[0] for name in mixture.names]
            value, *gradient = np.broadcast_arrays(*graph.evaluate([guard, *slopes], given))
            scale = sum(abs(g) * part.unit for g, part in zip(gradient, mixture.parts, strict=True))
            distance = np.abs(value) / np.maximum(scale, 1e-300)
            found.append((distance.min(), int(nodes[distance.argmin()]), guard, wall))
    if not found or not (nearest := min(found, key=lambda one: one[0]))[0] < AT_EDGE:
        return ""
    _, node, guard, wall = nearest
    key, text = mixture.energies[wall].key, _written(guard)[:80]
    if key == "potential.chi" and guard.operands:
        text = f"The solvent's fraction {text}"
    finding = f"{text} reached 0 at {mixture.parts[0].place(node)}, where the domain of {key} ends"
    named = zip(mixture.names, mixture.parts, strict=True)
    unit = min(part.unit for name, part in named if name in guard.variables)
    if mixture.drives:
        argument = "" if key == "potential.chi" else text
        return f"{finding}. {_driven_to_an_edge(mixture, argument, unit)}"
    remedy = f"Steepen it there: in a term such as a*log(a), write log(a + {_offset(unit)})"
    if key == "potential.chi":
        remedy = "Make potential.chi or potential.sizes smaller"
    return (
        f"{finding}. The phase lies nearer to that edge than double precision resolves, and no "
        f"step size helps. {remedy}, and run with --replace"
    )


def _unreachable_phase(
    problem: Problem, u: Floats, phase_boundary: float, *, adaptive: bool
) -> float | None:
    """Return the edge of F's domain that u has run into or is bound to run into, if any.

    u is bound to if a phase lies nearer to the edge than Newton's method resolves.
    """
    phases = find_phases(problem.potential, phase_boundary)
    scale = phases.gap if phases else max(float(np.ptp(u)), problem.unit) or 1.0
    edges = problem.edges
    for edge in sorted(edges, key=lambda edge: np.abs(u - edge).min()):
        reached = np.abs(u - edge).min() / scale
        phase_on_edge = (
            phases and min(abs(phases.low - edge), abs(phases.high - edge)) < NEAR_EDGE * scale
        )
        if phase_on_edge or (adaptive and reached < AT_EDGE):
            return edge
    return None


def _offset(unit: float) -> str:
    """Write about a thousandth of u's usual size, as a power of ten."""
    return f"1e{round(math.log10(unit or 1.0)) - 3}"


def _edge_advice(settings: Settings, edge: float, unit: float, *, reached: bool) -> str:
    if settings.potential.kind == "logarithmic" and abs(edge) == 1:
        remedy = f"Raise potential.theta to {(settings.potential.theta_c or 0) / 8:.3g} or more"
    else:
        remedy = (
            f"Steepen F there: in a term such as u*log(u), write log(u + {_offset(unit)}), and in "
            f"(1-u)*log(1-u), log(1 - u + {_offset(unit)})"
        )
    return (
        f"u {'reached' if reached else 'is bound for'} the edge of F's domain at {edge:g}: F′ is "
        "too weak there to hold it back, so the phase lies nearer to the edge than double "
        f"precision resolves, and no step size helps. {remedy}, and run with --replace"
    )


def breach(settings: Settings, mixture: Mixture) -> str:
    """Return the likely cause of a breach of the mass or energy law, with its remedy."""
    if settings.solver.petsc or petsc.command_line:
        return "PETSc options that loosen a tolerance are the usual cause: run without them."
    aspect_ratio = max(mixture.grid.spacing) / mixture.grid.finest
    if aspect_ratio > FLAT_CELLS and not settings.domain.is_box:
        return (
            f"Elements whose sizes differ {aspect_ratio:.0e} times lose too many digits. "
            "Grade the mesh less."
        )
    if aspect_ratio > FLAT_CELLS:
        return (
            f"Cells that are {aspect_ratio:.0e} times longer than wide lose too many digits, and "
            "may also hold the steps down. Leave a thin axis out, or make the cells more even."
        )
    return "A potential with a jump can cause this. If yours has none, it is a fault of pch."


def is_unstable(mixture: Mixture, u: Floats) -> bool:
    """Tell whether u lies so wholly within the spinodal that it must go on to separate."""
    first, rows = mixture.parts[0], u.reshape(len(u), -1)
    if len(mixture.fields) == 1:
        return (
            first.fastest_growth(float(rows[0, first.potential.derivatives(u[0])[1].argmax()])) > 0
        )
    nodes = np.r_[first.sample_nodes[::4], rows.argmin(axis=1), rows.argmax(axis=1)]
    return bool(stability.growth_rates(mixture, nodes, rows[:, nodes], 0.0)[0].min() > 0)


def at_rest(settings: Settings, t: float, interfaces: int | None) -> str:
    """Return the note for a run that time.steady has ended early."""
    note = (
        f"max |u_t| stayed below time.steady = {settings.time.steady:g}, so it ended at t = {t:g}. "
    )
    if (interfaces or 0) > 1 + any(settings.domain.periodic) * (settings.dimension == 1):
        note += f"With {interfaces} interfaces left this is likely a metastable plateau, not rest"
    else:
        note += "A slow start or a metastable plateau can look the same"
    return note + ": lower time.steady or remove it, and the same command goes on."


def faster_engine(settings: Settings) -> str:
    """Return a hint to use the fused engine if that would be several times faster, or else ""."""
    solver, domain = settings.solver, settings.domain
    if solver.engine != "snes" or solver.petsc or petsc.command_line or not domain.is_box:
        return ""
    if settings.dimension == 1 and domain.nodes > 20_000:
        return ""
    return (
        'solver.engine = "fused" would solve this several times faster. A run in an output folder '
        "may be stopped and resumed with it."
    )
