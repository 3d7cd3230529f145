"""The default engine: each step is a PETSc SNES solve with the assembled Jacobian."""

import math

from pch.platform.petsc import Mat, Options, Scope, Snes, Vec, petsc, translated
from pch.problem.grid import Grid
from pch.solver.engines import STATUSES, EngineSetup, WorkCounts
from pch.solver.engines.callbacks import PythonCallbacks
from pch.solver.engines.fallback import Fallback
from pch.solver.engines.snes_kernels import SnesKernels
from pch.solver.linear.cycle.hierarchy import is_applicable
from pch.solver.linear.ksp import Ksp, asks_for_a_preconditioner, petsc_method
from pch.solver.linear.preconditioner import Preconditioner
from pch.solver.newton import iteration
from pch.solver.newton.conserving import find_constraints
from pch.solver.newton.state import LEDGER_TOLERANCE, NewtonStatus
from pch.solver.petsc.algebra import Algebra

_OPTIONS: Options = {
    "snes_linesearch_type": "basic",  # `_damp` shortens the update where that is needed
    "snes_max_it": "100",
    "snes_atol": "0",
    "snes_rtol": "0",
}
_NOT_A_NUMBER = -4  # a SNES reason whose name differs between PETSc versions


class SnesEngine:
    """An Engine that runs PETSc's SNES, with pch's own damping and test of convergence."""

    def __init__(
        self, setup: EngineSetup, counts: WorkCounts | None = None, *, is_primary: bool = True
    ) -> None:
        """Set up PETSc's objects. Unless `is_primary`, this is another engine's fallback."""
        self.setup, grid, newton = setup, setup.mixture.grid, setup.newton
        self.counts = WorkCounts.zeros() if counts is None else counts
        self.steps_per_call = max(
            1, (300_000 if grid.dimension == 1 else 10_000) // (setup.work + 500)
        )
        self._callbacks = PythonCallbacks(self.solve, self.solve_linear)
        self.entry = self._callbacks.entry
        self._scope = scope = Scope()
        self._cycle: Preconditioner | None = None
        self._fallback = Fallback(setup, self.counts, SnesEngine)
        scope.callback(self._fallback.close)
        try:
            scope.add_options(setup.options)
            self._falls_back = is_primary and grid.dimension > 1 and not asks_for_a_preconditioner()
            with_cycle = self._falls_back and isinstance(grid, Grid)
            mixture, builder = setup.mixture, setup.builder
            self.algebra = Algebra(builder, setup.comm, scope, for_ilu=not with_cycle)
            if with_cycle:
                self._use_cycle = is_applicable(mixture)
                self._cycle = Preconditioner(builder, setup.comm, newton.comm, self.algebra.packing)
            self._create_solver()
            self._kernels = SnesKernels(
                self.newton, self.algebra, find_constraints(mixture, builder.patches)
            )
        except BaseException as error:  # PETSc crashes at exit on a Python PC that was left open
            self.close()
            if isinstance(error, petsc().Error):
                raise translated(error) from None
            raise
        self._update: Vec = None
        self._damps = False
        self._status, self._norm, self._first_norm = NewtonStatus.ITERATING, 0.0, 0.0

    def _create_solver(self) -> None:
        """Create the SNES and its KSP, and fit the tolerances to them and to users' options."""
        setup, scope, algebra, database = self.setup, self._scope, self.algebra, petsc().Options()
        scope.add_options(_OPTIONS)
        snes = self.snes = scope.own(petsc().SNES().create(setup.comm))
        snes.setFunction(self._residual, algebra.r)
        snes.setJacobian(self._jacobian, algebra.jacobian)
        snes.setConvergenceTest(self._converged)
        snes.setTolerances(stol=setup.newton.tolerances.stol)
        method = (
            self._cycle.method(scope)
            if self._cycle
            else petsc_method(setup.mixture, algebra, setup.comm, scope)
        )
        self.ksp = Ksp(scope.own(snes.getKSP()), method, algebra, scope)
        snes.setFromOptions()  # last, so that users' options win

        self._rtol, self._atol, stol, _ = snes.getTolerances()
        tolerances = setup.newton.tolerances._replace(stol=stol)
        if self._cycle:
            tolerances = tolerances.for_the_cycle()
        elif not self.ksp.is_exact:
            tolerances = tolerances._replace(ledger=LEDGER_TOLERANCE)
        if database.hasName("snes_stol") or self._rtol or self._atol:  # only the user's tests count
            tolerances = tolerances._replace(ledger=math.inf, loose_relative=0.0)
        self.newton = setup.newton._replace(tolerances=tolerances)
        # A kept Jacobian would fail PETSc's comparison with finite differences.
        self._always_renew = database.hasName("snes_test_jacobian")
        # LU loses the mass too, on thin cells.
        self._loses_mass = not self.ksp.is_exact or setup.mixture.grid.dimension > 1
        self._loses_mass |= bool(tolerances.loose_relative)

    def restore_jacobian(self, dt: float) -> None:
        if self._cycle:  # then each step forms a new one
            return
        if not self.ksp.is_exact:
            self._scale_rows(dt)
        self.algebra.assemble(lambda: self._kernels.fill(dt))

    def raise_pending(self) -> None:
        try:
            self._callbacks.raise_pending()
        except petsc().Error as error:
            raise translated(error) from None

    def close(self) -> None:
        self._scope.close()

    def _scale_rows(self, dt: float) -> None:
        """Give all rows one unit, since Krylov methods minimise a norm of the residual."""
        systems = self.newton.scheme.systems
        scales = [self._kernels.equation_scales(k, dt) for k in range(len(systems))]
        factors = [s.scale * f for s, own in zip(systems, scales, strict=True) for f in (1, *own)]
        # Galerkin products need one factor for all rows of a kind.
        self.algebra.weigh_rows(factors, self._cycle.stiff_rows(dt) if self._cycle else [])

    def solve(self) -> NewtonStatus:
        """Carry out SOLVE_STEP. Return STALLED if the fallback should try the step."""
        if self.newton.attempt.use_fallback and self._falls_back:
            return self._fallback.solve()
        if self._cycle:
            if not self._use_cycle:
                return NewtonStatus.STALLED
            iteration.discard_jacobian(self.newton.memory)
        status = self._iterate()
        is_loose = self.newton.tolerances.loose_relative
        while is_loose and status == NewtonStatus.CONVERGED and not self._kernels.close_ledger():
            status = self._iterate()
        stalled = self._falls_back and status == NewtonStatus.LINEAR_SOLVE_FAILED
        return NewtonStatus.STALLED if stalled else status

    def solve_linear(self) -> NewtonStatus:
        """Carry out SOLVE_LINEAR, with the fallback if this engine's KSP does not converge."""
        if self.newton.attempt.use_fallback and self._falls_back:
            return self._fallback.solve_linear()
        algebra = self.algebra
        self._kernels.pack_residuals(algebra.spare.array)
        if self.ksp.solve_roughly(algebra.spare, algebra.r):
            self._kernels.unpack_correction(algebra.with_ghosts(algebra.r))
            return NewtonStatus.CONVERGED
        return (
            self._fallback.solve_linear() if self._falls_back else NewtonStatus.LINEAR_SOLVE_FAILED
        )

    def _iterate(self) -> NewtonStatus:
        """Run one SNES solve from `newton.x`, and make the mass exact if it may not be."""
        newton, algebra = self.newton, self.algebra
        if not self.ksp.is_exact:
            self._scale_rows(newton.attempt.dt)
        always = newton.tolerances.has_edges or newton.tolerances.tests_p
        if not self._damps and (always or newton.attempt.safeguarded):
            self._damps = True
            self.snes.setLineSearchPreCheck(self._damp)  # for good: 3.18 crashes on unsetting it
        self._status = NewtonStatus.ITERATING
        self._kernels.pack_guess(algebra.x.array)
        self.snes.solve(None, algebra.x)
        self.counts.linear_iterations += self.snes.getLinearSolveIterations()
        if self._status == NewtonStatus.ITERATING:  # PETSc ended the iteration by itself
            reason = self.snes.getConvergedReason()
            if reason == self.snes.ConvergedReason.DIVERGED_LINEAR_SOLVE:
                return NewtonStatus.LINEAR_SOLVE_FAILED
            return NewtonStatus.NOT_FINITE if reason == _NOT_A_NUMBER else NewtonStatus.TOO_SLOW
        if self._loses_mass and self._status == NewtonStatus.CONVERGED:
            self._kernels.conserve_mass()
        return self._status

    def _residual(self, _: Snes, x: Vec, r: Vec) -> None:
        self._kernels.evaluate_residual(self.algebra.with_ghosts(x), r.array)

    def _jacobian(self, _: Snes, x: Vec, operator: Mat, matrix: Mat) -> None:
        """Assemble the Jacobian if a new one is due, and set the next linear solve's tolerance."""
        newton = self.newton
        if self._always_renew:
            iteration.discard_jacobian(newton.memory)
        if newton.memory.kept_dt != newton.attempt.dt:  # or PETSc keeps its factors too
            self.algebra.assemble(self._kernels.renew_jacobian)
            if self._cycle:
                self._cycle.prepare(newton.attempt.dt)
        if self._cycle:
            self.ksp.set_rtol(
                iteration.forcing_term(newton.tolerances, newton.memory, newton.attempt)
            )
        if operator != matrix:
            operator.assemble()

    def _damp(self, _: Vec, update: Vec) -> bool:
        """Damp the update, and tell SNES whether that may have changed it."""
        self._kernels.damp(self.algebra.with_ghosts(update), update.array)
        return bool(self.newton.attempt.damped)

    def _converged(self, snes: Snes, count: int, norms: tuple[float, float, float]) -> int:
        """Return SNES's reason to stop, or 0 to go on. `norms` ends with the residual's."""
        before, self._norm = self._norm, norms[2]
        if count == 0:
            self._first_norm = self._norm
            return 0
        if self._update is None:  # SNES makes it in its first solve
            self._update = self._scope.own(snes.getSolutionUpdate())
        linear_ratio = self.ksp.linear_ratio(before)
        status = self._kernels.check_convergence(
            self._update.array, linear_ratio, self._norm / (before + 1e-300)
        )
        if status == NewtonStatus.CONVERGED and linear_ratio and self._kernels.needs_another():
            status = NewtonStatus.ITERATING
        self._status, reasons = STATUSES[status], snes.ConvergedReason
        if status == NewtonStatus.CONVERGED:
            return reasons.CONVERGED_SNORM_RELATIVE
        if self._norm < max(self._atol, self._rtol * self._first_norm):  # only if the user set them
            self._status = NewtonStatus.CONVERGED
            return reasons.CONVERGED_FNORM_RELATIVE
        return 0 if status == NewtonStatus.ITERATING else reasons.DIVERGED_MAX_IT
