"""What Newton's method works on and remembers. Only this package changes its records."""

import math
from enum import IntEnum
from typing import NamedTuple

from pch.platform.jit.records import Record
from pch.platform.parallel.compiled import KernelComm
from pch.problem.pde import Problem
from pch.solver.scheme.linearisation import Linearisation
from pch.solver.scheme.patch import Patch, Residuals, Unknowns
from pch.solver.scheme.system import OldLevel, System


class NewtonStatus(IntEnum):
    ABORTED = 0  # Python raised an exception
    GO_ON = 1
    CONVERGED = 2
    NOT_FINITE = 3
    DIVERGED = 4
    TOO_SLOW = 5
    LINEAR_SOLVE = 6
    NEGATIVE_MOBILITY = 7
    STALLED = 8  # the multigrid cycle did, so the step is to be begun `again`


LEDGER = 1e-14  # for `Tolerances.ledger` where linear solves are inexact
# An adaptive step need not be solved far more exactly than it is exact. What remains may be this
# share of its guess's error, which is of the order of its own, and of time.tolerance.
OF_THE_GUESS = 2e-4
OF_THE_TOLERANCE = 1e-2


class Tolerances(NamedTuple):
    tolerance: float  # on the remaining error of V, relative to max |V|
    patience: int  # a step that needs more iterations than this renews the Jacobian
    has_edges: bool  # whether F or some G has, on any rank
    unit: float  # as in Problem
    ledger: float = math.inf  # on a step's `defect`, relative to its energy
    # If both are set, this much may remain as well, provided that `close_ledger` can mend it:
    relative: float = 0.0  # of the first update
    roughest: float = 0.0  # of max |V|

    @classmethod
    def usual(cls, problem: Problem, tolerance: float | None) -> "Tolerances":
        """`tolerance` is that of adaptive steps. Fixed ones come by the million, and their errors
        add up. In 2-D and 3-D each digit costs a multigrid cycle."""
        # V's updates do not tell whether P has converged where a drive moves V, or where W is 0.
        # Nor does the ratio of earlier updates tell anything once u has passed a kink.
        doubtful = problem.drives or problem.one_sided or not problem.is_smooth
        others = bool(problem.edges), float(problem.unit), LEDGER if doubtful else math.inf
        if problem.grid.dimension == 1:
            return cls(1e-13 if tolerance else 1e-14, 1, *others)
        roughest = 0.0 if problem.drives else OF_THE_TOLERANCE * (tolerance or 0.0)
        return cls(1e-11, 4, *others, roughest=roughest)

    def for_the_cycle(self) -> "Tolerances":
        """With it, a new Jacobian costs less than an iteration."""
        return self._replace(patience=0, ledger=LEDGER, relative=OF_THE_GUESS * bool(self.roughest))


class NewtonMemory(Record):
    """From step to step. These names are part of the checkpoint format."""

    newton_iterations: int
    jacobians: int
    kept_dt: float  # Δt of the kept Jacobian; 0 asks for a new one
    moved: float  # how far u has moved since that Jacobian
    contraction: float  # the last measured ratio of updates, aged since
    contraction_at: float  # the distance from the Jacobian's point at which it was measured
    mass_repair: float  # the largest of any accepted step, as in Attempt
    ledger_repair: float


class Attempt(Record):
    """Of the present step."""

    middle: float  # its time
    dt: float
    careful: bool  # with a line search, and a new Jacobian in every iteration
    iteration: int
    strict: bool  # `Tolerances.relative` does not apply
    again: bool  # after STALLED, and then with the engine's fallback
    first_update: float
    update: float  # the size of the last one
    needed: float  # the share of the error that may be left of the next
    linearised: int  # the last iteration that renewed the Jacobian
    damped: bool  # the last update was shortened, or is otherwise no measure of the error
    mass_shifted: float  # how much mass `conserve` has had to move
    energy_closed: float  # and how much energy `close_ledger` has had to account for


class Newton(NamedTuple):
    system: System
    comm: KernelComm
    old: OldLevel  # read only
    limits: Tolerances
    memory: NewtonMemory
    attempt: Attempt
    x: Unknowns  # the iterate
    residuals: Residuals  # the right-hand side of the next linear solve
    correction: Unknowns  # its solution; the next iterate is x − correction
    trial: Unknowns  # of the line search
    kept: Linearisation  # of the kept Jacobian


def make_newton(
    system: System,
    patch: Patch,
    comm: KernelComm,
    old: OldLevel,
    limits: Tolerances,
    kept: Linearisation,
) -> Newton:
    return Newton(
        system,
        comm,
        old,
        limits,
        NewtonMemory.zeros(),
        Attempt.zeros(),
        x=patch.unknowns(),
        residuals=patch.residuals(),
        correction=patch.unknowns(),
        trial=patch.unknowns(),
        kept=kept,
    )


def forget(memory: NewtonMemory) -> None:
    """Assume nothing from earlier steps."""
    memory.kept_dt, memory.contraction, memory.contraction_at = 0.0, 1.0, 1.0
