"""A sweep's output, finished or not."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, overload

from pch.config.values import Value
from pch.ensemble import survey
from pch.ensemble.manifest import read_manifest
from pch.ensemble.survey import Row
from pch.errors import InputError
from pch.storage import shared
from pch.storage.archive import Archive
from pch.storage.result import Result, load_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

    from pch.analysis.coarsening import Coarsening

SEED = "initial.seed"


class Ensemble:
    """The members' results in the sweep's order, each read when it is asked for.

    `keys` are the swept settings, and `summary` has the rows of summary.csv as dicts. Made by
    `pch.run` and `pch.load`. Reading raises InputError if another run has taken a member's place.
    """

    def __init__(
        self, keys: tuple[str, ...], summary: list[Row], fetch: Callable[[int], Result]
    ) -> None:
        self.keys, self.summary, self._fetch = keys, summary, fetch

    def __len__(self) -> int:
        return len(self.summary)

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> "Ensemble": ...

    def __getitem__(self, index: int | slice) -> "Result | Ensemble":
        if isinstance(index, slice):
            return Ensemble(self.keys, self.summary[index], self._fetch)
        row = self.summary[index]
        if not row["snapshots"]:
            raise InputError(
                f"member {row['member']} has no output: {row['reason'] or row['status']}"
            )
        return self._fetch(row["member"])

    def __iter__(self) -> Iterator[Result]:
        """Members that have no output yet are left out."""
        return (result for _, result in self.items())

    def items(self) -> Iterator[tuple[Row, Result]]:
        """The row and the result of each member that has output."""
        return ((row, self._fetch(row["member"])) for row in self.summary if row["snapshots"])

    def to_xarray(self) -> "Dataset":
        """One dimension for each swept setting. Times and nodes that a member lacks are NaN."""
        import numpy as np
        import pandas
        import xarray

        rows, members, kinds = [], [], set()
        for row, result in self.items():
            rows.append(row)
            kinds.add(
                hasattr(result, "points") and (result.points.shape[1], result.elements.shape[1])
            )
            if len(kinds) > 1:
                raise InputError(
                    "members on unlike meshes fit no one dataset. Take a slice of them"
                )
            members.append(result.to_xarray().assign(status=row["status"], member=row["member"]))
        if not members:
            return xarray.Dataset()
        joined = xarray.concat(
            members, "sweep", data_vars="all", join="outer", combine_attrs="drop"
        )
        columns = [[label(row[key]) for row in rows] for key in self.keys]
        index = pandas.MultiIndex.from_arrays(columns, names=self.keys)
        joined = joined.assign_coords(xarray.Coordinates.from_pandas_multiindex(index, "sweep"))
        order = {
            key: np.array(list(dict.fromkeys(c))) for key, c in zip(self.keys, columns, strict=True)
        }
        return joined.unstack("sweep").sel(order).transpose(*self.keys, ...)

    def plot(self, name: str = "outcome") -> "Figure":
        """One of the pictures of `pch plot`, by its name."""
        from pch.plots import ensemble

        return ensemble.figure(self, name)

    def coarsening(self, window: tuple[float, float] | None = None) -> "list[Coarsening]":
        """For each setting, the finished members' mean length over t, and its fitted exponent."""
        from pch.analysis import coarsening

        return coarsening.of_ensemble(self, window)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """A pickle holds all the data, and does not depend on the files."""
        results = {row["member"]: result for row, result in self.items()}
        return Ensemble, (self.keys, self.summary, results.__getitem__)

    def __repr__(self) -> str:
        done = sum(row["status"] == "finished" for row in self.summary)
        return f"<pch.Ensemble over {', '.join(self.keys)}: {done} of {len(self)} finished>"


def label(value: Value) -> float | str:
    """A swept value as a coordinate: lists become text."""
    return json.dumps(value) if isinstance(value, list | tuple) or value is None else value


def by_setting(ensemble: Ensemble) -> list[tuple[Row, list[int]]]:
    """The swept values but the seed, and the places of the finished members that have them."""
    groups: dict[str, tuple[Row, list[int]]] = {}
    for index, row in enumerate(ensemble.summary):
        if row["status"] == "finished":
            settings = {key: row[key] for key in ensemble.keys if key != SEED}
            groups.setdefault(json.dumps(settings), (settings, []))[1].append(index)
    return list(groups.values())


def load_ensemble(folder: Path, *, lazy: bool = False) -> Ensemble:
    shared.refresh(folder)
    folder, manifest = folder.absolute(), read_manifest(folder)
    assert manifest is not None
    swept, traced = tuple(manifest.swept), survey.traced_rows(manifest, folder)
    origins = {row["member"]: origin for row, origin in traced}

    def fetch(member: int) -> Result:
        path = Archive.of_member(folder, member).result
        return load_result(path, lazy=lazy, origin=origins[member], fixed=swept)

    return Ensemble(swept, [row for row, _ in traced], fetch)
