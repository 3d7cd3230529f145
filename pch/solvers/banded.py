"""The 1-D engine: Newton, the linear solve and many steps in one compiled call."""

from typing import NamedTuple

import numpy as np

from pch.jit import Floats, inlined, inner, kernel
from pch.model.problem import Problem
from pch.scheme.equations import Matrix, constant_entries, jacobian, varying_positions
from pch.solvers import control, newton, tridiagonal
from pch.solvers.predictor import pose_error
from pch.solvers.state import State


class _Parts(NamedTuple):
    state: State
    matrix: Matrix
    band: tridiagonal.Band
    trial: Floats  # unknowns and residuals for the line search


class BandedEngine:
    def __init__(self, problem: Problem, state: State) -> None:
        bordered = problem.grid.periodic[0] or problem.wall.theta == "own"
        values, band = tridiagonal.make_band(len(state.x), bordered)
        rows, columns, constants = constant_entries(state.system)
        values += np.bincount(tridiagonal.slots(band, rows, columns), constants, len(values))
        slots = tridiagonal.slots(band, *varying_positions(state.system)).astype(np.uint32)
        n = len(state.diagonal)
        matrix = Matrix(values, slots, values[slots[n : 2 * n]])
        self.state, self.parts = state, _Parts(state, matrix, band, np.zeros((2, len(state.x))))
        self.attempts = max(1, 2_000_000 // (n + 50))  # about 30 ms, so that signals are heard

    def restore_jacobian(self, dt: float) -> None:
        jacobian(self.state.system, self.state.diagonal, dt, self.parts.matrix)
        tridiagonal.factor(self.parts.band)

    def advance(self, target: float) -> int:
        return _advance(self.parts, target, self.attempts)

    def close(self) -> None:
        """It holds nothing but arrays."""


@inner
def _search(state: State, trial: Floats, before: float, fraction: float) -> float:
    x, update = state.x, state.r
    newton.measure_update(state, x, update)
    for _ in range(newton.HALVINGS):
        for i in range(len(x)):
            trial[0, i] = x[i] - fraction * update[i]
        newton.evaluate(state, trial[0], trial[1])
        if newton.is_descent(state, before, newton.squared_norm(state, trial[1]), fraction):
            break
        fraction /= 2
    return fraction


@inner
def _solve(parts: _Parts) -> int:
    state = parts.state
    x, r = state.x, state.r
    careful, verdict = newton.is_careful(state), newton.GO_ON
    while verdict == newton.GO_ON:
        newton.evaluate(state, x, r)
        before = newton.squared_norm(state, r) if careful else 0.0
        if newton.renew_jacobian(state, parts.matrix):
            tridiagonal.factor(parts.band)
        tridiagonal.solve(parts.band, r)
        fraction = newton.room(state, x, r)
        if careful:
            fraction = _search(state, parts.trial, before, fraction)
        for i in range(len(x)):
            x[i] -= fraction * r[i]
        state.clock[0]["damped"] = fraction < 1
        newton.measure_update(state, x, r)
        verdict = newton.judge(state)
    return verdict


@inner
def _smooth(parts: _Parts) -> int:
    tridiagonal.solve(parts.band, parts.state.r)
    return newton.CONVERGED


@inner
def _share(parts: _Parts) -> None:
    """One patch is the whole grid."""


_march = inlined(control.march)


@kernel
def _advance(parts: _Parts, target: float, attempts: int) -> int:
    return _march(
        parts,
        parts.state,
        target,
        attempts,
        _solve,
        _smooth,
        _share,
        control.propose,
        pose_error,
        control.measure,
        control.decide,
    )
