"""A point of a branch as users get it."""

from typing import TypedDict


class BranchPoint(TypedDict):
    """One equilibrium on a branch, as `Branch.points` lists it."""

    value: float  # of the followed setting
    energy: float
    u_min: float
    u_max: float
    stable: bool
    growth_rates: list[float]
    mark: str  # "fold", "bifurcation" or nothing
