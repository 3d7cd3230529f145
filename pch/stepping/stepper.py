"""A problem being stepped on some ranks, seen from outside: whole fields in the grid's order."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pch.engines import VERDICTS, Engine, Task
from pch.jit import Floats, Ints
from pch.jit.pinning import Pinned
from pch.model.problem import Problem
from pch.model.walls import Closure
from pch.newton import state as newton_state
from pch.newton.state import Limits, Verdict, make_newton
from pch.parallel import Comm
from pch.parallel.team import make_team
from pch.petsc.decomposition import owned_nodes
from pch.petsc.library import Options
from pch.scheme.invariants import Tally, Totals, chemical_potential
from pch.scheme.linearisation import make_linearisation
from pch.scheme.patch import make_patch
from pch.scheme.system import Assembly
from pch.stepping import history
from pch.stepping.adaptive import EASIEST, INSTANT, Adaptive, Wish
from pch.stepping.books import Books, forget_rate, open_books
from pch.stepping.clock import Clock, drop_aim
from pch.stepping.control import Controller
from pch.stepping.estimate import forget_filtering, make_sources
from pch.stepping.fields import gather, scatter
from pch.stepping.fixed import Fixed, Truncation
from pch.stepping.history import DEPTH
from pch.stepping.march import Outcome, State, march
from pch.stepping.rest import make_rest
from pch.stepping.step import LEAST_SIZE, NOISE


@dataclass(frozen=True)
class Stepping:
    step: float | None = None
    tolerance: float | None = None
    max_step: float | None = None
    steady: float | None = None
    engine: str = "snes"
    petsc: Options = field(default_factory=dict)
    end: float = math.inf


def _controller(problem: Problem, stepping: Stepping) -> Controller:
    step, longest = stepping.step or math.inf, stepping.max_step or math.inf
    if stepping.tolerance:
        if problem.drives:  # the first two steps have no estimate, and a drive may be quick
            step = min(step, stepping.tolerance * stepping.end)
        instant, least_size = INSTANT * problem.is_timed, float(LEAST_SIZE * problem.unit)
        decay = float(problem.usual_mobility * problem.grid.roughest)
        limits = step, longest, 1.0 if problem.can_freeze else EASIEST, instant, least_size
        return Adaptive(stepping.tolerance, *limits, decay, Wish.zeros())
    return Fixed(min(step, longest), Truncation.zeros())


def _engine(name: str, task: Task) -> Engine:
    """Imported late, since each loads what only it needs."""
    if name == "snes":
        from pch.engines.snes import SnesEngine

        return SnesEngine(task)
    if task.problem.grid.dimension == 1:
        from pch.engines.banded import BandedEngine

        return BandedEngine(task)
    from pch.engines.fused import FusedEngine

    return FusedEngine(task)


class _Field(NamedTuple):
    ring: Floats  # its columns of the history
    nodes: Ints  # the grid's number of each
    owned: int  # how many of them are this rank's


class Stepper:
    """Every method is collective. Whole fields are given to, and returned on, rank 0 alone."""

    def __init__(self, problem: Problem, stepping: Stepping, comm: Comm) -> None:
        self.problem, self.comm, grid = problem, comm, problem.grid
        owned = owned_nodes(grid, comm)
        patch = self.patch = make_patch(grid, owned, problem.walls, one_sided=problem.one_sided)
        levels = history.make_history(patch)
        limits = Limits.usual(problem, stepping.tolerance)
        self._assembly = Assembly(problem, patch)
        system = self._assembly.system
        self._tally = Tally(problem, patch, system)
        has_own_theta = any(wall.closure == Closure.OWN for wall in problem.walls)
        kept = make_linearisation(system, has_own_theta=has_own_theta)
        newton = make_newton(system, patch, make_team(comm), levels.old, limits, kept)
        self.engine = _engine(stepping.engine, Task(problem, patch, newton, comm, stepping.petsc))
        self.newton, self.controller = self.engine.newton, _controller(problem, stepping)
        self.clock, self.books, rest = (
            Clock.zeros(),
            Books.zeros(),
            make_rest(stepping.steady or 0.0),
        )
        self.state = State(self.clock, levels, self.books, rest, make_sources(problem, patch))
        self.verdict = Verdict.CONVERGED  # on the last step that was tried

        self._records = [self.clock, levels.past, self.books, rest.calm, self.newton.memory]
        self._records += [
            self.engine.effort,
            self.state.sources.filtering,
            *self.controller.records,
        ]
        n, own = len(patch.nodes), patch.theta_nodes
        self._fields = {
            "u": _Field(levels.values, patch.nodes, len(owned)),
            "p": _Field(levels.multipliers[:, :n], patch.nodes, len(owned)),
        }
        if has_own_theta:
            count = np.count_nonzero(own < len(owned))
            self._fields["theta"] = _Field(levels.multipliers[:, n:], patch.nodes[own], count)
        self._extras = {name: values for name, values in kept._asdict().items() if len(values)}
        self._extras["carry"] = levels.old.carry
        try:
            self._pinned = Pinned((self.state, self.controller, self.engine.entry, self.newton))
            self._march = self._pinned.bind(march, 0.0, 0)
        except BaseException:  # a signal may end the compiling
            self.engine.close()
            raise

    def advance(self, target: float, attempts: int = 0) -> Outcome:
        """Take some tens of milliseconds of steps. How many depends on the grid alone."""
        outcome, verdict = self._march(target, attempts or self.engine.attempts)
        self.verdict = VERDICTS[verdict]
        if self.verdict == Verdict.ABORTED:
            self.engine.raise_pending()
        stuck = outcome == Outcome.UNDER_WAY and self.problem.edges and self._is_stuck()
        return Outcome.FAILED if stuck else Outcome(outcome)

    def _is_stuck(self) -> bool:
        """Where only rounding parts u from an edge of F, steps may crawl on without end."""
        if not (isinstance(self.controller, Adaptive) and self.controller.struggles):
            return False
        u, edges = self.state.history.old.u, self.problem.potential.edges
        near = (np.abs(u - e).min() < NOISE * max(abs(e), self.problem.unit) for e in edges)
        return any(self.comm.allgather(any(near)))

    def start(self, u: Floats) -> None:
        """Begin at t = 0 from the field u."""
        problem, patch, comm, levels = self.problem, self.patch, self.comm, self.state.history
        levels.old.u[:] = levels.values[0] = local = scatter(u, patch.nodes, comm)
        p = chemical_potential(problem, patch, problem.grid.weight(patch.owned), local)
        p = gather(p, patch.owned, problem.grid.shape, comm)
        self._fields["p"].ring[0] = scatter(p, patch.nodes, comm)
        open_books(self.books, *comm.bcast(comm.rank == 0 and (u.mean(), u.min(), u.max())))
        self.start_control()

    def start_control(self) -> None:
        """Choose steps afresh from the newest level, as if it were the first."""
        history.forget(self.state.history)
        newton_state.forget(self.newton.memory)
        drop_aim(self.clock)
        forget_rate(self.books)
        forget_filtering(self.state.sources.filtering)
        stiffest = self.problem.fastest_decay(self.patch.nodes, self.state.history.old.u)
        self.controller.start(self.clock.t, max(self.comm.allgather(stiffest)))

    def ringing(self) -> float:
        """The largest amplitude that alternates in sign from step to step."""
        own = history.alternation(self.state.history, len(self.patch.weight))
        return max(self.comm.allgather(own)) if self.comm.size > 1 else own

    def field(self, name: str, age: int = 0) -> Floats:
        if name in self._extras:
            own, values = self.patch.owned, self._extras[name]
            return gather(values[: len(own)], own, self.problem.grid.shape, self.comm)
        ring, nodes, owned = self._fields[name]
        values = ring[(self.state.history.past.head + age) % DEPTH]
        return gather(values[:owned], nodes[:owned], self.problem.grid.shape, self.comm)

    def attempted_mean(self) -> Floats:
        """Ā of the last step that was tried."""
        owned = self.patch.owned
        mean = self.newton.system.bulk.mean[: len(owned)]
        return gather(mean, owned, self.problem.grid.shape, self.comm)

    def totals(self) -> Totals:
        own = self._tally(self.state.history.old.u)
        return Totals(*np.sum(self.comm.allgather(own), axis=0)) if self.comm.size > 1 else own

    def numbers(self) -> dict[str, float]:
        """With the fields in `levels`, all that `restore` needs, on any number of ranks."""
        pairs = [pair for one in self._records for pair in one.numbers().items()]
        found = dict(pairs)
        assert len(found) == len(pairs), "two records have a field of one name"
        del found["head"]
        return found

    @property
    def levels(self) -> dict[str, int]:
        """How many levels each field has: 0 if it has no such axis."""
        return dict.fromkeys(self._fields, DEPTH) | dict.fromkeys(self._extras, 0)

    def restore(self, numbers: dict[str, float], fetch: Callable[[str, int], Floats]) -> None:
        """`fetch` stands for the saved stepper's `field`."""
        numbers = {"history": min(numbers["steps"], DEPTH)} | numbers  # the first release lacks it
        numbers = dict.fromkeys(("lowest", "highest"), numbers["mean"]) | numbers  # likewise
        for record in self._records:
            record.assign(numbers)
        for name, (ring, nodes, _) in self._fields.items():
            for age in range(DEPTH):
                ring[age] = scatter(fetch(name, age), nodes, self.comm)
        self.state.history.old.u[:] = self.state.history.values[0]
        for name, values in self._extras.items():
            nodes = self.patch.nodes[: len(values)]
            values[:] = scatter(fetch(name, 0), nodes, self.comm)
        if self.newton.memory.kept_dt:
            self.engine.restore_jacobian(self.newton.memory.kept_dt)
