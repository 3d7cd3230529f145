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
    ITERATING = 1
    CONVERGED = 2
    NOT_FINITE = 3
    DIVERGED = 4
    TOO_SLOW = 5
    LINEAR_SOLVE_FAILED = 6
    NEGATIVE_MOBILITY = 7
    STALLED = 8  # the multigrid cycle did, so the step is to be begun `again`


LEDGER_TOLERANCE = 1e-14  # for `Tolerances.ledger` where linear solves are inexact
# An adaptive step need not be solved far more exactly than it is exact. What remains may be this
# share of its guess's error, which is of the order of its own, and of time.tolerance.
LOOSE_OF_FIRST_UPDATE = 2e-4
LOOSE_OF_TOLERANCE = 1e-2


class Tolerances(NamedTuple):
    stol: float  # on the remaining error of V, relative to max |V|
    renew_after: int  # a step that needs more iterations than this renews the Jacobian
    has_edges: bool  # whether F or some G has, on any rank
    unit: float  # as in Problem
    ledger: float = math.inf  # on a step's `defect`, relative to its energy
    # If both are set, this much may remain as well, provided that `close_ledger` can mend it:
    loose_relative: float = 0.0  # of the first update
    loose_cap: float = 0.0  # of max |V|

    @classmethod
    def for_problem(cls, problem: Problem, tolerance: float | None) -> "Tolerances":
        """`tolerance` is that of adaptive steps. Fixed ones come by the million, and their errors
        add up. In 2-D and 3-D each digit costs a multigrid cycle."""
        # V's updates do not tell whether P has converged where a drive moves V, or where W is 0.
        # Nor does the ratio of earlier updates tell anything once u has passed a kink.
        checks_ledger = problem.drives or problem.one_sided or not problem.is_smooth
        others = (
            bool(problem.edges),
            float(problem.unit),
            LEDGER_TOLERANCE if checks_ledger else math.inf,
        )
        if problem.grid.dimension == 1:
            return cls(1e-13 if tolerance else 1e-14, 1, *others)
        loose_cap = 0.0 if problem.drives else LOOSE_OF_TOLERANCE * (tolerance or 0.0)
        return cls(1e-11, 4, *others, loose_cap=loose_cap)

    def for_the_cycle(self) -> "Tolerances":
        """With it, a new Jacobian costs less than an iteration."""
        return self._replace(
            renew_after=0,
            ledger=LEDGER_TOLERANCE,
            loose_relative=LOOSE_OF_FIRST_UPDATE * bool(self.loose_cap),
        )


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
    safeguarded: bool  # with a line search, and a new Jacobian in every iteration
    iteration: int
    strict: bool  # `Tolerances.relative` does not apply
    use_fallback: bool  # after STALLED, and then with the engine's fallback
    first_update: float
    update: float  # the size of the last one
    needed_reduction: float  # the share of the error that may be left of the next
    renewed_at: int  # the last iteration that renewed the Jacobian
    damped: bool  # the last update was shortened, or is otherwise no measure of the error
    mass_shifted: float  # how much mass `conserve` has had to move
    energy_closed: float  # and how much energy `close_ledger` has had to account for


class Newton(NamedTuple):
    system: System
    comm: KernelComm
    old: OldLevel  # read only
    tolerances: Tolerances
    memory: NewtonMemory
    attempt: Attempt
    x: Unknowns  # the iterate
    residuals: Residuals  # the right-hand side of the next linear solve
    correction: Unknowns  # its solution; the next iterate is x − correction
    trial: Unknowns  # of the line search
    linearisation: Linearisation  # of the kept Jacobian


def make_newton(
    system: System,
    patch: Patch,
    comm: KernelComm,
    old: OldLevel,
    tolerances: Tolerances,
    linearisation: Linearisation,
) -> Newton:
    return Newton(
        system,
        comm,
        old,
        tolerances,
        NewtonMemory.zeros(),
        Attempt.zeros(),
        x=patch.unknowns(),
        residuals=patch.residuals(),
        correction=patch.unknowns(),
        trial=patch.unknowns(),
        linearisation=linearisation,
    )


def forget(memory: NewtonMemory) -> None:
    """Assume nothing from earlier steps."""
    memory.kept_dt, memory.contraction, memory.contraction_at = 0.0, 1.0, 1.0
