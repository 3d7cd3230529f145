"""A colour for each field, and the mixing of those colours that shows many phases at once."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Patch

from pch.platform.arrays import Floats
from pch.results.analysis.composition import composition_of, conserved, ranges
from pch.results.plots import labels
from pch.results.plots.style import Canvas
from pch.storage.run import StoredRun

# Okabe and Ito's colours, which most colour-blind readers tell apart, and then Matplotlib's
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
_COLOURS += [colormaps["tab20b"](k) for k in (0, 4, 8, 12, 16, 2, 6, 10, 14, 18)]
_PALE = "#F3EEDF"  # of the solvent, and of places where no field is high


def _coloured(run: StoredRun) -> list[int]:
    """Return the places of the fields whose colours are mixed.

    If several are not conserved, those are order parameters that name the phases, and count alone.
    """
    ordering = [k for k, name in enumerate(run.fields) if name not in conserved(run)]
    return ordering if len(ordering) > 1 else list(range(len(run.fields)))


def field_colours(run: StoredRun, canvas: Canvas) -> Floats:
    """Return a row of red, green and blue for each field. The `_coloured` get the best ones."""
    count = len(run.fields)
    colours = canvas.shades(count) if canvas.cmap else to_rgba_array(_COLOURS[:count])
    return colours[np.argsort(list(dict.fromkeys([*_coloured(run), *range(count)]))), :3]


class Palette:
    """The colours of a run's phases: called with a row for each field, it mixes them.

    A mixture's components count by their fractions. Other fields count by where they are in their
    `spans`, by default their ranges in this run.
    """

    def __init__(self, run: StoredRun, canvas: Canvas, spans: Floats | None = None) -> None:
        self._composition = composition_of(run) if len(conserved(run)) == len(run.fields) else None
        self._columns = _coloured(run)
        self._spans = (ranges(run) if spans is None else spans)[self._columns]
        self._names = [run.fields[k] for k in self._columns] + ["none of them"]
        self._names = self._composition.names if self._composition else self._names
        colours = [*field_colours(run, canvas)[self._columns], to_rgba_array(_PALE)[0, :3]]
        self._colours = np.array(colours[: len(self._names)])

    def _shares(self, u: Floats) -> Floats:
        """Return each colour's share at each place, along the last axis."""
        if self._composition:
            return np.moveaxis(self._composition.fractions(u), 0, -1).clip(0)
        low, high = self._spans.T
        shares = (np.moveaxis(u[self._columns], 0, -1) - low) / np.where(high > low, high - low, 1)
        return np.concatenate([shares, 1 - shares.max(axis=-1, keepdims=True)], axis=-1).clip(0)

    def __call__(self, u: Floats) -> Floats:
        """Return red, green and blue along a last axis. Places with NaN are white."""
        weights = self._shares(u) ** 2  # so that a phase has the colour of what it has most of
        mixed = weights @ self._colours / weights.sum(axis=-1, keepdims=True)
        return np.nan_to_num(mixed, nan=1.0).clip(0, 1)

    def add_legend(self, axes: Sequence[Axes], canvas: Canvas) -> None:
        colours, names = list(self._colours), list(map(labels.of_field, self._names))
        if self._composition:
            colours, names = [*colours, self._colours.mean(axis=0)], [*names, "all alike"]
        entries = [Patch(facecolor=one, edgecolor="0.4", linewidth=0.5) for one in colours]
        title = "rich in" if self._composition else "near its highest"
        canvas.shared_legend(axes, entries, names, title=title)
