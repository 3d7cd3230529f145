"""A mixture being stepped on some ranks, seen from outside: whole fields in the grid's order."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pch.platform.arrays import Floats, Ints
from pch.platform.jit.records import Record
from pch.platform.jit.structs import Several, Struct
from pch.platform.parallel import Comm
from pch.platform.parallel.compiled import make_kernel_comm
from pch.platform.petsc import Options
from pch.problem.mixture import Mixture
from pch.problem.walls import Closure
from pch.solver.engines import STATUSES, Engine, EngineSetup, EntryPoint
from pch.solver.engines.banded import BandedEngine
from pch.solver.engines.callbacks import PythonCallbacks
from pch.solver.engines.fused import FusedEngine
from pch.solver.engines.snes import SnesEngine
from pch.solver.newton import state as newton_state
from pch.solver.newton.iteration import NOISE
from pch.solver.newton.state import NewtonStatus, Tolerances, make_newton
from pch.solver.petsc.decomposition import owned_nodes
from pch.solver.scheme.builder import SchemeBuilder
from pch.solver.scheme.invariants import Integrator, Totals
from pch.solver.scheme.layout import make_patches
from pch.solver.scheme.system import MIN_SIZE
from pch.solver.scheme.terms.advection import Advection
from pch.solver.stepping import history
from pch.solver.stepping.adaptive import (
    FORCED_STEP,
    MAX_WEIGHT,
    AdaptiveController,
    AdaptiveState,
    ErrorBounds,
)
from pch.solver.stepping.clock import Clock, clear_target
from pch.solver.stepping.control import Controller
from pch.solver.stepping.estimate import forget_filtering, make_estimator
from pch.solver.stepping.fields import gather, scatter
from pch.solver.stepping.fixed import FixedController, WorstTruncation
from pch.solver.stepping.history import DEPTH
from pch.solver.stepping.march import Loop, LoopState, Outcome, march
from pch.solver.stepping.statistics import Statistics, forget_rate, start_statistics
from pch.solver.stepping.steady import make_steady_test
from pch.solver.stepping.step import COLUMNS

REFRESHES = 100  # attempts in one call at most, where each calls Python
# The first two steps have no estimate of their error. So they allow for a rate so much above the
# fastest at the start, since a source such as −k u² shows none while u is 0.
HIDDEN_RATE = 1e6
STUCK_WITHIN = 1e-10  # of u's size from an edge of F: ten times what Newton's method resolves


@dataclass(frozen=True)
class StepperOptions:
    """The settings of a run file's `time` and `solver` sections that a Stepper needs."""

    step: float | None = None  # the fixed step, or with a tolerance the longest first one
    tolerance: float | None = None  # steps are adaptive if it is set
    max_step: float | None = None
    steady: float | None = None
    engine: str = "snes"
    petsc: Options = field(default_factory=dict)
    end: float = math.inf


def _controller(mixture: Mixture, options: StepperOptions, stol: float) -> Controller:
    """Return the adaptive controller if there is a tolerance, and otherwise the fixed one."""
    step, max_step, parts = options.step or math.inf, options.max_step or math.inf, mixture.parts
    if not options.tolerance:
        worst = Several(WorstTruncation.zeros() for _ in parts)
        return FixedController(min(step, max_step), mixture.temperature > 0, worst)
    if mixture.is_driven:  # the first two steps have no estimate, and a drive may be quick
        step = min(step, options.tolerance * options.end)
    keeps_errors = any(part.can_freeze or part.velocity for part in parts)
    return AdaptiveController(
        options.tolerance,
        step,
        max_step,
        max_weight=1.0 if keeps_errors else MAX_WEIGHT,
        forced_step=FORCED_STEP * mixture.is_timed,
        pattern_noise=max(NOISE, stol * (len(parts) > 1)),
        min_size=MIN_SIZE * np.array([part.unit for part in parts], float),
        decay=np.array([p.usual_mobility * mixture.grid.largest_k2**p.conserved for p in parts]),
        bounds=Several(ErrorBounds.zeros() for _ in parts),
        state=AdaptiveState.zeros(),
    )


def _engine(name: str, setup: EngineSetup) -> Engine:
    """Return the SNES engine, or else the compiled one for this dimension."""
    if name == "snes":
        return SnesEngine(setup)
    if setup.mixture.grid.dimension == 1:
        return BandedEngine(setup)
    return FusedEngine(setup)


def _refresher(advections: list[Advection], clock: Clock) -> PythonCallbacks:
    """Return the callback that brings a velocity in t up to date for the clock's next step."""

    def refresh() -> NewtonStatus:
        for advection in advections:
            advection.update(clock.t, clock.dt)
        return NewtonStatus.ITERATING

    return PythonCallbacks(refresh)


class _Field(NamedTuple):
    """Where one of a part's fields is kept, such as u, P or Θ."""

    values: Floats  # its columns of a ring of the history, or else a plain array
    nodes: Ints  # the grid's number of each
    owned: int  # how many of them are this rank's


def _saved_name(name: str, part: int) -> str:
    """Return the name under which a checkpoint has a number or a field of a part."""
    return f"{part}.{name}" if part else name


class Stepper:
    """A mixture with its engine and its step controller, which it advances in time.

    Every method is collective. Whole fields are given to, and returned on, rank 0 alone.
    """

    def __init__(self, mixture: Mixture, options: StepperOptions, comm: Comm) -> None:
        self.mixture, self.comm, kernel_comm = mixture, comm, make_kernel_comm(comm)
        patches = self.patches = make_patches(mixture, owned_nodes(mixture.grid, comm))
        builder = self._builder = SchemeBuilder(mixture, patches, kernel_comm)
        levels = history.make_history(patches, builder.old)
        self._integrator = Integrator(mixture, patches, builder.scheme)
        newton = make_newton(
            builder, kernel_comm, Tolerances.for_mixture(mixture, options.tolerance)
        )
        self.engine = _engine(options.engine, EngineSetup(builder, newton, comm, options.petsc))
        self.newton = self.engine.newton
        self.controller = _controller(mixture, options, newton.tolerances.stol)
        self.clock, steady = Clock.zeros(), make_steady_test(options.steady or 0.0)
        self.statistics = Several(Statistics.zeros() for _ in patches)
        measured = np.zeros((len(patches), COLUMNS))
        self.state = LoopState(
            self.clock, levels, self.statistics, measured, steady, np.zeros(2, int)
        )
        self._estimator = make_estimator(mixture, patches)
        self.status = NewtonStatus.CONVERGED  # of the last step that was tried

        records: list[Record | Several[Record]] = [
            self.clock,
            levels.steps,
            self.statistics,
            steady.window,
            self.newton.memory,
        ]
        records += [self.engine.counts, self._estimator.filtering, *self.controller.records]
        self._records: list[tuple[int, Record]] = [  # each with its part
            pair
            for one in records
            for pair in enumerate(one if isinstance(one, Several) else [one])
        ]
        self._fields = dict(pair for k in range(len(patches)) for pair in self._fields_of(k))
        timed = [advection for advection in builder.advections if advection.is_timed]
        self._refresh = _refresher(timed, self.clock) if timed else None
        try:
            estimator = self._estimator if self.controller.needs_error else None
            driven = builder.scheme if mixture.is_driven else None
            refresh = self._refresh.entry if self._refresh else EntryPoint(0, 0)
            parts = self.state, self.controller, self.engine.entry, self.newton
            self._struct = Struct(Loop(*parts, estimator, driven, refresh))
            self._march = self._struct.bind(march, 0.0, 0)
        except BaseException:  # a signal may end the compiling
            self.engine.close()
            raise

    def _fields_of(self, part: int) -> Iterator[tuple[str, _Field]]:
        """Yield the fields of a part that a checkpoint saves, by their names there."""
        patch, levels = self.patches[part], self.state.history
        n, owned, thetas = len(patch.nodes), len(patch.weight), patch.theta_nodes
        multipliers = levels.multipliers[:, patch.start :]
        found = {"u": levels.values[:, part * n :][:, :n], "p": multipliers[:, :n]}
        found |= self.newton.linearisation.parts[part].fields | {
            "carry": levels.old.parts[part].carry
        }
        for name, values in found.items():
            yield _saved_name(name, part), _Field(values, patch.nodes[: values.shape[-1]], owned)
        if any(wall.closure == Closure.OWN for wall in self.mixture.parts[part].walls):
            place = multipliers[:, n:][:, : len(thetas)], patch.nodes[thetas]
            yield _saved_name("theta", part), _Field(*place, np.count_nonzero(thetas < owned))

    def advance(self, target: float, attempts: int = 0) -> Outcome:
        """Step towards `target` for some tens of milliseconds, or for so many attempts.

        The default number of attempts depends on the grid and the engine, and never on a timer.
        """
        most = min(self.engine.steps_per_call, REFRESHES if self._refresh else math.inf)
        outcome, status = self._march(target, attempts or int(most))
        self.status = STATUSES[status]
        if self.status == NewtonStatus.ABORTED:
            if self._refresh and self._refresh.has_failed:
                self._refresh.raise_pending()
            self.engine.raise_pending()
        stuck = (
            outcome == Outcome.UNDER_WAY and self.newton.tolerances.has_edges and self._is_stuck()
        )
        return Outcome.FAILED if stuck else Outcome(outcome)

    def _is_stuck(self) -> bool:
        """Tell whether adaptive steps crawl while only rounding parts u from an edge of F.

        They might then go on without end.
        """
        if not (isinstance(self.controller, AdaptiveController) and self.controller.crawls):
            return False
        now = self.patches[0].nodes, self._newest, self.clock.t
        return any(self.comm.allgather(self.mixture.is_at_an_edge(*now, STUCK_WITHIN)))

    @property
    def _newest(self) -> Floats:
        """The newest level at the local nodes, with a row for each part."""
        return self.state.history.old.u.reshape(len(self.patches), -1)

    def start(self, u: Floats) -> None:
        """Begin at t = 0 from u, whose first axis runs over the parts."""
        mixture, patch, comm, local = self.mixture, self.patches[0], self.comm, self._newest
        for part, statistics in enumerate(self.statistics):
            whole = u[part] if comm.rank == 0 else u
            local[part] = scatter(whole, patch.nodes, comm)
            extremes = comm.rank == 0 and (whole.mean(), whole.min(), whole.max())
            start_statistics(statistics, *comm.bcast(extremes))
        self.state.history.values[0] = local.reshape(-1)
        # −γ Δu + F′(u), with ∂ₙu = 0, stands in for P before the first step.
        forces = mixture.forces(patch.owned, local[:, : len(patch.owned)])
        for part, gammas in enumerate(mixture.gamma_matrix):
            p = self._integrator.apply_stiffness(gammas @ local[: len(gammas)])
            p /= patch.weight if patch.weight.all() else mixture.grid.weight(patch.owned)
            p += forces[:, part]
            p = gather(p, patch.owned, mixture.grid.shape, comm)
            self._fields[_saved_name("p", part)].values[0] = scatter(p, patch.nodes, comm)
        self.start_control()

    def start_control(self) -> None:
        """Choose steps afresh from the newest level, as if it were the first."""
        history.forget(self.state.history)
        newton_state.forget(self.newton.memory)
        clear_target(self.clock)
        for statistics in self.statistics:
            forget_rate(statistics)
        forget_filtering(self._estimator.filtering)
        stiffest = self.mixture.fastest_decay(self.patches[0].nodes, self._newest)
        stiffest *= HIDDEN_RATE if self.mixture.has_nonlinear_drive else 1.0
        self.controller.start(self.clock.t, max(self.comm.allgather(stiffest)))

    def ringing(self, part: int = 0) -> float:
        """Return the largest amplitude of a part that alternates in sign from step to step."""
        patch, levels = self.patches[part], self.state.history
        own = history.alternation(
            levels.steps, levels.values, part * len(patch.nodes), len(patch.weight)
        )
        return max(self.comm.allgather(own)) if self.comm.size > 1 else own

    def field(self, name: str, age: int = 0, part: int = 0) -> Floats:
        """Return a part's whole field as it was `age` steps ago. `levels` lists the names."""
        values, nodes, owned = self._fields[_saved_name(name, part)]
        if values.ndim > 1:
            values = values[(self.state.history.steps.head + age) % DEPTH]
        return gather(values[:owned], nodes[:owned], self.mixture.grid.shape, self.comm)

    def attempted_mean(self, part: int = 0) -> Floats:
        """Return a part's Ā of the last step that was tried, as a whole field."""
        owned = self.patches[part].owned
        mean = self.newton.scheme.systems[part].bulk.mean[: len(owned)]
        return gather(mean, owned, self.mixture.grid.shape, self.comm)

    def totals(self) -> list[Totals]:
        """Return each part's mass and energy at the newest level, on every rank."""
        own = self._integrator(self.state.history.old.u, self.clock.t)
        if self.comm.size == 1:
            return own
        return list(map(Totals._make, np.sum(self.comm.allgather(own), axis=0)))

    def numbers(self) -> dict[str, float]:
        """Return the values of all records, by their names in a checkpoint.

        With the fields in `levels`, they are all that `restore` needs, on any number of ranks.
        """
        pairs = [
            (_saved_name(name, part), value)
            for part, record in self._records
            for name, value in record.numbers().items()
        ]
        found = dict(pairs)
        assert len(found) == len(pairs), "two records have a field of one name"
        del found["head"]
        return found

    @property
    def levels(self) -> dict[str, int]:
        """The number of levels of each field that a checkpoint saves, or 0 without that axis."""
        return {name: DEPTH * (one.values.ndim > 1) for name, one in self._fields.items()}

    def restore(self, numbers: dict[str, float], fetch: Callable[[str, int], Floats]) -> None:
        """Continue from a saved stepper's `numbers`. `fetch` stands for its `field`."""
        numbers = {"history": min(numbers["steps"], DEPTH)} | numbers  # the first release lacks it
        numbers = dict.fromkeys(("lowest", "highest"), numbers["mean"]) | numbers  # likewise
        for part, record in self._records:
            saved = {name: _saved_name(name, part) for name in record.numbers()}
            record.assign({name: numbers[key] for name, key in saved.items() if key in numbers})
        for name, (values, nodes, _) in self._fields.items():
            for age, row in enumerate(np.atleast_2d(values)):
                row[:] = scatter(fetch(name, age), nodes, self.comm)
        self.state.history.old.u[:] = self.state.history.values[0]
        if self.newton.memory.kept_dt:
            self.engine.restore_jacobian(self.newton.memory.kept_dt)
