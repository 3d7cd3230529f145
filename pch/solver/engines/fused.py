"""The compiled engine in 2-D and 3-D: Newton's method around FGMRES and the multigrid cycle."""

import math
from typing import NamedTuple

from pch.platform.jit import inlined, kernel
from pch.platform.jit.structs import Struct
from pch.solver.engines import CORRECT, EngineSetup, EntryPoint, WorkCounts, perform
from pch.solver.engines.callbacks import PythonCallbacks
from pch.solver.engines.fallback import Fallback
from pch.solver.engines.snes import SnesEngine
from pch.solver.linear.cycle import krylov, vcycle
from pch.solver.linear.cycle.hierarchy import make_cycle, suits
from pch.solver.linear.cycle.krylov import Krylov
from pch.solver.linear.cycle.layout import Cycle
from pch.solver.linear.ksp import ROUGHLY
from pch.solver.newton.conserving import Constraints, close_ledger, conserve, find_constraints
from pch.solver.newton.damping import shorten
from pch.solver.newton.iteration import check_convergence, evaluate, forcing_term, renew_jacobian
from pch.solver.newton.state import Newton, NewtonStatus
from pch.solver.scheme.norms import find_stiff_rows

# FGMRES's basis. Its vectors take memory only once they are used.
RESTART, LEAN_RESTART = 20, 8
LEAN_FROM = 500_000  # nodes


class Fused(NamedTuple):
    cycle: Cycle
    krylov: Krylov
    constraints: Constraints
    counts: WorkCounts
    suits: bool  # else every step goes to the fallback
    fallback: EntryPoint
    newton: Newton


class FusedEngine:
    def __init__(self, setup: EngineSetup) -> None:
        problem, newton, self.counts = setup.problem, setup.newton, WorkCounts.zeros()
        self.newton = newton._replace(limits=newton.limits.for_the_cycle())
        self.attempts = max(1, 200_000 // (problem.grid.size + 500))
        self._fallback = Fallback(setup, self.counts, SnesEngine)
        self._callbacks = PythonCallbacks(self._fallback.solve, self._fallback.correct)
        restart = RESTART if problem.grid.size < LEAN_FROM else LEAN_RESTART
        stiff = find_stiff_rows(newton.system)
        room = 2 * restart + 1, krylov.extra_fields(newton.kept)
        cycle, start = make_cycle(
            problem, setup.patch, setup.comm, newton.comm, newton.kept, stiff.nodes, *room
        )
        solver = krylov.make_krylov(cycle, stiff, start, restart)
        constraints = find_constraints(problem, setup.patch)
        fused = Struct(
            Fused(
                cycle,
                solver,
                constraints,
                self.counts,
                suits(problem),
                self._callbacks.entry,
                self.newton,
            )
        )
        self._struct: tuple[Struct, ...] = vcycle.link(cycle), fused
        self.entry = EntryPoint(fused.c_function(_perform, 0), fused.address)

    def restore_jacobian(self, dt: float) -> None:
        """It forms a new one in every step."""

    def raise_pending(self) -> None:
        self._callbacks.raise_pending()

    def close(self) -> None:
        self._fallback.close()
        self._struct = ()  # their memory makes room for the last output


@inlined
def _linear_solve(fused: Fused, newton: Newton, size: float, wanted: float) -> float:
    r, correction = newton.residuals, newton.correction
    unsolved, cycles = krylov.solve(fused.cycle, fused.krylov, r, size, wanted, correction)
    fused.counts.linear_iterations += cycles
    return unsolved


@inlined
def _iterate(fused: Fused, newton: Newton) -> NewtonStatus:
    x, correction, attempt = newton.x.all, newton.correction.all, newton.attempt
    evaluate(newton)
    size, status = 0.0, NewtonStatus.GO_ON
    while status == NewtonStatus.GO_ON:
        if newton.memory.kept_dt != attempt.dt or attempt.iteration == 0:
            renew_jacobian(newton)
            krylov.prepare(fused.cycle, fused.krylov, attempt.dt)
        before = (
            size if attempt.iteration else krylov.norm(fused.cycle, fused.krylov, newton.residuals)
        )
        if not math.isfinite(before):
            return NewtonStatus.NOT_FINITE
        wanted = forcing_term(newton.limits, newton.memory, attempt)
        unsolved = _linear_solve(fused, newton, before, wanted)
        if math.isnan(unsolved):
            return NewtonStatus.STALLED
        fraction = shorten(newton)
        for k in range(len(x)):
            x[k] -= fraction * correction[k]
        evaluate(newton)
        size = krylov.norm(fused.cycle, fused.krylov, newton.residuals)
        status = check_convergence(newton, unsolved, size / (before + 1e-300))
        if status == NewtonStatus.CONVERGED:
            conserve(newton, fused.constraints)
        if status == NewtonStatus.CONVERGED and newton.limits.relative:
            evaluate(newton)
            if not close_ledger(newton, fused.constraints):
                size = krylov.norm(fused.cycle, fused.krylov, newton.residuals)
                status = NewtonStatus.GO_ON
    return status


@kernel
def _perform(fused: Fused, operation: int) -> int:
    newton = fused.newton
    if newton.attempt.again:
        return perform(fused.fallback, operation).value
    if not fused.suits:
        return NewtonStatus.STALLED.value
    if operation == CORRECT:
        size = krylov.norm(fused.cycle, fused.krylov, newton.residuals)
        if math.isnan(_linear_solve(fused, newton, size, ROUGHLY)):
            return perform(fused.fallback, CORRECT).value
        return NewtonStatus.CONVERGED.value
    return _iterate(fused, newton).value
