"""Linearising about uniform fields, to tell how fast waves grow and how wide interfaces are.

One field's F has phases, which give such scales. Those of several fields are not known in advance,
so they are estimated from F's curvature along a line on which it is concave. The estimates are
exact for a quartic double well.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from pch.platform.arrays import Floats, Ints
from pch.problem.geometry import AXES
from pch.problem.mixture import Mixture

WAVES = 64  # wave numbers that are tried, and as many again beside the fastest
_DISTANCES = np.geomspace(1e-4, 1e6, 700)  # from a state along a line, in the fields' unit


def places(mixture: Mixture) -> Ints:
    """Return a few nodes at which to linearise, or one if the equations are the same at all."""
    nodes = mixture.parts[0].sample_nodes
    own = (formula for part in mixture.fields for formula, _ in part.formulas(nodes))
    return nodes[::10] if any(one.uses(*AXES) for one in (*mixture.shared(), *own)) else nodes[:1]


def growth_rates(
    mixture: Mixture, nodes: Ints, u: Floats, t: float, among: Sequence[int] = ()
) -> tuple[Floats, Floats]:
    """Return the growth rates of the fastest wave and of the mean, for each node.

    Its u is taken as if it were uniform. With `among`, only those fields move.
    """
    grid, moving = mixture.grid, list(among or range(len(mixture.fields)))

    def rates(k2: Floats) -> Floats:
        matrices = mixture.linear_rates(nodes, u, t, k2.tolist())[..., moving, :][..., moving]
        finite = np.nan_to_num(matrices, posinf=0.0, neginf=0.0)
        return np.linalg.eigvals(finite).real.max(axis=-1)

    lowest_k = min(np.pi * (1 + p) / a for a, p in zip(grid.length, grid.periodic, strict=True))
    k2 = np.geomspace(lowest_k**2, max(grid.largest_k2, lowest_k**2), WAVES)
    found = rates(np.r_[0.0, k2])
    best = int(found[1:].max(axis=1).argmax())
    nearby = rates(np.linspace(k2[max(best - 1, 0)], k2[min(best + 1, WAVES - 1)], WAVES))
    return np.maximum(found[1:].max(axis=0), nearby.max(axis=0)), found[0]


def fastest_growth(
    mixture: Mixture, state: Sequence[float] | Floats, t: float = 0.0, *, mean: bool = True
) -> float:
    """Return the largest growth rate about uniform fields, which have the values `state`.

    With `mean` false, growth that the waves share with the mean does not count.
    """
    first = mixture.parts[0]
    if len(mixture.fields) == 1 and first.conserved:
        return first.at_time(t).fastest_growth(float(state[0]), mean=mean)
    nodes = places(mixture)
    waves, of_mean = growth_rates(mixture, nodes, np.outer(state, np.ones(len(nodes))), t)
    found = np.maximum(waves, of_mean) if mean else waves - np.maximum(of_mean, 0.0)
    # A conserved mean has the rate 0, but for rounding.
    return float(found.max()) * bool(abs(found.max()) > 1e-9 * np.abs(waves).max())


def growth_between(
    mixture: Mixture,
    states: Sequence[Sequence[float]],
    times: Sequence[float],
    *,
    mean: bool = True,
) -> Floats:
    """Return `fastest_growth` on the straight way between two states, at two times."""
    first = mixture.parts[0]
    varies = mixture.potential.uses("t") if mixture.potential else first.potential.variation
    count = 33 if len(mixture.fields) == 1 and first.conserved else 5  # that case is far cheaper
    path = [[*state, t] for state, t in zip(states, times, strict=True)]
    moves = varies or path[0][:-1] != path[1][:-1]
    path = np.linspace(path[0], path[1], count).tolist() if moves else path[:1]
    return np.array([fastest_growth(mixture, state, t, mean=mean) for *state, t in path])


def concavity(mixture: Mixture, nodes: Ints, u: Floats, lines: Floats, t: float = 0.0) -> Floats:
    """Return −F″/γ for each column of u, along that column of `lines`. It is NaN outside F."""
    with np.errstate(all="ignore"):
        bends = np.einsum("in,nij,jn->n", lines, mixture.hessians(nodes, u, t), lines)
        found = -bends / np.einsum("in,ij,jn->n", lines, mixture.gamma_matrix, lines)
    assert mixture.potential
    energy = mixture.potential.formula(**mixture.variables(nodes, u, t))
    return np.where(np.isfinite(energy), found, np.nan)


def _width(concavities: Floats) -> float:
    """Return the width of an interface along which F is so concave, or ∞ if it nowhere is."""
    most = np.nan_to_num(concavities, posinf=0.0).max(initial=0.0)
    return math.sqrt(8 / most) if most else math.inf


def width_between(mixture: Mixture, u: Floats, starts: Ints, ends: Ints, t: float = 0.0) -> float:
    """Estimate the least width of an interface that passes from the u of one node to another's."""
    shares = np.linspace(0, 1, 11)
    lines = np.repeat(u[:, ends] - u[:, starts], len(shares), axis=1)
    nodes = np.repeat(starts, len(shares))
    states = u[:, nodes] + lines * np.tile(shares, len(starts))
    return _width(concavity(mixture, nodes, states, lines, t))


class Separation(NamedTuple):
    """An estimate of the phases into which uniform fields separate first."""

    gaps: Floats  # between them, in each field. They are 0 if F is convex.
    width: float  # of the narrowest interface, or else ∞


def separation(mixture: Mixture, state: Floats, end: float) -> Separation:
    """Estimate how several uniform fields separate, from each direction in which F is concave.

    An F that changes is taken at the start, in the middle or at the `end`, where it is most so.
    """
    assert mixture.potential
    nodes, gamma = places(mixture), mixture.gamma_matrix
    spectra = []
    for t in (0.0, end / 2, end) if mixture.potential.uses("t") else (0.0,):
        hessians = mixture.hessians(nodes, np.outer(state, np.ones(len(nodes))), t)
        for node, hessian in zip(nodes, np.nan_to_num(hessians, posinf=0, neginf=0), strict=True):
            values, vectors = scipy.linalg.eigh(hessian, gamma)
            spectra.append((values, vectors, t, node))
    values, vectors, t, node = min(spectra, key=lambda one: one[0][0])
    unit, at = max(part.unit for part in mixture.fields), np.full(len(_DISTANCES), node)
    gaps, passed = np.zeros(len(state)), [-values]
    for line in vectors.T[values < 0]:
        spinodal = np.zeros(len(state))
        for side in (-unit, unit):
            lines = np.outer(line / np.abs(line).max(), side * _DISTANCES)
            found = concavity(mixture, at, state[:, None] + lines, lines, t)
            count = int((found > 0).argmin())  # 0 if F is concave without end
            spinodal += np.abs(lines[:, count])
            passed.append(found[:count])
        gaps = np.maximum(gaps, math.sqrt(3) * spinodal)
    return Separation(gaps, _width(np.concatenate(passed)))


def expected_width(mixture: Mixture, u: Floats, end: float) -> float | None:
    """Estimate the width of the interfaces that several fields have or will form, if there are any.

    u has a row for each part.
    """
    u = u[: len(mixture.fields)]
    width = width_between(mixture, u, u.argmin(axis=1), u.argmax(axis=1))
    width = min(width, separation(mixture, u.mean(axis=1), end).width)
    return width if width < math.inf else None
