"""The warning of fields that are uniform where that is unstable."""

from collections.abc import Sequence

import numpy as np

from pch.platform.arrays import Floats
from pch.problem.mixture import Mixture
from pch.running.simulation import stability
from pch.running.simulation.diagnostics import AFRESH, rounded_down
from pch.settings.schema import Settings
from pch.solver.stepping.statistics import Statistics
from pch.solver.stepping.stepper import Stepper

NOISE = 1e-3  # of the gap between the phases: the initial.noise that a warning advises
FROM_ROUNDING = 28  # e-folding times, in which rounding errors grow to that size
AT_REST = 1e-12  # of u's unit: a mean this near to a stationary point of F is on it
_FINDING = "{} uniform where that is unstable, so rounding errors decide whether {}."


def _growth(mixture: Mixture, states: Sequence[Sequence[float]], times: Sequence[float]) -> Floats:
    """Return the rates at which waves outgrow the mean, or else 0, between two states."""
    return np.maximum(stability.growth_between(mixture, states, times, mean=False), 0)


def _changes(mixture: Mixture) -> bool:
    """Tell whether F depends on t."""
    energies = [*filter(None, [mixture.potential]), *mixture.parts[0].potential.formulas]
    return any(formula.uses("t") for formula in energies)


def _grew_from_rounding(mixture: Mixture, statistics: Sequence[Statistics]) -> bool:
    """Tell whether waves had time to grow from rounding errors, while u was nearly uniform.

    A slow wave or a creep may keep it from being uniform, while the fastest are at rounding level.
    """
    times = max(one.flat_from for one in statistics), min(one.flat_until for one in statistics)
    if (time := times[1] - times[0]) <= 0:
        return False
    ends = [one.flat_from_u for one in statistics], [one.flat_until_u for one in statistics]
    return bool(_growth(mixture, ends, times).mean() * time > FROM_ROUNDING)


def _rounding_decides(mixture: Mixture, statistics: Statistics) -> tuple[float, ...]:
    """Return the ends of a range of one uniform field in which rounding errors had time to grow.

    Return an empty tuple if there is no such range.
    """
    low, high = statistics.uniform_lowest, statistics.uniform_highest
    if time := statistics.uniform_until:
        rates = _growth(mixture, ([low], [high]), (0.0, time))
        if (rates.mean() if _changes(mixture) else rates.max()) * time > 1:
            return low, high
    grew = _grew_from_rounding(mixture, [statistics])
    return (statistics.flat_from_u, statistics.flat_until_u) if grew else ()


def _is_balanced(mixture: Mixture, start: Floats) -> bool:
    """Tell whether the fields that are not conserved start where F exerts no force on them."""
    nodes, first = stability.places(mixture)[:1], mixture.parts[0]
    forces = mixture.forces(nodes, start[:, None])[0]
    if len(start) == 1:
        forces = first.at_time(0.0).potential.derivatives(start)[0]
    sizes = np.abs(mixture.hessians(nodes, start[:, None])[0]) @ [p.unit for p in mixture.fields]
    free = [not part.conserved for part in mixture.fields]
    return bool((np.abs(forces) <= AT_REST * sizes)[free].all())


def _unseeded_fields(stepper: Stepper, u: Floats) -> list[int]:
    """List the fields whose fate rounding errors decide, where their means may move.

    A mean that moves passes quickly through an unstable range, and waves gain nothing on it there.
    So only the states at which the fields stayed count.
    """
    mixture, t = stepper.mixture, stepper.clock.t
    statistics = stepper.statistics[: (count := len(mixture.fields))]
    if time := min(one.uniform_until for one in statistics):
        start = np.array([one.mean for one in statistics])
        low, high = np.transpose([(one.uniform_lowest, one.uniform_highest) for one in statistics])
        last = np.where(high - start > start - low, high, low)
        if time == t:
            last = u[:count].reshape(count, -1)[:, 0]
        rate = stability.fastest_growth(mixture, last, time, mean=False)
        if not mixture.is_driven and _is_balanced(mixture, start):
            rate = max(rate, stability.fastest_growth(mixture, start))
        if rate * time > 1:
            return list(range(count))
    if _grew_from_rounding(mixture, statistics):
        return list(range(count))
    # Some may be held by a symmetry, while the others move.
    still = [k for k, one in enumerate(statistics) if one.uniform_until == t and not one.widest]
    if not 0 < len(still) < count:
        return []
    nodes = mixture.parts[0].sample_nodes[::4]
    waves = stability.growth_rates(mixture, nodes, u.reshape(len(u), -1)[:, nodes], t, still)[0]
    return still if np.median(waves) * t > 1 else []


def unseeded(settings: Settings, stepper: Stepper, u: Floats, gaps: Sequence[float]) -> str:
    """Warn if u has been uniform at an unstable value.

    It then stays as it is, or separates from rounding errors.
    """
    mixture = stepper.mixture
    if mixture.temperature or not stepper.clock.t:
        return ""
    sooner = "let F become unstable sooner, or give the run a model.temperature"
    if len(mixture.fields) == 1 and mixture.parts[0].conserved:
        if not (ends := _rounding_decides(mixture, stepper.statistics[0])):
            return ""
        fields, mean = [settings], stepper.statistics[0].mean
        passed = np.linspace(min(mean, *ends), max(mean, *ends), 200)
        unstable = np.array([mixture.parts[0].fastest_growth(v, mean=False) > 0 for v in passed])
        changes = passed[np.flatnonzero(np.diff(unstable))]
        start = f"start from a mean of u near {changes[0]:.3g}" if len(changes) else ""
    else:
        every = list(settings.by_field.values())
        if not (fields := [every[k] for k in _unseeded_fields(stepper, u)]):
            return ""
        means = [one.mean for one in stepper.statistics[: len(every)]]
        was_stable = not stability.fastest_growth(mixture, means) > 0 and len(fields) == len(every)
        start = "start nearer to where it is unstable" * was_stable
    start = sooner if _changes(mixture) else start
    names = " and ".join(own.field for own in fields)
    finding = _FINDING.format(f"{names} is", "it separates")
    if len(fields) > 1:
        finding = _FINDING.format(f"{names} are", "they separate")
    if bare := [own for own in fields if not own.initial.noise]:
        slow = start and f" Noise dies away while u is stable. If this warning stays, {start}."
        remedies = []
        for own in bare:  # each field has its own unit, so one noise would not do for all
            k = settings.fields.index(own.field)
            whose = f".{own.field}" if len(settings.fields) > 1 else ""
            noise = rounded_down(NOISE * (gaps[k] or mixture.parts[k].unit or 1.0))
            remedies.append(f"set initial.noise{whose} = {noise}")
        return f"{finding} To give it a start, {' and '.join(remedies)}, {AFRESH}.{slow}"
    if not start:  # it was unstable throughout, and yet the noise did not grow: the walls hold it
        return ""
    return f"{finding} Its noise had died away before it became unstable: {start}, {AFRESH}."
