"""The public result of a sweep."""

from typing import TYPE_CHECKING

import numpy as np

from pch.platform.errors import InputError
from pch.results.result import Result
from pch.storage.sweep import StoredSweep, label

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset

    from pch.results.analysis.coarsening import Coarsening


class Ensemble(StoredSweep[Result]):
    """The results of a sweep's members in its order, each read when it is asked for.

    `keys` are the swept settings, and `summary` has the rows of summary.csv as dicts. Made by
    `pch.run` and `pch.load`. Reading raises InputError if another run has taken a member's place.
    """

    def to_xarray(self) -> "Dataset":
        """Return all members as one dataset, with a dimension for each swept setting.

        Times and nodes that a member lacks are NaN.
        """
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
        """Draw one of the pictures of `pch plot`, by its name."""
        from pch.results.plots import ensemble  # loads Matplotlib

        return ensemble.figure(self, name)

    def coarsening(self, window: tuple[float, float] | None = None) -> "list[Coarsening]":
        """Return each setting's mean length over t, and its fitted exponent."""
        from pch.results.analysis import coarsening  # loads Numba

        return coarsening.of_ensemble(self, window)
