"""One simulation's files: numbered checkpoints while it runs, and one result when it ends.

No file is changed once it has its name. A checkpoint is a `state` file, of which the last two are
kept, and it refers to the `snapshots` files before it. Each of those is written once, so that a
checkpoint's cost does not grow with the run. Their names end in a checksum of their content.
"""

import contextlib
import itertools
import logging
import re
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pch.platform.errors import InputError
from pch.storage import files, layout, migration, shared, wrong_path
from pch.storage.layout import Arrays, Header, Restart
from pch.storage.origin import TRACED, Fingerprint

log = logging.getLogger("pch")

_NAME = re.compile(r"(state|snapshots)-(\d+)-([0-9a-f]{8})\.h5")


@dataclass(frozen=True)
class Saved:
    """The furthest point on disk from which a simulation can go on: a checkpoint or a result."""

    header: Header
    state: Path  # the file with the restart group
    parts: tuple[Path, ...]  # the files with the snapshots, in order
    snapshots: int
    inherited: int  # how many of the snapshots are in the result of an earlier end
    origin: Fingerprint | None = None  # only if it was read with `traced`

    def restart(self) -> Restart:
        """Read the restart state, and supply what a file of the first release lacks."""
        restart = layout.read_restart(self.state)
        if "exchanged_at_start" not in restart.numbers:  # it is of the first release
            with layout.opened(self.parts[0]) as file:
                share = migration.exchange_share(self.header)
                restart.numbers["exchanged_at_start"] = share * float(file["wall_mass"][0])
        return restart


def read_result(path: Path, *, traced: bool = False) -> Saved:
    """Read a result file's header and length, and with `traced` its Origin too."""
    with layout.opened(path) as file:
        if "history" in file.attrs:
            advice = wrong_path.where_to_look(path)
            raise InputError(f"{path} is one part of a checkpoint, not a result. {advice}")
        header = layout.read_header(file)
        origin = Fingerprint.of(header, layout.read_series(file, TRACED)) if traced else None
        count = origin.snapshots if origin else len(file["t"])
        return Saved(header, path, (path,), count, count, origin)


def _read_origin(header: Header, parts: tuple[Path, ...]) -> Fingerprint:
    """Compute the Origin of a run whose snapshots are in these files."""
    blocks = []
    for part in parts:
        with layout.opened(part) as file:
            blocks.append(layout.read_series(file, TRACED))
    return Fingerprint.of(
        header, {n: np.concatenate([block[n] for block in blocks]) for n in TRACED}
    )


def _is_intact(path: Path) -> bool:
    """Tell whether a file's content has the checksum that is in its name."""
    return path.stem.endswith(files.checksum(path))


class Archive:
    """The result file and the checkpoint folder of one simulation.

    Anyone may call `latest`. A job that writes sets `guard` to its claim's check, and calls
    `take_over` first.
    """

    def __init__(self, result: Path, folder: Path) -> None:
        self.result, self.folder = result, folder
        self.guard: Callable[[], None] = lambda: None  # raises if another job has taken over
        self._damaged = False
        self._states: list[Path] = []
        self._parts: list[Path] = []
        self._snapshots = self._inherited = self._number = 0

    @classmethod
    def of_run(cls, folder: Path) -> "Archive":
        return cls(folder / "result.h5", folder / "checkpoints")

    @classmethod
    def of_member(cls, folder: Path, member: int) -> "Archive":
        return cls(folder / "members" / f"{member:05}.h5", folder / "checkpoints" / f"{member:05}")

    def latest(self, *, thorough: bool = False, traced: bool = False) -> Saved | None:
        """Return the newest usable checkpoint, or else the result, or None if there is neither.

        It is safe beside a running job. `thorough` checks the snapshots' checksums too and warns of
        damage, and `traced` computes the Origin.
        """
        for _ in range(20):
            with shared.unless_gone():  # the job removed what was just listed
                had_result = shared.exists(self.result)
                saved = self._latest(had_result, thorough, traced)
                if had_result == shared.exists(self.result):
                    return saved
        raise InputError(f"cannot read {self.folder}: its files keep vanishing. Try again")

    def _listing(self, kind: str) -> dict[int, Path]:
        """Return the "state" or the "snapshots" files by their numbers, in order."""
        matches = ((_NAME.fullmatch(path.name), path) for path in shared.listing(self.folder))
        return dict(sorted((int(m[2]), path) for m, path in matches if m and m[1] == kind))

    def _drafts(self) -> list[Path]:
        return [path for path in shared.listing(self.folder) if path.match(".*.part")]

    def _latest(self, has_result: bool, thorough: bool, traced: bool) -> Saved | None:
        states = self._listing("state")
        segments = self._listing("snapshots") if states else {}
        base = read_result(self.result, traced=traced) if has_result else None
        for path in reversed(states.values()):
            damaged = path.name
            if _is_intact(path):
                with layout.opened(path) as file:
                    header = layout.read_header(file)
                    count, snapshots, inherited = map(int, file.attrs["history"])
                if inherited != (base.snapshots if base else 0):
                    break  # it led to this result, and a kill came before its removal
                missing = (
                    f"snapshots file {k}"
                    for k in range(count)
                    if k not in segments or (thorough and not _is_intact(segments[k]))
                )
                if not (damaged := next(missing, "")):
                    parts = (*(base.parts if base else ()), *(segments[k] for k in range(count)))
                    origin = _read_origin(header, parts) if traced else None
                    return Saved(header, path, parts, snapshots, inherited, origin)
            if thorough:
                self._damaged = True
                log.warning(f"{self.folder}: {damaged} is damaged. Falling back to before it.")
        return base

    def take_over(self, saved: Saved | None) -> None:
        """Prepare to write on from `saved`, or from the start if that is None.

        Files beyond that point are unusable: they are removed, and will be computed again. If
        damage has left no usable checkpoint, the folder is set aside instead.
        """
        self.guard()
        self._parts = list(saved.parts) if saved else []
        self._snapshots, self._inherited = (saved.snapshots, saved.inherited) if saved else (0, 0)
        if self._damaged and not (saved and saved.state != self.result):
            # Nothing here can be continued exactly, but most of it may still be worth having.
            aside = self.folder.with_name(f"{self.folder.name}-damaged-{uuid.uuid4().hex[:6]}")
            with files.writing(aside):
                self.folder.rename(aside)
            log.warning(f"no checkpoint is usable, so they are set aside in {aside}.")
        states = self._listing("state")
        self._number = max(states, default=0)
        if saved and saved.state in states.values():
            self._states = [path for path in states.values() if path.name <= saved.state.name]
        keep = {*self._states, *self._parts}
        with files.writing(self.folder):
            for path in (*states.values(), *self._listing("snapshots").values(), *self._drafts()):
                if path not in keep:
                    shared.remove(path)

    def add_snapshots(self, header: Header, axes: Arrays, block: Arrays) -> None:
        """Write a block of snapshots as the next file. It counts once a state refers to it."""
        self.guard()
        number, count = len(self._parts) - bool(self._inherited), len(block["t"])
        with files.temporary(self.folder / "snapshots") as draft:
            with layout.create(draft, header) as file:
                layout.write_snapshots(file, axes, count, [block])
            self._parts.append(self._publish(draft, "snapshots", number))
        self._snapshots += count

    def add_state(self, header: Header, restart: Restart) -> None:
        """Write a checkpoint that refers to all snapshots so far, and keep only the last two."""
        self.guard()
        self._number += 1
        with files.temporary(self.folder / "state") as draft:
            with layout.create(draft, header) as file:
                segments = len(self._parts) - bool(self._inherited)
                file.attrs["history"] = (segments, self._snapshots, self._inherited)
                layout.write_restart(file, restart)
            self._states.append(self._publish(draft, "state", self._number))
            while len(self._states) > 2:
                shared.remove(self._states.pop(0))

    def _publish(self, draft: Path, kind: str, number: int) -> Path:
        """Give a draft its final name, which ends in its checksum."""
        path = self.folder / f"{kind}-{number:08}-{files.checksum(draft)}.h5"
        self.guard()
        files.publish(draft, path)
        return path

    @property
    def has_history(self) -> bool:
        """Whether any snapshots are on disk."""
        return bool(self._parts)

    def finish(self, header: Header, axes: Arrays, last: Arrays | None, restart: Restart) -> None:
        """Join all snapshots, the `last` block included, into the result, and drop checkpoints."""
        tail = [last] if last else []
        count = self._snapshots + sum(len(block["t"]) for block in tail)
        saved = itertools.chain(*map(layout.read_blocks, self._parts), tail)
        blocks = migration.completed(saved, header)
        # A fixed name, so that a kill leaves at most one draft and the next job replaces it.
        draft = self.result.with_name(f".{self.result.name}..part")
        with files.writing(self.result):
            self.guard()
            shared.make_folder(draft.parent)
            shared.remove(draft)
            try:
                with layout.create(draft, header) as file:
                    layout.write_snapshots(file, axes, count, blocks)
                    layout.write_restart(file, restart)
                self.guard()
                files.publish(draft, self.result)
            except BaseException:
                self.guard()  # or the name may be that of the new holder's draft by now
                shared.remove(draft)
                raise
        self._clear()

    def clear_if_joined(self) -> None:
        """Remove checkpoints that the result has made obsolete."""
        if (saved := self.latest()) and saved.state == self.result:
            self.guard()
            self._clear()

    def _clear(self) -> None:
        """Remove pch's own files, the states first, and then the folder if it is empty."""
        with contextlib.suppress(OSError):
            ours = (*self._listing("state").values(), *self._listing("snapshots").values())
            for path in (*ours, *self._drafts()):
                shared.remove(path)
            self.folder.rmdir()
