"""A refinement study's findings as text, JSON and a picture."""

import json
import shlex
from pathlib import Path

from pch.platform.errors import InputError
from pch.results.ensemble import Ensemble
from pch.results.loading import load_ensemble
from pch.results.plots import style
from pch.running.simulation.diagnostics import has_step_warning
from pch.settings.study import Study
from pch.storage import files
from pch.storage.replacing import OTHER_ORDERS
from pch.studies import choosing_order
from pch.studies.convergence import (
    ConvergenceReport,
    EventError,
    all_series,
    build_report,
    event_errors,
)
from pch.studies.convergence_plots import figure


def write(folder: Path, threshold: float, orders: Study | None) -> tuple[ConvergenceReport, str]:
    """Write convergence.json and its picture. Return the report, and its text for the terminal.

    `orders` is the study of the other orders in space, if there are any.
    """
    ensemble = load_ensemble(folder, lazy=True)
    series = all_series(runs := list(ensemble))
    if len(series["space"].t) < 2:
        raise InputError(
            "an event ended the runs before their first snapshot, so there is nothing to compare. "
            "Lower output.every, and give the same command"
        )
    found, advice = build_report(series, event_errors(runs), threshold), []
    if orders:
        others = load_ensemble(folder / OTHER_ORDERS, lazy=True)
        choice = choosing_order.choose(
            runs[: len(runs) // 2 + 1],
            [others[k] for k, row in enumerate(others.summary) if row["status"] == "finished"],
            found["allowed_error"],
            series["time"].scatter(found["orders_until"]),
        )
        found["recommended_order"] = choice.best
        found["errors_by_order"] = {str(order): error for order, error in choice.errors.items()}
        advice = [_order_advice(runs[0]._grid.order, choice, is_noisy=bool(orders.given))]
    step_label = "Δt" if "time.step" in ensemble.keys else "tolerance^⅓"
    errors = {name: one.error for name, one in series.items()}
    picture = style.save(
        figure(found, series["space"].t, errors, step_label), folder / "convergence.png"
    )
    files.write_text(folder / "convergence.json", json.dumps(found, indent=1) + "\n")
    remedy = _remedy(ensemble, found["limited_by"])
    lines = [_describe(found, step_label, remedy), *advice]
    return found, "\n".join([*lines, f"Picture: {picture}"])


def _order_advice(given: int, choice: choosing_order.OrderChoice, *, is_noisy: bool) -> str:
    errors = ", ".join(f"{error:.1e} at order {order}" for order, error in choice.errors.items())
    option = f"as with --set solver.order={choice.best}"
    if choice.best == given:
        advice = f"Keep order {given}."
    elif choice.best > given:
        advice = f"Order {choice.best} is recommended, {option}"
    else:
        advice = f"Order {choice.best} is recommended, since a higher one does not pay, {option}"
    lines = [f"On these cells, the error from space up to t = {choice.until:g} is {errors}."]
    if is_noisy:
        lines += [
            "Noise is rough on every grid. It lowers the observed order, and favours the given one."
        ]
    return "\n".join([*lines, advice])


def _remedy(ensemble: Ensemble, limited_by: str | None) -> str:
    """Return advice with the --set options that give the next finer level.

    A step is halved from the one that was really taken, not from time.step.
    """
    rows = ensemble.summary
    if has_step_warning(rows[0]):  # then shorter fixed steps hardly help
        return "use adaptive steps, as with --set time.tolerance=1e-4 --replace"
    if limited_by == "space":
        cells = json.dumps(rows[1][key := ensemble.keys[0]], separators=(",", ":"))
        return f"raise {key}, as with --set {shlex.quote(f'{key}={cells}')}"
    finer = rows[(len(rows) + 1) // 2]
    options = (f"--set {key}={finer[key]!r}" for key in ensemble.keys[1:])
    return f"shorten the steps, as with {' '.join(options)}"


def _describe(found: ConvergenceReport, step_label: str, remedy: str) -> str:
    lines = [f"Differences in max |u| from the next finer run, over t ≤ {found['orders_until']:g}:"]
    for name, size, one in (("space", "Δx", found["space"]), ("time", step_label, found["time"])):
        lines += ["", f"{name:<6}{size:>12}{'difference':>12}{'order':>8}"]
        for h, d, order in zip(
            one["sizes"], one["differences"], [None, *one["orders"]], strict=False
        ):
            lines.append(
                f"{'':<6}{h:>12.5g}{d:>12.3e}{'-' if order is None else f'{order:.2f}':>8}"
            )
    if (
        step_label != "Δt"
        and None in found["space"]["orders"]
        and None not in found["time"]["orders"]
    ):
        lines += [
            "",
            "The error in time hides the order in space. A lower time.tolerance shows it.",
        ]
    allowed, largest = found["allowed_error"], found["max_error"]
    if found["resolved"]:
        closing = (
            f"resolved up to the end, t = {found['end']:g}. "
            f"The error is about {largest:.1e} at most, within {allowed:.1e}."
        )
    else:
        closing = (
            f"not resolved beyond t = {found['resolved_until']:g} of {found['end']:g}. The error "
            f"passes {allowed:.1e} there, mostly from {found['limited_by']}, and reaches "
            f"{largest:.1e}: {remedy}"
        )
        if found["wrong_pattern_from"] is not None:
            closing += f"\nAt t = {found['wrong_pattern_from']:g} finer runs show another pattern."
        if not found["resolved_until"]:
            closing += "\nThe orders above mean little until some of the run is resolved."
    events = [f"Event {name}: {_event(one)}" for name, one in found["events"].items()]
    return "\n".join([*lines, "", f"Verdict: {closing}", *events])


def _event(one: EventError) -> str:
    if one["error"] is not None:
        return (
            f"t = {one['time']:.8g} with an error of about {one['error']:.2g}. "
            f"The finer runs point to {one['extrapolated']:.8g}."
        )
    if any(time is not None for time in (*one["space"], *one["steps"])):
        return "not resolved, since it happens in some of the runs only. Refine, or raise time.end."
    return "it happens in none of the runs."
