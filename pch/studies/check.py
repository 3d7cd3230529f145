"""What can be said of a run file without running it."""

import math
from typing import TypedDict

from pch.config import keys, limits
from pch.config.schedule import Schedule
from pch.config.study import Study
from pch.initial import sources
from pch.initial.field import initial_field
from pch.model import phases
from pch.simulation.build import build_problem, build_stepping
from pch.simulation.trust import FEW_CELLS
from pch.studies.theory import Theory, theorems

LONG_STEP = 0.2  # in e-folding times, over which the scheme misses the growth rate by 0.3 %
_APPENDIX = "max |U| ≤ {bound:.6g} on any grid (C_J = {C_J:.4g}, C_M = {C_M:.4g})"
_NOT_SMOOTH = "does not apply: it needs a smooth initial.u without noise"


class Findings(TypedDict):
    """What `pch check --json` prints."""

    members: int
    nodes: int
    step: float | None
    snapshots: int
    output_bytes: int
    memory_bytes: int
    interface_width: float | None
    cells_per_interface: float | None
    growth_rate: float
    growth_per_step: float | None
    theory: Theory
    advice: list[str]


def check(study: Study) -> Findings:
    """Of a sweep, the sizes cover all members and the rest describes the first."""
    samples, available = study.samples(), limits.available_memory()
    for member in samples:
        build_stepping(member)
        limits.check_size(member, math.inf, available)
    settings = samples[0]
    problem = build_problem(settings)
    u, note = initial_field(settings, problem)
    both = phases.find_phases(problem.potential, phases.centre(problem.potential, u))
    width = both.width(problem.gamma) if both else None
    per_width = width and width / max(problem.grid.spacing)
    growth = problem.fastest_growth(float(u.mean()))
    step = None if settings.time.tolerance else settings.time.step

    advice = [*keys.unread(settings), *filter(None, (note, sources.noise_warning(settings)))]
    if per_width and round(per_width, 2) < FEW_CELLS:
        advice.append(f"Fewer than {FEW_CELLS} cells span an interface: raise domain.cells.")
    if step and growth * step > LONG_STEP:
        advice.append(
            f"time.step is long for the fastest growth: use {LONG_STEP / growth:.2g} or less."
        )
    return {
        "members": len(study.rows),
        "nodes": problem.grid.size,
        "step": step,
        "snapshots": Schedule.of(settings).count(),
        "output_bytes": len(study.rows) * sum(map(limits.output_size, samples)) // len(samples),
        "memory_bytes": max(map(limits.memory_needed, samples)),
        "interface_width": width,
        "cells_per_interface": per_width,
        "growth_rate": growth,
        "growth_per_step": step and growth * step,
        "theory": theorems(settings, problem, u),
        "advice": advice,
    }


def describe(found: Findings) -> str:
    theory, step = found["theory"], found["step"]

    def against_step(bound: float | None) -> str:
        if bound is None:
            return "applies to the double well only"
        if not bound > 0:
            return "too small to represent"
        beyond = (
            f"; time.step is {step / bound:.2g} times that" if step and bound < math.inf else ""
        )
        return f"Δt < {bound:.6g}{beyond}"

    lines = {
        "members": f"{found['members']:,}" + (" (below: the first)" * (found["members"] > 1)),
        "output": f"about {limits.in_units(found['output_bytes'])} in all",
        "memory": f"about {limits.in_units(found['memory_bytes'])} for a member's arrays",
        "grid": f"{found['nodes']:,} nodes, {found['snapshots']:,} snapshots",
        "interface width": "none: F has no two wells",
        "fastest growth": f"rate {found['growth_rate']:.4g} about the mean of u",
    }
    if found["interface_width"]:
        lines["interface width"] = (
            f"{found['interface_width']:.4g}, or {found['cells_per_interface']:.3g} cells"
        )
    if step:
        lines["fastest growth"] += f", or {found['growth_per_step']:.3g} in a step"
    notes = found["advice"]
    if theory["unmet"]:
        lines["theorems"] = f"do not apply: {'; '.join(theory['unmet'])}"
        lines["those are"] = (
            "the bounds (Lemma 3.1, Theorem 3.1, appendix A), uniqueness (Theorem 4.1) and the "
            "error estimate (Theorem 5.1)"
        )
        notes = [
            *notes,
            "The laws of mass and energy hold all the same, counting any inflow and work.",
        ]
    else:
        smooth = theory["appendix_a"]
        lines |= {
            "Lemma 3.1": f"‖DU‖ ≤ B₀ = {theory['B0']:.10g}",
            "Theorem 3.1": f"max |U| ≤ B̃₀ = {theory['B0_tilde']:.10g}",
            "appendix A": _APPENDIX.format(**smooth) if smooth else _NOT_SMOOTH,
            "uniqueness theorem": against_step(theory["max_step_theorem"]),
            "its corollary": against_step(theory["max_step_corollary"]),
            "error estimate": against_step(theory["max_step_error_estimate"]),
        }
        notes = [
            *notes,
            "The step conditions are sufficient, not necessary, and proved for ε = 1.",
        ]
    notes = [*notes, "`pch converge` measures whether a run is resolved."]
    return "\n".join([*(f"{name:<19} {text}" for name, text in lines.items()), "", *notes])
