"""The pictures of a sweep. They average only over seeds, and say what they leave out."""

import functools
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pch.platform.errors import InputError
from pch.results.plots import panels, style
from pch.results.plots.style import as_text
from pch.results.plots.views import view_of
from pch.settings.values import Json
from pch.storage.run import StoredRun
from pch.storage.survey import EVENT, Row
from pch.storage.sweep import SEED, StoredSweep, by_setting, label

MOST_IN_LEGEND = 10  # values of a setting; more get a colour bar
MOST_STATES = 12  # panels of final states
MOST_DIAGRAMS = 6  # rows of phase diagrams
MOST_SEEDS = 500  # members that are read for one band of energies


def pictures(ensemble: StoredSweep[StoredRun]) -> dict[str, Callable[[], Figure]]:
    """Return a function that draws each picture of this sweep, by the picture's name."""
    sweep = _Sweep(ensemble)
    drawers = {"energy": _energy_bands, "final": _final_states, "outcome": _outcomes}
    if len(sweep.varied) > 1:
        drawers["phase_diagram"] = _phase_diagrams
    return {name: functools.partial(draw, sweep) for name, draw in drawers.items()}


def figure(ensemble: StoredSweep[StoredRun], name: str) -> Figure:
    return style.draw(pictures(ensemble), name)


class _Sweep:
    """A sweep's finished members, with the settings that vary and the outcomes to draw."""

    def __init__(self, ensemble: StoredSweep[StoredRun]) -> None:
        self.ensemble = ensemble
        self.rows = [row for row in ensemble.summary if row["status"] == "finished"]
        if not self.rows:
            raise InputError(
                "no member has finished yet. One can be plotted by its members/*.h5 name"
            )
        self.varied = [key for key in ensemble.keys if key != SEED and len(self.values(key)) > 1]
        self.outcomes = {
            name: f"time of {name.removeprefix(EVENT)}"
            for name in self.rows[0]
            if name.startswith(EVENT)
        } | {"energy": "final energy", "interfaces": "final number of interfaces"}

    def values(self, key: str) -> list[Json]:
        """Return a setting's distinct values, sorted if they are numbers."""
        values = list(dict.fromkeys(label(row[key]) for row in self.ensemble.summary))
        return sorted(values) if _are_numbers(values) else values

    def grouped(self, keys: list[str]) -> dict[tuple[float | str, ...], list[Row]]:
        """Group the finished members' rows by their values of these keys."""
        groups = defaultdict(list)
        for row in self.rows:
            groups[tuple(label(row[key]) for key in keys)].append(row)
        return groups

    def title(self, figure: Figure, *notes: str) -> Figure:
        """Title the figure with the notes, and with the counts of unfinished and warned members."""
        count = len(self.ensemble)
        if missing := count - len(self.rows):
            notes += (f"{missing} of {count} members have not finished, and are left out",)
        if warned := sum(bool(row["warning"] or row["breach"]) for row in self.rows):
            notes += (f"{warned} members have a warning in summary.csv",)
        figure.suptitle("\n".join(filter(None, notes)), fontsize="medium")
        return figure


def _are_numbers(values: list[Json]) -> bool:
    return all(type(value) in (int, float) for value in values)


def _spans_decades(values: list[Json]) -> bool:
    return _are_numbers(values) and min(values) > 0 and max(values) > 30 * min(values)


def _mean(rows: list[Row], outcome: str) -> float:
    """Return the members' mean outcome, or NaN unless all of them have it.

    A mean over only the events that have happened would be too early.
    """
    return float(
        np.mean([np.nan if row[outcome] is None else row[outcome] for row in rows] or np.nan)
    )


def _name_ticks(axis: Axis, values: list[Json]) -> None:
    """Label ticks at whole numbers with some of the values, in enough digits to differ."""
    ticks = style.spread(len(values), 8)
    for digits in (3, 6, 13):
        names = [
            as_text(f"{v:.{digits}g}" if type(v) is float else v)
            for v in (values[k] for k in ticks)
        ]
        if len(set(names)) == len(names):
            break
    slanted = axis.axis_name == "x" and len(names) * max(map(len, names)) > 36  # type: ignore[attr-defined]
    axis.set_ticks(ticks, names, **{"rotation": 35, "ha": "right"} if slanted else {})


class _Colours:
    """A colour for each value of a setting."""

    def __init__(self, key: str, values: list[Json]) -> None:
        self._key, self._values = key, values
        self._listed = len(values) <= MOST_IN_LEGEND
        self._by_value = _are_numbers(values) and not self._listed
        ends = (values[0], values[-1]) if self._by_value else (0, max(1, len(values) - 1))
        scale = LogNorm if self._by_value and _spans_decades(values) else Normalize
        self._map = ScalarMappable(scale(*ends), "viridis")

    def __call__(self, value: Json) -> Json:
        if self._listed and not (_are_numbers(self._values) and len(self._values) > 2):
            return f"C{self._values.index(value)}"
        return self._map.to_rgba(
            value if self._by_value else self._values.index(value) * (0.9 if self._listed else 1)
        )

    def add_legend(self, ax: Axes) -> None:
        """Add a legend, or a colour bar if the values are many."""
        if self._listed:
            names = list(map(style.briefly, self._values))
            lines = [ax.plot([], [], color=self(value), linewidth=3)[0] for value in self._values]
            ax.legend(
                lines,
                names,
                title=self._key,
                fontsize="small",
                loc="center left",
                bbox_to_anchor=(1, 0.5),
                frameon=False,
            )
        else:
            bar = ax.figure.colorbar(self._map, ax=ax, label=self._key)
            if not self._by_value:
                _name_ticks(bar.ax.yaxis, self._values)


def _outcomes(sweep: _Sweep) -> Figure:
    """Draw each outcome against each setting that varies."""
    shown = sweep.varied or [SEED if SEED in sweep.ensemble.keys else sweep.ensemble.keys[0]]
    columns = len(sweep.outcomes)
    drawn, axes = style.grid(columns * len(shown), min(columns, 4))
    for k, key in enumerate(shown):
        others = [other for other in sweep.varied if other != key]
        colours = _Colours(others[0], sweep.values(others[0])) if others else None
        for ax, outcome in zip(axes[columns * k :], sweep.outcomes, strict=False):
            _outcome_against(ax, sweep, key, others, colours, outcome)
        if colours:
            colours.add_legend(ax)
    seeded = len(sweep.grouped(shown)) < len(sweep.rows)
    return sweep.title(
        drawn,
        "dots are members, and lines their means over seeds" * seeded,
        "each combination of the other settings has its own line" * (len(shown) > 2),
    )


def _outcome_against(
    ax: Axes, sweep: _Sweep, key: str, others: list[str], colours: _Colours | None, outcome: str
) -> None:
    """Draw one outcome against `key`, with a line for each combination of the `others`."""
    values = sweep.values(key)
    numeric = _are_numbers(values)
    place = {value: value if numeric else k for k, value in enumerate(values)}
    cells = sweep.grouped([*others, key])
    for rest, rows in sweep.grouped(others).items():
        colour = colours(rest[0]) if colours else "C0"
        known = [row for row in rows if row[outcome] is not None]
        places = [place[label(row[key])] for row in known]
        ax.plot(places, [row[outcome] for row in known], "o", color=colour, alpha=0.6, markersize=4)
        means = [_mean(cells.get((*rest, value), []), outcome) for value in values]
        ax.plot(
            list(place.values()),
            means,
            "-" if numeric and key != SEED else "_",
            color=colour,
            markersize=16,
        )
    if not numeric:
        _name_ticks(ax.xaxis, values)
    elif _spans_decades(values) and key != SEED:
        ax.set_xscale("log")
    elif all(isinstance(value, int) for value in values):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    found = [row[outcome] for row in sweep.rows if row[outcome] is not None]
    if outcome == "interfaces":
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    elif outcome.startswith(EVENT) and found and _spans_decades(found):
        ax.set_yscale("log")
    if missing := len(sweep.rows) - len(found):
        ax.set_title(
            f"it has not happened in {missing} of {len(sweep.rows)} members", fontsize="medium"
        )
    ax.set(xlabel=key, ylabel=sweep.outcomes[outcome])


def _phase_diagrams(sweep: _Sweep) -> Figure:
    """Draw each outcome over the first two settings, with a row for each value of the others."""
    across, up, *others = sweep.varied
    xs, ys, cells = sweep.values(across), sweep.values(up), sweep.grouped([*others, across, up])
    rests = list(sweep.grouped(others))
    chosen, columns = (
        [rests[k] for k in style.spread(len(rests), MOST_DIAGRAMS)],
        len(sweep.outcomes),
    )
    drawn, axes = style.grid(columns * len(chosen), columns, width=5.5, height=4.2)
    seeded, gaps = len(cells) < len(sweep.rows), False
    for column, (outcome, name) in enumerate(sweep.outcomes.items()):
        tables = np.array(
            [
                [[_mean(cells.get((*rest, x, y), []), outcome) for x in xs] for y in ys]
                for rest in chosen
            ]
        )
        known, gaps = tables[~np.isnan(tables)], gaps or bool(np.isnan(tables).any())
        scale = Normalize(*((known.min(), known.max()) if len(known) else (0, 1)))
        for ax, rest, table in zip(axes[column::columns], chosen, tables, strict=True):
            colours = colormaps["viridis"].with_extremes(bad="0.8")
            image = ax.imshow(table, colours, scale, origin="lower", aspect="auto")
            _name_ticks(ax.xaxis, xs)
            _name_ticks(ax.yaxis, ys)
            ax.set(xlabel=across, ylabel=up)
            ax.set_title("\n".join(map(style.setting, others, rest)), fontsize="medium")
            bar = drawn.colorbar(image, ax=ax, label=name + ", mean over seeds" * seeded)
            if outcome == "interfaces" and not seeded:
                bar.locator = MaxNLocator(integer=True, min_n_ticks=1)
    some = f"{len(chosen)} of {len(rests)} values of {', '.join(others)}" * (
        len(chosen) < len(rests)
    )
    return sweep.title(drawn, some, "grey: unfinished, or the event has not happened" * gaps)


def _final_states(sweep: _Sweep) -> Figure:
    ensemble = sweep.ensemble
    finished = [k for k, row in enumerate(ensemble.summary) if row["status"] == "finished"]
    chosen = [finished[k] for k in style.spread(len(finished), MOST_STATES)]
    named = [key for key in ensemble.keys if len(sweep.values(key)) > 1]
    drawn, axes = style.grid(len(chosen), 3, width=4.2, height=2.4 + 0.2 * len(named))
    lines: list[Axes] = []
    for ax, index in zip(axes, chosen, strict=True):
        run, row = ensemble[index], ensemble.summary[index]
        if run._grid.dimension == 1:
            ax.plot(run.x, run.snapshot(-1))
            ax.set(xlabel="x", ylabel="u")
            lines.append(ax)
        else:
            view = view_of(run)
            shown = view.picture_values(run.snapshot(-1))
            drawn.colorbar(
                view.draw(ax, shown, panels.colour_scale(run, [shown])),
                ax=ax,
                label="u",
                shrink=0.7,
            )
        ax.set_title(
            "\n".join(style.setting(key, label(row[key])) for key in named), fontsize="medium"
        )
    limits = [ax.get_ylim() for ax in lines]
    for ax in lines:
        ax.set_ylim(np.min(limits), np.max(limits))
    some = f" of {len(chosen)} of the {len(finished)} members" * (len(chosen) < len(finished))
    return sweep.title(drawn, f"Final states{some}")


def _energy_bands(sweep: _Sweep) -> Figure:
    """Draw the energy over t, as its median and a band of 10 to 90 % over the seeds.

    The first setting gives the colour. Further settings give further lines of each colour.
    """
    drawn, (ax,) = style.grid(1, 1, width=8, height=4.5)
    colours = _Colours(sweep.varied[0], sweep.values(sweep.varied[0])) if sweep.varied else None
    longest, most = None, 0
    for settings, members in by_setting(sweep.ensemble):
        some = [sweep.ensemble[members[k]] for k in style.spread(len(members), MOST_SEEDS)]
        longest, most = (
            max(filter(None, (longest, *some)), key=lambda run: run.t[-1]),
            max(most, len(members)),
        )
        t = min((run.t for run in some), key=lambda t: t[-1])
        energies = [np.interp(t, run.t, run.energy) for run in some]
        low, middle, high = np.percentile(energies, [10, 50, 90], axis=0)
        colour = colours(label(settings[sweep.varied[0]])) if colours else "C0"
        ax.plot(t, middle, color=colour, linewidth=1.2)
        if len(some) > 1:
            ax.fill_between(t, low, high, color=colour, alpha=0.25, linewidth=0)
    assert longest
    panels.time_axis(ax, longest)
    ax.set_ylabel("energy")
    if colours:
        colours.add_legend(ax)
    seeds = f"{MOST_SEEDS} of the seeds" if most > MOST_SEEDS else "seeds"
    return sweep.title(
        drawn,
        f"median and 10 to 90 % over {seeds}" * (most > 1),
        f"a line for each value of {', '.join(sweep.varied[1:])}" * (len(sweep.varied) > 1),
    )
