"""The pictures of an equilibrium, and of its branch."""

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from pch.platform.arrays import Floats
from pch.results.plots import panels, style
from pch.results.plots.views import view_of
from pch.storage.run import StoredRun
from pch.studies.equilibria.points import BranchPoint

MOST_MODES = 11
_MARKS = {"fold": "o", "bifurcation": "s"}


def modes(run: StoredRun, rates: Floats, fields: Floats, heading: str) -> Figure:
    """Draw the equilibrium that `run` holds, and the field of each growth rate."""
    u, view = run.u[0], view_of(run)
    shown = list(zip(rates, fields, strict=True))[:MOST_MODES]
    if run._grid.dimension == 1:
        figure, (state, ax) = style.grid(2, 2, width=5.8, height=3.8)
        label, x, take = view.line
        state.plot(x, take(u), "k")
        state.set(xlabel=label, ylabel="u", title=heading)
        for rate, mode in shown[::-1]:
            ax.plot(x, take(mode), linewidth=2.5 if rate > 0 else 1, label=f"{rate:.5g}")
        ax.set(xlabel=label, title="modes")
        ax.legend(
            title="growth rate",
            reverse=True,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
        )
    else:
        height = float(2.6 * np.clip(view.aspect, 0.2, 1.5) + 0.8)
        figure, (state, *axes) = style.grid(1 + len(shown), 3, width=4, height=height)
        values = view.picture_values(u)
        figure.colorbar(
            view.draw(state, values, panels.colour_scale(run, [values])), label="u", shrink=0.8
        )
        state.set_title(heading + view.section, fontsize="medium")
        for ax, (rate, mode) in zip(axes, shown, strict=True):
            view.draw(ax, view.picture_values(mode), CenteredNorm(0, 1)).set_cmap("PuOr_r")
            ax.set_title(f"mode with growth rate {rate:.5g}", fontsize="medium")
    if len(shown) < len(fields):
        figure.suptitle(f"the first {len(shown)} of {len(fields)} modes")
    return figure


def _curve(ax: Axes, points: list[BranchPoint], values: list[float]) -> None:
    """Draw values along the branch, solid where it is stable, and mark its special points."""
    x = [point["value"] for point in points]
    # A marked point has a rate of 0, so its neighbour says which side of it is stable.
    stable = [(b if a["mark"] else a)["stable"] for a, b in itertools.pairwise(points)]
    start = 0
    for is_stable, group in itertools.groupby(stable):
        part = slice(start, (start := start + len(list(group))) + 1)
        line, name = ("C0-", "stable") if is_stable else ("C3--", "unstable")
        ax.plot(x[part], values[part], line, label=name)
    ax.plot(x[0], values[0], "k*", markersize=9, label="start")
    for point, value in zip(points, values, strict=True):
        if point["mark"]:
            ax.plot(
                point["value"],
                value,
                "k" + _MARKS[point["mark"]],
                fillstyle="none",
                label=point["mark"],
            )


def branch(key: str, points: list[BranchPoint]) -> Figure:
    """Draw the energy, the extremes of u and the growth rates against the followed setting."""
    figure, (energy, extent, rates) = style.grid(3, 3, width=4.4, height=3.8)
    x = [point["value"] for point in points]
    _curve(energy, points, [point["energy"] for point in points])
    _curve(extent, points, [point["u_min"] for point in points])
    _curve(extent, points, [point["u_max"] for point in points])
    count = min(len(point["growth_rates"]) for point in points)
    rates.plot(x, [point["growth_rates"][:count] for point in points], linewidth=1)
    rates.axhline(0, color="0.6", linewidth=0.8)
    for ax, name in ((energy, "energy"), (extent, "least and largest u"), (rates, "growth rates")):
        ax.set(xlabel=key, ylabel=name, xscale="log" if 0 < 20 * min(x) < max(x) else "linear")
    named = dict(zip(*energy.get_legend_handles_labels()[::-1], strict=True))
    energy.legend(named.values(), named.keys(), fontsize="small")
    return figure
