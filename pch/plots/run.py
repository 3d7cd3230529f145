"""The pictures of one run."""

from pathlib import Path

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure

from pch.plots import panels, style
from pch.storage import files
from pch.storage.result import Result

PANELS = {
    "spacetime": panels.space_time,
    "profiles": panels.profiles,
    "energy": panels.energy,
    "drifts": panels.drifts,
    "walls": panels.walls,
}
MOST_FRAMES = 120


def figures(run: Result) -> dict[str, Figure]:
    drawn = {}
    for name, panel in PANELS.items():
        drawn[name], (ax,) = style.grid(1, 1, width=6.5, height=4.2)
        panel(ax, run)
    drawn["overview"], axes = style.grid(4, 2, height=3.2)
    for ax, name in zip(axes, ("spacetime", "profiles", "energy", "drifts"), strict=True):
        PANELS[name](ax, run)
    if len(run.coordinates) > 1:
        drawn["fields"] = _fields(run)
    return drawn


def _fields(run: Result) -> Figure:
    times = panels.telling_times(run, 6)
    scale = panels.colour_scale(run, (panels.plane(run, index) for index in times))
    aspect = np.clip(list(run.coordinates.values())[-1][-1] / run.x[-1], 0.2, 1.5)
    figure, axes = style.grid(len(times), 3, width=3.7, height=2.8 * aspect + 0.8)
    for ax, index in zip(axes, times, strict=True):
        image = panels.field(ax, run, index, scale)
    figure.colorbar(image, ax=axes, label="u", shrink=0.8)
    return figure


def animate(run: Result, path: Path) -> Path:
    times = style.spread(len(run.t), MOST_FRAMES)
    figure, (ax,) = style.grid(1, 1, width=6, height=4)
    scale = panels.colour_scale(run, map(run.snapshot, times))
    if len(run.coordinates) == 1:
        (shown,) = ax.plot(run.x, run.snapshot(0))
        margin = 1.05 * scale.halfrange
        ax.set(
            xlabel="x",
            ylabel="u",
            ylim=(scale.vcenter - margin, scale.vcenter + margin),
            title="t = 0",
        )
    else:
        shown = panels.field(ax, run, 0, scale)
        figure.colorbar(shown, ax=ax, label="u")
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the frames would jitter

    def show(index: int) -> list:
        if len(run.coordinates) == 1:
            shown.set_ydata(run.snapshot(index))
        else:
            shown.set_data(panels.plane(run, index).T)
        ax.set_title(f"t = {run.t[index]:.4g}")
        return [shown]

    with files.temporary(path, suffix=".gif") as draft:
        FuncAnimation(figure, show, times).save(draft, PillowWriter(fps=12), dpi=90)
        files.publish(draft, path)
    return path
