"""The PETSc vectors and the preallocated AIJ matrix that stand for a state's arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from pch.model.grid import Grid
from pch.parallel import Comm
from pch.scheme.equations import Matrix, constant_entries, varying_positions
from pch.scheme.patch import Patch
from pch.solvers.decomposition import global_numbers, make_scatter, to_petsc
from pch.solvers.petsc import petsc
from pch.solvers.state import State


class Algebra:
    def __init__(
        self, grid: Grid, patch: Patch, state: State, comm: Comm, own: Callable[[Any], Any]
    ) -> None:
        """`own` is told of each PETSc object, to destroy it in the end."""
        PETSc, count = petsc(), len(patch.owned)
        self.r = own(PETSc.Vec().createWithArray(state.r, (count, None), comm=comm))
        self.x, self.trial = own(self.r.duplicate()), own(self.r.duplicate())
        self._guess, self._owned = state.x, patch.owned
        self._local = own(PETSc.Vec().createWithArray(state.x, comm=PETSc.COMM_SELF))
        self._scatter = None

        varying = varying_positions(state.system)
        rows, columns, values = (
            np.concatenate([constant, more], dtype=constant.dtype, casting="same_kind")
            for constant, more in zip(
                constant_entries(state.system, patch),
                (*varying, np.zeros(len(varying[0]))),
                strict=True,
            )
        )
        if comm.size > 1:
            numbers = global_numbers(grid.shape, patch.keys[patch.owned], patch.keys, comm)
            columns = numbers[columns]
            self._scatter = own(make_scatter(self.x, numbers, self._local))
        entries = sparse.coo_array((values, (rows, columns)), (count, self.x.getSize())).tocsr()
        del rows, columns, values
        jacobian, block = to_petsc(entries.copy(), count, comm)  # the copy sheds the summed twins
        self.jacobian = own(jacobian)
        places = np.arange(block.nnz, dtype=np.uint32)
        slots = np.ravel(
            sparse.csr_array((places, block.indices, block.indptr), block.shape)[varying]
        )
        n = len(patch.weight)
        self.matrix = Matrix(block.data, slots, block.data[slots[n : 2 * n]])

    def to_global(self) -> None:
        """Set x from the state's local unknowns."""
        if self._scatter is None:
            self._local.stateIncrease()  # kernels wrote to it, so its cached norms are stale
            self._local.copy(self.x)
        else:
            self.x.array = self._guess[self._owned]

    def to_local(self, x: Any) -> None:
        """Set the state's local unknowns, ghosts included, from the global vector."""
        if self._scatter is None:
            x.copy(self._local)
        else:
            self._scatter.scatter(x, self._local)
