"""A problem being stepped on some ranks, seen from outside: whole fields in the grid's order."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from pch.jit import Floats, Ints
from pch.model.problem import Problem
from pch.parallel import Comm
from pch.petsc.library import Options
from pch.scheme.equations import make_system
from pch.scheme.invariants import Totals, chemical_potential, totals
from pch.scheme.patch import make_patch
from pch.solvers import newton
from pch.solvers.decomposition import owned_nodes
from pch.solvers.predictor import alternation
from pch.solvers.state import CARRIED, DEPTH, SLOTS, make_state


class Engine(Protocol):
    def advance(self, target: float) -> int:
        """Take some tens of milliseconds of steps, and return an outcome of `control`."""

    def restore_jacobian(self, dt: float) -> None: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Stepping:
    step: float | None = None
    tolerance: float | None = None
    max_step: float | None = None
    steady: float | None = None
    engine: str = "snes"
    petsc: Options = field(default_factory=dict)


class Stepper:
    """Every method is collective. Whole fields are given to, and returned on, rank 0 alone."""

    def __init__(self, problem: Problem, stepping: Stepping, comm: Comm) -> None:
        self.problem, self.stepping, self.comm = problem, stepping, comm
        patch = self.patch = make_patch(problem, owned_nodes(problem.grid, comm))
        self.state = make_state(make_system(problem, patch), patch)
        self.clock = self.state.clock[0]
        self.clock["tolerance"] = stepping.tolerance or 0.0
        self.clock["max_step"] = stepping.max_step or math.inf
        self.clock["steady"] = stepping.steady or 0.0
        dimension = problem.grid.dimension
        self.clock["newton_tolerance"] = newton.tolerance(
            dimension, adaptive=bool(stepping.tolerance)
        )
        self.clock["patience"] = 1 if dimension == 1 else 4
        self.engine: Engine
        if stepping.engine == "banded":
            from pch.solvers.banded import BandedEngine

            self.engine = BandedEngine(problem, self.state)
        else:
            from pch.solvers.snes import SnesEngine

            self.engine = SnesEngine(problem, patch, self.state, comm, stepping.petsc)

        # The fields of a level: (columns, local nodes, how many of those are owned)
        n, owned = len(patch.nodes), len(patch.weight)
        self._fields = {
            "u": (slice(0, n), patch.nodes, owned),
            "p": (slice(n, 2 * n), patch.nodes, owned),
        }
        self._extras = {"diagonal": self.state.diagonal, "carry": self.state.carry}
        if problem.wall.theta == "own":
            wall = patch.nodes[patch.wall_nodes]
            self._fields["theta"] = (slice(2 * n, None), wall, len(patch.wall_weight))

    def start(self, u: Floats | None) -> None:
        """Begin at t = 0 from the field u."""
        problem, patch, clock = self.problem, self.patch, self.clock
        local = self._scatter(u, patch.nodes)
        p = self._gather(
            chemical_potential(problem, patch, local), patch.nodes[: len(patch.weight)]
        )
        self.state.levels[:, self._fields["u"][0]] = local
        self.state.levels[:, self._fields["p"][0]] = self._scatter(p, patch.nodes)
        clock["peak"] = max(self.comm.allgather(np.abs(local).max()))
        clock["mean"] = self.comm.bcast(None if u is None else u.mean())
        self.start_control()

    def start_control(self) -> None:
        """Choose steps afresh from the newest level, as if it were the first."""
        clock, stepping = self.clock, self.stepping
        for name in ("history", "equal_steps", "target", "allowed", "retries", "kept_dt", "rate"):
            clock[name] = 0
        clock["contraction"], clock["contraction_at"], clock["calm_since"] = 1.0, 1.0, -1.0
        clock["wanted"] = stepping.step or math.inf
        self.state.levels[:] = newest = self.state.levels[clock["head"]].copy()
        if stepping.tolerance:
            # The scheme does not damp stiff modes. Steps that start by resolving the stiffest
            # and then double pass through each mode's own time scale, which does.
            own = self.problem.fastest_decay(newest[: len(self.patch.nodes)])
            first = min(0.5, stepping.tolerance ** (1 / 3)) / max(self.comm.allgather(own))
            clock["wanted"] = min(clock["wanted"], max(first, 1e-13 * clock["t"]))

    def ringing(self) -> float:
        """The largest amplitude that alternates in sign from step to step."""
        return max(self.comm.allgather(alternation(self.state)))

    def field(self, name: str, age: int = 0) -> Any:
        columns, nodes, owned = self._fields[name]
        values = self.state.levels[(self.clock["head"] + age) % SLOTS, columns]
        return self._gather(values[:owned], nodes[:owned])

    def totals(self) -> Totals:
        u = self.state.levels[self.clock["head"], : len(self.patch.nodes)]
        own = totals(self.problem, self.state.system, u)
        if self.comm.size == 1:
            return own
        return Totals(*np.sum(self.comm.allgather(own), axis=0))

    def save(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """The numbers and the fields from which `restore` continues, on any number of ranks."""
        shape = self.problem.grid.shape if self.comm.rank == 0 else ()
        fields = {name: np.empty((DEPTH, *shape)) for name in self._fields}
        for name, age in itertools.product(fields, range(DEPTH)):
            fields[name][age] = self.field(name, age)
        owned = self.patch.nodes[: len(self.patch.weight)]
        fields |= {name: self._gather(v[: len(owned)], owned) for name, v in self._extras.items()}
        return {name: self.clock[name].item() for name in CARRIED}, fields

    def restore(self, numbers: dict[str, Any], fields: dict[str, Floats]) -> None:
        numbers = {"history": min(numbers["steps"], DEPTH)} | numbers  # older files lack it
        for name in CARRIED:
            self.clock[name] = numbers[name]
        for name, (columns, nodes, _) in self._fields.items():
            for age in range(DEPTH):
                whole = fields[name][age] if fields else None
                self.state.levels[age, columns] = self._scatter(whole, nodes)
        for name, values in self._extras.items():
            values[:] = self._scatter(fields.get(name), self.patch.nodes[: len(values)])
        if self.clock["kept_dt"]:
            self.engine.restore_jacobian(self.clock["kept_dt"])

    def _scatter(self, whole: Any, nodes: Ints) -> Floats:
        if self.comm.size == 1:
            return whole.ravel()[nodes]
        wanted = self.comm.gather(nodes)
        return self.comm.scatter(wanted and [whole.ravel()[some] for some in wanted])

    def _gather(self, values: Floats, nodes: Ints) -> Any:
        if len(nodes) == self.problem.grid.size and self.comm.size == 1:
            return values.reshape(self.problem.grid.shape).copy()
        parts = self.comm.gather((nodes, values))
        if parts is None:
            return None
        whole = np.zeros(self.problem.grid.size)
        for some, part in parts:
            whole[some] = part
        return whole.reshape(self.problem.grid.shape)
