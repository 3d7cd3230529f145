"""The pictures of `pch analyse`."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from pch.platform.arrays import Floats
from pch.results.analysis import paths
from pch.results.analysis.coarsening import Coarsening
from pch.results.plots import panels, style
from pch.storage.run import StoredRun
from pch.storage.sweep import label

MOST_GROUPS = 10  # curves in one picture
MOST_PANELS = 6  # of structure factors
MOST_PIECES = 200_000  # line segments of the interfaces' paths


def log_spaced_times(t: Floats, count: int) -> list[float]:
    """Pick at most `count` of the times, evenly spread in log t over the last three decades."""
    later = t[t > 0]
    if not len(later):
        return t.tolist()
    marks = np.geomspace(max(later[0], later[-1] / 1e3), later[-1], count)
    return np.unique(later[np.abs(np.log(later / marks[:, np.newaxis])).argmin(axis=1)]).tolist()


def _name(group: Coarsening) -> str:
    return ", ".join(style.setting(key, label(value)) for key, value in group.settings.items())


def _choose_groups(figure: Figure, groups: list[Coarsening], most: int) -> list[int]:
    """Return the indices of at most `most` groups to draw, and say in the title what is shown."""
    chosen, runs = style.spread(len(groups), most).tolist(), max(len(one.members) for one in groups)
    notes = ["means over seeds"] * (runs > 1)
    notes += [f"{len(chosen)} of {len(groups)} settings; the tables have all"] * (
        len(chosen) < len(groups)
    )
    figure.suptitle("; ".join(notes), fontsize="medium")
    return chosen


def _legend(ax: Axes) -> None:
    if len(names := ax.get_legend_handles_labels()[1]) > 3 and max(map(len, names)) > 12:
        ax.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.15), frameon=False)
        ax.figure.set_figheight(5 + 0.2 * len(names))  # type: ignore[union-attr]
    elif names:
        ax.legend(fontsize="small")


def lengths(groups: list[Coarsening]) -> Figure:
    """Draw each group's mean length over t, with its standard error and its fitted power law."""
    figure, (ax,) = style.grid(1, 1, width=7, height=4.8)
    for one in (groups[k] for k in _choose_groups(figure, groups, MOST_GROUPS)):
        known = (one.t > 0) & ~np.isnan(one.length)
        t, length, error = one.t[known], one.length[known], one.length_error[known]
        words = [_name(one)]
        if one.exponent is not None and one.window:
            margin = f" ± {one.interval[1] - one.exponent:.3f}" if one.interval else ""
            words.append(f"exponent {one.exponent:.3f}{margin} (dashed)")
            inside = (one.window[0] <= t) & (t <= one.window[1])
            level = np.exp(np.log(length[inside] / t[inside] ** one.exponent).mean())
            ax.plot(
                one.window,
                level * np.array(one.window) ** one.exponent,
                "k|--",
                linewidth=1,
                zorder=3,
            )
        (line,) = ax.plot(t, length, label=": ".join(filter(None, words)))
        ax.fill_between(
            t, length - error, length + error, color=line.get_color(), alpha=0.3, linewidth=0
        )
        if len(t):
            ax.set(xscale="log", yscale="log")
    ax.set(xlabel="t", ylabel="length: volume over interface area")
    _legend(ax)
    return figure


def fractions(groups: list[Coarsening]) -> Figure:
    """Draw each group's mean share of the phase of larger u over t."""
    figure, (ax,) = style.grid(1, 1, width=7, height=4)
    for one in (groups[k] for k in _choose_groups(figure, groups, MOST_GROUPS)):
        ax.plot(one.t[one.t > 0], one.fraction[one.t > 0], label=_name(one))
    scale = "log" if len(one.t) > 2 and one.t[-1] > 300 * one.t[1] else "linear"
    ax.set(xlabel="t", ylabel="share of the phase of larger u", ylim=(0, 1), xscale=scale)
    _legend(ax)
    return figure


def structure(
    groups: list[Coarsening], spectra: list[dict[float, tuple[Floats, Floats]]]
) -> Figure:
    """Draw a panel of S(k) for each group. `spectra` has each group's k and S by time."""
    figure, axes = style.grid(min(len(groups), MOST_PANELS), 3, width=5.5, height=4.2)
    for ax, index in zip(axes, _choose_groups(figure, groups, MOST_PANELS), strict=True):
        shown = {t: pair for t, pair in spectra[index].items() if pair[1].any()}
        colours = colormaps["viridis"](np.linspace(0.9, 0, len(shown)))
        for (t, (k, s)), colour in zip(shown.items(), colours, strict=True):
            ax.loglog(k, s, color=colour, linewidth=1, label=f"t = {t:.4g}")
        if top := max((s.max() for _, s in shown.values()), default=0):
            ax.set_ylim(1e-9 * top, 3 * top)
        ax.set(xlabel="k", ylabel="S(k)")
        ax.tick_params(which="minor", labelbottom=False)
        ax.set_title(_name(groups[index]), fontsize="medium")
        _legend(ax)
    return figure


def interfaces(run: StoredRun) -> Figure:
    """Draw the paths of a 1-D run's interfaces over t."""
    figure, (ax,) = style.grid(1, 1, width=7, height=4.8)
    length, last, drawn = run._grid.length[0], None, 0
    pieces: dict[bool, list[Floats]] = {True: [], False: []}
    for now in paths.tracked_crossings(run):
        if last:
            _, old, new = np.intersect1d(last.numbers, now.numbers, return_indices=True)
            ends = np.stack(
                [np.broadcast_arrays(last.t, last.x[old]), np.broadcast_arrays(now.t, now.x[new])]
            )
            whole = np.abs(now.x[new] - last.x[old]) < length / 2  # else it left at one end
            if (drawn := drawn + len(new)) > MOST_PIECES:
                figure.suptitle(f"up to t = {last.t:g}; interfaces.csv has all", fontsize="medium")
                break
            for rising, some in pieces.items():
                some.extend(ends.transpose(2, 0, 1)[whole & (now.rising[new] == rising)])
        last = now
    for (rising, some), colour in zip(pieces.items(), ("C3", "C0"), strict=True):
        name = f"u {'rises' if rising else 'falls'} with x"
        ax.add_collection(LineCollection(some, colors=colour, linewidths=1.2, label=name))
    panels.time_axis(ax, run)
    ax.set(ylabel="x of the interfaces", ylim=(0, length))
    ax.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure
