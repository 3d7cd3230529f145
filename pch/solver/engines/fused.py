"""The compiled engine in 2-D and 3-D: Newton's method around FGMRES and the multigrid cycle."""

import math
from typing import NamedTuple

from pch.platform.jit import inlined, kernel
from pch.platform.jit.structs import Struct
from pch.solver.engines import SOLVE_LINEAR, EngineSetup, EntryPoint, WorkCounts, run_operation
from pch.solver.engines.callbacks import PythonCallbacks
from pch.solver.engines.fallback import Fallback
from pch.solver.engines.snes import SnesEngine
from pch.solver.linear.cycle import krylov
from pch.solver.linear.cycle.boxes import ghost_owners
from pch.solver.linear.cycle.building import build_cycle
from pch.solver.linear.cycle.defect import Defect, compile_defect, find_ghosts
from pch.solver.linear.cycle.hierarchy import is_applicable, is_exact
from pch.solver.linear.cycle.krylov import Krylov
from pch.solver.linear.cycle.layout import Cycle
from pch.solver.newton.conserving import Constraints, close_ledger, conserve_mass, find_constraints
from pch.solver.newton.damping import damping_factor
from pch.solver.newton.iteration import (
    check_convergence,
    evaluate_residual,
    forcing_term,
    needs_another,
    renew_jacobian,
)
from pch.solver.newton.state import Newton, NewtonStatus

# FGMRES's restart length, which is shorter on a large grid to save memory. The vectors of its basis
# take memory only once they are used.
RESTART, LARGE_GRID_RESTART = 20, 8
LARGE_GRID = 500_000  # nodes
# The relative tolerance of the error estimate's solve. It can be ten times that of PETSc's solvers,
# since a cycle treats the smooth error that matters as well as the rough one that fills the norm.
ESTIMATE_RTOL = 0.3


class _FusedWork(NamedTuple):
    """What this engine's kernel works on."""

    cycle: Cycle
    krylov: Krylov
    constraints: Constraints
    counts: WorkCounts
    use_cycle: bool  # if not, every step goes to the fallback
    fallback: EntryPoint
    newton: Newton


class FusedEngine:
    """An Engine for 2-D and 3-D boxes that is compiled as a whole, and assembles no matrix."""

    def __init__(self, setup: EngineSetup) -> None:
        mixture, builder, self.counts = setup.mixture, setup.builder, WorkCounts.zeros()
        self.newton = newton = setup.newton._replace(
            tolerances=setup.newton.tolerances.for_the_cycle()
        )
        self.steps_per_call = max(1, 200_000 // (setup.work + 500))
        self._fallback = Fallback(setup, self.counts, SnesEngine)
        self._callbacks = PythonCallbacks(self._fallback.solve, self._fallback.solve_linear)
        restart = RESTART if mixture.grid.size < LARGE_GRID else LARGE_GRID_RESTART
        extra_fields = krylov.extra_fields(newton.linearisation.parts[0])
        extra_fields *= mixture.is_plain and is_exact(mixture)
        cycle, start, self._struct = build_cycle(
            builder, setup.comm, newton.comm, 2 * restart + 1, extra_fields
        )
        defect = Defect()
        if not is_exact(mixture):
            owners = ghost_owners(mixture.grid, builder.patches[0], setup.comm)
            ghosts = find_ghosts(builder.patches, owners, setup.comm)
            defect, struct = compile_defect(cycle, builder, ghosts, newton.correction)
            self._struct.append(struct)
        solver = krylov.make_krylov(cycle, defect, start, restart, extra_fields)
        constraints = find_constraints(mixture, builder.patches)
        fused = Struct(
            _FusedWork(
                cycle,
                solver,
                constraints,
                self.counts,
                is_applicable(mixture),
                self._callbacks.entry,
                self.newton,
            )
        )
        self._struct.append(fused)
        self.entry = EntryPoint(fused.c_function(_run_operation, 0), fused.address)

    def restore_jacobian(self, dt: float) -> None:
        """Do nothing: this engine forms a new Jacobian in every step."""

    def raise_pending(self) -> None:
        self._callbacks.raise_pending()

    def close(self) -> None:
        self._fallback.close()
        self._struct = []  # their memory makes room for the last output


@inlined
def _linear_solve(fused: _FusedWork, newton: Newton, size: float, rtol: float) -> float:
    """Solve for the correction, and return the share of the residual left, or NaN on a stall.

    `size` is the residual's `krylov.norm`.
    """
    r, correction = newton.residuals, newton.correction
    linear_ratio, cycles = krylov.solve(fused.cycle, fused.krylov, r, size, rtol, correction)
    fused.counts.linear_iterations += cycles
    return linear_ratio


@inlined
def _iterate(fused: _FusedWork, newton: Newton) -> NewtonStatus:
    """Run Newton's method on the step, and make the laws exact once it has converged."""
    x, correction, attempt = newton.x.all, newton.correction.all, newton.attempt
    evaluate_residual(newton)
    size, status = 0.0, NewtonStatus.ITERATING
    while status == NewtonStatus.ITERATING:
        if newton.memory.kept_dt != attempt.dt or attempt.iteration == 0:
            renew_jacobian(newton)
            krylov.prepare(fused.cycle, fused.krylov, attempt.dt)
        before = size if attempt.iteration else krylov.norm(fused.cycle, newton.residuals)
        if not math.isfinite(before):
            return NewtonStatus.NOT_FINITE
        rtol = forcing_term(newton.tolerances, newton.memory, attempt)
        linear_ratio = _linear_solve(fused, newton, before, rtol)
        if math.isnan(linear_ratio):
            return NewtonStatus.STALLED
        fraction = damping_factor(newton)
        for k in range(len(x)):
            x[k] -= fraction * correction[k]
        evaluate_residual(newton)
        size = krylov.norm(fused.cycle, newton.residuals)
        status = check_convergence(newton, linear_ratio, size / (before + 1e-300))
        if status == NewtonStatus.CONVERGED and needs_another(newton):
            status = NewtonStatus.ITERATING
        if status == NewtonStatus.CONVERGED:
            conserve_mass(newton, fused.constraints)
        if status == NewtonStatus.CONVERGED and newton.tolerances.loose_relative:
            evaluate_residual(newton)
            if not close_ledger(newton, fused.constraints):
                size = krylov.norm(fused.cycle, newton.residuals)
                status = NewtonStatus.ITERATING
    return status


@kernel
def _run_operation(fused: _FusedWork, operation: int) -> int:
    """Carry out SOLVE_STEP or SOLVE_LINEAR, and return the status's value."""
    newton = fused.newton
    if newton.attempt.use_fallback:
        return run_operation(fused.fallback, operation).value
    if not fused.use_cycle:
        return NewtonStatus.STALLED.value
    if operation == SOLVE_LINEAR:
        size = krylov.norm(fused.cycle, newton.residuals)
        if math.isnan(_linear_solve(fused, newton, size, ESTIMATE_RTOL)):
            return run_operation(fused.fallback, SOLVE_LINEAR).value
        return NewtonStatus.CONVERGED.value
    return _iterate(fused, newton).value
