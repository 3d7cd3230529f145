"""Shortening an update: to stay inside the potentials' domains, and to make the residual fall."""

import math

from pch.jit import inner
from pch.newton.iteration import sizes
from pch.newton.state import Newton
from pch.parallel.team import pool
from pch.scheme.equations import new_level, residual
from pch.scheme.norms import squared_norm

REACH = 0.99  # how much of its way to an edge V may go in one update
HALVINGS = 12
ARMIJO = 1e-4  # the share of the predicted fall that the residual must show
NEGLIGIBLE = 1e-7  # of max |V|: after a smaller update, the residual's change is round-off


@inner
def shorten(newton: Newton) -> float:
    """The fraction of the correction to apply, which must be known at the ghosts too."""
    fraction = _room(newton)
    if newton.attempt.careful:
        fraction = _search(newton, fraction)
    newton.attempt.damped = fraction < 1
    return fraction


@inner
def _within(fraction: float, v: float, step: float, edge: float) -> float:
    gap = REACH * (v - edge)
    return gap / step if step * gap > 0 and abs(step) * fraction > abs(gap) else fraction


@inner
def _room(newton: Newton) -> float:
    bulk, wall, fraction = newton.system.bulk, newton.system.wall, 1.0
    old, change, step = newton.old, newton.x.change, newton.correction.change
    if len(bulk.potential.edges) + len(wall.potential.edges) == 0:
        return fraction
    for edge in bulk.potential.edges:
        for i in range(len(bulk.weight)):
            fraction = _within(fraction, new_level(old, change, i), step[i], edge)
    for edge in wall.potential.edges:
        for i in wall.nodes[: len(wall.weight)]:
            fraction = _within(fraction, new_level(old, change, i), step[i], edge)
    return -pool(newton.team, (-fraction,), sums=0)[0]


@inner
def _search(newton: Newton, fraction: float) -> float:
    """Halve until Armijo's test holds."""
    system, dt, r = newton.system, newton.attempt.dt, newton.residuals
    before, size, update = pool(newton.team, (squared_norm(system, r, dt), *sizes(newton)), sums=1)
    for _ in range(HALVINGS):
        for k in range(len(newton.x.all)):
            newton.trial.all[k] = newton.x.all[k] - fraction * newton.correction.all[k]
        residual(system, newton.trial, newton.old, dt, r)
        after = pool(newton.team, (squared_norm(system, r, dt),), sums=1)[0]
        waived = update < NEGLIGIBLE * size and after < math.inf
        if waived or after <= (1 - ARMIJO * fraction) ** 2 * before:
            break
        fraction /= 2
    return fraction
