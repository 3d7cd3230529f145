"""Engines solve a step's equations. This is what one must offer."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from pch.jit import inner
from pch.jit.pinning import call
from pch.jit.records import Record
from pch.model.problem import Problem
from pch.newton.state import Newton, Verdict
from pch.parallel import Comm
from pch.petsc.library import Options
from pch.scheme.patch import Patch

SOLVE = 0  # iterate from the guess in `newton.x` until the verdict is not GO_ON
CORRECT = 1  # correction = Jacobian⁻¹ residuals, with the step's last Jacobian. A digit is enough.
VERDICTS = tuple(Verdict)


class Entry(NamedTuple):
    """A function of SOLVE or CORRECT that returns a Verdict's value, for kernels to call.

    It is a kernel's `Pinned.entry`, or Python behind a `Host`.
    """

    function: int
    pinned: int


@dataclass(frozen=True)
class Task:
    """What an engine is made from."""

    problem: Problem
    patch: Patch
    newton: Newton
    comm: Comm
    options: Options  # the run file's, for PETSc


class Effort(Record):
    """These names are part of the checkpoint format."""

    linear_iterations: int
    fallbacks: int  # attempts at a step in which the multigrid cycle stalled


class Engine(Protocol):
    entry: Entry
    newton: Newton  # the task's, perhaps with other limits
    effort: Effort
    attempts: int  # the steps of about 30 ms, after which signals must be heard

    def restore_jacobian(self, dt: float) -> None:
        """Rebuild the kept Jacobian from `newton.kept`."""

    def raise_pending(self) -> None:
        """Raise the exception that made an operation return ABORTED."""

    def close(self) -> None: ...


@inner
def perform(entry: Entry, operation: int) -> Verdict:
    return VERDICTS[call(entry.function, entry.pinned, (operation,))]
