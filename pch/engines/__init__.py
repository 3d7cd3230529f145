"""Engines solve a step's equations. This is what one must offer.

Its Python side is an `Engine`. Its compiled side is that object's `parts`, a NamedTuple whose class
implements `solve` and `correct`.
"""

from dataclasses import dataclass
from typing import Protocol

from pch.jit import interface
from pch.jit.records import Record
from pch.model.problem import Problem
from pch.newton.state import Newton, Verdict
from pch.parallel import Comm
from pch.petsc.library import Options
from pch.scheme.patch import Patch

Parts = tuple[object, ...]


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
    newton: Newton  # the task's, perhaps with other limits
    effort: Effort
    attempts: int  # the steps of about 30 ms, after which signals must be heard

    @property
    def parts(self) -> Parts: ...

    def restore_jacobian(self, dt: float) -> None:
        """Rebuild the kept Jacobian from `newton.kept`."""

    def raise_pending(self) -> None:
        """Raise the exception that made an operation return ABORTED."""

    def close(self) -> None: ...


@interface
def solve(parts: Parts, newton: Newton) -> Verdict:
    """Iterate from the guess in `newton.x` until the verdict is not GO_ON."""
    raise NotImplementedError


@interface
def correct(parts: Parts, newton: Newton) -> Verdict:
    """correction = Jacobian⁻¹ residuals, with the step's last Jacobian. A digit is enough."""
    raise NotImplementedError
