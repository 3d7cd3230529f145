"""The two phases of a potential, and the regions into which they divide a field."""

import numpy as np

from pch.jit import Floats
from pch.model.grid import Grid
from pch.model.potentials import Potential


def sample_range(potential: Potential, u: Floats) -> Floats:
    """Values of u around the data at which F is defined."""
    low, high = float(u.min()), float(u.max())
    if potential.polynomial is not None:
        reach = [low, high, *potential.polynomial.deriv().roots().real]
        low, high = min(reach), max(reach)
    margin = 2 * max(1.0, high - low)
    values = np.linspace(
        max(low - margin, -potential.bound), min(high + margin, potential.bound), 4003
    )[1:-1]
    with np.errstate(all="ignore"):
        values = values[np.isfinite(potential.value(values))]
    return values if len(values) else np.array([low])


def centre(potential: Potential, u: Floats) -> float:
    """The value between the phases: where F″ is least, or the data's mean if F is convex."""
    if potential.even:
        return 0.0
    f = potential.polynomial
    if f is not None and f.degree() == 4:
        return round(float(f.deriv(3).roots()[0]), 12)
    values = sample_range(potential, u)
    curvature = np.nan_to_num(potential.derivatives(values)[1], nan=np.inf)
    return float(values[curvature.argmin()] if curvature.min() < 0 else u.mean())


def interface_width(potential: Potential, gamma: float, u: Floats) -> float | None:
    """The gap between the phases over the steepest slope at rest: 2 √(2γ) for the usual well."""
    values, between = sample_range(potential, u), centre(potential, u)
    slope, curvature = potential.derivatives(np.array([between]))
    if not (curvature[0] < 0 and values[0] < between < values[-1]):
        return None
    tilted = potential.value(values) - slope[0] * values  # a linear term moves no interface
    split = int(np.searchsorted(values, between))
    low, high = tilted[:split].argmin(), split + tilted[split:].argmin()
    barrier = tilted[low : high + 1].max() - (tilted[low] + tilted[high]) / 2
    return float((values[high] - values[low]) / np.sqrt(2 * barrier / gamma)) if barrier else None


def count_interfaces(grid: Grid, u: Floats, between: float) -> int:
    """On a line, how often u crosses `between`. Otherwise the number of regions, less one."""
    clear = np.abs(u - between) > 1e-8
    above = u > between
    if grid.dimension == 1:
        sides = above[clear]
        return int(np.count_nonzero((sides != np.roll(sides, 1))[0 if grid.periodic[0] else 1 :]))

    from scipy import ndimage, sparse

    regions = 0
    for phase in (above & clear, ~above & clear):
        labels, count = ndimage.label(phase)
        joined = sparse.lil_array((count + 1, count + 1))
        for axis in np.flatnonzero(grid.periodic):
            first, last = labels.take(0, axis), labels.take(-1, axis)
            both = (first > 0) & (last > 0)
            joined[first[both], last[both]] = 1
        regions += sparse.csgraph.connected_components(joined.tocsr(), directed=False)[0] - 1
    return max(0, regions - 1)
