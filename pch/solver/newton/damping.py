"""Damping an update, so that V stays inside the potentials' domains and the residual falls."""

import math

from pch.platform.jit import inner
from pch.platform.parallel.compiled import allreduce
from pch.solver.newton.iteration import ROUND_OFF, max_norms
from pch.solver.newton.state import Newton
from pch.solver.scheme.equations import new_level, residual
from pch.solver.scheme.norms import squared_norm
from pch.solver.scheme.terms import REACH, SHORTEN, run_terms

FRACTION_TO_BOUNDARY = 0.99  # how much of its way to an edge V may go in one update
# Beside an edge F″ is so large that even a far-off V gets a tiny update. So no update counts as the
# last unless it is below this share of V's distance from the edge.
NEAR_EDGE = 1e-3
SETTLED = 1e-3  # of max |P|: a smaller update leaves a flux all but linear
MAX_HALVINGS = 12  # in one line search
ARMIJO = 1e-4  # the share of the predicted fall that the residual must show
NEGLIGIBLE = 1e-7  # of max |V|: after a smaller update, the residual's change is round-off


@inner
def damping_factor(newton: Newton) -> float:
    """Return the fraction of the correction to apply, and set `Attempt.damped`.

    With `Tolerances.clips`, it may also shorten the correction at some nodes. That must be known
    at the ghosts too.
    """
    fraction, near = _fraction_to_boundary(newton)
    if newton.tolerances.clips and near:
        fraction = 1.0
    elif newton.attempt.safeguarded:
        fraction = _line_search(newton, fraction)
    newton.attempt.damped = fraction < 1 or near or _moves_p(newton)
    return fraction


@inner
def _moves_p(newton: Newton) -> bool:
    """Tell whether P has yet to settle, if that is tested. In a short step, V does not show it."""
    found = False
    for k in range(len(newton.scheme.systems) * newton.tolerances.tests_p):
        system, size, update = newton.scheme.systems[k], 0.0, 0.0
        for i in range(len(system.bulk.weight)):
            size = max(size, abs(newton.x.parts[k].p[i]))
            update = max(update, abs(newton.correction.parts[k].p[i]))
        size, update = allreduce(newton.comm, (size, update), sums=0)
        rounding = ROUND_OFF * system.bulk.gamma * system.unit / system.finest**2
        found |= update > SETTLED * size + rounding
    return found


@inner
def _limit_at_node(
    newton: Newton, so_far: tuple[float, bool], part: int, i: int, edge: float
) -> tuple[float, bool]:
    """Update the results of `_fraction_to_boundary` for one node."""
    steps = newton.correction.parts[part].change
    v, step = new_level(newton.old.parts[part], newton.x.parts[part].change, i), steps[i]
    (fraction, near), gap = so_far, FRACTION_TO_BOUNDARY * (v - edge)
    if step * gap > 0 and abs(step) * fraction > abs(gap):
        if newton.tolerances.clips:
            steps[i] = gap
        else:
            fraction = gap / step
    return fraction, near or abs(step) > NEAR_EDGE * abs(gap) + 4e-16 * abs(v)


@inner
def _shared_limit(newton: Newton) -> tuple[float, bool]:
    """Return the results of `_fraction_to_boundary` for the shared F and G, on this rank."""
    terms, v, step = newton.scheme.terms, newton.scheme.new, newton.correction.change
    run_terms(terms, REACH, -1.0, step, v, v)
    toward, near = terms.interval.toward, terms.interval.moved > NEAR_EDGE
    if newton.tolerances.clips:
        run_terms(terms, SHORTEN, FRACTION_TO_BOUNDARY, step, v, v)
    return FRACTION_TO_BOUNDARY / max(toward, FRACTION_TO_BOUNDARY), near


@inner
def _fraction_to_boundary(newton: Newton) -> tuple[float, bool]:
    """Return the fraction of the correction that keeps V inside the domains of F and G.

    Also return whether some node's update is more than NEAR_EDGE of its distance from an edge.
    """
    if not newton.tolerances.has_edges:
        return 1.0, False
    so_far = _shared_limit(newton)
    for part in range(len(newton.scheme.systems)):
        bulk, wall = newton.scheme.systems[part].bulk, newton.scheme.systems[part].wall
        for edge in bulk.potential.edges:
            for i in range(len(bulk.new)):
                so_far = _limit_at_node(newton, so_far, part, i, edge)
        for k, i in enumerate(wall.edge_nodes):
            so_far = _limit_at_node(newton, so_far, part, i, wall.edges[k])
    least, near = allreduce(newton.comm, (-so_far[0], 1.0 * so_far[1]), sums=0)
    return -least, near > 0


@inner
def _line_search(newton: Newton, fraction: float) -> float:
    """Halve the fraction until Armijo's test holds, and return it.

    It overwrites `newton.residuals`.
    """
    scheme, dt, r = newton.scheme, newton.attempt.dt, newton.residuals
    before = allreduce(newton.comm, (squared_norm(scheme, r, dt),), sums=1)[0]
    size, update = max_norms(newton)
    for _ in range(MAX_HALVINGS):
        for k in range(len(newton.x.all)):
            newton.trial.all[k] = newton.x.all[k] - fraction * newton.correction.all[k]
        residual(scheme, newton.trial, newton.old, newton.attempt.middle, dt, r)
        after = allreduce(newton.comm, (squared_norm(scheme, r, dt),), sums=1)[0]
        waived = update < NEGLIGIBLE * size and after < math.inf
        if waived or after <= (1 - ARMIJO * fraction) ** 2 * before:
            break
        fraction /= 2
    return fraction
