"""Everything that the next step depends on. A checkpoint is a copy of it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pch.jit import Floats, inlined
from pch.scheme.equations import System
from pch.scheme.patch import Patch

DEPTH = 6  # levels that the predictor uses
SLOTS = DEPTH + 1  # one more holds a step until it is accepted

# Carried from step to step. These names are part of the checkpoint format.
CARRIED = {
    "t": "f8",
    "steps": "i8",
    "rejected": "i8",
    "newton_iterations": "i8",
    "linear_iterations": "i8",
    "jacobians": "i8",
    "target": "f8",  # the output time being approached
    "left": "i8",  # steps of size dt that remain until then
    "dt": "f8",
    "wanted": "f8",  # the step that the user, or the error control, asks for
    **{f"h{k}": "f8" for k in (1, 2, 3, 4)},  # the last steps, newest first
    "history": "i8",  # how many older levels there are
    "equal_steps": "i8",  # how many in a row were of size h1
    "allowed": "f8",  # the error that this step was chosen for
    "retries": "i8",  # failed attempts at the present step
    "kept_dt": "f8",  # Δt of the kept Jacobian; 0 asks for a new one
    "moved": "f8",  # how far u has moved since that Jacobian
    "contraction": "f8",  # Newton's last measured ratio of updates, aged since
    "contraction_at": "f8",  # the distance from the Jacobian's point at which it was measured
    "bulk_dissipated": "f8",
    "bulk_carry": "f8",  # what rounding dropped from that sum
    "wall_dissipated": "f8",
    "wall_carry": "f8",
    "mean": "f8",  # of the initial data
    "peak": "f8",  # max |u| over all steps
    "rate": "f8",  # max |u_t| over the last two steps
    "calm_since": "f8",  # when the rate fell below `steady`; negative while it is above
    "calm_rate": "f8",
    "calm_steps": "i8",
}
_SETTINGS = {
    "tolerance": "f8",  # 0 for fixed steps
    "max_step": "f8",
    "steady": "f8",
    "newton_tolerance": "f8",
    "patience": "i8",  # a step that needs more iterations than this renews the Jacobian
}
_SCRATCH = {
    "head": "i8",  # the slot of the newest level
    "iteration": "i8",
    "update": "f8",  # the size of the last Newton update
    "fresh": "?",  # the Jacobian belongs to the present iterate
    "inexact": "f8",  # the share of the last linear system that its solver left unsolved
    "damped": "?",  # the last update was shortened
    "verdict": "i8",
}
_CLOCK = np.dtype(list((CARRIED | _SETTINGS | _SCRATCH).items()), align=True)

# Entries of `tally`: over the patches, the first four add up and the others are maxima.
BULK, WALL, DEFECT, ENERGY, SIZE, SPREAD, MOTION, ERROR, UPDATE = range(9)
SUMS = 4


class State(NamedTuple):
    system: System
    clock: NDArray[np.void]  # one record
    levels: Floats  # a ring of slots, each V at the local nodes, then P, then Θ
    carry: Floats  # what rounding cut off the newest level
    diagonal: Floats  # from `linearise`, for the kept Jacobian
    x: Floats  # the local unknowns
    r: Floats  # the owned residuals
    tally: Floats


def make_state(system: System, patch: Patch) -> State:
    return State(
        system=system,
        clock=np.zeros(1, _CLOCK),
        levels=np.zeros((SLOTS, len(patch.keys))),
        carry=np.zeros(len(patch.nodes)),
        diagonal=np.zeros(len(patch.weight)),
        x=np.zeros(len(patch.keys)),
        r=np.zeros(len(patch.owned)),
        tally=np.zeros(UPDATE + 1),
    )


@inlined
def level(state: State, age: int) -> Floats:
    """Age 0 is the newest accepted level, and age DEPTH the spare slot."""
    slot = state.clock[0]["head"] + age
    return state.levels[slot - SLOTS * (slot >= SLOTS)]
