"""Thermal noise. Each channel of dissipation carries a further flux √(2 T m̄/Δt) ξ.

ξ is standard normal, and depends only on the seed, the step's number and the channel's. For
quadratic energies and a constant mobility, u then has exactly the covariance T H⁻¹, at any Δt.
A mobility that depends on u also needs the `drift`. This term has one part's channels, but for
those of a mobility that fields share, which are in `shared_noise.py`.
"""

import math
from typing import NamedTuple

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.platform.jit import doubles_at, expanded, inner, kernel, summing
from pch.platform.jit.random import Bits, mix, normal, ziggurat
from pch.problem.mixture import Mixture
from pch.problem.pde import Problem
from pch.solver.scheme.calls import fill_coefficients
from pch.solver.scheme.layout import Patches
from pch.solver.scheme.system import Bulk
from pch.solver.scheme.terms import (
    ADD,
    BEGIN,
    BOOK,
    FILL,
    LINEARISE,
    Interval,
    Places,
    Term,
    work_at,
)
from pch.solver.scheme.terms.channels import Channels, find_channels, find_inlets, owned_factors
from pch.solver.scheme.terms.drift import Drift, damp_slopes, make_drift


class _Table(NamedTuple):
    """Channels for the kernels. A factor is 0 in a row that another rank owns."""

    places: Places
    factors: Floats
    number: Ints


class _Varying(NamedTuple):
    """What the channels need besides, where the mobility varies."""

    table: _Table
    nodes: Places
    shares: Floats
    kicks: Floats  # √(2T/Δt) ξ
    strengths: Floats  # √m̄, as the last residual left it


class _Inlets(NamedTuple):
    """The results of `find_inlets`, with the step's noise and the flux that it joins."""

    sites: Ints
    factors: Floats
    number: Ints
    kicks: Floats
    flux: Floats


class _Noise(NamedTuple):
    """What the kernel works on."""

    interval: Interval
    temperature: float
    seed: int
    widths: Floats  # of the ziggurat
    constant: _Table
    varying: _Varying
    drift: Drift
    bulk: Bulk
    force: Floats  # the part of the term that is constant within a step, laid out as the residuals
    first_change: int  # where V − U begins there
    kept_m: Floats  # empty unless some of the channels vary
    inlets: _Inlets


def _table(channels: Channels, patches: Patches, part: int) -> _Table:
    factors = owned_factors(channels, patches, part)
    return _Table(channels.places.astype(np.uint32), factors, channels.number.astype(np.int64))


def seed_of(problem: Problem) -> int:
    """Return the bits from which a part's noise is drawn."""
    return int(np.random.SeedSequence(problem.seed).generate_state(1, np.uint64)[0] >> np.uint64(1))


def noise_term(
    mixture: Mixture, patches: Patches, part: int, interval: Interval, bulk: Bulk, flux: Floats
) -> Term:
    """Return a part's term. `flux` is the Drive's, which the kinetics must have filled before."""
    problem, patch = mixture.parts[part], patches[part]
    constant, varying = find_channels(mixture, patches, part)
    nodes, (kicks, strengths) = varying.nodes.astype(np.uint32), np.zeros((2, len(varying.nodes)))
    table = _table(varying, patches, part)
    tables = (
        _table(constant, patches, part),
        _Varying(table, nodes, varying.shares, kicks, strengths),
    )
    first_change = patch.first_change
    given = interval, float(problem.temperature), seed_of(problem), ziggurat(), *tables
    drift = make_drift(mixture, part, patch, varying)
    sites, factors, numbers = find_inlets(problem, patch)
    inlets = _Inlets(sites, factors, numbers, 0 * factors, flux)
    work = _Noise(
        *given,
        drift,
        bulk,
        patch.unknowns().all,
        first_change,
        0 * drift.slope,
        inlets,
    )
    rows, columns = np.broadcast_arrays(
        varying.places[:, :, None], first_change + varying.nodes[:, None]
    )
    owned = table.factors != 0
    couplings = (places[owned].ravel().astype(np.uint32) for places in (rows, columns))
    return Term(_run, work, *couplings)


@expanded
def _subtract(table: _Table, n: int, flux: float, out: Floats) -> None:
    """Add the term of channel n, with this flux, to the residuals."""
    for k in range(table.places.shape[1]):
        out[table.places[n, k]] -= table.factors[n, k] * flux


@expanded
def _mixed(varying: _Varying, weights: Floats, n: int, values: Floats) -> float:
    """Return the weighted sum of the values at the nodes of channel n."""
    total = 0.0
    for k in range(weights.shape[1]):
        total += weights[n, k] * values[varying.nodes[n, k]]
    return total


@inner
def _fill_strengths(varying: _Varying, m: Floats) -> None:
    strengths = varying.strengths
    for n in range(len(strengths)):
        strengths[n] = _mixed(varying, varying.shares, n, m)
    for n in range(len(strengths)):  # on its own, this vectorises
        strengths[n] = math.sqrt(max(0.0, strengths[n]))


@expanded
def draw(seed: int, step: int, channel: int, widths: Floats) -> float:
    """Return the ξ of the step and the channel that have these numbers."""
    return normal(mix(mix(Bits(seed), channel) ^ mix(Bits(seed), -1 - step), 1), widths)


@inner
def _draw(work: _Noise) -> None:
    """Draw the step's noise."""
    seed, step, widths = work.seed, work.interval.number, work.widths
    size = math.sqrt(2 * work.temperature / work.interval.dt)
    work.force[:] = 0.0
    for n, number in enumerate(work.constant.number):
        _subtract(work.constant, n, size * draw(seed, step, number, widths), work.force)
    for n, number in enumerate(work.inlets.number):
        work.inlets.kicks[n] = size * draw(seed, step, number, widths)
    for n, number in enumerate(work.varying.table.number):
        work.varying.kicks[n] = size * draw(seed, step, number, widths)


@inner
def _add_drift(work: _Noise, older: Floats, old: Floats) -> None:
    bulk, varying = work.bulk, work.varying
    for i in range(len(old)):
        bulk.mean[i] = (older[i] + old[i]) / 2
    fill_coefficients(bulk.mobility_calls, 0.0)
    damp_slopes(work.drift, bulk, work.interval.dt)
    for n in range(len(varying.kicks)):
        flux = work.temperature / 2 * _mixed(varying, work.drift.response, n, work.drift.slope)
        flux /= 1 + _mixed(varying, varying.shares, n, bulk.m) * work.drift.drag[n]
        _subtract(varying.table, n, flux if math.isfinite(flux) else 0.0, work.force)


@inner
def _couple(work: _Noise, out_at: int) -> None:
    varying, count = work.varying, 0
    couplings = doubles_at(out_at, varying.shares.size * varying.shares.shape[1])
    for n, kick in enumerate(varying.kicks):
        scale = -kick / (4 * varying.strengths[n]) if varying.strengths[n] else 0.0
        for row in range(varying.nodes.shape[1]):
            factor = varying.table.factors[n, row]
            for k in range(varying.nodes.shape[1] if factor else 0):
                slope = varying.shares[n, k] * work.bulk.m_slope[varying.nodes[n, k]]
                couplings[count] = factor * scale * slope
                count += 1


@summing
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@inner
def _work(work: _Noise, x: Floats) -> float:
    first, dt, table = work.first_change, work.interval.dt, work.varying.table
    total = _dot(work.force[first:], x[first:]) - dt * _dot(work.force[:first], x)
    for n, kick in enumerate(work.varying.kicks):
        flux = work.varying.strengths[n] * kick
        for k in range(table.places.shape[1]):
            total += work_at(table.places[n, k], -table.factors[n, k] * flux, x, first, dt)
    return total


@kernel
def _run(work: _Noise, operation: int, t: float, x_at: int, old_at: int, out_at: int) -> int:
    size, nodes = len(work.force), len(work.bulk.mean)
    if operation == BEGIN:
        _draw(work)
        if len(work.kept_m) and len(work.bulk.mobility_calls):
            _add_drift(work, doubles_at(x_at, nodes), doubles_at(old_at, nodes))
    elif operation == FILL:
        for n, site in enumerate(work.inlets.sites):
            work.inlets.flux[site] += work.inlets.factors[n] * work.inlets.kicks[n]
        m, kept, follows = work.bulk.m, work.kept_m, not work.interval.holds_mobility
        for i in range(len(kept)):
            m[i] = kept[i] = m[i] if follows else kept[i]
            work.bulk.m_slope[i] = work.bulk.m_slope[i] if follows else 0.0
    elif operation == ADD:
        residuals = doubles_at(out_at, size)
        for k in range(size):
            residuals[k] += work.force[k]
        _fill_strengths(work.varying, work.bulk.m)
        for n, kick in enumerate(work.varying.kicks):
            _subtract(work.varying.table, n, work.varying.strengths[n] * kick, residuals)
    elif operation == LINEARISE:
        _couple(work, out_at)
    elif operation == BOOK:
        work.interval.work += _work(work, doubles_at(x_at, size))
    return 0
