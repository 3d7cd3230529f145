"""The default engine: each step is a PETSc SNES solve with the assembled Jacobian."""

import math

from pch.platform.petsc import Mat, Options, Scope, Snes, Vec, petsc, translated
from pch.problem.grid import Grid
from pch.solver.engines import STATUSES, EngineSetup, WorkCounts
from pch.solver.engines.callbacks import PythonCallbacks
from pch.solver.engines.fallback import Fallback
from pch.solver.engines.snes_kernels import Kernels
from pch.solver.linear.cycle.hierarchy import suits
from pch.solver.linear.ksp import Ksp, asks_for_a_preconditioner, petscs_own
from pch.solver.linear.preconditioner import Preconditioner
from pch.solver.newton import iteration
from pch.solver.newton.conserving import find_constraints
from pch.solver.newton.state import LEDGER, NewtonStatus
from pch.solver.petsc.algebra import Algebra
from pch.solver.scheme.norms import find_stiff_rows, weigh

_OPTIONS: Options = {
    "snes_linesearch_type": "basic",  # `shorten` damps the update where that is needed
    "snes_max_it": "100",
    "snes_atol": "0",
    "snes_rtol": "0",
}
_NOT_A_NUMBER = -4  # a SNES reason whose name differs between PETSc versions


class SnesEngine:
    def __init__(
        self, setup: EngineSetup, counts: WorkCounts | None = None, *, usual: bool = True
    ) -> None:
        """Unless `usual`, it is another engine's fallback."""
        self.setup, grid, newton = setup, setup.problem.grid, setup.newton
        self.counts = WorkCounts.zeros() if counts is None else counts
        self.attempts = max(1, (300_000 if grid.dimension == 1 else 10_000) // (grid.size + 500))
        self._callbacks = PythonCallbacks(self.solve, self.correct)
        self.entry = self._callbacks.entry
        self._scope = scope = Scope()
        self._cycle: Preconditioner | None = None
        self._fallback = Fallback(setup, self.counts, SnesEngine)
        scope.callback(self._fallback.close)
        try:
            scope.add_options(setup.options)
            self._falls_back = usual and grid.dimension > 1 and not asks_for_a_preconditioner()
            with_cycle = self._falls_back and isinstance(grid, Grid)
            self.algebra = Algebra(
                grid, setup.patch, newton.system, setup.comm, scope, for_ilu=not with_cycle
            )
            if with_cycle:
                self._suits, self._stiff = suits(setup.problem), find_stiff_rows(newton.system)
                self._cycle = Preconditioner(
                    setup.problem,
                    setup.patch,
                    setup.comm,
                    newton.comm,
                    newton.kept,
                    self.algebra.packing,
                )
            self._create_solver()
            self._kernels = Kernels(
                self.newton, self.algebra, find_constraints(setup.problem, setup.patch)
            )
        except BaseException as error:  # PETSc crashes at exit on a Python PC that was left open
            self.close()
            if isinstance(error, petsc().Error):
                raise translated(error) from None
            raise
        self._update: Vec = None
        self._shortening = False
        self._status, self._norm, self._first_norm = NewtonStatus.GO_ON, 0.0, 0.0

    def _create_solver(self) -> None:
        setup, scope, algebra, database = self.setup, self._scope, self.algebra, petsc().Options()
        scope.add_options(_OPTIONS)
        snes = self.snes = scope.own(petsc().SNES().create(setup.comm))
        snes.setFunction(self._residual, algebra.r)
        snes.setJacobian(self._jacobian, algebra.jacobian)
        snes.setConvergenceTest(self._converged)
        snes.setTolerances(stol=setup.newton.limits.tolerance)
        method = (
            self._cycle.method(scope)
            if self._cycle
            else petscs_own(setup.problem, algebra, setup.comm, scope)
        )
        self.ksp = Ksp(scope.own(snes.getKSP()), method, algebra, scope)
        snes.setFromOptions()  # last, so that users' options win

        self._rtol, self._atol, tolerance, _ = snes.getTolerances()
        limits = setup.newton.limits._replace(tolerance=tolerance)
        if self._cycle:
            limits = limits.for_the_cycle()
        elif not self.ksp.is_exact:
            limits = limits._replace(ledger=LEDGER)
        if database.hasName("snes_stol") or self._rtol or self._atol:  # the user's alone count
            limits = limits._replace(ledger=math.inf, relative=0.0)
        self.newton = setup.newton._replace(limits=limits)
        # A kept Jacobian would fail PETSc's comparison with finite differences.
        self._always_renew = database.hasName("snes_test_jacobian")
        # LU loses the mass too, on thin cells.
        self._loses_mass = not self.ksp.is_exact or setup.problem.grid.dimension > 1

    def restore_jacobian(self, dt: float) -> None:
        if self._cycle:  # then each step forms a new one
            return
        if not self.ksp.is_exact:
            self._balance(dt)
        self.algebra.assemble(lambda: self._kernels.fill(dt))

    def raise_pending(self) -> None:
        try:
            self._callbacks.raise_pending()
        except petsc().Error as error:
            raise translated(error) from None

    def close(self) -> None:
        self._scope.close()

    def _balance(self, dt: float) -> None:
        """Krylov methods minimise a norm of the residual, so its rows need one unit."""
        system, stiff = self.newton.system, None
        if self._cycle:  # Galerkin products need one factor for all rows of a kind
            weigh(stiff := self._stiff, system.bulk.gamma, system.bulk.mobility, system.finest, dt)
        self.algebra.weigh_rows(*self._kernels.balance(dt), stiff)

    def solve(self) -> NewtonStatus:
        if self.newton.attempt.again and self._falls_back:
            return self._fallback.solve()
        if self._cycle:
            if not self._suits:
                return NewtonStatus.STALLED
            iteration.discard_jacobian(self.newton.memory)
        status = self._iterate()
        is_rough = status == NewtonStatus.CONVERGED and self._cycle and self.newton.limits.relative
        if is_rough and not self._kernels.close_ledger():
            status = self._iterate()
        stalled = self._falls_back and status == NewtonStatus.LINEAR_SOLVE
        return NewtonStatus.STALLED if stalled else status

    def correct(self) -> NewtonStatus:
        if self.newton.attempt.again and self._falls_back:
            return self._fallback.correct()
        algebra = self.algebra
        self._kernels.pose(algebra.spare.array)
        if self.ksp.solve_roughly(algebra.spare, algebra.r):
            self._kernels.take(algebra.with_ghosts(algebra.r))
            return NewtonStatus.CONVERGED
        return self._fallback.correct() if self._falls_back else NewtonStatus.LINEAR_SOLVE

    def _iterate(self) -> NewtonStatus:
        newton, algebra = self.newton, self.algebra
        if not self.ksp.is_exact:
            self._balance(newton.attempt.dt)
        if not self._shortening and (newton.limits.has_edges or newton.attempt.careful):
            self._shortening = True
            self.snes.setLineSearchPreCheck(self._shorten)  # for good: 3.18 crashes on unsetting it
        self._status = NewtonStatus.GO_ON
        self._kernels.guess(algebra.x.array)
        self.snes.solve(None, algebra.x)
        self.counts.linear_iterations += self.snes.getLinearSolveIterations()
        if self._status == NewtonStatus.GO_ON:  # PETSc ended the iteration by itself
            reason = self.snes.getConvergedReason()
            if reason == self.snes.ConvergedReason.DIVERGED_LINEAR_SOLVE:
                return NewtonStatus.LINEAR_SOLVE
            return NewtonStatus.NOT_FINITE if reason == _NOT_A_NUMBER else NewtonStatus.TOO_SLOW
        if self._loses_mass and self._status == NewtonStatus.CONVERGED:
            self._kernels.conserve()
        return self._status

    def _residual(self, _: Snes, x: Vec, r: Vec) -> None:
        self._kernels.evaluate(self.algebra.with_ghosts(x), r.array)

    def _jacobian(self, _: Snes, x: Vec, operator: Mat, matrix: Mat) -> None:
        newton = self.newton
        if self._always_renew:
            iteration.discard_jacobian(newton.memory)
        if newton.memory.kept_dt != newton.attempt.dt:  # else it keeps its factors too
            self.algebra.assemble(self._kernels.refill)
            if self._cycle:
                self._cycle.prepare(newton.attempt.dt)
        if self._cycle:
            self.ksp.ask_for(iteration.forcing_term(newton.limits, newton.memory, newton.attempt))
        if operator != matrix:
            operator.assemble()

    def _shorten(self, _: Vec, update: Vec) -> bool:
        fraction = self._kernels.shorten(self.algebra.with_ghosts(update))
        update.scale(fraction)
        return fraction < 1

    def _converged(self, snes: Snes, count: int, norms: tuple[float, float, float]) -> int:
        before, self._norm = self._norm, norms[2]
        if count == 0:
            self._first_norm = self._norm
            return 0
        if self._update is None:  # SNES makes it in its first solve
            self._update = self._scope.own(snes.getSolutionUpdate())
        unsolved = self.ksp.unsolved(before)
        status = self._kernels.check_convergence(
            self._update.array, unsolved, self._norm / (before + 1e-300)
        )
        self._status, reasons = STATUSES[status], snes.ConvergedReason
        if status == NewtonStatus.CONVERGED:
            return reasons.CONVERGED_SNORM_RELATIVE
        if self._norm < max(self._atol, self._rtol * self._first_norm):  # only if the user set them
            self._status = NewtonStatus.CONVERGED
            return reasons.CONVERGED_FNORM_RELATIVE
        return 0 if status == NewtonStatus.GO_ON else reasons.DIVERGED_MAX_IT
