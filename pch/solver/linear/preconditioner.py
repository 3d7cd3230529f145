"""The compiled multigrid cycle as a preconditioner for PETSc: the default in 2-D and 3-D."""

import functools
from typing import NamedTuple

from pch.platform.arrays import Floats
from pch.platform.jit import kernel
from pch.platform.jit.structs import Struct
from pch.platform.parallel import Comm
from pch.platform.parallel.compiled import KernelComm
from pch.platform.petsc import Options, Pc, Scope, Vec
from pch.problem.pde import Problem
from pch.solver.linear.cycle import scaling, vcycle
from pch.solver.linear.cycle.hierarchy import make_cycle
from pch.solver.linear.cycle.layout import Cycle
from pch.solver.linear.cycle.sweeping import NOWHERE
from pch.solver.linear.ksp import Method
from pch.solver.petsc.algebra import Packing
from pch.solver.scheme.linearisation import Linearisation
from pch.solver.scheme.patch import Patch, Residuals, Unknowns

_OPTIONS: Options = {"ksp_type": "fgmres", "ksp_gmres_restart": "20", "ksp_max_it": "80"}


class _CycleWork(NamedTuple):
    """What `_apply` works on."""

    cycle: Cycle
    given: int  # the offset of the right-hand side in the cycle's pool
    result: int  # and that of the solution
    packing: Packing
    residuals: Residuals
    solution: Unknowns


class Preconditioner:
    """The multigrid cycle, as the context of a PETSc PC of type "python"."""

    def __init__(
        self,
        problem: Problem,
        patch: Patch,
        comm: Comm,
        kernel_comm: KernelComm,
        linearisation: Linearisation,
        packing: Packing,
    ) -> None:
        cycle, given = make_cycle(
            problem, patch, comm, kernel_comm, linearisation, patch.site_nodes[:0], vectors=2
        )
        result = given + cycle.fields * int(cycle.levels[0]["size"])
        work = _CycleWork(cycle, given, result, packing, patch.residuals(), patch.unknowns())
        self._addresses, self._struct = cycle.addresses, (vcycle.compile_cycle(cycle), Struct(work))
        self._apply = self._struct[1].bind(_apply, patch.weight)

    def method(self, scope: Scope) -> Method:
        """Return the Method that is FGMRES with this preconditioner."""
        return Method(_OPTIONS, functools.partial(scope.give_context, context=self))

    def prepare(self, dt: float) -> None:
        """Set the levels up for the present linearisation and Δt."""
        vcycle.prepare(self._addresses, dt)

    def apply(self, _: Pc, x: Vec, y: Vec) -> None:
        """Set y to one cycle's approximation of Jacobian⁻¹ x. PETSc calls this."""
        x.copy(y)  # PETSc has locked x, and a read-only array is another type
        self._apply(y.array)


@kernel
def _apply(work: _CycleWork, values: Floats) -> None:
    """Replace a residual, in PETSc's order and weights, by the cycle's solution for it."""
    cycle, given, result = work.cycle, work.given, work.result
    packing, r, solution = work.packing, work.residuals, work.solution
    for k in range(len(values)):
        r.all[packing.places[k]] = values[k] / packing.weights[k]
    size = scaling.norm(cycle, r) + 1e-300
    scaling.load(cycle, r, size, given)
    vcycle.run(cycle.addresses, given, result, NOWHERE)
    scaling.store(cycle, result, size, solution, False)
    for k in range(len(values)):
        values[k] = solution.all[packing.places[k]]
