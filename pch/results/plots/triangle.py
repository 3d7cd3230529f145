"""A ternary run's compositions in a triangle, whose corners are the pure components."""

import numpy as np
from matplotlib.axes import Axes

from pch.platform.arrays import Floats
from pch.platform.errors import InputError
from pch.results.analysis.composition import Composition, composition_of
from pch.results.analysis.pattern import Pattern
from pch.results.plots import labels, times
from pch.results.plots.style import Canvas
from pch.storage.run import StoredRun

CORNERS = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])
TURNS = 60, 0, -60  # of the sides that end in them, in degrees
MOST_DOTS = 20_000  # for each time


def ternary(run: StoredRun) -> Composition | None:
    """Return the run's components, if they are three."""
    found = composition_of(run)
    return found if found and len(found.names) == 3 else None


def _frame(ax: Axes, names: list[str]) -> None:
    """Draw the triangle. Each side has the scale of the component in the corner that it ends in."""
    ax.fill(*CORNERS.T, fill=False, edgecolor="black", linewidth=0.8)
    for k, name in enumerate(names):
        own, before, after = CORNERS[k], CORNERS[k - 1], CORNERS[k - 2]
        outwards = (own + before) / 2 - after
        for share in (0.2, 0.4, 0.6, 0.8):
            ends: Floats = share * own + (1 - share) * np.array([before, after])
            ax.plot(*ends.T, color="0.88", linewidth=0.6, zorder=0)
            ax.text(
                *(ends[0] + 0.06 * outwards),
                f"{share:g}",
                ha="center",
                va="center",
                fontsize="x-small",
                color="0.35",
            )
        scale = f"fraction of {labels.of_field(name)}"
        place = (own + before) / 2 + 0.15 * outwards
        ax.text(*place, scale, ha="center", va="center", fontsize="small", rotation=TURNS[k])
        place = own + np.array([0, 0.06 if k == 2 else -0.06])
        ax.text(*place, labels.of_field(name), ha="center", va="center", fontsize="large")
    ax.set(aspect="equal", xlim=(-0.08, 1.08), ylim=(-0.17, 0.97))
    ax.set_axis_off()


def triangle(ax: Axes, run: StoredRun, canvas: Canvas) -> None:
    """Draw each node's composition as a dot, at a few times, and mark the mean at the last."""
    if not (composition := ternary(run)):
        raise InputError(
            "the picture triangle needs three components: two conserved fields that are fractions "
            "and leave a solvent, or three with a constant sum. Draw phases or fields instead"
        )
    _frame(ax, composition.names)
    indices = times.chosen(run, canvas, 4)
    nodes = np.random.default_rng(0).permutation(run._grid.size)[:MOST_DOTS]
    names, colours = labels.values(run.t[indices].tolist()), canvas.shades(len(indices))[::-1]
    for index, name, colour in zip(indices, names, colours, strict=True):
        places = composition.fractions(run.snapshot(index)).reshape(3, -1).T @ CORNERS
        size = float(np.clip(150 / len(nodes) ** 0.5, 1.5, 4))
        ax.plot(*places[nodes].T, ".", color=colour, markersize=size, mew=0, rasterized=True)
        ax.plot([], [], "o", color=colour, label=f"t = {name}")
    mean = np.average(places, axis=0, weights=Pattern(run._grid, 0.0).weight.ravel())
    ax.plot(*mean, "P", color="#D55E00", markeredgecolor="white", markersize=9, label="mean")
    ax.legend(loc="upper left", bbox_to_anchor=(0.78, 1), frameon=False, fontsize="small")
