"""Giving freed memory back to the system.

Once Debian's PETSc is loaded, glibc keeps all of it. The set-up's temporaries would then count
towards the peak for as long as the run lasts.
"""

import contextlib
import ctypes

_MIN_NODES = 100_000  # on fewer, getting the pages back costs more than they are worth


def trim(nodes: int) -> None:
    """Return the heap's free pages to the system, if the grid has enough nodes for that to pay."""
    if nodes >= _MIN_NODES:
        with contextlib.suppress(AttributeError, OSError):  # only glibc has it
            ctypes.CDLL(None).malloc_trim(0)
