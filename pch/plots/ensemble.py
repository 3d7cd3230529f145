"""The pictures of a sweep: outcomes against the settings, and energy bands over seeds."""

from collections import defaultdict

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pch.config.values import Json
from pch.ensemble.results import Ensemble, label
from pch.ensemble.survey import Row
from pch.errors import InputError
from pch.plots import panels, style
from pch.plots.style import as_text

SEED = "initial.seed"
OUTCOMES = {"energy": "final energy", "interfaces": "final number of interfaces"}
MOST_BANDS = 10
MOST_STATES = 12
MOST_SEEDS = 500


def figures(ensemble: Ensemble) -> dict[str, Figure]:
    rows = [row for row in ensemble.summary if row["status"] == "finished"]
    if not rows:
        raise InputError("no member has finished yet. One can be plotted by its members/*.h5 name")
    varied = [
        key for key in ensemble.keys if key != SEED and len(_values(ensemble.summary, key)) > 1
    ]
    shown = varied or [SEED if SEED in ensemble.keys else ensemble.keys[0]]
    drawn = {"energy": _bands(ensemble, varied), "final": _final_states(ensemble)}
    drawn["outcome"], axes = style.grid(2 * len(shown), 2)
    for k, key in enumerate(shown):
        for ax, outcome in zip(axes[2 * k :], OUTCOMES, strict=False):
            _against(ax, rows, key, outcome)
    if len(varied) > 1:
        drawn["phase_diagram"], axes = style.grid(2, 2, width=5.5, height=4.2)
        for ax, outcome in zip(axes, OUTCOMES, strict=True):
            _phase_diagram(ax, ensemble.summary, varied[0], varied[1], outcome)
    return drawn


def _is_number(value: object) -> bool:
    return type(value) in (int, float)


def _values(rows: list[Row], key: str) -> list[Json]:
    values = list(dict.fromkeys(label(row[key]) for row in rows))
    return sorted(values) if all(map(_is_number, values)) else values


def _grouped(rows: list[Row], keys: list[str]) -> dict[tuple[float | str, ...], list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(label(row[key]) for key in keys)].append(row)
    return groups


def _name_ticks(axis: Axis, values: list[float | str]) -> None:
    ticks = style.spread(len(values), 8)
    axis.set_ticks(
        ticks,
        [as_text(float(f"{v:.3g}") if type(v) is float else v) for v in (values[k] for k in ticks)],
    )


def _against(ax: Axes, rows: list[Row], key: str, outcome: str) -> None:
    values, groups = _values(rows, key), _grouped(rows, [key])
    numeric = all(map(_is_number, values))
    place = {value: value if numeric else k for k, value in enumerate(values)}
    ax.plot(
        [place[label(row[key])] for row in rows],
        [row[outcome] for row in rows],
        "o",
        alpha=0.5,
        markersize=4,
        label="members",
    )
    if len(rows) > len(values):
        means = [np.mean([row[outcome] for row in groups[value,]]) for value in values]
        ax.plot(list(place.values()), means, "k-" if numeric else "k_", markersize=20, label="mean")
        ax.legend(fontsize="small")
    if not numeric:
        _name_ticks(ax.xaxis, values)
    elif values[0] > 0 and values[-1] > 30 * values[0] and key != SEED:
        ax.set_xscale("log")
    if outcome == "interfaces":
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel=key, ylabel=OUTCOMES[outcome])


def _phase_diagram(ax: Axes, rows: list[Row], across: str, up: str, outcome: str) -> None:
    """Further swept settings are averaged over. Cells without a finished member are grey."""
    xs, ys = _values(rows, across), _values(rows, up)
    groups = _grouped([row for row in rows if row["status"] == "finished"], [across, up])
    table = [[np.mean([row[outcome] for row in groups[x, y]] or np.nan) for x in xs] for y in ys]
    image = ax.imshow(
        table, colormaps["viridis"].with_extremes(bad="0.8"), origin="lower", aspect="auto"
    )
    _name_ticks(ax.xaxis, xs)
    _name_ticks(ax.yaxis, ys)
    ax.set(xlabel=across, ylabel=up)
    averaged = len(rows) > len(xs) * len(ys)
    bar = ax.figure.colorbar(image, ax=ax, label=OUTCOMES[outcome] + ", mean" * averaged)
    if outcome == "interfaces" and not averaged:
        bar.locator = MaxNLocator(integer=True, min_n_ticks=1)


def _final_states(ensemble: Ensemble) -> Figure:
    finished = [k for k, row in enumerate(ensemble.summary) if row["status"] == "finished"]
    chosen = [finished[k] for k in style.spread(len(finished), MOST_STATES)]
    figure, axes = style.grid(len(chosen), 3, width=4.2, height=2.4)
    for ax, index in zip(axes, chosen, strict=True):
        run, row = ensemble[index], ensemble.summary[index]
        if len(run.coordinates) == 1:
            ax.plot(run.x, run.snapshot(-1))
            ax.set(xlabel="x", ylabel="u")
        else:
            image = panels.field(ax, run, -1, panels.colour_scale(run, [run.snapshot(-1)]))
            figure.colorbar(image, ax=ax, label="u", shrink=0.7)
        ax.set_title(", ".join(as_text(row[key]) for key in ensemble.keys[:3]))
    figure.suptitle(f"Final states by {', '.join(ensemble.keys[:3])}")
    return figure


def _bands(ensemble: Ensemble, varied: list[str]) -> Figure:
    figure, (ax,) = style.grid(1, 1, width=8, height=4.5)
    rows = [row | {"index": k} for k, row in enumerate(ensemble.summary)]
    groups = list(_grouped([row for row in rows if row["status"] == "finished"], varied).items())
    chosen, banded = style.spread(len(groups), MOST_BANDS), False
    runs = []
    for values, members in (groups[k] for k in chosen):
        runs += (
            some := [ensemble[members[k]["index"]] for k in style.spread(len(members), MOST_SEEDS)]
        )
        t = max((run.t for run in some), key=len)
        energies = [np.interp(t, run.t, run.energy) for run in some]
        low, middle, high = np.percentile(energies, [10, 50, 90], axis=0)
        (line,) = ax.plot(t, middle, label=", ".join(map(as_text, values)))
        if len(some) > 1:
            banded = True
            ax.fill_between(t, low, high, color=line.get_color(), alpha=0.25, linewidth=0)
    panels.time_axis(ax, max(runs, key=lambda run: run.t[-1]))
    notes = ["median and 10 to 90 % over seeds"] * banded
    notes += [f"{len(chosen)} of {len(groups)} settings"] * (len(chosen) < len(groups))
    ax.set(ylabel="energy", title="; ".join(notes))
    if varied:
        ax.legend(
            title=",\n".join(varied),
            fontsize="small",
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            frameon=False,
        )
    return figure
