"""The time loop. Snapshots, audits, checkpoints, progress and stopping are scheduled around it."""

import dataclasses
import functools
import logging
import time
from collections.abc import Callable, Sequence

import numpy as np

from pch.platform import heap
from pch.platform.arrays import Floats
from pch.platform.parallel import Comm, on_root
from pch.problem import bounds, phases
from pch.problem.mixture import Mixture
from pch.running.initial.field import InitialField, initial_digest, initial_mixture
from pch.running.simulation import advice, step_checks, transfer
from pch.running.simulation.checklist import checks_of
from pch.running.simulation.diagnostics import Diagnostics
from pch.running.simulation.events import EventDetector, probes
from pch.running.simulation.ledger import Account, Ledger
from pch.running.simulation.options import stepper_options
from pch.running.simulation.pulses import Landings
from pch.running.simulation.recorder import Recorder, Snapshot
from pch.running.simulation.reporter import Reporter
from pch.running.simulation.resume import Resumption, check_continues
from pch.running.simulation.snapshots import Snapshots
from pch.running.simulation.stopping import StopCondition
from pch.running.simulation.watching import Watcher
from pch.settings.build import build_mixture, with_data_range
from pch.settings.schedule import Schedule
from pch.settings.schema import Settings
from pch.solver.scheme.invariants import Totals
from pch.solver.stepping.fields import NOTHING
from pch.solver.stepping.march import Outcome
from pch.solver.stepping.stepper import Stepper
from pch.storage import requeue
from pch.storage.archive import Archive, Saved
from pch.storage.continuing import is_done
from pch.storage.layout import Header, Restart
from pch.storage.summary import ProgressReport, Status

log = logging.getLogger("pch")

FIRST_CHECKPOINT = 2.0  # seconds, so that a job can be read soon after it starts
AUDIT_STEPS = 64  # the laws are audited at snapshots, and between them no more often than this


class Simulation:
    """One simulation, from its initial data or last checkpoint to its end or its next stop.

    It is collective on `comm`, and rank 0 does all I/O. Making one checks the input and writes
    nothing. Without an `archive`, the snapshots stay in memory.
    """

    def __init__(
        self,
        settings: Settings,
        comm: Comm,
        archive: Archive | None,
        *,
        label: str = "",
        watcher: Watcher | None = None,
    ) -> None:
        self._watcher, self._is_called_off, self._callback_failed = watcher, False, False
        self._label = label  # set for a sweep's member, whose notes would flood the log
        self.settings, self.comm, self.archive = settings, comm, archive
        mixture = build_mixture(settings)
        located = probes(settings, mixture)  # before there is a solver to close
        self._first_step = 0  # of this job
        self._last_snapshot = 0.0  # the time of this job's last
        self._breach = ""  # as of the last audit
        # Rank 0 holds these until the stepper has taken the fields.
        self._initial: InitialField | None = None
        self._saved: Saved | None = None
        self._restart: Restart | None = None
        digest, self._phase_boundary, ranges = on_root(comm, lambda: self._read_initial(mixture))
        self.mixture = with_data_range(settings, mixture, ranges)
        self.problem, self._has_one_field = self.mixture.parts[0], len(mixture.fields) == 1
        heap.trim(self.problem.grid.size)
        self.stepper = Stepper(self.mixture, stepper_options(settings), comm)
        heap.trim(self.problem.grid.size)
        self.ledger = Ledger(mixture)
        self._snapshots = Snapshots(self.stepper, has_field_axis=settings.model.fields is not None)
        self.recorder = Recorder(self._snapshots.axes, archive)
        self.clock = self.stepper.clock
        self.events = EventDetector(settings, self.stepper, located, self._phase_boundary)
        self.diagnostics = Diagnostics(settings, self.mixture, self._phase_boundary)
        self.reporter = Reporter(
            settings,
            self.stepper,
            self.ledger,
            self.diagnostics,
            self.events,
            digest,
            self._phase_boundary if self._has_one_field else None,
        )

    def _read_initial(
        self, mixture: Mixture
    ) -> tuple[str | None, float, Sequence[Sequence[float]]]:
        """Read the initial data. Return their digest, the phase boundary and their ranges."""
        self._initial = initial_mixture(self.settings, mixture)
        phase_boundary = phases.centre(mixture.parts[0].potential, self._initial.u[0])
        return initial_digest(self.settings), phase_boundary, self._initial.ranges

    def close(self) -> None:
        self.stepper.engine.close()

    def run(self, stop: StopCondition, report: Callable[[ProgressReport], None] | None) -> Header:
        """Run from the last checkpoint, or from the start, and return the final header.

        The status in its summary says whether the run finished, stopped or failed.
        """
        self.reporter.reports_progress = report is not None
        found = on_root(self.comm, self._open)
        if isinstance(found, Header):
            return found
        self._begin(found)
        heap.trim(self.problem.grid.size)
        schedule, clock = Schedule.of(self.settings), self.clock
        may_miss_pulses = self.settings.time.tolerance and self.mixture.is_timed
        landings = Landings(self.mixture, schedule.end) if may_miss_pulses else None
        interval = self.settings.output.checkpoint_seconds
        due = time.monotonic() + (interval if found else min(interval, FIRST_CHECKPOINT))
        crawling = functools.partial(step_checks.crawling, self.settings, self.stepper)
        while clock.t < schedule.end and not self._is_called_off:
            if self._callback_failed:
                return self._stop("an error in the callback")
            began, steps = time.monotonic(), clock.steps
            next_snapshot = schedule.after(clock.t)
            target = landings.before(next_snapshot, clock.t) if landings else next_snapshot
            outcome = self.events.advance(target)
            stop.allow_for("steps", time.monotonic() - began)
            if outcome == Outcome.FAILED:
                return self._fail()
            ends_early = bool(self.events.ended_by) or (
                outcome == Outcome.AT_REST and self._is_at_rest()
            )
            if self.events.undefined:
                self._warn(self.diagnostics.note_undefined(self.events.undefined))
            self._warn(self.diagnostics.run_check("crawling", crawling))
            if ends_early or (clock.left == 0 and target == next_snapshot):
                self._snapshot()
            elif clock.steps // AUDIT_STEPS > steps // AUDIT_STEPS:
                self._audit()
            if report:
                report(self.reporter.progress)
            if ends_early or self._is_called_off or clock.t >= schedule.end:
                break

            # Any rank may ask to stop, but rank 0's clock alone says when a checkpoint is due.
            request = stop.reason(), time.monotonic() >= due
            requests = self.comm.allgather(request) if self.comm.size > 1 else [request]
            if reason := max(reason for reason, _ in requests):
                return self._stop(reason)
            if self.archive and requests[0][1]:
                began = time.monotonic()
                self._checkpoint("stopped")
                stop.allow_for("checkpoint", time.monotonic() - began)
                due = time.monotonic() + interval
        return self._finish()

    def _open(self) -> Header | Resumption | None:
        """Open the archive, and return what the run goes on from.

        That is the header if nothing is left to do, and None if nothing is done yet.
        """
        if self.archive is None:
            return None
        saved = self.archive.latest(thorough=True)
        if not saved:
            self.archive.take_over(None)
            return None
        check_continues(saved, self.settings, self.archive.result)
        if is_done(saved.header, self.settings):
            self.archive.clear_if_joined()
            return saved.header
        self._initial, self._saved, self._restart = None, saved, saved.restart()
        return Resumption.of(saved.header, self._restart.numbers, self.settings)

    def _begin(self, resumption: Resumption | None) -> None:
        """Start or resume the stepper, and then the events and the a-priori bound."""
        if resumption:
            self._resume(resumption)
            note = f"resuming from t = {self.clock.t:g}"
        else:
            self.reporter.begin(0.0, [], [])
            self.stepper.start(self._initial.u if self._initial else NOTHING)
            self._snapshots.begin()
            self._snapshot()
            note = (self._initial and self._initial.note) or ""
        self._first_step, accounts = self.clock.steps, self.ledger.accounts
        energy = accounts["ledger"].initial
        self.events.begin(energy, resumption.numbers.get("events") if resumption else None)
        if self.mixture.is_plain:
            limits = bounds.a_priori(self.problem, accounts[self.ledger.mass_name].initial, energy)
            self.reporter.u_bound = limits.size if limits else None
        if note and self.comm.rank == 0 and not self._label:
            log.info(note)
        self._initial = self._saved = self._restart = None

    def _resume(self, resumption: Resumption) -> None:
        numbers = resumption.numbers
        self.reporter.begin(resumption.wall_seconds, resumption.changes, resumption.processors)
        self.stepper.restore(numbers, transfer.restart_reader(self.comm, self._restart))
        if archive := self.archive:  # only now that the fields have proved readable
            on_root(self.comm, lambda: archive.take_over(self._saved))
        self.ledger.accounts = {k: Account(**v) for k, v in numbers["accounts"].items()}
        self._breach = self.ledger.breach
        self._snapshots.exchanged_at_start = np.ravel(numbers["exchanged_at_start"]).tolist()
        self.diagnostics.found = numbers.get("warnings", {})
        if resumption.stepping_changed:
            self.stepper.start_control()
            if not self.clock.steps:  # then no step that was too long has been taken
                self.diagnostics.found.pop("steps", None)
        self.reporter.note(self.stepper.totals(), audited=False)

    def _stop(self, reason: str) -> Header:
        """Save the run as it is. In memory there is no checkpoint, so that takes a snapshot."""
        if not self.archive and self.clock.t > self._last_snapshot:
            self._snapshot()
        return self._checkpoint("stopped", reason)

    def _all_parts(self, name: str) -> Floats:
        """Return the newest u or p on rank 0, with a first axis of parts."""
        return np.array([self.stepper.field(name, 0, k) for k in range(len(self.mixture.parts))])

    def _fail(self) -> Header:
        """Save the last good level, with the reason why the next step failed."""
        stepper = self.stepper
        warned_of_steps = self.diagnostics.warned_of_steps and self.clock.steps > 0
        means = np.array([stepper.attempted_mean(k) for k in range(len(self.mixture.parts))])
        fields = self._all_parts("u"), self._all_parts("p"), means
        failure = advice.Failure(
            self.clock, stepper.status, *fields, self._phase_boundary, warned_of_steps
        )
        reason = on_root(self.comm, lambda: advice.explain(self.settings, self.mixture, failure))
        return self._checkpoint("failed", reason)

    def _is_at_rest(self) -> bool:
        """Confirm that u is at rest, and is not an unstable state that has yet to grow."""
        u = self._all_parts("u")
        return not on_root(self.comm, lambda: advice.is_unstable(self.mixture, u))

    def _audit(self) -> list[Totals]:
        """Compute the mass and energy anew, enter them in the ledger, and warn of a new breach."""
        totals = self.stepper.totals()
        self.ledger.audit(totals, self.stepper.statistics)
        self.reporter.note(totals, audited=True)
        breached, self._breach = self._breach, self.ledger.breach
        if self._breach and not breached and self.comm.rank == 0:
            log.warning(
                f"{self._label}by t = {self.clock.t:g} {self.ledger.breach}. "
                f"Do not trust this run. {advice.breach(self.settings, self.mixture)}"
            )
        return totals

    def _snapshot(self) -> None:
        snapshot, clock = self._snapshots.take(self._audit()), self.clock
        may_ring = not self.settings.time.tolerance
        ringing = [self.stepper.ringing(k) for k in range(len(self.mixture.parts)) if may_ring]
        on_root(self.comm, lambda: self._record(snapshot, ringing))
        self._last_snapshot = clock.t
        if watcher := self._watcher:

            def show() -> tuple[bool, bool]:
                watcher.show(float(clock.t), np.asarray(snapshot["u"]))
                return watcher.has_ended, bool(watcher.error)

            self._is_called_off, self._callback_failed = on_root(self.comm, show)

    def _record(self, snapshot: Snapshot, ringing: Sequence[float]) -> None:
        """On rank 0, run the checks for warnings on a snapshot, and then store it."""
        u = np.asarray(snapshot["u"]).reshape(-1, *self.problem.grid.shape)
        self._warn(self.diagnostics.inspect(self.clock.t, u))
        is_last = self.clock.t >= self.settings.time.end or bool(self.events.ended_by)
        checks = checks_of(
            self.settings, self.stepper, self.diagnostics, u, ringing, is_last=is_last
        )
        for kind, check in checks:
            self._warn(self.diagnostics.run_check(kind, check))
        self.recorder.add(snapshot)
        if self.recorder.is_full(self.problem.grid.size):
            self.recorder.flush(self.reporter.header("stopped"))

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            if self.comm.rank == 0 and not self._label:  # a sweep summarises its members' warnings
                log.warning(warning)

    def _restart_state(self, fetch: transfer.Fetch) -> Restart:
        """Collect all that a later job needs to resume the run."""
        numbers = self.stepper.numbers()
        accounts = {name: dataclasses.asdict(a) for name, a in self.ledger.accounts.items()}
        exchanged = np.squeeze(self._snapshots.exchanged_at_start).tolist()
        others = {"exchanged_at_start": exchanged, "accounts": accounts}
        others["warnings"] = self.diagnostics.found
        if self.settings.events:
            others["events"] = self.events.numbers()
        return Restart(numbers | others, self.stepper.levels, fetch)

    def _checkpoint(self, status: Status, reason: str = "") -> Header:
        self.reporter.note(self.stepper.totals(), audited=False)
        header = self.reporter.header(status, reason)

        def write(fetch: transfer.Fetch) -> Header:
            self.recorder.checkpoint(header, self._restart_state(fetch))
            if self.archive and self.clock.steps > self._first_step:
                requeue.note_progress()
            return header

        return transfer.on_root_with_fields(self.stepper, write)

    def _finish(self) -> Header:
        """Write the finished result, and return its header."""
        self.close()  # the solver's memory makes room for the join
        heap.trim(self.problem.grid.size)

        def write(fetch: transfer.Fetch) -> Header:
            restart = self._restart_state(fetch)
            t = self.clock.t
            phase_boundary = self._phase_boundary
            grid, unit = self.problem.grid, self.problem.unit
            interfaces = None
            if self._has_one_field:
                interfaces = phases.count_interfaces(grid, fetch("u", 0), phase_boundary, unit)
            early = t < self.settings.time.end
            steady = early and not (self.events.ended_by or self._is_called_off)
            reason = f"The callback ended it at t = {t:.10g}." * (early and self._is_called_off)
            reason = advice.at_rest(self.settings, t, interfaces) if steady else reason
            if self.archive and self.archive.has_history and not early:
                # The join takes time and space. Should either run out, no step is lost.
                self.recorder.checkpoint(self.reporter.header("stopped"), restart)
            header = self.reporter.final_header(reason, steady=steady, interfaces=interfaces)
            self.recorder.finish(header, restart)
            if self.archive:
                requeue.note_progress()
            return header

        return transfer.on_root_with_fields(self.stepper, write)
