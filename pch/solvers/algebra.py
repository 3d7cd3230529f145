"""The PETSc vectors and the preallocated AIJ matrix that stand for a state's arrays."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from pch.jit import Floats, Ints
from pch.model.problem import Problem
from pch.parallel import Comm
from pch.scheme.equations import Matrix, constant_entries, varying_positions
from pch.scheme.patch import COMPONENTS, Patch
from pch.solvers.decomposition import global_numbers, make_scatter, to_petsc
from pch.solvers.petsc import petsc
from pch.solvers.state import State


def _room_for_fill(patch: Patch, dimension: int) -> list[tuple[Ints, Ints]]:
    """Zeros that couple all unknowns of neighbours along a line or a wall.

    There the couplings are too strong for an incomplete LU to drop their fill.
    """
    if dimension == 1:
        i, j, _ = patch.edges
        return [(2 * i, 2 * j + 1), (2 * i + 1, 2 * j)]
    i, j, _ = patch.wall_edges
    p_at = 2 * patch.wall_nodes
    rows, columns = [p_at[i], p_at[i] + 1], [p_at[j], p_at[j] + 1]
    if len(patch.theta_at):
        rows.append(patch.theta_row[i])
        columns.append(patch.theta_at[j])
    return list(itertools.product(rows, columns))


class Algebra:
    """PETSc's order of the owned unknowns is the scheme's, with one exception.

    In 2-D and 3-D each Θ moves in front of its node. An incomplete LU that eliminates Θ after V
    drops the wall's strongest couplings, and multigrid then slows with every refinement.
    """

    def __init__(
        self, problem: Problem, patch: Patch, state: State, comm: Comm, own: Callable[[Any], Any]
    ) -> None:
        """`own` is told of each PETSc object, to destroy it in the end."""
        PETSc, count = petsc(), len(patch.owned)
        self.r = own(
            PETSc.Vec().createMPI((count, None), comm=comm)
            if comm.size > 1
            else PETSc.Vec().createSeq(count, comm=comm)
        )
        self.x, self.trial = own(self.r.duplicate()), own(self.r.duplicate())
        self._state, self._owned = state, patch.owned
        self._local = own(PETSc.Vec().createWithArray(state.x, comm=PETSc.COMM_SELF))
        self.keys = patch.keys[patch.owned]
        self._order = self._places = self._scatter = None
        if problem.wall.theta == "own" and problem.grid.dimension > 1:
            self._order = np.argsort(self.keys + np.where(self.keys % COMPONENTS == 2, -2, 1))
            self._places = np.argsort(self._order)
            self.keys, self._owned = self.keys[self._order], self._owned[self._order]

        varying = varying_positions(state.system)
        rows, columns, values = constant_entries(state.system, patch)
        rows, columns = (
            np.concatenate(parts, dtype=np.int32, casting="same_kind")
            for parts in zip(
                (rows, columns),
                varying,
                *_room_for_fill(patch, problem.grid.dimension),
                strict=True,
            )
        )
        values = np.concatenate([values, np.zeros(len(rows) - len(values))])
        if comm.size > 1 or self._order is not None:
            numbers = global_numbers(problem.grid.shape, self.keys, patch.keys, comm)
            columns = numbers.astype(np.int32)[columns]
            self._scatter = own(make_scatter(self.x, numbers, self._local))
        if self._places is not None:
            rows = self._places.astype(np.int32)[rows]
            varying = (self._places[varying[0]], self._places[varying[1]])
        entries = sparse.coo_array((values, (rows, columns)), (count, self.x.getSize())).tocsr()
        del rows, columns, values
        jacobian, block = to_petsc(entries.copy(), count, comm)  # the copy sheds the summed twins
        self.jacobian = own(jacobian)
        counted = (np.arange(block.nnz, dtype=np.uint32), block.indices, block.indptr)
        slots = np.ravel(sparse.csr_array(counted, block.shape)[varying])
        n = len(patch.weight)
        self.matrix = Matrix(block.data, slots, block.data[slots[n : 2 * n]])

    def to_global(self) -> None:
        """Set x from the state's local unknowns."""
        self.x.array = self._state.x if self._scatter is None else self._state.x[self._owned]

    def to_local(self, x: Any) -> None:
        """Set the state's local unknowns, ghosts included, from a global vector."""
        if self._scatter is None:
            x.copy(self._local)
        else:
            self._scatter.scatter(x, self._local)

    def read(self, vector: Any) -> Floats:
        """A global vector's owned entries in the scheme's order."""
        return vector.array if self._places is None else vector.array[self._places]

    def write(self, vector: Any, values: Floats) -> None:
        vector.array = values if self._order is None else values[self._order]
