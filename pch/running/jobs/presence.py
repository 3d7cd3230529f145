"""Checking that all ranks see the output folder, and keeping their pulse files in it."""

import contextlib
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pch.platform import parallel
from pch.platform.errors import InputError, for_users, unreachable
from pch.platform.parallel import Comm
from pch.running.jobs import agreement, pulses
from pch.storage import lease, shared

_PULSE = ".pulse-"
CACHED = 15.0  # seconds for which a node may not see a file that another has made


@dataclass
class Presence:
    """A job's handle on its `present` context."""

    all_done: bool = False  # the caller sets it once the study is done and no job needs a pulse


@contextlib.contextmanager
def present(world: Comm, folder: Path, *, may_exit: bool) -> Iterator[Presence]:
    """Confirm that all ranks see the folder, and watch their pulses while the context lasts.

    It is collective. A lone rank is watched only if pch `may_exit`, since a notebook must live on.
    """
    seconds = world.bcast(parallel.on_each(world, lease.seconds))
    existed, name = parallel.on_root(world, lambda: _announce(folder, world.size))

    def pulse_of(rank: int) -> Path:
        return folder / "claims" / f"{name}-{rank % world.size}"

    presence, ours = Presence(), (pulse_of(world.rank), pulse_of(world.rank + 1))
    with contextlib.ExitStack() as stack:
        pulse = None
        if may_exit or world.size > 1:
            watching = pulses.watching(world, folder, ours if name else None, seconds)
            pulse = stack.enter_context(watching)
        try:
            if name:
                _confirm(world, folder, pulse_of(0), min(CACHED, seconds / 2))
            yield presence
        finally:
            if name and pulse:
                pulse.stop()
                with contextlib.suppress(OSError):
                    shared.remove(ours[0])
                parallel.wait_for_all(world)
            if world.rank == 0:
                _tidy(folder, 0.0 if presence.all_done else seconds, keep=existed)
            if name and pulse:  # so that every rank returns to the folder as it stays
                parallel.wait_for_all(world)


def _announce(folder: Path, ranks: int) -> tuple[bool, str]:
    """Create rank 0's pulse file, which the other ranks must then be able to see.

    Return whether the folder existed before, and the name of the job's pulses. That is "" for a
    lone rank, and in a folder that cannot be written.
    """
    existed, name = shared.exists(folder.absolute()), f"{_PULSE}{uuid.uuid4().hex}"
    while ranks > 1:
        try:
            shared.make_folder(folder / "claims")
            (folder / "claims" / f"{name}-0").touch()
            return existed, name
        except OSError as error:
            if unreachable(error):
                raise for_users(error) from None
            if not (shared.is_gone(error) and not shared.exists(folder / "claims")):
                break  # the folder may be finished and read-only. If not, the run says why.
    return existed, ""


def _confirm(world: Comm, folder: Path, token: Path, patience: float) -> None:
    """Refuse the folder unless every rank sees the file `token` within `patience` seconds."""

    def sees() -> bool:
        deadline = time.monotonic() + patience
        while not (seen := shared.exists(token)) and time.monotonic() < deadline:
            time.sleep(0.2)
        return seen

    seen, hosts = world.allgather(parallel.on_each(world, sees)), parallel.hosts(world)
    if blind := [host for host, found in zip(hosts, seen, strict=True) if not found]:
        raise InputError(
            f"the output folder {folder} is not the same on all nodes: what {hosts[0]} writes "
            f"there cannot be seen on {agreement.host_list(blind)}. Choose a folder on a file "
            "system that all nodes share"
        )


def _tidy(folder: Path, age: float, *, keep: bool) -> None:
    """Remove the pulses of dead jobs, which are older than `age`, and then empty folders.

    An `age` of 0 removes all pulses. With `keep`, the output folder itself stays.
    """
    with contextlib.suppress(OSError):
        for path in shared.listing(folder / "claims"):
            with shared.unless_gone():
                if path.name.startswith(_PULSE) and (
                    not age or shared.now(path.parent) - path.stat().st_mtime > age
                ):
                    path.unlink()
    # The folder itself is empty only if the input proved bad before anything was saved.
    for empty in (folder / "claims", folder)[: 2 - keep]:
        with contextlib.suppress(OSError):
            empty.rmdir()
