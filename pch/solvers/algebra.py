"""The PETSc vectors and the preallocated AIJ matrix that stand for a state's arrays."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pch.jit import Floats
from pch.model.problem import Problem
from pch.parallel import Comm
from pch.petsc.library import petsc
from pch.scheme.equations import Matrix, constant_entries, varying_positions
from pch.scheme.patch import COMPONENTS, Patch
from pch.scheme.stiffness import expand
from pch.solvers.decomposition import global_numbers, make_scatter, to_petsc
from pch.solvers.state import State


def _room_for_fill(patch: Patch) -> list[tuple[Any, Any]]:
    """Zeros that couple all unknowns of neighbouring nodes, so that ILU(0) works on whole blocks.

    Dropping that fill makes it unstable inside the spinodal and along the walls.
    """
    i, j, _ = expand(patch.stiffness)
    positions = [(2 * i, 2 * j + 1), (2 * i + 1, 2 * j)]
    if len(patch.theta_at):
        i, j, _ = expand(patch.wall_stiffness)
        p_at = 2 * patch.wall_nodes
        rows = p_at[i], p_at[i] + 1, patch.theta_row[i]
        positions += itertools.product(rows, (p_at[j], p_at[j] + 1, patch.theta_at[j]))
    return positions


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
        self._state = state
        self.owned = patch.owned  # each entry's position among the local unknowns
        self._local = own(PETSc.Vec().createWithArray(state.x, comm=PETSc.COMM_SELF))
        self._order = self._places = self._scatter = None
        if problem.wall.theta == "own" and problem.grid.dimension > 1:
            keys = patch.keys[patch.owned]
            theta_first = keys + np.where(keys % COMPONENTS == 2, -2, 1)
            self._order = np.argsort(theta_first).astype(np.int32)
            self._places = np.argsort(self._order).astype(np.int32)
            self.owned = self.owned[self._order]

        varying = varying_positions(state.system)
        rows, columns, values = constant_entries(state.system)
        rows, columns = (
            np.concatenate(parts, dtype=np.int32, casting="same_kind")
            for parts in zip(
                (rows, columns),
                varying,
                *_room_for_fill(patch),
                strict=True,
            )
        )
        values = np.concatenate([values, np.zeros(len(rows) - len(values))])
        if comm.size > 1 or self._order is not None:
            numbers = global_numbers(problem.grid.shape, patch.keys[self.owned], patch.keys, comm)
            columns = numbers.astype(np.int32)[columns]
            self._scatter = own(make_scatter(self.x, numbers, self._local))
        if self._places is not None:
            rows = self._places[rows]
            varying = (self._places[varying[0]], self._places[varying[1]])
        entries = sparse.coo_array((values, (rows, columns)), (count, self.x.getSize())).tocsr()
        del rows, columns, values
        jacobian, block = to_petsc(entries.copy(), count, comm)  # the copy sheds the summed twins
        self.jacobian = own(jacobian)
        counted = (np.arange(block.nnz, dtype=np.uint32), block.indices, block.indptr)
        slots = np.ravel(sparse.csr_array(counted, block.shape)[varying])
        n = len(patch.weight)
        self.matrix = Matrix(block.data, slots, block.data[slots[n : 2 * n]])
        self._component = (patch.keys[self.owned] % COMPONENTS).astype(np.int8)
        self._balance, self._factors, self._weighed = (1.0, 1.0), None, None

    def balance(self, factors: tuple[float, float]) -> None:
        """From now on weigh the potential and the wall rows so, in `write` and `filling`."""
        if factors != self._balance:
            self._balance, self._factors = factors, np.array([1.0, *factors])[self._component]

    @contextlib.contextmanager
    def filling(self) -> Iterator[None]:
        """Around kernels that write to `matrix`, which know nothing of the rows' weights."""
        if self._weighed is not None:
            self._scale_rows(1 / self._weighed)
        yield
        self.jacobian.assemble()
        self._weighed = self._factors
        if self._weighed is not None:
            self._scale_rows(self._weighed)

    def _scale_rows(self, factors: Floats) -> None:
        self.trial.array = factors
        self.jacobian.diagonalScale(self.trial)

    def to_global(self) -> None:
        """Set x from the state's local unknowns."""
        self.x.array = self._state.x if self._scatter is None else self._state.x[self.owned]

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
        """Set a global vector from residuals in the scheme's order."""
        ordered = values if self._order is None else values[self._order]
        vector.array = ordered if self._factors is None else ordered * self._factors
