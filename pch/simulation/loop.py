"""The time loop. Snapshots, audits, checkpoints, progress and stopping are scheduled around it."""

import copy
import dataclasses
import functools
import logging
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from pch import parallel
from pch.config.keys import resolved
from pch.config.schedule import Schedule
from pch.config.settings import Settings
from pch.initial.field import initial_digest, initial_field
from pch.model import bounds, phases
from pch.parallel import Comm, on_root
from pch.petsc import library as petsc
from pch.scheme.invariants import Totals
from pch.simulation import advice
from pch.simulation.build import build_problem, build_stepping
from pch.simulation.ledger import Account, Ledger
from pch.simulation.recorder import Recorder, Snapshot
from pch.simulation.resume import check_continues, is_done, recorded_changes
from pch.simulation.stopping import Stop
from pch.simulation.trust import Trust
from pch.stepping.fields import NOTHING
from pch.stepping.march import Outcome
from pch.stepping.stepper import Stepper
from pch.storage.archive import Archive
from pch.storage.layout import Header, Restart
from pch.version import __version__

log = logging.getLogger("pch")

Summary = dict[str, Any]
FIRST_CHECKPOINT = 2.0  # seconds, so that a job can be read soon after it starts
AUDIT_STEPS = 64  # the laws are audited at snapshots, and between them no more often than this


@functools.cache
def versions() -> dict[str, str]:
    return {"pch": __version__, "petsc": petsc.version(), "mpi": parallel.library()}


class Simulation:
    """Collective on `comm`. Making one checks the input and writes nothing; rank 0 does all I/O."""

    def __init__(
        self, settings: Settings, comm: Comm, archive: Archive | None, *, label: str = ""
    ) -> None:
        self._label = label  # of a member, whose notes would flood the log
        self.settings, self.comm, self.archive = settings, comm, archive
        self.problem = build_problem(settings)
        self.recorder = Recorder(self.problem.grid.coordinates, archive)
        self.ledger = Ledger(self.problem.wall.conserved, {})
        self._initial: Any = None
        self._restart = Restart({}, {})
        self._facts: dict[str, Any] = on_root(comm, self._prepare)
        self.stepper = Stepper(self.problem, build_stepping(settings), comm)
        self.clock = self.stepper.clock
        self.trust = Trust(settings, self.problem, self._facts["phase_boundary"])

    def _prepare(self) -> dict[str, Any]:
        self._initial = initial_field(self.settings, self.problem)
        between = phases.centre(self.problem.potential, self._initial.u)
        return {"initial_digest": initial_digest(self.settings), "phase_boundary": between}

    def close(self) -> None:
        self.stepper.engine.close()

    def run(self, stop: Stop, report: Callable[[Summary], None]) -> Header:
        """Go on from the archive's last checkpoint. The summary's status says how it ended."""
        done, numbers = on_root(self.comm, self._open)
        if done:
            return done
        self._begin(numbers)
        schedule, clock = Schedule.of(self.settings), self.clock
        interval = self.settings.output.checkpoint_seconds
        due = time.monotonic() + (interval if numbers else min(interval, FIRST_CHECKPOINT))
        while clock.t < schedule.end:
            began, steps = time.monotonic(), clock.steps
            outcome = self.stepper.advance(schedule.after(clock.t))
            stop.allow_for("steps", time.monotonic() - began)
            if outcome == Outcome.FAILED:
                return self._fail()
            at_rest = outcome == Outcome.AT_REST and self._is_at_rest()
            if at_rest or clock.left == 0:
                self._snapshot()
            elif clock.steps // AUDIT_STEPS > steps // AUDIT_STEPS:
                self._audit()
            report(self._audited)
            if at_rest or clock.t >= schedule.end:
                break

            wish = stop.reason(), time.monotonic() >= due
            wishes = self.comm.allgather(wish) if self.comm.size > 1 else [wish]
            if reason := max(reason for reason, _ in wishes):
                return self._checkpoint("stopped", reason)
            if self.archive and wishes[0][1]:
                began = time.monotonic()
                self._checkpoint("stopped")
                stop.allow_for("checkpoint", time.monotonic() - began)
                due = time.monotonic() + interval
        return self._finish()

    def _open(self) -> tuple[Header | None, dict[str, Any]]:
        """The header if there is nothing left to do, and the saved numbers if there are any."""
        if self.archive is None:
            return None, {}
        saved = self.archive.latest(thorough=True)
        if saved:
            check_continues(saved.header, self.settings, self.archive.result)
            if is_done(saved.header, self.settings):
                self.archive.clear_if_joined()
                return saved.header, {}
            self._restart = saved.restart()
            summary, changes = saved.header.summary, recorded_changes(saved.header, self.settings)
            self._restart.numbers.update(
                wall_seconds=summary["wall_seconds"],
                changes=changes,
                restep=len(changes) > len(summary.get("changes", ())),
            )
        self.archive.take_over(saved)
        return None, self._restart.numbers

    def _begin(self, numbers: dict[str, Any]) -> None:
        self._started = time.monotonic() - numbers.get("wall_seconds", 0.0)
        self._facts["changes"] = numbers.get("changes", [])
        if numbers:
            self.stepper.restore(numbers, self._restart.fields)
            self.ledger.accounts = {k: Account(**v) for k, v in numbers["accounts"].items()}
            self.trust.found = numbers.get("warnings", {})
            if numbers["restep"]:
                self.stepper.start_control()
            self._totals = self.stepper.totals()
            self._audited = self._progress(self._ledger_now())
        else:
            self.stepper.start(self._initial.u if self._initial else NOTHING)
            self._snapshot()
        accounts = self.ledger.accounts
        start = accounts[self.ledger.laws[0].name].initial, accounts["ledger"].initial
        limits = bounds.a_priori(self.problem, *start)
        self._facts["u_bound"] = limits and limits.size
        if self.comm.rank == 0 and not self._label and (numbers or self._initial.note):
            log.info(f"resuming from t = {self.clock.t:g}" if numbers else self._initial.note)
        self._initial, self._restart = None, Restart({}, {})

    def _fail(self) -> Header:
        u, between = self.stepper.field("u"), self._facts["phase_boundary"]
        reason = on_root(
            self.comm,
            lambda: advice.failure(
                self.settings, self.problem, self.clock, self.stepper.verdict, u, between
            ),
        )
        return self._checkpoint("failed", reason)

    def _is_at_rest(self) -> bool:
        u = self.stepper.field("u")
        return not on_root(self.comm, lambda: advice.is_unstable(self.problem, u))

    def _dissipated(self) -> float:
        return self.stepper.books.bulk_dissipated + self.stepper.books.wall_dissipated

    def _audit(self) -> Totals:
        self._totals, breached = self.stepper.totals(), self.ledger.breach
        self.ledger.audit(self._totals, self._dissipated())
        self._audited = self._progress(self.ledger)
        if not breached and self.ledger.breach and self.comm.rank == 0:
            log.warning(
                f"{self._label}by t = {self.clock.t:g} {self.ledger.breach}. "
                f"Do not trust this run. {advice.breach(self.settings)}"
            )
        return self._totals

    def _snapshot(self) -> None:
        totals, clock = self._audit(), self.clock
        snapshot: Snapshot = {name: self.stepper.field(name) for name in ("u", "p")}
        snapshot |= {name: getattr(totals, name) for name in ("mass", "wall_mass", "energy")}
        snapshot |= {"t": clock.t, "steps": clock.steps, "dissipated": self._dissipated()}
        snapshot["dissipated_wall"] = self.stepper.books.wall_dissipated
        ringing = 0.0 if self.settings.time.tolerance else self.stepper.ringing()
        on_root(self.comm, lambda: self._record(snapshot, ringing))

    def _record(self, snapshot: Snapshot, ringing: float) -> None:
        for warning in self.trust.inspect(self.clock.t, np.asarray(snapshot["u"]), ringing):
            if not self._label:  # a sweep sums its members' up
                log.warning(warning)
        self.recorder.add(snapshot)
        if self.recorder.is_full(self.problem.grid.size):
            self.recorder.flush(self._header("stopped"))

    def _ledger_now(self) -> Ledger:
        """With `_totals` entered. Entering them for good would let the wall clock pick audits."""
        ledger = copy.deepcopy(self.ledger)
        ledger.audit(self._totals, self._dissipated())
        return ledger

    def _progress(self, ledger: Ledger) -> Summary:
        return {
            "t": self.clock.t,
            "steps": self.clock.steps,
            "energy": float(self._totals.energy),
            "mass_drift": ledger.mass_drift,
            "ledger_drift": ledger.accounts["ledger"].drift,
            "wall_seconds": round(time.monotonic() - self._started, 3),
        }

    def _header(self, status: str, reason: str = "", **more: Any) -> Header:
        """Of the present time, given that `_totals` are. Rank 0's alone has the warnings."""
        counts = ("rejected", "newton_iterations", "linear_iterations", "jacobians")
        ledger = self._ledger_now()
        summary = {"status": status, "reason": reason, "steady": False, **self._progress(ledger)}
        summary |= {name: n for name, n in self.stepper.numbers().items() if name in counts}
        summary |= {"drifts": {name: a.drift for name, a in ledger.accounts.items()}}
        summary |= {"breach": ledger.breach, "warning": self.trust.warning}
        summary["max_abs_u"] = self.stepper.books.peak
        return Header(resolved(self.settings), summary | self._facts | more, versions())

    def _save(self) -> Restart:
        numbers, fields = self.stepper.numbers(), self.stepper.fields()
        accounts = {name: dataclasses.asdict(a) for name, a in self.ledger.accounts.items()}
        return Restart(numbers | {"accounts": accounts, "warnings": self.trust.found}, fields)

    def _checkpoint(self, status: str, reason: str = "") -> Header:
        self._totals = self.stepper.totals()
        header, restart = self._header(status, reason), self._save()
        self._audited = self._progress(self._ledger_now())

        def write() -> Header:
            self.recorder.checkpoint(header, restart)
            return header

        return on_root(self.comm, write)

    def _finish(self) -> Header:
        self.close()  # the solver's memory makes room for the gathered fields
        restart, t = self._save(), self.clock.t

        def write() -> Header:
            u, between = restart.fields["u"][0], self._facts["phase_boundary"]
            interfaces = phases.count_interfaces(self.problem.grid, u, between)
            steady = t < self.settings.time.end
            reason = advice.at_rest(self.settings, t, interfaces) if steady else ""
            if self.archive and self.archive.has_history and not steady:
                # The join takes time and space. Should either run out, no step is lost.
                self.recorder.checkpoint(self._header("stopped"), restart)
            header = self._header("finished", reason, steady=steady, interfaces=interfaces)
            self.recorder.finish(header, restart)
            return header

        return on_root(self.comm, write)
