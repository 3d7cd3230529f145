"""What all ranks must do together before they split up, since some may then get no work."""

from collections.abc import Iterable

from pch.platform import parallel, petsc
from pch.platform.parallel import Comm
from pch.settings import limits


def start_petsc(options: Iterable[str]) -> None:
    """Start PETSc on every rank, since it hangs unless it starts and ends on all of them.

    `options` has each member's solver.petsc.
    """
    petsc.petsc()
    for text in options:
        try:
            given = petsc.split_options(text)
        except ValueError:  # reported when that member is built
            continue
        petsc.keep_log_view(given)


def check_machines(comm: Comm, sizes: list[int], ranks_per_member: int, held: int = 0) -> None:
    """Refuse members of these `sizes` in bytes if the ranks that share a machine would exhaust it.

    Each rank holds `held` bytes of output as well.
    """
    if comm.size == 1:
        return
    sharing, available = parallel.place_on_machine(comm)[1], limits.machine_memory()
    parallel.on_each(
        comm, lambda: limits.check_machine(sizes, ranks_per_member, sharing, available, held)
    )
