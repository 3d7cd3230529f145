"""The last level has a few nodes, and every rank solves it with a dense LU."""

from pch.platform.jit import inner
from pch.solver.linear.cycle import halo, sweeping
from pch.solver.linear.cycle.layout import Cycle, Level


@inner
def _place(level: Level, unknown: int) -> int:
    """Return the place within a vector of the dense matrix's unknown of this number."""
    rest, k = divmod(unknown, level.shape[2])
    rest, j = divmod(rest, level.shape[1])
    field, i = divmod(rest, level.shape[0])
    return field * level.size + level.first + i * level.stride[0] + j * level.stride[1] + k


@inner
def factor(cycle: Cycle, level: Level) -> None:
    """Form the level's dense matrix, and factor it with partial pivoting.

    The matrix is read off the level's own residual, one unit vector at a time.
    """
    pool, lu, n, length = cycle.pool, cycle.dense, len(cycle.pivots), cycle.fields * level.size
    places = cycle.places
    for k in range(n):
        places[k] = _place(level, k)
    pool[level.rhs : level.rhs + length] = 0.0
    for column in range(n):
        pool[level.x : level.x + length] = 0.0
        pool[level.x + places[column]] = -1.0
        halo.fill(cycle, level, level.x, cycle.fields)
        sweeping.residual(cycle, len(cycle.levels) - 1, level.rhs, level.x, level.spare)
        empty = True  # a θ away from the walls
        for row in range(n):
            lu[row, column] = pool[level.spare + places[row]]
            empty &= lu[row, column] == 0
        lu[column, column] += empty
    for k in range(n):
        best = k
        for row in range(k + 1, n):
            best = row if abs(lu[row, k]) > abs(lu[best, k]) else best
        cycle.pivots[k] = best
        for column in range(n):
            lu[k, column], lu[best, column] = lu[best, column], lu[k, column]
        for row in range(k + 1, n):
            lu[row, k] = multiple = lu[row, k] / lu[k, k]
            target, source = lu[row, k + 1 :], lu[k, k + 1 :]
            for column in range(len(target) if multiple else 0):
                target[column] -= multiple * source[column]


@inner
def solve(cycle: Cycle, level: Level) -> None:
    """Solve for the level's x from its right-hand side, and fill the ghosts."""
    lu, n, places = cycle.dense, len(cycle.pivots), cycle.places
    y = lu[n]
    for k in range(n):
        y[k] = cycle.pool[level.rhs + places[k]]
    for k in range(n):
        y[k], y[cycle.pivots[k]] = y[cycle.pivots[k]], y[k]
        for column in range(k):
            y[k] -= lu[k, column] * y[column]
    for k in range(n - 1, -1, -1):
        for column in range(k + 1, n):
            y[k] -= lu[k, column] * y[column]
        y[k] /= lu[k, k]
        cycle.pool[level.x + places[k]] = y[k]
    halo.fill(cycle, level, level.x, cycle.fields)
