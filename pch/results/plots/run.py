"""The pictures of one run."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure

from pch.results.plots import panels, style
from pch.results.plots.views import view_of
from pch.storage import files
from pch.storage.run import StoredRun

PANELS = {
    "spacetime": panels.space_time,
    "profiles": panels.profiles,
    "energy": panels.energy,
    "drifts": panels.drifts,
    "walls": panels.walls,
}
MOST_FRAMES = 120


def pictures(run: StoredRun) -> dict[str, Callable[[], Figure]]:
    """Return a function that draws each picture of this run, by the picture's name."""
    drawers = {name: functools.partial(_single_panel, run, name) for name in PANELS}
    drawers["overview"] = functools.partial(_overview, run)
    if run._grid.dimension > 1:
        drawers["fields"] = functools.partial(_fields, run)
    return dict(drawers)


def figure(run: StoredRun, name: str) -> Figure:
    return style.draw(pictures(run), name)


def _single_panel(run: StoredRun, name: str) -> Figure:
    drawn, (ax,) = style.grid(1, 1, width=6.5, height=4.2)
    PANELS[name](ax, run)
    return drawn


def _field_height(run: StoredRun) -> float:
    return float(2.8 * np.clip(view_of(run).aspect, 0.2, 1.5) + 0.8)


def _overview(run: StoredRun) -> Figure:
    if run._grid.dimension == 1:
        drawn, axes = style.grid(4, 2, height=3.2)
        for ax, name in zip(axes, ("spacetime", "profiles", "energy", "drifts"), strict=True):
            PANELS[name](ax, run)
        return drawn
    times, heights = panels.representative_snapshots(run, 4)[-3:], (_field_height(run), 3.2)
    drawn = style.NotebookFigure(figsize=(11, sum(heights)), layout="constrained")
    above, below = drawn.subfigures(2, 1, height_ratios=heights)
    panels.fields(list(above.subplots(1, len(times), squeeze=False)[0]), run, times)
    for ax, name in zip(below.subplots(1, 2), ("energy", "drifts"), strict=True):
        PANELS[name](ax, run)
    return drawn


def _fields(run: StoredRun) -> Figure:
    times = panels.representative_snapshots(run, 6)
    drawn, axes = style.grid(len(times), 3, width=3.7, height=_field_height(run))
    panels.fields(axes, run, times)
    return drawn


def animate(run: StoredRun, path: Path) -> Path:
    """Write an animation of u as a GIF, and return its path."""
    times, view = style.spread(len(run.t), MOST_FRAMES), view_of(run)
    figure, (ax,) = style.grid(1, 1, width=6, height=4)
    scale, on_a_line = panels.colour_scale(run, map(run.snapshot, times)), run._grid.dimension == 1
    if on_a_line:
        (shown,) = ax.plot(run.x, run.snapshot(0))
        margin = 1.05 * scale.halfrange
        ax.set(xlabel="x", ylabel="u", ylim=(scale.vcenter - margin, scale.vcenter + margin))
    else:
        shown = view.draw(ax, view.picture_values(run.snapshot(0)), scale)
        figure.colorbar(shown, ax=ax, label="u")
    ax.set_title("t = 0")
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the frames would jitter

    def show(index: int) -> list:
        if on_a_line:
            shown.set_ydata(run.snapshot(index))
        else:
            shown.set_array(view.picture_values(run.snapshot(index)))
        ax.set_title(f"t = {run.t[index]:.4g}")
        return [shown]

    with files.temporary(path, suffix=".gif") as draft:
        FuncAnimation(figure, show, times).save(draft, PillowWriter(fps=12), dpi=90)
        files.publish(draft, path)
    return path
