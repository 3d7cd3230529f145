"""The pictures of a refinement study."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pch.platform.arrays import Floats
from pch.results.plots import style
from pch.studies.convergence import ConvergenceReport


def differences(
    ax: Axes,
    sizes: Sequence[float],
    values: Sequence[float] | Floats,
    orders: Sequence[float | None],
    name: str,
) -> None:
    """Draw the differences of successive runs against Δx or Δt, labelled with the last order."""
    order = "too small to show an order" if orders[-1] is None else f"order {orders[-1]:.2f}"
    ax.loglog(sizes[:-1], np.maximum(values, 1e-17), "o-", label=f"{name}: {order}")
    ax.set_xticks(sizes[:-1], [f"{size:.3g}" for size in sizes[:-1]])
    ax.set_xticks([], minor=True)
    ax.set_ylabel("max |u − u of the next finer run|")
    ax.legend()


def figure(
    found: ConvergenceReport, t: Floats, errors: dict[str, Floats], step_label: str
) -> Figure:
    """Draw the error over t, and beside it the differences in space and in time."""
    drawn, (history, *axes) = style.grid(3, 3, width=4.4)
    for ax, (name, error), label in zip(axes, errors.items(), ("Δx", step_label), strict=True):
        history.semilogy(t[1:], np.maximum(error[1:], 1e-17), label=f"from {name}")
        one = found["space"] if name == "space" else found["time"]
        differences(ax, one["sizes"], one["differences"], one["orders"], name)
        ax.set(xlabel=label, title=f"over t ≤ {found['orders_until']:g}")
    history.axhline(found["allowed_error"], color="black", linestyle=":", label="threshold")
    if not found["resolved"]:
        history.axvspan(found["resolved_until"], t[-1], color="0.9", label="not resolved")
    history.set(xlabel="t", ylabel="error of the run as given", xlim=(0, t[-1]))
    history.legend()
    return drawn
