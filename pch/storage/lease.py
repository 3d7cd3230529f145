"""The lease: how long a job may give no sign of life. All other such times follow from it."""

import math
import os

from pch.platform.errors import InputError

USUAL = 120.0  # seconds
SHORTEST = 2.0
DIGITS = 10  # of a claim's last line, which counts the seconds without progress


def seconds() -> float:
    """Return this job's lease in seconds: PCH_LEASE_SECONDS if that is set, and otherwise USUAL."""
    text = os.environ.get("PCH_LEASE_SECONDS") or str(USUAL)
    try:
        lease = float(text)
    except ValueError:
        lease = math.nan
    if not SHORTEST <= lease <= 1e6:
        raise InputError(
            f"PCH_LEASE_SECONDS is {text!r}. Set it to a number from {SHORTEST:g} to 1e6, or unset "
            f"it for the usual {USUAL:g}"
        )
    return lease


def interval(lease: float) -> float:
    """Return the seconds between two signs of life."""
    return min(lease, USUAL) / 24


def silence(lease: float) -> float:
    """Return the seconds after which a job ends that has lost a rank or the file system.

    That is less than the lease, so the job ends before its claims lapse.
    """
    return 0.75 * lease


def patience(lease: float, takeovers: int) -> float:
    """Return the seconds after which a job that lives but is stuck stops renewing a claim.

    They grow with each takeover, or two jobs could take a very slow step from each other for ever.
    """
    return 5 * lease * (1 + takeovers)
