"""What Newton's method works on and remembers. Only this package changes its records."""

import math
from enum import IntEnum
from typing import NamedTuple

from pch.platform.jit.records import Record
from pch.platform.parallel.compiled import KernelComm
from pch.problem.mixture import Mixture
from pch.solver.scheme.builder import SchemeBuilder
from pch.solver.scheme.layout import OldLevels, Rows, Vector
from pch.solver.scheme.linearisation import Linearisations
from pch.solver.scheme.system import Scheme


class NewtonStatus(IntEnum):
    """Whether Newton's method is still iterating, has converged, or why it has failed."""

    ABORTED = 0  # Python raised an exception
    ITERATING = 1
    CONVERGED = 2
    NOT_FINITE = 3
    DIVERGED = 4
    TOO_SLOW = 5  # it has used up its iterations
    LINEAR_SOLVE_FAILED = 6
    NEGATIVE_MOBILITY = 7
    STALLED = 8  # multigrid has stalled, so the step is to be solved again by the fallback


LEDGER_TOLERANCE = 1e-14  # the value of `Tolerances.ledger` wherever that test is made
# An adaptive step need not be solved far more exactly than its own local error. So a *loose* solve
# may leave the smaller of these shares of the first update and of time.tolerance. The first update
# is the guess's error, which is of the order of the step's own. With noise it is the whole of
# V − U, and what remains is as if the noise had been drawn that little differently.
LOOSE_OF_FIRST_UPDATE = 2e-4
LOOSE_OF_TOLERANCE = 1e-2


class Tolerances(NamedTuple):
    """The settings that decide when Newton's method stops, and when it renews its Jacobian."""

    stol: float  # on the remaining error of V, relative to max |V|; it is PETSc's -snes_stol
    renew_after: int  # a step that needs more iterations than this renews the Jacobian
    has_edges: bool  # whether the domain of F or of some G has an edge, on any rank
    # Whether to shorten only the updates of those nodes that would pass it. Noise brings so many
    # there at once that an update which is shortened as a whole would get nowhere.
    clips: bool
    is_adaptive: bool  # whether the steps are
    tests_p: bool  # whether P must settle too, since a flux is nonlinear in it
    ledger: float = math.inf  # on a step's `ledger_defect` over its energy; inf skips the test
    # If both are set, solves are loose: the smaller of these errors may remain, provided that
    # `close_ledger` can then make the energy law exact.
    loose_relative: float = 0.0  # of the first update
    loose_cap: float = 0.0  # of max |V|
    # Whether a first update counts in full as the error. Among reacting fields an earlier ratio may
    # be another field's, and the ledger's test does not see one that is scarce.
    is_wary: bool = False

    @classmethod
    def for_mixture(cls, mixture: Mixture, tolerance: float | None) -> "Tolerances":
        """Return the default tolerances. `tolerance` is that of adaptive steps, or None.

        Fixed steps are solved more exactly, since they come by the million and their errors add up.
        2-D and 3-D steps are solved less exactly, since each digit costs a multigrid cycle.
        """
        # V's updates do not tell whether P has converged where a drive moves V, or where W is 0.
        # Nor does the ratio of earlier updates tell anything once u has passed a kink.
        has_no_weight = any(part.one_sided or part.host is not None for part in mixture.parts)
        checks_ledger = mixture.is_driven or has_no_weight or not mixture.is_smooth
        ledger = LEDGER_TOLERANCE if checks_ledger else math.inf
        switches = mixture.temperature > 0, bool(tolerance), mixture.is_nonlinear_in_p
        others = mixture.has_edges, *switches, ledger
        keeps = not mixture.has_couplings  # a checkpoint could not save them
        loose_cap = 0.0 if mixture.is_driven else LOOSE_OF_TOLERANCE * (tolerance or 0.0)
        if mixture.temperature and not mixture.drives:
            loose_cap = LOOSE_OF_FIRST_UPDATE
        if mixture.grid.dimension > 1:
            return cls(1e-11, 4 * keeps, *others, loose_cap=loose_cap)
        loose = loose_cap * bool(mixture.temperature)  # without noise, one update mostly suffices
        reacts = len(mixture.fields) > 1 and mixture.has_nonlinear_drive
        return cls(1e-13 if tolerance else 1e-14, 1 * keeps, *others, loose, loose, reacts)

    def for_the_cycle(self) -> "Tolerances":
        """Return these tolerances as they apply with the multigrid cycle.

        Its Jacobian costs less than an iteration, so none is kept for the next step. The ledger is
        tested, and solves are loose if `loose_cap` allows that.
        """
        return self._replace(
            renew_after=0,
            ledger=LEDGER_TOLERANCE,
            loose_relative=LOOSE_OF_FIRST_UPDATE * bool(self.loose_cap),
        )


class NewtonMemory(Record):
    """What Newton's method carries from one step to the next.

    These names are part of the checkpoint format.
    """

    newton_iterations: int
    jacobians: int
    kept_dt: float  # Δt of the kept Jacobian; 0 asks for a new one
    moved: float  # how far u has moved since that Jacobian
    contraction: float  # the last measured ratio of successive updates, times AGEING in each step
    contraction_at: float  # the distance from the Jacobian's point at which it was measured
    mass_repair: float  # the largest `Attempt.mass_shifted` of any accepted step
    ledger_repair: float  # and the largest `Attempt.energy_closed`


class Attempt(Record):
    """The state of Newton's method within one attempt at a step."""

    middle: float  # the time at the middle of the step
    dt: float
    safeguarded: bool  # with a line search, and a new Jacobian in every iteration
    iteration: int  # how many are complete
    strict: bool  # whether a loose solve is ruled out
    use_fallback: bool  # whether this is the second solve, after STALLED
    first_update: float  # the largest change of V in the first update
    update: float  # and in the last
    needed_reduction: float  # the share of the present error that the next iteration may leave
    renewed_at: int  # the last iteration that renewed the Jacobian
    damped: bool  # the last update was shortened, or is otherwise no measure of the error
    mass_shifted: float  # how much mass `conserve_mass` has had to move
    energy_closed: float  # and how much energy `close_ledger` has had to account for


class Newton(NamedTuple):
    """Everything that Newton's method reads and writes on one rank."""

    scheme: Scheme
    comm: KernelComm
    old: OldLevels  # read only
    tolerances: Tolerances
    memory: NewtonMemory
    attempt: Attempt
    x: Vector  # the iterate
    residuals: Rows  # the right-hand side of the next linear solve
    correction: Vector  # its solution; the next iterate is x − correction
    trial: Vector  # the point that the line search is trying
    linearisation: Linearisations  # that of the kept Jacobian


def make_newton(builder: SchemeBuilder, comm: KernelComm, tolerances: Tolerances) -> Newton:
    patches = builder.patches
    return Newton(
        builder.scheme,
        comm,
        builder.old,
        tolerances,
        NewtonMemory.zeros(),
        Attempt.zeros(),
        x=patches.unknowns(),
        residuals=patches.residuals(),
        correction=patches.unknowns(),
        trial=patches.unknowns(),
        linearisation=builder.linearisation,
    )


def forget(memory: NewtonMemory) -> None:
    """Discard the Jacobian and the measured contraction, as before a first step."""
    memory.kept_dt, memory.contraction, memory.contraction_at = 0.0, 1.0, 1.0
