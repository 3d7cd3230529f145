"""Snapshots on their way to disk, a block at a time, so that memory does not grow with the run."""

import numpy as np

from pch.platform.arrays import Floats
from pch.results.result import Result
from pch.storage.archive import Archive
from pch.storage.layout import BLOCK_BYTES, Arrays, Header, Restart

Snapshot = dict[str, Floats | float]  # by the datasets' names


class Recorder:
    """Without an archive it keeps everything in memory."""

    def __init__(self, axes: Arrays, archive: Archive | None) -> None:
        self.axes, self.archive = axes, archive
        self._held: list[Snapshot] = []

    def add(self, snapshot: Snapshot) -> None:
        self._held.append(snapshot)

    def is_full(self, nodes: int) -> bool:
        return self.archive is not None and len(self._held) * (16 * nodes + 2000) >= BLOCK_BYTES

    def _take(self) -> Arrays:
        held, self._held = self._held, []
        if len(held) == 1:  # as on any large grid, where a copy would count
            return {name: np.asarray(values)[np.newaxis] for name, values in held[0].items()}
        return {name: np.array([one[name] for one in held]) for name in held[0]} if held else {}

    def flush(self, header: Header) -> None:
        if self.archive and self._held:
            self.archive.add_snapshots(header, self.axes, self._take())

    def checkpoint(self, header: Header, restart: Restart) -> None:
        if self.archive:
            self.flush(header)
            self.archive.add_state(header, restart)

    def finish(self, header: Header, restart: Restart) -> None:
        if self.archive:
            self.archive.finish(header, self.axes, self._take(), restart)

    def in_memory(self, header: Header) -> Result:
        return Result(header, self.axes | self._take())
