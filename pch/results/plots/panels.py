"""The panels that show one run. Each draws into the axes it is given."""

from collections.abc import Iterable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from pch.platform.arrays import Floats, Ints
from pch.results.plots.style import PHASES, as_text, spread
from pch.results.plots.views import view_of
from pch.settings import keys
from pch.storage.run import StoredRun

MOST_TIMES = 600  # snapshots that one panel reads


def colour_scale(run: StoredRun, fields: Iterable[Floats]) -> CenteredNorm:
    """Return a colour scale that is centred on the phase boundary and covers all the fields."""
    phase_boundary = run.summary["phase_boundary"]
    return CenteredNorm(
        phase_boundary, max(np.nanmax(np.abs(field - phase_boundary)) for field in fields) or 1.0
    )


def time_axis(ax: Axes, run: StoredRun, axis: str = "x") -> None:
    """Make an axis the run's time, logarithmic if its snapshots are spaced that way."""
    ax.set(**{f"{axis}label": "t"})
    if "per_decade" in run.config["output"] and len(run.t) > 2:
        getattr(ax, f"set_{axis}scale")(
            "symlog", linthresh=10 ** np.ceil(np.log10(run.t[1])), linscale=0.5
        )
    if len(run.t) > 1:
        ax.set(**{f"{axis}lim": (0, run.t[-1])})


def _lines(run: StoredRun, times: Ints) -> tuple[str, Floats, Floats]:
    """Return the label and the places of the view's line, and u along it in these snapshots."""
    label, x, take = view_of(run).line
    return label, x, np.array([take(run.snapshot(index)) for index in times])


def space_time(ax: Axes, run: StoredRun) -> None:
    """Draw u in colour, over t and a line through the domain."""
    times = spread(len(run.t), MOST_TIMES)
    label, x, u = _lines(run, times)
    mesh = ax.pcolormesh(
        run.t[times], x, u.T, cmap=PHASES, norm=colour_scale(run, u), rasterized=True
    )
    ax.set(ylabel=label, ylim=(x[0], x[-1]))
    time_axis(ax, run)
    ax.figure.colorbar(mesh, ax=ax, label="u")


def representative_snapshots(run: StoredRun, count: int) -> Ints:
    """Pick at most `count` snapshots, spread over both the run's length and its loss of energy."""
    lost = np.maximum.accumulate(run.dissipated) / (run.dissipated[-1] or 1.0)
    progress = np.linspace(0, 1, len(run.t)) + lost
    return np.unique(
        [np.abs(progress - mark).argmin() for mark in np.linspace(0, progress[-1], count)]
    )


def profiles(ax: Axes, run: StoredRun) -> None:
    """Draw u along a line through the domain, at a few times."""
    times = representative_snapshots(run, 6)
    label, x, u = _lines(run, times)
    colours = colormaps["viridis"](np.linspace(0.9, 0, len(times)))
    for index, values, colour in zip(times, u, colours, strict=True):
        ax.plot(x, values, color=colour, label=f"{run.t[index]:.4g}")
    ax.set(xlabel=label, ylabel="u", xlim=(x[0], x[-1]))
    ax.legend(
        title="t", fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False
    )


def energy(ax: Axes, run: StoredRun) -> None:
    """Draw the energy over t, with the dissipation stacked on it.

    Without drives, the top edge is thus the ledger.
    """
    with_bulk = run.energy + run.dissipated - run.dissipated_wall
    ax.plot(run.t, run.energy, color="black", label="energy")
    ax.fill_between(
        run.t, run.energy, with_bulk, alpha=0.35, linewidth=0, label="dissipated in the bulk"
    )
    ax.fill_between(
        run.t,
        with_bulk,
        run.energy + run.dissipated,
        alpha=0.7,
        linewidth=0,
        label="dissipated at the wall" * bool(run.dissipated_wall.any()),
    )
    if run.supplied.any():
        ax.plot(run.t, run.energy[0] + run.supplied, "k:", label="first energy + supplied")
    ax.set_ylabel("energy")
    time_axis(ax, run)
    ax.legend(fontsize="small")


def changes(run: StoredRun) -> dict[str, Floats]:
    """Return how far each quantity that should be constant has moved from its first value."""
    mass = "mass − inflow" if run.inflow.any() else "mass"
    constant = {mass: run.mass - run.inflow}
    faces = keys.validate(keys.flatten(run.config)).faces(run._grid).values()
    if faces and all(face.kind == "liu-wu" and not face.source for face in faces):
        constant["wall mass"] = run.wall_mass
    ledger = "energy + dissipated" + " − supplied" * bool(run.supplied.any())
    constant[ledger] = run.energy + run.dissipated - run.supplied
    return {name: values - values[0] for name, values in constant.items()}


def drifts(ax: Axes, run: StoredRun) -> None:
    """Draw the drift of each quantity that should be constant."""
    for name, change in changes(run).items():
        ax.plot(run.t, change, linewidth=0.8, label=name)
    ax.set_ylabel("change since t = 0")
    time_axis(ax, run)
    ax.legend(fontsize="small")


def walls(ax: Axes, run: StoredRun) -> None:
    """Draw the mean of u on each wall over t. A domain without walls shows its first node."""
    times, means = spread(len(run.t), MOST_TIMES), view_of(run).walls()
    label = ("u" if run._grid.dimension == 1 else "mean u") + " on the wall" if means else "u"
    means = means or {"at the first node": lambda u: float(u.flat[0])}
    values = np.array([[mean(u) for mean in means.values()] for u in map(run.snapshot, times)])
    for k, (name, series) in enumerate(zip(means, values.T, strict=True)):
        ax.plot(run.t[times], series, "--" if k % 2 else "-", label=as_text(name))
    ax.set_ylabel(label)
    time_axis(ax, run)
    ax.legend(fontsize="small")


def fields(axes: list[Axes], run: StoredRun, times: Ints) -> None:
    """Draw the snapshots with the indices `times`, one in each axes, on one colour scale."""
    view = view_of(run)
    shown = [view.picture_values(run.snapshot(index)) for index in times]
    scale = colour_scale(run, shown)
    for ax, index, values in zip(axes, times, shown, strict=True):
        image = view.draw(ax, values, scale)
        ax.set_title(f"t = {run.t[index]:.5g}{view.section}")
    ax.figure.colorbar(image, ax=axes, label="u", shrink=0.8)
