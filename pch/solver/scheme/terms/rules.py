"""The rules that take the place of dF/d(V,U) where F varies, and where there is noise.

    F in x, y, z     the same quotient, with each node's own F
    F in t           (5 q₀(Ā,U) + q₁(Ā,U) + q₀(V,Ā) + 5 q₁(V,Ā))/12
    noise            the trapezoid rule, (F′(U) + F′(V))/2

q₀ and q₁ are the quotients at the step's start and end. Up to O(Δt⁴), that is the mean of F′ along
the straight way in u and t, if F is linear in t. The plain mean of q₀ and q₁ would drag on a front
while F reshapes it.

With noise, stiff modes alternate by some ±ψ from step to step. The quotient of a quartic then adds
Ā ψ² to the force, where the true mean is 3 Ā ψ². The trapezoid has that.

Noise can also drive u right to the edge of a logarithm's domain, which must then reflect it. The
logarithm's own force is too weak to do that within double precision. So the trapezoid's F′ gains a
repulsion that is felt only very near to the edge.

Each rule books as work what it leaves of F(V) − F(U), so that the law of energy stays exact. The
same goes for a wall's G.
"""

from typing import NamedTuple

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.platform.jit import call_c, doubles_at, inner, kernel
from pch.problem.geometry import AXES
from pch.problem.pde import Problem
from pch.problem.potentials import Potential
from pch.solver.scheme.patch import Patch
from pch.solver.scheme.terms import BEGIN, BOOK, FILL, Interval, Term

# The repulsion multiplies the distribution of u by this power of each distance from an edge.
REPULSION = 1e-4


class _RuleWork(NamedTuple):
    """What the kernel works on, for one potential. The arrays run over its nodes."""

    interval: Interval
    trapezoid: bool
    repulsion: float  # times the weight and the distance from an edge
    edges: Floats
    varies: bool  # then the parameters begin with x, y, z and t
    code: int  # the address of the potential's kernel
    parameters: Floats
    value_code: int  # of the kernel for F itself if that depends on t, and otherwise 0
    value_numbers: Floats
    points: Floats  # empty unless F depends on the place
    nodes: Ints
    weight: Floats  # W or B
    new: Floats  # V, at all local nodes
    first_change: int  # where V − U begins among the unknowns
    quotient: Floats  # the results
    slope: Floats
    u: Floats
    v: Floats
    mean: Floats  # Ā
    first: Floats  # F′(U)
    scratch: Floats  # four rows


def needs_rule(problem: Problem, potential: Potential) -> bool:
    """Tell whether the scheme's own quotient will not do. For a parabola it is the trapezoid."""
    is_parabola = potential.polynomial is not None and potential.polynomial.degree() <= 2
    return bool(potential.variation or (problem.temperature and not is_parabola))


def rule_term(
    problem: Problem,
    patch: Patch,
    interval: Interval,
    potential: Potential,
    nodes: Ints,
    arrays: tuple[Floats, Floats, Floats, Floats],
) -> Term:
    """Return the term for a potential at some local nodes.

    The `arrays` are their weights, V at all local nodes, and the quotient and slope to fill.
    """
    (weight, new, quotient, slope), variation = arrays, potential.variation
    code, parameters = (variation or potential).code, (variation or potential).parameters
    value_code, value_numbers, placed = 0, np.zeros(0), nodes[:0]
    if variation and variation.formula.uses("t"):
        compiled, value_numbers = variation.formula.compiled
        value_code = compiled.address
    if variation and variation.formula.uses(*AXES):
        placed = nodes
    points = problem.grid.points(patch.nodes[placed])
    codes = code.address, parameters.copy(), value_code, value_numbers
    first_change = patch.first_change
    given = points, np.array(nodes, np.int64), weight, new, first_change, quotient, slope
    scratch = *np.zeros((4, len(nodes))), np.zeros((4, len(nodes)))
    noise = problem.temperature > 0, REPULSION * problem.temperature
    switches = *noise, np.array(potential.edges, float), variation is not None
    return Term(_run, _RuleWork._make((interval, *switches, *codes, *given, *scratch)))


@inner
def _quotients(
    rule: _RuleWork, v: Floats, u: Floats, t: float, quotient: Floats, slope: Floats
) -> None:
    """Fill dF/d(V,U) and its slope, with F as it is at the time t."""
    c, count = rule.parameters, 1 if len(rule.points) else len(v)
    if rule.varies:
        c[3] = t
    for k in range(max(1, len(rule.points))):
        for axis in range(3 if len(rule.points) else 0):
            c[axis] = rule.points[k, axis]
        inputs = v[k:].ctypes.data, u[k:].ctypes.data, c.ctypes.data
        call_c(rule.code, (count, *inputs, quotient[k:].ctypes.data, slope[k:].ctypes.data))


@inner
def _mean_quotients(rule: _RuleWork, quotient: Floats, slope: Floats) -> None:
    """Fill the rule without noise, and its slope. The quotients over (V,Ā) follow from the rest."""
    start, end = rule.interval.start, rule.interval.end
    other, other_slope = rule.scratch[0], rule.scratch[1]
    _quotients(rule, rule.v, rule.u, end, quotient, slope)
    if not rule.value_code:
        return
    _quotients(rule, rule.v, rule.u, start, other, other_slope)
    for k in range(len(quotient)):
        quotient[k] += (other[k] - quotient[k]) / 6
        slope[k] += (other_slope[k] - slope[k]) / 6
    for t, share in ((start, 1 / 3), (end, -1 / 3)):
        _quotients(rule, rule.mean, rule.u, t, other, other_slope)
        for k in range(len(quotient)):
            quotient[k] += share * other[k]
            slope[k] += share / 2 * other_slope[k]


@inner
def _derivatives(rule: _RuleWork, u: Floats, t: float, first: Floats, slope: Floats) -> None:
    """Fill F′(u) and F″(u)/2, with the repulsion from the edges."""
    _quotients(rule, u, u, t, first, slope)
    for edge in rule.edges:
        for k, weight in enumerate(rule.weight):
            force = rule.repulsion / (weight * (edge - u[k])) if weight else 0.0
            first[k], slope[k] = first[k] + force, slope[k] + force / (2 * (edge - u[k]))


@inner
def _change_in_time(rule: _RuleWork, u: Floats) -> float:
    """Return the weighted sum of F(u) at the step's end, less that at its start."""
    inputs = u.ctypes.data, rule.points.ctypes.data, rule.value_numbers.ctypes.data
    for row, t in enumerate((rule.interval.start, rule.interval.end)):
        outputs = rule.scratch[row].ctypes.data, rule.scratch[2].ctypes.data
        call_c(rule.value_code, (len(u), t, *inputs, *outputs))
    total = 0.0
    for k in range(len(u)):
        total += rule.weight[k] * (rule.scratch[1, k] - rule.scratch[0, k])
    return total


@inner
def _work(rule: _RuleWork, change: Floats) -> float:
    total = 0.0
    if rule.value_code:
        for u, share in ((rule.u, 1 / 6), (rule.mean, 2 / 3), (rule.v, 1 / 6)):  # Simpson's rule
            total += share * _change_in_time(rule, u)
    if rule.trapezoid:
        exact = rule.scratch[2]
        _mean_quotients(rule, exact, rule.scratch[3])
        for k, i in enumerate(rule.nodes):
            total += rule.weight[k] * (exact[k] - rule.quotient[k]) * change[i]
    return total


@kernel
def _run(rule: _RuleWork, operation: int, t: float, x_at: int, old_at: int, out_at: int) -> int:
    size, u, v, quotient = len(rule.new), rule.u, rule.v, rule.quotient
    if operation in (BEGIN, FILL):
        old = doubles_at(old_at, size)
        for k, i in enumerate(rule.nodes):
            u[k], v[k], rule.mean[k] = old[i], rule.new[i], (old[i] + rule.new[i]) / 2
    if operation == BEGIN and rule.trapezoid:
        _derivatives(rule, u, rule.interval.start, rule.first, rule.scratch[0])
    elif operation == FILL and rule.trapezoid:
        _derivatives(rule, v, rule.interval.end, quotient, rule.slope)
        for k in range(len(quotient)):
            quotient[k] = (rule.first[k] + quotient[k]) / 2
    elif operation == FILL:
        _mean_quotients(rule, quotient, rule.slope)
    elif operation == BOOK:
        rule.interval.work += _work(rule, doubles_at(x_at + 8 * rule.first_change, size))
    return 0
