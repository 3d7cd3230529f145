"""Work against precision with adaptive steps: max error over 100 snapshots of Examples 1 and 2.

Each solver is held against a converged solution on its own grid, so only the error in time counts.
"""

import contextlib
import functools

import numpy as np

import pch
from pch.plots import style
from tests.benchmarks import peers
from tests.benchmarks.harness import FOLDER, has_peer, note, report, timed
from tests.support import adaptive, config

ERROR = 1e-4


def curve(solve, reference, loosest):
    """(error, seconds) for ever tighter tolerances, until the error is well below ERROR."""
    points = []
    for tolerance in loosest / 2.5 ** np.arange(16):
        with contextlib.suppress(RuntimeError):  # a peer may give up at some tolerances
            seconds, u = timed(functools.partial(solve, tolerance), 5)
            if u.shape == reference.shape:
                points.append((np.abs(u - reference).max(), seconds))
        if len(points) > 2 and points[-1][0] < ERROR / 5:
            break
    return np.array(points).reshape(-1, 2)


def seconds_at_error(points):
    """The least time in which the curve gets to ERROR, interpolating where it crosses."""
    errors, seconds = np.log(points).T
    crossings = [
        np.interp(np.log(ERROR), errors[[k + 1, k]], seconds[[k + 1, k]])
        for k in range(len(points) - 1)
        if errors[k + 1] <= np.log(ERROR) < errors[k]
    ]
    return np.exp(min([*crossings, *seconds[errors <= np.log(ERROR)]], default=np.inf))


def compare(ax, example, kind):
    end = config(example)["time"]["end"]
    times = np.linspace(0, end, 101)
    changes = {
        "boundary": {"kind": kind},
        "output": {"every": end / 100},
        "solver": {"engine": "banded"},
    }
    settings = config(example, **changes)

    def ours(tolerance):
        return pch.run(config(example, time=adaptive(tolerance), **changes)).u

    reference = ours(1e-12)
    curves = {"pch": curve(ours, reference, 1e-5)}
    if kind == "dynamic":
        name, make = "SciPy", peers.scipy_solver
        apart = np.abs(make(settings, times, "BDF")(1e-10) - reference).max()
        note(f"{example}: the converged solutions of pch and SciPy are {apart:.0e} apart")
    else:
        name, make = "py-pde", peers.pypde_solver
        reference = make(settings, times, "Radau")(1e-9)
    for method in ("BDF", "Radau", "LSODA"):
        curves[f"{name} {method}"] = curve(make(settings, times, method), reference, 1e-3)

    cost = {label: seconds_at_error(points) for label, points in curves.items()}
    note(f"{example}, {kind}: " + ", ".join(f"{label} {s:.3g} s" for label, s in cost.items()))
    own = cost.pop("pch")
    if kind == "dynamic":
        report(f"{example} against SciPy's BDF", cost["SciPy BDF"] / own, at_least=3)
    else:
        report(f"{example} against py-pde's best", min(cost.values()) / own, at_least=20)
    for label, points in curves.items():
        ax.loglog(*points.T, "o-", markersize=3, label=label)
    ax.axvline(ERROR, color="0.6", linestyle=":")
    ax.set(xlabel="max error", ylabel="seconds", title=f"{example}, {kind} walls")
    ax.legend(fontsize="small")


def run():
    kinds = ["dynamic", *["neumann"] * has_peer("pde")]
    cases = [(example, kind) for kind in kinds for example in ("example1", "example2")]
    figure, axes = style.grid(len(cases), 2)
    for ax, case in zip(axes, cases, strict=True):
        compare(ax, *case)
    style.save(figure, FOLDER / "work-precision.png")
