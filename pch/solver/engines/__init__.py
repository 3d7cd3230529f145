"""Engines solve a step's equations. This is what one must offer."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from pch.platform.jit import inner
from pch.platform.jit.records import Record
from pch.platform.jit.structs import call
from pch.platform.parallel import Comm
from pch.platform.petsc import Options
from pch.problem.pde import Problem
from pch.solver.newton.state import Newton, NewtonStatus
from pch.solver.scheme.patch import Patch

SOLVE_STEP = 0  # iterate from the guess in `newton.x` until the verdict is not GO_ON
SOLVE_LINEAR = (
    1  # correction = Jacobian⁻¹ residuals, with the step's last Jacobian. A digit is enough.
)
STATUSES = tuple(NewtonStatus)


class EntryPoint(NamedTuple):
    """A function of SOLVE or CORRECT that returns a Verdict's value, for kernels to call.

    It is a kernel's `Struct.c_function`, or Python behind a `PythonCallbacks`.
    """

    function: int
    struct: int


@dataclass(frozen=True)
class EngineSetup:
    """What an engine is made from."""

    problem: Problem
    patch: Patch
    newton: Newton
    comm: Comm
    options: Options  # the run file's, for PETSc


class WorkCounts(Record):
    """These names are part of the checkpoint format."""

    linear_iterations: int
    fallbacks: int  # attempts at a step in which the multigrid cycle stalled


class Engine(Protocol):
    entry: EntryPoint
    newton: Newton  # the task's, perhaps with other limits
    counts: WorkCounts
    steps_per_call: int  # the steps of about 30 ms, after which signals must be heard

    def restore_jacobian(self, dt: float) -> None:
        """Rebuild the kept Jacobian from `newton.kept`."""

    def raise_pending(self) -> None:
        """Raise the exception that made an operation return ABORTED."""

    def close(self) -> None: ...


@inner
def run_operation(entry: EntryPoint, operation: int) -> NewtonStatus:
    return STATUSES[call(entry.function, entry.struct, (operation,))]
