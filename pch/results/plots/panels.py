"""The panels that show one run. Each draws into the axes it is given."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm
from matplotlib.ticker import MaxNLocator

from pch.platform.arrays import Floats, Ints
from pch.results.analysis.composition import conserved
from pch.results.analysis.measures import ERROR, Measurer
from pch.results.analysis.pattern import phase_boundary_of
from pch.results.plots import labels, style, times
from pch.results.plots.style import PLAIN, Canvas
from pch.results.plots.views import view_of
from pch.storage.layout import OF_EACH_FIELD, SERIES, WALL_VALUE
from pch.storage.run import StoredRun

MOST_TIMES = 600  # snapshots that one panel reads
MOST_MEASURED = 200  # and that it measures
LEGEND_ROW = 0.14  # of the energy's range: the room above it for each row of the legend
DWARFED = 5  # times the energy's range: more dissipation is not drawn


class ColourScale(CenteredNorm):
    """A colour scale about a centre. Its bar shows the range `shown`, or without that all of it."""

    shown: tuple[float, float] | None = None


def colour_scale(run: StoredRun, fields: Iterable[Floats]) -> ColourScale:
    """Return a colour scale that is centred on the phase boundary and covers all the fields."""
    centre, ends = phase_boundary_of(run), [(np.nanmin(one), np.nanmax(one)) for one in fields]
    low, high = float(np.min(ends)), float(np.max(ends))
    scale = ColourScale(centre, max(centre - low, high - centre) or 1.0)
    if run.summary.get("field") and low < high:  # or a dilute fraction's bar would reach below 0
        scale.shown = low, high
    return scale


def colour_bar(image: ScalarMappable, axes: list[Axes], name: str = "u") -> None:
    """Add one colour bar of the field `name` beside all the axes.

    Beside a lone picture it is just as high, and is named on top, away from the next panel's label.
    """
    ticks, ax, name = MaxNLocator(5, steps=[1, 2, 5, 10]), axes[0], labels.of_field(name)
    if len(axes) == 1:
        bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), ticks=ticks)
        bar.ax.set_title(name, fontsize="medium")
    else:
        bar = ax.figure.colorbar(image, ax=axes, label=name, ticks=ticks, pad=0.02)
    if isinstance(image.norm, ColourScale) and image.norm.shown:
        bar.ax.set_ylim(image.norm.shown)


def _lines(run: StoredRun, indices: Ints) -> tuple[str, Floats, Floats]:
    """Return the label and the places of the view's line, and u along it in these snapshots."""
    label, x, take = view_of(run).line
    return label, x, np.array([take(run.snapshot(index)) for index in indices])


def space_time(ax: Axes, run: StoredRun, canvas: Canvas = PLAIN) -> None:
    """Draw u in colour, over t and a line through the domain."""
    indices = times.within(run, canvas, MOST_TIMES)
    label, x, u = _lines(run, indices)
    mesh = ax.pcolormesh(
        run.t[indices], x, u.T, cmap=canvas.phases, norm=colour_scale(run, u), rasterized=True
    )
    ax.set(ylabel=label, ylim=(x[0], x[-1]))
    times.time_axis(ax, run, canvas)
    colour_bar(mesh, [ax], run.fields[0])


def profiles(ax: Axes, run: StoredRun, canvas: Canvas) -> None:
    """Draw u along a line through the domain, at a few times."""
    indices = times.chosen(run, canvas, 5)
    label, x, u = _lines(run, indices)
    names = labels.values(run.t[indices].tolist())
    for name, values, colour in zip(names, u, canvas.shades(len(u))[::-1], strict=True):
        ax.plot(x, values, color=colour, label=name)
    ax.set(xlabel=label, ylabel=labels.of_field(run.fields[0]), xlim=(x[0], x[-1]))
    style.legend_beside(ax, title="t")


def energy(ax: Axes, run: StoredRun, canvas: Canvas) -> None:
    """Draw the energy over t, with the dissipation stacked on it.

    Without drives, the top edge is thus the ledger. Where far more flows through than is ever held,
    as with noise, the energy is drawn alone.
    """
    shown = times.within(run, canvas, len(run.t))
    t, left, total = run.t[shown], run.energy[shown], (run.energy + run.dissipated)[shown]
    with_bulk = total - run.dissipated_wall[shown]
    ax.plot(t, left, color="black", label="energy")
    is_dwarfed = run.supplied.any() and np.ptp(total) > DWARFED * np.ptp(left)
    if not is_dwarfed:
        ax.fill_between(t, left, with_bulk, alpha=0.35, linewidth=0, label="dissipated in the bulk")
    if run.dissipated_wall.any() and not is_dwarfed:
        ax.fill_between(t, with_bulk, total, alpha=0.7, linewidth=0, label="dissipated at the wall")
    if run.supplied.any() and not is_dwarfed:
        ax.plot(t, run.energy[0] + run.supplied[shown], "k:", label="first energy + supplied")
    ax.set_ylabel("energy")
    room = LEGEND_ROW * len(ax.get_legend_handles_labels()[1]) * ax.dataLim.height
    ax.update_datalim([(t[0], ax.dataLim.y1 + room)])
    ax.autoscale_view()
    times.time_axis(ax, run, canvas)
    ax.legend(fontsize="small", loc="upper right", frameon=False)


def _keeps_wall_mass(run: StoredRun, name: str) -> bool:
    """Tell whether a field's mass on the walls should be constant."""
    faces = run._settings.by_field[name].faces(run._grid).values()
    return bool(faces) and all(face.kind == "liu-wu" and not face.source for face in faces)


def changes(run: StoredRun) -> dict[str, Floats]:
    """Return how far each quantity that should be constant has moved from its first value."""
    constant, kept = {}, conserved(run)
    series = (one.reshape(len(run.t), -1).T for one in (run.mass, run.wall_mass, run.inflow))
    for name, mass, wall_mass, inflow in zip(run.fields, *series, strict=True):
        whose = f" of {name}" * (run.fields != ("u",))
        if name in kept:
            constant[f"mass{whose}" + " − inflow" * bool(inflow.any())] = mass - inflow
        if _keeps_wall_mass(run, name):
            constant[f"wall mass{whose}"] = wall_mass
    ledger = "energy + dissipated" + " − supplied" * bool(run.supplied.any())
    constant[ledger] = run.energy + run.dissipated - run.supplied
    return {name: values - values[0] for name, values in constant.items()}


def drifts(ax: Axes, run: StoredRun, canvas: Canvas) -> None:
    """Draw the drift of each quantity that should be constant."""
    for name, change in changes(run).items():
        ax.plot(run.t, change, linewidth=0.8, label=name)
    ax.set_ylabel("change since t = 0")
    times.time_axis(ax, run, canvas)
    ax.legend(fontsize="small")


def walls(ax: Axes, run: StoredRun, canvas: Canvas) -> None:
    """Draw the mean of u on each wall over t, and that of any wall's own value."""
    indices, means = times.within(run, canvas, MOST_TIMES), view_of(run).walls()
    field, has_own = labels.of_field(run.fields[0]), WALL_VALUE in run._nodal
    # If a mean is constant, the axis would otherwise magnify its rounding errors.
    decimals = 10 - int(np.log10(np.abs(run.snapshot(indices[-1])).max() or 1.0))
    for array, name in ((("u", field), (WALL_VALUE, f"{field}_wall")))[: 1 + has_own]:
        snapshots = (run.snapshot(index, array) for index in indices)
        values = np.array([[mean(u) for mean in means.values()] for u in snapshots]).round(decimals)
        for k, (wall, series) in enumerate(zip(means, values.T, strict=True)):
            label = f"{name} at " * has_own + labels.value(wall)
            look = {"color": f"C{k}", "linewidth": 3 if array == WALL_VALUE else None}
            if not np.isnan(series).all():
                ax.plot(run.t[indices], series, "--" if k % 2 else "-", label=label, **look)
    ax.set_ylabel("mean " * (run._grid.dimension > 1) + f"{field} on the wall")
    times.time_axis(ax, run, canvas)
    if has_own:
        style.legend_beside(ax)
    elif means:
        ax.legend(fontsize="small")
    else:
        ax.set_title("This domain has no walls.")


def measured(run: StoredRun, name: str, canvas: Canvas) -> tuple[Floats, Floats, Floats]:
    """Return some times, a measure at each, and its uncertainty, which for most measures is 0."""
    name, dot, field = name.partition(".")
    run = run.field(field) if dot else run
    if name in SERIES:
        run = run._only_field(f"The measure {name}") if name in OF_EACH_FIELD else run
        shown = times.within(run, canvas, len(run.t))
        return run.t[shown], getattr(run, name)[shown], np.zeros(len(shown))
    # When the number of droplets changes, another one may become the smallest or the largest.
    names = [name, *["droplets"] * name.endswith("est_radius")]
    rows = list(map(Measurer(run, names), times.within(run, canvas, MOST_MEASURED)))
    table = np.array([(r["t"], r[name], r.get(name + ERROR, 0)) for r in rows])
    for k in np.flatnonzero(np.diff([row[names[-1]] for row in rows]) * len(names[1:]))[::-1]:
        table = np.insert(table, k + 1, (table[k : k + 2, 0].mean(), np.nan, 0), axis=0)
    return table[:, 0], table[:, 1], table[:, 2]


def measure_axis(ax: Axes, name: str, field: str = "u") -> None:
    """Label the vertical axis with a measure. One that counts gets whole numbers."""
    ax.set_ylabel(labels.of_measure(name, field))
    if name.partition(".")[0] in ("droplets", "interfaces"):
        ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def measure(name: str, ax: Axes, run: StoredRun, canvas: Canvas) -> None:
    """Draw a measure over t, with a band for its uncertainty."""
    t, values, errors = measured(run, name, canvas)
    (line,) = ax.plot(t, values, marker="." if len(t) < 30 else "")
    if errors.any():
        band = values - errors, values + errors
        ax.fill_between(
            t, *band, color=line.get_color(), alpha=0.25, linewidth=0, label="uncertainty"
        )
        ax.legend()
    if np.isnan(values).all():
        ax.set_title("No snapshot has one to measure.")
    measure_axis(ax, name, run.fields[0])
    times.time_axis(ax, run, canvas)


def fields(axes: list[Axes], run: StoredRun, indices: Ints, canvas: Canvas) -> None:
    """Draw the snapshots with these indices, one in each axes, on one colour scale."""
    view = view_of(run)
    shown = [view.picture_values(run.snapshot(index)) for index in indices]
    scale = colour_scale(run, shown)
    for ax, t, values in zip(axes, labels.values(run.t[indices].tolist()), shown, strict=True):
        (image := view.draw(ax, values, scale)).set_cmap(canvas.phases)
        ax.set_title(f"t = {t}{view.section}")
    canvas.label_outer(axes)
    colour_bar(image, axes, run.fields[0])
