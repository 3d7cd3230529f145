"""A run's rows of series.csv and fields.csv."""

import itertools
from collections.abc import Iterable, Iterator

from pch.storage.layout import FIELDS, SERIES
from pch.storage.run import StoredRun


def series_rows(run: StoredRun) -> Iterable[tuple[float, ...]]:
    return zip(*(getattr(run, name).tolist() for name in SERIES), strict=True)


def field_rows(run: StoredRun) -> Iterator[tuple[float, ...]]:
    axes, on_mesh = [axis.tolist() for axis in run.coordinates.values()], hasattr(run, "points")
    for index, t in enumerate(run.t.tolist()):
        values = (run.snapshot(index, name).ravel().tolist() for name in FIELDS)
        for place, u, p in zip(
            zip(*axes, strict=True) if on_mesh else itertools.product(*axes), *values, strict=True
        ):
            yield t, *place, u, p
