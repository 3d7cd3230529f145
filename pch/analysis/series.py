"""What is measured in each of a run's snapshots."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pch.analysis.pattern import Pattern
from pch.analysis.structure import Structure, has_waves
from pch.config import keys
from pch.jit import Floats
from pch.model.phases import find_phases
from pch.simulation.build import build_potential
from pch.storage.result import Result


class Series(NamedTuple):
    """These names are the columns of length.csv."""

    t: Floats
    length: Floats
    wavelength: Floats
    fraction: Floats
    separated: Floats  # the share of the volume that is nearer to a phase than to the middle


def pattern_of(run: Result) -> Pattern:
    return Pattern(run._grid, run.summary["phase_boundary"])


def over_time(run: Result, measure: Callable[[Floats], float]) -> Floats:
    return np.array([measure(run.snapshot(index)) for index in range(len(run.t))])


def measure(run: Result, keep: Callable[[int, Floats, Floats], None] | None = None) -> Series:
    """`keep` is given each snapshot's index, k and S(k)."""
    pattern, structure = pattern_of(run), Structure(run._grid) if has_waves(run._grid) else None
    both = find_phases(build_potential(keys.validate(keys.flatten(run.config))), pattern.between)
    rows = np.full((len(run.t), 4), np.nan)
    for index, row in enumerate(rows):
        u = run.snapshot(index)
        row[0], row[2] = pattern.length(u), pattern.fraction(u)
        if structure:
            row[1] = structure.wavelength(s := structure(u))
            if keep:
                keep(index, structure.k, s)
        if both:
            apart = np.abs(u - (both.low + both.high) / 2) > both.gap / 4
            row[3] = pattern.weight[apart].sum() / pattern.volume
    return Series(run.t, *rows.T)
