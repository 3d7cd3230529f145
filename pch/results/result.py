"""The public result of one simulation."""

import json
from typing import TYPE_CHECKING

import numpy as np

from pch.platform.arrays import Floats
from pch.results.analysis import paths, pattern
from pch.results.analysis.paths import Interface
from pch.results.analysis.structure import StructureFactor
from pch.storage.layout import FIELDS, SERIES
from pch.storage.run import StoredRun

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


class Result(StoredRun):
    """The output of one simulation, with its datasets as NumPy arrays.

    `u` and `p` have the axes (t, x, y, z). On a mesh they have (t, node), there are `points` and
    `elements`, and x, y, z are each node's coordinates.

    Large datasets are read on first use; `snapshot` reads one time alone. Made by `pch.run` and
    `pch.load`. Reading raises InputError if another run has taken this one's place since.
    """

    def to_xarray(self) -> "Dataset":
        """Return all datasets with their axes named."""
        import xarray

        axes, coordinates = tuple(self.coordinates), dict[str, object](self.coordinates)
        data: dict[str, object] = {}
        if self._mesh:
            axes, coordinates = ("node",), {name: ("node", x) for name, x in coordinates.items()}
            coordinates |= {
                "node": np.arange(len(self.x)),
                "element": np.arange(len(self.elements)),
            }
            data["points"] = ("node", "axis"), self.points
            data["elements"] = ("element", "corner"), self.elements
        data |= {name: (("t", *axes), getattr(self, name)) for name in FIELDS}
        data |= {name: ("t", getattr(self, name)) for name in SERIES}
        attrs = {"config": json.dumps(self.config), "summary": json.dumps(self.summary)}
        return xarray.Dataset(data, coordinates, attrs)

    def plot(self, name: str = "overview") -> "Figure":
        """Draw one of the pictures of `pch plot`, by its name."""
        from pch.results.plots import run  # loads Matplotlib

        return run.figure(self, name)

    def domain_length(self) -> Floats:
        """Return the volume over the interfaces' area, at each t. It is NaN without interfaces."""
        return pattern.over_time(self, pattern.pattern_of(self).length)

    def phase_fraction(self) -> Floats:
        """Return the share of the volume that is in the phase of larger u, at each t."""
        return pattern.over_time(self, pattern.pattern_of(self).fraction)

    def structure_factor(self, index: int = -1) -> tuple[Floats, Floats]:
        """Return k and S(k) of one snapshot, averaged over all directions."""
        structure = StructureFactor(self._grid)
        return structure.k, structure(self.snapshot(index))

    def interfaces(self) -> list[Interface]:
        """Return the path of each interface in 1-D: its `t`, its `x`, and whether u is `rising`."""
        return paths.interfaces(self)
