"""Following the interfaces of a 1-D run from snapshot to snapshot."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pch.platform.arrays import Floats, Ints
from pch.platform.errors import InputError
from pch.results.analysis.pattern import crossings
from pch.storage.run import StoredRun


class Interface(NamedTuple):
    t: Floats
    x: Floats
    rising: bool  # whether u grows with x across it


class Crossings(NamedTuple):
    t: float
    numbers: Ints
    x: Floats
    rising: NDArray[np.bool_]


def _nearest(wanted: Floats, among: Floats, period: float) -> Ints:
    """`among` ascends. The period is infinite between walls."""
    around = (np.searchsorted(among, wanted) + np.array([[-1], [0]])) % len(among)
    gaps = np.abs(among[around] - wanted)
    return np.choose(np.minimum(gaps, period - gaps).argmin(axis=0), around)


def tracked_crossings(run: StoredRun) -> Iterator[Crossings]:
    """Two that face the same way, and are each other's nearest, count as one interface."""
    if (grid := run._grid).dimension > 1:
        raise InputError("interfaces have paths in 1-D only. Use domain_length")
    period = grid.length[0] if grid.periodic[0] else np.inf
    count, last = 0, Crossings(0.0, np.zeros(0, int), np.zeros(0), np.zeros(0, bool))
    for index, t in enumerate(run.t.tolist()):
        x, rising = crossings(grid, run.snapshot(index), run.summary["phase_boundary"])
        numbers = np.full(len(x), -1)
        for rises in (False, True):
            new, old = np.flatnonzero(rising == rises), np.flatnonzero(last.rising == rises)
            if len(new) and len(old):
                back = _nearest(x[new], last.x[old], period)
                mutual = _nearest(last.x[old], x[new], period)[back] == np.arange(len(new))
                numbers[new[mutual]] = last.numbers[old[back[mutual]]]
        born = np.flatnonzero(numbers < 0)
        numbers[born], count = count + np.arange(len(born)), count + len(born)
        yield (last := Crossings(t, numbers, x, rising))


def interfaces(run: StoredRun) -> list[Interface]:
    seen = defaultdict(list)
    for t, numbers, places, rising in tracked_crossings(run):
        for number, x, rises in zip(
            numbers.tolist(), places.tolist(), rising.tolist(), strict=True
        ):
            seen[number, rises].append((t, x))
    return [Interface._make((*np.transpose(seen[key]), key[1])) for key in sorted(seen)]
