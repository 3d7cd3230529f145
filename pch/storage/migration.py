"""Supplying the series that files of the first release lack. That release had no drives."""

from collections.abc import Iterable, Iterator

import numpy as np

from pch.storage.layout import Arrays, Header


def exchange_share(header: Header) -> float:
    """Return the mass that the bulk loses when the wall's mass gains one unit, as `Wall.share`."""
    wall = header.config["boundary"]
    return {"gms": 1.0, "reaction": 1 / wall["beta"]}.get(wall["kind"], 0.0)


def completed(blocks: Iterable[Arrays], header: Header) -> Iterator[Arrays]:
    """Yield a run's blocks of snapshots, with `inflow` and `supplied` added where they lack them.

    The blocks must start with the run's first.
    """
    first = None
    for block in blocks:
        first = block["wall_mass"][0] if first is None else first
        if "inflow" not in block:
            block["inflow"] = exchange_share(header) * (first - block["wall_mass"]) + 0.0
            block["supplied"] = np.zeros(len(block["t"]))
        yield block
        del block  # before the next is read
