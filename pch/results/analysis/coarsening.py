"""Averaging a pattern's length over seeds, and fitting the exponent of length ∝ t^exponent."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from pch.platform.arrays import Floats
from pch.platform.errors import InputError
from pch.results.analysis.series import PatternSeries, measure
from pch.settings.values import Json
from pch.storage.run import StoredRun
from pch.storage.sweep import StoredSweep, by_setting

Window = tuple[float, float]

# The default window of the fit opens once this share of the volume has separated into phases, and
# the length has since grown by this factor.
SEPARATED, GROWN = 0.5, 1.5
CROWDED = 1 / 6  # It closes when the length reaches this share of the domain's shortest side
FEWEST = 4  # snapshots in a window
CONFIDENCE = 0.95


@dataclass(frozen=True, repr=False, eq=False)
class Coarsening:
    """The mean coarsening of runs that differ in their seed alone, and its fitted exponent.

    The arrays run over `t`.
    """

    settings: dict[str, Json]  # their swept values
    members: list[int]
    t: Floats
    length: Floats
    length_error: Floats  # the standard error of that mean
    wavelength: Floats
    fraction: Floats
    exponent: float | None
    interval: Window | None  # of 95 % confidence
    window: Window | None  # the first and last time of the fit
    note: str  # why the exponent or its interval is missing, or means little
    warning: str  # that some of the runs are not to be trusted

    @property
    def summary(self) -> dict[str, Json]:
        names = ("settings", "members", "exponent", "interval", "window", "note", "warning")
        return {name: getattr(self, name) for name in names}

    def __repr__(self) -> str:
        fit = self.note if self.exponent is None else f"exponent {self.exponent:.3f}"
        return f"<coarsening of {len(self.members)} run(s): {fit}>"


def check_window(window: Sequence[float] | None) -> None:
    if window is not None and not (np.shape(window) == (2,) and 0 < window[0] < window[1]):
        raise InputError("the window needs two times with 0 < FROM < TO")


def _aligned(runs: list[PatternSeries]) -> tuple[Floats, Floats]:
    """Return the times that all runs have, and their values as an array (run, quantity, time)."""
    t = runs[0].t
    for run in runs:
        t = np.intersect1d(t, run.t)
    return t, np.array([np.array(run[1:])[:, np.searchsorted(run.t, t)] for run in runs])


def _default_window(t: Floats, length: Floats, separated: Floats, extent: float) -> Window | str:
    """Return the default window of times for the fit, or a text that says why there is none."""
    if len(t) <= FEWEST:
        return "there are too few snapshots. Use output.per_decade"
    if not (apart := np.flatnonzero((separated > SEPARATED) & (t > 0) & (length > 0))).size:
        return "u has not separated into domains of two phases"
    t, length = t[apart[0] :], length[apart[0] :]
    uncrowded = np.logical_and.accumulate(length <= CROWDED * extent)
    inside = t[uncrowded & np.logical_or.accumulate(length >= GROWN * length[0])]
    if len(inside) < FEWEST or inside[-1] < 2 * inside[0]:
        remedy = "Run further, with output.per_decade" if uncrowded[-1] else "Use a larger domain"
        return (
            f"too little of the run has domains that have grown {GROWN:g}-fold and are still small "
            f"beside the domain. {remedy}, or choose the times with --window"
        )
    return float(inside[0]), float(inside[-1])


def _slopes(t: Floats, lengths: Floats) -> Floats:
    """Fit each run's slope of log length over log t.

    Each decade weighs the same, however the snapshots are spread.
    """
    x = np.log(t)
    return np.polyfit(x, np.log(lengths).T, 1, w=np.sqrt(np.gradient(x)))[0]


def warning_of(run: StoredRun) -> str:
    """Return the run's warning, or else its breach of a law, or else ""."""
    return run.summary.get("warning") or run.summary["breach"]


def combine(
    settings: dict[str, Json],
    runs: dict[int, PatternSeries],
    like: StoredRun,
    window: Window | None,
    run_warnings: Sequence[str] = (),
) -> Coarsening:
    """Average the runs, and fit the exponent over `window` or else over the default window.

    `runs` are keyed by member, and `like` is any one of them, for its grid. `run_warnings` has each
    run's `warning_of`.
    """
    t, values = _aligned(list(runs.values()))
    lengths, count, grid = values[:, 0], len(runs), like._grid
    length, wavelength, fraction, separated = values.mean(axis=0)
    with warnings.catch_warnings(action="ignore"):  # a lone run has no spread
        error = lengths.std(axis=0, ddof=1) / math.sqrt(count)
    extent = sorted(grid.length)[-grid.cell_dimension]
    chosen = window or _default_window(t, length, separated, extent)
    exponent = interval = span = None
    notes = ["in 1-D, lengths grow as log t and not as a power"] * (grid.dimension == 1)
    if isinstance(chosen, str):
        notes.append(chosen)
    elif (inside := (chosen[0] <= t) & (t <= chosen[1])).sum() < FEWEST:
        notes.append(f"the window has fewer than {FEWEST} snapshots that all its runs share")
    elif np.isnan(length[inside]).any():
        notes.append(f"at t = {t[inside & np.isnan(length)][0]:g} a run has no interface")
    else:
        slopes, span = (
            _slopes(t[inside], lengths[:, inside]),
            (float(t[inside][0]), float(t[inside][-1])),
        )
        exponent = float(slopes.mean())
        if count > 1:
            margin = float(
                scipy.stats.t.ppf((1 + CONFIDENCE) / 2, count - 1) * scipy.stats.sem(slopes)
            )
            interval = exponent - margin, exponent + margin
        else:
            notes.append("a confidence interval needs a sweep over initial.seed")
    warned = list(filter(None, run_warnings))
    warning = f"{len(warned)} of {count} run(s) have a warning. {warned[0]}" if warned else ""
    means = length, error, wavelength, fraction
    return Coarsening(
        settings, list(runs), t, *means, exponent, interval, span, "; ".join(notes), warning
    )


def of_ensemble(
    ensemble: StoredSweep[StoredRun],
    window: Window | None,
    measuring: Callable[[int, dict[str, Json], StoredRun], PatternSeries] = lambda _, __, run: (
        measure(run)
    ),
) -> list[Coarsening]:
    """Return a Coarsening for each group of finished members that differ in their seed alone.

    `measuring` is given each member's number, settings and result, and returns its Series.
    """
    check_window(window)
    groups = by_setting(ensemble)
    if not groups:
        raise InputError("no member has finished yet. One can be analysed by its members/*.h5 name")
    found = []
    for settings, indices in groups:
        runs, run_warnings = {}, []
        for index in indices:
            member, run = ensemble.summary[index]["member"], ensemble[index]
            runs[member] = measuring(member, settings, run)
            run_warnings.append(warning_of(run))
        found.append(combine(settings, runs, run, window, run_warnings))
    return found
