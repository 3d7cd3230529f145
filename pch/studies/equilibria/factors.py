"""Sparse LU by SuperLU, for matrices that may be indefinite or nearly singular."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pch.platform.arrays import Floats
from pch.solver.linear.matrices import diagonal


class SparseLU:
    """The LU factors of a matrix with a symmetric pattern, and rows and columns in any units."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        # A unit diagonal lets the pivots stay where the ordering has put them.
        sizes = np.abs(matrix.diagonal())
        self._scale = 1 / np.sqrt(np.where(sizes > 0, sizes, 1.0))
        self._matrix = matrix
        self._lu = splu(
            sparse.csc_matrix(diagonal(self._scale) @ matrix @ diagonal(self._scale)),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )

    def solve_unrefined(self, rhs: Floats) -> Floats:
        """Solve by the factors alone, without iterative refinement."""
        return self._scale * self._lu.solve(self._scale * rhs)

    def solve(self, rhs: Floats) -> Floats:
        """Solve with one step of iterative refinement."""
        solution = self.solve_unrefined(rhs)
        return solution + self.solve_unrefined(rhs - self._matrix @ solution)


class BorderedMatrix:
    """A sparse matrix with a dense border, [[core, columns], [rows]], and its solver.

    It solves by block elimination, since dense rows would spoil the ordering of a sparse LU.
    """

    def __init__(self, core: sparse.csr_array, columns: Floats, rows: Floats) -> None:
        self._core, self._columns, self._rows, size = core, columns, rows, core.shape[0]
        self._factors = SparseLU(core)
        self._responses = np.transpose([self._factors.solve(column) for column in columns.T])
        self._schur = np.linalg.inv(rows[:, size:] - rows[:, :size] @ self._responses)

    def times(self, x: Floats) -> Floats:
        inner, outer = np.split(x, [self._core.shape[0]])
        return np.concatenate([self._core @ inner + self._columns @ outer, self._rows @ x])

    def solve(self, rhs: Floats) -> Floats:
        """Solve with iterative refinement, which makes up for a nearly singular core at a fold."""
        x, size = np.zeros(len(rhs)), self._core.shape[0]
        for _ in range(3):
            residual = rhs - self.times(x)
            inner = self._factors.solve_unrefined(residual[:size])
            outer = self._schur @ (residual[size:] - self._rows[:, :size] @ inner)
            x += np.concatenate([inner - self._responses @ outer, outer])
        return x
