"""Series that files of the first release lack. Nothing drove a run then."""

from collections.abc import Iterable, Iterator

import numpy as np

from pch.storage.layout import Arrays, Header


def exchange_share(header: Header) -> float:
    """The bulk's mass that a unit of the wall's mass has cost."""
    wall = header.config["boundary"]
    return {"gms": 1.0, "reaction": 1 / wall["beta"]}.get(wall["kind"], 0.0)


def completed(blocks: Iterable[Arrays], header: Header) -> Iterator[Arrays]:
    """A run's blocks of snapshots, from the first on, each with `inflow` and `supplied`."""
    first = None
    for block in blocks:
        first = block["wall_mass"][0] if first is None else first
        if "inflow" not in block:
            block["inflow"] = exchange_share(header) * (first - block["wall_mass"]) + 0.0
            block["supplied"] = np.zeros(len(block["t"]))
        yield block
        del block  # before the next is read
