"""Finding a potential's own scales by sampling it, since u may come in any unit."""

import itertools

import numpy as np

from pch.platform.arrays import Floats
from pch.problem.potentials import Potential

_DISTANCES = np.logspace(-30, 30, 1501)


def outward(start: float, edge: float) -> Floats:
    """Return values from `start` towards `edge`, which are dense near both.

    They end at the last double before the edge. Towards an infinite edge, they spread
    geometrically.
    """
    if np.isinf(edge):
        return start + np.sign(edge) * _DISTANCES[1e-12 * abs(start) < _DISTANCES]
    shares = 1 / (1 + np.exp(np.linspace(-20, 37, 1201)))
    values = np.append(edge + (start - edge) * shares, np.nextafter(edge, start))
    return values[values != edge]


def nonlinear_distance(potential: Potential, u: float) -> float:
    """Return the distance from u over which F′ stops being linear, or 0 if it is a line.

    That is where the relative gap between F′ and its tangent at u first reaches half of its
    largest.
    """
    distances = _DISTANCES[1e-9 * abs(u) < _DISTANCES]
    steps = np.outer([-1, 1], distances)
    with np.errstate(all="ignore"):
        slope, curvature = potential.derivatives(np.array([u]))
        slopes = potential.derivatives(u + steps)[0]
        sizes = abs(slopes) + abs(slope) + abs(curvature * steps)
        shares = np.nan_to_num(abs(slopes - slope - curvature * steps) / sizes).max(axis=0)
    return float(distances[(shares >= shares.max() / 2).argmax()]) if shares.max() > 1e-6 else 0.0


def nearest_minimum(potential: Potential) -> float | None:
    """Return roughly where F has the local minimum nearest to 0, or None if it has none."""
    ends = np.unique([0.0, *potential.edges])
    inside = [outward((a + b) / 2, end) for a, b in itertools.pairwise(ends) for end in (a, b)]
    values = np.unique(
        np.concatenate([outward(ends[0], -np.inf), *inside, outward(ends[-1], np.inf)])
    )
    for _ in range(4):
        with np.errstate(all="ignore"):
            slopes, energy = potential.derivatives(values)[0], potential.value(values)
        slopes[~np.isfinite(energy)] = np.nan
        turns = np.flatnonzero((slopes[:-1] < 0) & (slopes[1:] >= 0))
        turns = turns[
            np.searchsorted(potential.edges, values[turns])
            == np.searchsorted(potential.edges, values[turns + 1])
        ]
        if not len(turns):
            return None
        k = turns[np.abs(values[turns]).argmin()]
        values = np.linspace(values[k], values[k + 1], 64)
    return float(values[0])
