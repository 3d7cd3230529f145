"""Running one problem in all its forms, and deciding whether pch treated it rightly."""

import copy
import json
import re
import signal
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numba.core import event

import pch
from tests.campaign.drawing import BARRED, Dice
from tests.campaign.forms import Form, by_field
from tests.campaign.tables import names_of, own
from tests.campaign.truth import Truth, equations_of
from tests.running.test_restart import advance_once

PATIENCE = 20  # CPU seconds for a run, of which most take a twentieth
MOST_NODES = 150  # that the reference is asked to solve for after advice has been followed
NOISY = 0.01  # of the range of u: so far loose solves may part two noisy runs
ROUNDS = 3  # of advice
_ADVICE = re.compile(r"\b[Ss]et (\w+)\.(\w+)(?:\.(\w+))? = (\[.*?\]|[\d.e+-]*\d)")
_RESOLUTION = re.compile(r"At t = \S+, an interface spans.*?--replace\.")
_OVERSHOOT = re.compile(r"By t = \S+, u has passed a phase.*?--replace\.")
_THIN = re.compile(r"At x = [^A-Z]*, model.mobility\S* is low in a layer.*?--replace\.")


class Fault(Exception):
    """Its message starts with a word for the kind, and a colon."""


class Overdue(BaseException):
    pass


class Run(NamedTuple):
    result: pch.Result | None  # None if it was refused
    error: str

    @property
    def warning(self):
        return self.result.summary["warning"]


class _Patience(event.Listener):
    """Time spent in compiling does not count."""

    depth = 0

    def on_start(self, _):
        self.depth += 1
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)

    def on_end(self, _):
        self.depth -= 1
        signal.setitimer(signal.ITIMER_VIRTUAL, 0 if self.depth else PATIENCE, 1)


def _run(config):
    def interrupt(*_):
        raise Overdue

    signal.signal(signal.SIGVTALRM, interrupt)
    signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE, 1)
    try:
        with event.install_listener("numba:compiler_lock", _Patience()):
            return Run(pch.run(config), "")
    except pch.InputError as error:
        return Run(None, str(error))
    except pch.SimulationError as error:
        return Run(error.result, str(error))
    except Overdue:
        raise Fault(f"hang: it had not ended after {PATIENCE} s") from None
    except Exception as error:
        raise Fault(f"crash: {error!r}") from error
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def _followed(config, message, form):
    """The drawn problem with each setting that the message asks for. None if it asks for none."""
    units = {"step": form.time, "max_step": form.time, "noise": np.abs(form.u).min()}
    changed = copy.deepcopy(config)
    for section, key, field, text in _ADVICE.findall(message):
        value = json.loads(text) if text[0] == "[" else float(text) / units.get(key, 1)
        if field:
            value = {
                name: own(changed[section].get(key, 0), name, 0) for name in names_of(config)
            } | {field: value}
        changed[section][key] = value if key not in ("cells", "refine") else np.int_(value).tolist()
    return changed if changed != config else None


def _check_start(truth):
    equations, initial = truth.equations, truth.config["initial"]
    points, wall = equations.geometry.points, equations.wall
    if len(truth.start) != equations.exists.sum():
        raise Fault("start: u_wall has values at other nodes than those of its faces")
    found, wanted, leeway = np.zeros((3, *equations.exists.shape))
    found[equations.exists] = truth.start
    for k, name in enumerate(name.removesuffix("_wall") for name in equations.names):
        wanted[k] = np.ravel(equations.formula(own(initial["u"], name)).at(points)())
        leeway[k] = own(initial.get("noise", 0), name, 0) * (6 if "noise_kind" in initial else 1)
    for one in equations.closures:
        nodes = wall[one.face.nodes]
        if given := {"value", *["initial"] * (one.part != one.host)} & one.table.keys():
            value = np.ravel(equations.formula(one.table[max(given)]).at(points[nodes])())
            wanted[one.part, nodes], leeway[one.part, nodes] = value, 0
    corners = wall[sum(face.b[:, 0] > 0 for face in equations.faces) > 1] if len(wall) else []
    if re.search("'(value|initial)'", str(truth.config["boundary"])):
        leeway[:, corners] = np.inf  # faces may differ there
    if (away := (np.abs(found - wanted) - leeway)[equations.exists].max()) > 1e-12:
        raise Fault(f"start: the initial field is off by {away:.2g}")


def _check_inputs(truth, result):
    """The start, the masses and the energy, which the reference would otherwise take on trust."""
    _check_start(truth)
    equations = truth.equations
    masses = by_field(result)[-1].reshape(len(equations.fields), -1) @ equations.weight[:, 0]
    if not np.allclose(result.mass[-1], masses, 1e-9, 1e-9):
        raise Fault(f"mass: it is {result.mass[-1]}, and that of the last field is {masses}")
    energy = equations.energy(Form().restored(result)[1][-1], result.t[-1])
    if abs(result.energy[-1] - energy) > 1e-6 * (1 + abs(energy)):
        raise Fault(f"energy: it is {result.energy[-1]}, and that of the last field is {energy}")


def _objection(truth, result, form):
    config, summary, solution = truth.config, result.summary, truth.solution
    times, fields = form.restored(result)
    if objection := truth.objection(times, fields):
        return objection
    for name, table in config.get("events", {}).items():
        (probe, level), found = table["when"].split(" - "), summary["events"][name]
        found = found and found / form.time
        if objection := truth.event_objection(probe, float(level), found, times[-1]):
            return objection
    time = config["time"]
    if "tolerance" in time and not solution.ending:
        forced = len(times) + time["end"] / time.get("max_step", np.inf)
        needed = len(solution.times) * max(1, (1e-4 / time["tolerance"]) ** (1 / 3))
        if (steps := summary["steps"] + summary["rejected"]) > 2000 + 2 * forced + 20 * needed:
            return f"crawl: {steps} steps, where Radau takes {len(solution.times)}"
    return ""


def _true_cause(truth, message):
    if "mobility is negative" in message:
        return truth.solution.ending == "negative mobility"
    return "edge of F's domain" in message and truth.nears_an_edge


def _is_barred_thinly(config):
    """Whether the drawn immobile strip at x = 0 lies within the reach of the wall's stencil."""
    nodes = BARRED * np.atleast_1d(config["domain"].get("cells", np.inf))[0]
    return "x >" in str(config["model"]["mobility"]) and nodes < 1.5 * config["solver"].get(
        "order", 2
    )


def _assess(truth, run, form, rounds=ROUNDS):
    """Returns "right", "warned" or "failed", or raises the Fault."""
    if run.result is None:
        raise Fault(f"refusal: {run.error}")
    if run.error and _true_cause(truth, run.error):
        return "failed"
    if breach := run.result.summary["breach"]:
        raise Fault(f"breach: {breach}")
    if _THIN.search(run.warning) and not _is_barred_thinly(truth.config):
        raise Fault(f"cause: {run.warning}")
    # Too few cells, or an overshoot, do not excuse a wrong solution of the semi-discrete equations.
    warning = _THIN.sub("", _OVERSHOOT.sub("", run.warning)).strip()
    message = run.error or _RESOLUTION.sub("", warning).strip()
    if not message and (objection := _objection(truth, run.result, form)):
        raise Fault(objection)
    if not (message := message or warning):
        return "warned" if run.warning else "right"
    if "noise had died away" in message:
        # Equal fluxes at both walls keep up the even waves, but not the odd ones.
        odd = (np.ptp(u - u[::-1]) / 2 for u in truth.solution.states)
        if min(odd) > 1e-9 * max(1, form.farthest_shift):
            raise Fault(f"cause: {message}")
    elif "the run crawls" in message and len(truth.solution.times) > 1000:  # as Radau does
        if objection := _objection(truth, run.result, form):
            raise Fault(objection)
    elif rounds is not None:
        if not (rounds and (changed := _followed(truth.config, message, form))):
            raise Fault(f"advice: {message}")
        _try_advice(changed, rounds - 1, message)
    return "failed" if run.error else "warned"


def _try_advice(config, rounds, message):
    try:
        run = _run(config)
        if run.result is None or run.result.u[0].size <= MOST_NODES:
            _assess(run.result and Truth(config, run.result), run, Form(), rounds)
        elif _RESOLUTION.search(message) and _RESOLUTION.search(run.warning):
            raise Fault(f"advice: {run.warning}")
    except Fault as fault:
        raise Fault(f"{fault} [after following: {message}]") from None


def _forms(config, dice):
    """By name: the form, and the sections that are changed besides."""
    domain, end = config["domain"], config["time"]["end"]
    units = {name: 10.0 ** dice.uniform(-12, 12) for name in ("u", "length", "time", "energy")}
    if "mesh" in domain or "gms" in json.dumps(config):  # both fix the unit of length
        units["length"] = 1.0
    is_box = "length" in domain and "symmetry" not in domain
    others = range(len(names_of(config)) - 1)
    units["u"] = (units["u"], *(10.0 ** dice.uniform(-12, 12) for _ in others))
    yield "in other units", Form(**units), {}
    shift = (dice.signed(1, 300), *(dice.signed(1, 300) for _ in others))
    velocity = config["model"].get("velocity", ())
    if not any(axis in v for axis, v in zip("xyz", velocity, strict=False)):  # or it compresses u
        yield "with u shifted", Form(shift=shift), {}
    yield "mirrored", Form(mirrored=True) if is_box else Form(u=-1.0), {}
    if others:
        order = [*dice.sample(range(1, len(others) + 1), len(others))]
        order.insert(dice.randint(1, len(others)), 0)
        yield "with the fields permuted", Form(order=tuple(order)), {}
    other = {"engine": "snes" if config["solver"]["engine"] == "fused" else "fused"}
    if "length" not in domain:
        other = {"petsc": "" if config["solver"].get("petsc") else "-pc_type lu"}
    yield "in the other engine", Form(), {"solver": config["solver"] | {"petsc": ""} | other}
    every = end / dice.choice((1, 1, 3.3, 37))
    yield "with other snapshots", Form(), {"output": {"every": every}}


def _check_resumed(config, whole, stops):
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(stops):
            advance_once(config, Path(folder))
        resumed = pch.run(config, folder)
        for name in ("t", "u", "p", "energy", "dissipated", "inflow", "supplied", "steps"):
            if not np.array_equal(getattr(resumed, name), getattr(whole, name)):
                raise Fault(f"restart: {name} differs after {stops} stops")
        if not np.array_equal(Form().restored(resumed)[1], Form().restored(whole)[1]):
            raise Fault(f"restart: u_wall differs after {stops} stops")
        for name in ("warning", "breach", "events"):
            if resumed.summary[name] != whole.summary[name]:
                raise Fault(f"restart: the summary's {name} differs after {stops} stops")


def _judge_noise(config, run, dice):
    """No other solver draws the same noise. But the forms that keep the nodes' order must agree."""
    if run.error:
        _try_noisy_advice(config, run.error)
        return "failed", run.error
    if breach := run.result.summary["breach"]:
        raise Fault(f"breach: {breach}")
    if " rings by " in run.warning:
        _check_ringing(config, run.warning)
    equations, start = equations_of(config, run.result), run.result.u[0]
    _, fields = Form().restored(run.result)
    for name, form, sections in _forms(config, dice):
        if name in ("mirrored", "with the fields permuted", "with other snapshots"):
            continue
        other = _run(form.of(config, equations.geometry.faces, start) | sections)
        if other.error or other.result.summary["breach"]:
            raise Fault(f"noise: {other.error or other.result.summary['breach']} [{name}]")
        error = np.abs(form.restored(other.result)[1][1] - fields[1]).max()
        if error > NOISY * equations.spread(fields[:2].T) + 1e-9 * form.farthest_shift:
            raise Fault(f"noise: the first snapshot is off by {error:.2g} [{name}]")
    _check_resumed(config, run.result, dice.randint(1, 3))
    return "warned" if run.warning else "right", run.warning


def _check_ringing(config, warning):
    """The noise must not be its cause, and the advised step must end it."""
    quiet = _run(config | {"model": config["model"] | {"temperature": 0}})
    if not (quiet.error or re.search("rings by|too long", quiet.warning)):
        raise Fault(f"cause: {warning}")
    if "No step is short enough" in warning and "fluctuates too little" in warning:
        return
    said = float(re.search(r"At t = (\S+), \w+ rings", warning)[1])
    shorter = _followed(config, re.search(r"rings by.*?--replace", warning)[0], Form())
    shorter |= {"time": shorter["time"] | {"end": said}, "output": {"every": said}}
    if " rings by " in _run(shorter).warning:
        raise Fault(f"advice: {warning}")


def _try_noisy_advice(config, message):
    for _ in range(ROUNDS):
        if re.search("mobility is (negative|about 0)|no solution goes on", message):
            return
        if not (config := _followed(config, message, Form())):
            break
        if not (message := _run(config).error):
            return
    raise Fault(f"advice: {message}")


def judge(config, seed=0):
    """Returns "right", "warned", "refused", "failed" or "unchecked", and what pch said.

    "unchecked" is right for as long as the reference could follow. Raises Fault.
    """
    dice, run = Dice(seed), _run(config)
    if config["model"].get("temperature") and run.result:
        return _judge_noise(config, run, dice)
    if run.result is None and "the potential needs" in run.error and "noise" in config["initial"]:
        return "refused", run.error
    truth = run.result and Truth(config, run.result)
    if truth:
        _check_inputs(truth, run.result)
    outcome = _assess(truth, run, Form())
    for name, form, sections in _forms(config, dice):
        try:
            other = _run(
                form.of(config, truth.equations.geometry.faces, run.result.u[0]) | sections
            )
            # Advice that has been tried once is not tried again.
            said = [
                re.sub(r"[-+\d.e]*\d", "", one.error or one.warning)
                for one in (run, other)
                if one.result
            ]
            _assess(
                truth.shifted(form.farthest_shift),
                other,
                form,
                None if said[0] == said[-1] else ROUNDS,
            )
        except Fault as fault:
            raise Fault(f"{fault} [{name}]") from None
    if not run.error:
        _check_resumed(config, run.result, dice.randint(1, 3))
    if outcome == "right" and truth.solution.end < run.result.t[-1]:
        return "unchecked", truth.solution.ending
    return outcome, run.error or run.warning
