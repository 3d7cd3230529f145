"""Degenerate mobilities, which fall to 0 at a phase as 1 − u² does.

The PDE's solution never passes such a phase. The grid's does, by a little, and there the formula
would be negative. So beyond that phase the mobility counts as 0.
"""

from dataclasses import replace

import numpy as np

from pch.problem.formulas.coefficient import Coefficient
from pch.problem.formulas.expression import Expression
from pch.problem.pde import Problem

# A mobility below this share of its usual size is 0. The phases are known to more digits than that.
VANISHES = 1e-6
NEAR = 1e-3  # how far to either side of a phase the mobility is probed, as a share of their gap


def extended(problem: Problem) -> Problem:
    """Return the problem with its mobility cut off at 0 beyond each phase at which it vanishes.

    Those phases become the problem's `barriers`. The mobility changes only where it is not
    positive, and not at a phase on an edge of F's domain, which u cannot pass anyway.
    """
    mobility = problem.mobility
    if not (
        isinstance(mobility, Coefficient) and mobility.uses("u") and (phases := problem.phases)
    ):
        return problem
    points, zero = problem.grid.points(problem.sample_nodes), VANISHES * problem.usual_mobility
    program, barriers = mobility.formula.program, []
    for phase, outward, relation in ((phases.low, -1, "<"), (phases.high, 1, ">")):
        inside = phase - outward * NEAR * phases.gap
        at, beyond = mobility(points, phase), mobility(points, phase + outward * NEAR * phases.gap)
        passable = problem.potential.domain(inside) == problem.potential.domain(2 * phase - inside)
        if passable and not (np.abs(at) > zero).any() and not (beyond >= 0).all():
            # where(u is beyond `inside` and not m > 0, 0, m)
            program = (
                "u",
                inside,
                relation,
                *mobility.formula.program,
                0.0,
                ">",
                0.0,
                "==",
                "*",
                0.0,
                *program,
                "where",
            )
            barriers.append(phase)
    cut_off = Coefficient(mobility.key, Expression(program))
    return replace(problem, mobility=cut_off, barriers=tuple(barriers)) if barriers else problem


def overshoot(problem: Problem, lowest: float, highest: float) -> float:
    """Return how far a range of u reaches beyond the problem's `barriers`.

    The result is a share of half the gap between the phases.
    """
    low, high = problem.usual_range
    beyond = (low - lowest if phase == low else highest - high for phase in problem.barriers)
    return float(max(0.0, *beyond) / problem.unit)
