"""Moving a stepper's fields to and from rank 0's files, one level at a time."""

import traceback
from collections.abc import Callable
from typing import TypeVar

from pch.platform import parallel
from pch.platform.arrays import Floats
from pch.platform.parallel import Comm, on_root
from pch.solver.stepping.fields import NOTHING
from pch.solver.stepping.stepper import Stepper
from pch.storage.layout import Restart

T = TypeVar("T")
Fetch = Callable[[str, int], Floats]  # a whole field, by name and age


def on_root_with_fields(stepper: Stepper, work: Callable[[Fetch], T]) -> T:
    """Call `work` on rank 0, like `on_root`, with a function that fetches whole fields.

    The other ranks send their parts of each field that `work` asks for. They are released however
    it ends, so a full disk hangs none of them.
    """
    comm = stepper.comm
    if comm.size == 1:
        return work(stepper.field)

    def agree(wanted: tuple[str, int] | None) -> tuple[str, int] | None:
        parallel.wait_for_all(comm, busy=0.2)
        return comm.bcast(wanted)

    def fetch(name: str, age: int) -> Floats:
        agree((name, age))
        try:
            return stepper.field(name, age)
        except Exception:  # out of memory, with the others in the middle of sending
            parallel.abort_if_parallel(1, traceback.format_exc())
            raise

    def lead() -> T:
        try:
            return work(fetch)
        finally:
            agree(None)

    while comm.rank > 0 and (wanted := agree(None)):
        stepper.field(*wanted)
    return on_root(comm, lead)


def restart_reader(comm: Comm, restart: Restart | None) -> Fetch:
    """Return a collective function that reads a field from the `restart` that rank 0 has.

    The other ranks get an empty array. Every rank raises a read's error.
    """

    def fetch(name: str, age: int) -> Floats:
        found: list[Floats] = []
        on_root(comm, lambda: found.extend([restart.fetch(name, age)] if restart else []))
        return found.pop() if found else NOTHING

    return fetch
