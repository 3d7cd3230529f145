"""The default engine: each step is a PETSc SNES solve with the assembled Jacobian."""

import contextlib
import math
from typing import Any

import numpy as np

from pch.jit import direct
from pch.model.problem import Problem
from pch.parallel import Comm
from pch.petsc.library import Options, options_beneath, petsc, translated
from pch.scheme.equations import balance, jacobian
from pch.scheme.invariants import restore_conserved
from pch.scheme.patch import Patch
from pch.solvers import control, multigrid, newton
from pch.solvers.algebra import Algebra
from pch.solvers.predictor import pose_error
from pch.solvers.state import SUMS, State

_NEWTON: Options = {
    "snes_linesearch_type": "basic",  # `_shorten` damps the update where that is needed
    "snes_max_it": "100",
    "snes_atol": "0",
    "snes_rtol": "0",
}
_DIRECT: Options = {
    "ksp_type": "preonly",
    "pc_type": "lu",
    "pc_factor_mat_ordering_type": "natural",
    "pc_factor_zeropivot": "1e-300",  # pivots scale with the grid and Δt
}
_OTHER: Options = {
    "ksp_max_it": "10000",
    "ksp_rtol": "1e-5",
    "ksp_gmres_restart": "30",
    "pc_factor_zeropivot": "1e-300",
}
_FACTORS = ("lu", "cholesky")
ESTIMATE_TOLERANCE = 0.1
REFINEMENTS = 100
_NOT_A_NUMBER = -4  # a SNES reason whose name differs between PETSc versions


class SnesEngine:
    def __init__(
        self, problem: Problem, patch: Patch, state: State, comm: Comm, options: Options
    ) -> None:
        self.problem, self.patch, self.state, self.comm = problem, patch, state, comm
        grid = problem.grid  # about 30 ms of steps at a time, so that signals are heard
        self.attempts = max(1, (300_000 if grid.dimension == 1 else 10_000) // (grid.size + 500))
        self._clock = state.clock[0]
        self._bind = direct(state)
        self._evaluate = self._bind(newton.evaluate, state.x, state.r)
        self._measure_update = self._bind(newton.measure_update, state.x, state.r)
        self._measure_defect = self._bind(newton.measure_defect)
        self._judge = self._bind(newton.judge)
        self._hooks = (
            SnesEngine._solve,
            SnesEngine._smooth,
            SnesEngine._share,
            self._bind(control.propose, 0.0),
            self._bind(pose_error),
            self._bind(control.measure, False),
            self._bind(control.decide, 0),
        )
        self._cleanup = contextlib.ExitStack()
        try:
            self._cleanup.enter_context(options_beneath(options))
            self.algebra = Algebra(problem, patch, state, comm, self._own)
            self._create_solver()
        except petsc().Error as error:
            self.close()
            raise translated(error) from None

    def _own(self, thing: Any) -> Any:
        """Destroy it on `close`: left to the garbage collector, PETSc's objects pile up."""
        self._cleanup.callback(thing.destroy)
        return thing

    def _create_solver(self) -> None:
        PETSc, grid, algebra = petsc(), self.problem.grid, self.algebra
        database = PETSc.Options()
        defaults = _NEWTON | (
            _DIRECT if grid.dimension == 1 else multigrid.options(grid, self.comm)
        )
        if database.getString("pc_type", "mg") != "mg":  # the user's own preconditioner
            factored = database.getString("pc_type") in _FACTORS
            defaults |= _OTHER | {"ksp_type": "preonly" if factored else "gmres"}
        self._cleanup.enter_context(options_beneath(defaults))

        snes = self.snes = self._own(PETSc.SNES().create(self.comm))
        snes.setFunction(self._residual, algebra.r)
        snes.setJacobian(self._jacobian, algebra.jacobian)
        snes.setConvergenceTest(self._converged)
        snes.setTolerances(stol=self._clock["newton_tolerance"])
        self.ksp = self._own(snes.getKSP())
        self.ksp.setTolerances(atol=1e-300)
        if grid.dimension > 1 and database.getString("pc_type") == "mg":
            levels = multigrid.interpolations(grid, self.patch.keys[algebra.owned], self.comm)[::-1]
            pc = self._own(self.ksp.getPC())
            pc.setType("mg")
            pc.setMGLevels(len(levels) + 1)
            for number, interpolation in enumerate(levels, start=1):
                pc.setMGInterpolation(number, self._own(interpolation))
        snes.setFromOptions()  # last, so that users' options win

        self._renew_jacobian = self._bind(newton.renew_jacobian, algebra.matrix)
        self._update: Any = None
        factored = self._own(self.ksp.getPC()).getType() in _FACTORS
        self._exact = factored and self.ksp.getType() == "preonly"
        self._rtol, self._atol, self._clock["newton_tolerance"], _ = snes.getTolerances()
        self._guards_ledger = not database.hasName("snes_stol")
        # A kept Jacobian would fail PETSc's comparison with finite differences.
        self._always_renew = database.hasName("snes_test_jacobian")
        self._shortening = False
        self._has_edges = bool(self.problem.potential.edges or self.problem.wall_potential.edges)
        self._verdict, self._norm, self._first_norm = newton.GO_ON, 0.0, 0.0

    def restore_jacobian(self, dt: float) -> None:
        self._balance(dt)
        with self.algebra.filling():
            jacobian(self.state.system, self.state.diagonal, dt, self.algebra.matrix)

    def _balance(self, dt: float) -> None:
        """Krylov methods minimise a norm of the residual, so its rows need one unit."""
        if not self._exact:
            self.algebra.balance(balance(self.state.system, dt))

    def advance(self, target: float) -> int:
        try:
            return control.march(self, self.state, target, self.attempts, *self._hooks)
        except petsc().Error as error:
            raise translated(error) from None

    def close(self) -> None:
        self._cleanup.close()

    def _solve(self) -> int:
        algebra = self.algebra
        self._balance(self._clock["dt"])
        if not self._shortening and (self._clock["retries"] or self._has_edges):
            self._shortening = True  # for good: petsc4py 3.18 crashes once this is unset
            self.snes.setLineSearchPreCheck(self._shorten)
        self._verdict = newton.GO_ON
        algebra.to_global()
        self.snes.solve(None, algebra.x)
        self._clock["linear_iterations"] += self.snes.getLinearSolveIterations()
        if self._verdict == newton.GO_ON:  # PETSc ended the iteration by itself
            reason, names = self.snes.getConvergedReason(), self.snes.ConvergedReason
            if reason == names.DIVERGED_LINEAR_SOLVE:
                return newton.LINEAR_SOLVE
            return newton.NOT_FINITE if reason == _NOT_A_NUMBER else newton.TOO_SLOW
        rounded = not self._exact or self.problem.grid.dimension > 1  # LU too, on thin cells
        if rounded and self._verdict == newton.CONVERGED:
            self._conserve()
        return self._verdict

    def _residual(self, _: Any, x: Any, r: Any) -> None:
        self.algebra.to_local(x)
        self._evaluate(self.state, self.state.x, self.state.r)
        self.algebra.write(r, self.state.r)

    def _jacobian(self, _: Any, x: Any, operator: Any, matrix: Any) -> None:
        if self._always_renew:
            self._clock["kept_dt"] = 0.0
        self._clock["fresh"] = False
        if self._clock["kept_dt"] != self._clock["dt"]:  # left untouched, it keeps its factors
            with self.algebra.filling():
                self._renew_jacobian(self.state, self.algebra.matrix)
        if operator != matrix:
            operator.assemble()

    def _converged(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        before, self._norm = self._norm, norms[2]
        if iteration == 0:
            self._first_norm = self._norm
            return 0
        if self._update is None:  # SNES makes it in its first solve
            self._update = self._own(snes.getSolutionUpdate())
        if not self._exact:
            self._clock["inexact"] = self._unsolved(before)
            if self._guards_ledger:
                self._measure_defect(self.state)
        self._measure_update(self.state, self.state.x, self.algebra.read(self._update))
        self._share()
        self._verdict = self._judge(self.state)
        reasons = snes.ConvergedReason
        if self._verdict == newton.CONVERGED:
            return reasons.CONVERGED_SNORM_RELATIVE
        if self._norm < max(self._atol, self._rtol * self._first_norm):  # only if the user set them
            self._verdict = newton.CONVERGED
            return reasons.CONVERGED_FNORM_RELATIVE
        return 0 if self._verdict == newton.GO_ON else reasons.DIVERGED_MAX_IT

    def _unsolved(self, before: float) -> float:
        """What the last Krylov solve left of a residual of that norm."""
        ksp, reason = self.ksp, self.ksp.getConvergedReason()
        if reason < 0:  # only if the user told SNES to go on
            return math.inf
        if reason == ksp.ConvergedReason.CONVERGED_ITS:  # nothing was tested
            return 0.49
        if ksp.getNormType() == ksp.NormType.UNPRECONDITIONED:
            return ksp.getResidualNorm() / (before + 1e-300)
        return ksp.rtol

    def _shorten(self, x: Any, update: Any) -> bool:
        """Keep V inside F's domain and, on a retry, search along the update."""
        state, algebra = self.state, self.algebra
        fraction = min(self.comm.allgather(newton.room(state, state.x, algebra.read(update))))
        if newton.is_careful(state):
            self._measure_update(state, state.x, algebra.read(update))
            self._share()
            before = self._total(newton.squared_norm(state, state.r))
            for _ in range(newton.HALVINGS):
                algebra.trial.waxpy(-fraction, update, x)
                self._residual(None, algebra.trial, algebra.trial)
                after = self._total(newton.squared_norm(state, state.r))
                if newton.is_descent(state, before, after, fraction):
                    break
                fraction /= 2
        update.scale(fraction)
        self._clock["damped"] = fraction < 1
        return fraction < 1

    def _smooth(self) -> int:
        algebra, ksp, rtol = self.algebra, self.ksp, self.ksp.rtol
        algebra.write(algebra.trial, self.state.r)
        ksp.rtol = ESTIMATE_TOLERANCE
        ksp.solve(algebra.trial, algebra.r)
        reason = ksp.getConvergedReason()
        if reason == ksp.ConvergedReason.CONVERGED_ITS and not self._exact:
            reason = self._refine(algebra.trial, algebra.r)
        ksp.rtol = rtol
        self.state.r[:] = algebra.read(algebra.r)
        return newton.CONVERGED if reason > 0 else newton.LINEAR_SOLVE

    def _refine(self, given: Any, solution: Any) -> bool:
        """Iterate a solver that tests nothing itself, such as `-ksp_type preonly -pc_type ilu`."""
        left, more = given.duplicate(), given.duplicate()
        with contextlib.ExitStack() as scratch:
            scratch.callback(left.destroy)
            scratch.callback(more.destroy)
            for _ in range(REFINEMENTS):
                self.algebra.jacobian.mult(solution, left)
                left.aypx(-1.0, given)
                if left.norm() <= ESTIMATE_TOLERANCE * given.norm():
                    return True
                self.ksp.solve(left, more)
                solution.axpy(1.0, more)
        return False

    def _share(self) -> None:
        if self.comm.size > 1:
            tally = self.state.tally
            tallies = np.empty((self.comm.size, len(tally)))
            self.comm.Allgather(tally, tallies)
            tally[:SUMS], tally[SUMS:] = tallies[:, :SUMS].sum(0), tallies[:, SUMS:].max(0)

    def _conserve(self) -> None:
        """Take out the part of an inexact linear solve's error that would change the mass."""
        change = self.state.x[1 : 2 * len(self.patch.nodes) : 2]
        restore_conserved(self.problem.wall, self.patch, change, self._total)

    def _total(self, values: Any) -> Any:
        return sum(self.comm.allgather(values))
