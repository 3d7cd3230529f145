"""How a domain's fields are shown: along a line, as a picture, and on its walls."""

from pch.problem.grid import Grid
from pch.results.plots.views.boxes import BoxView
from pch.results.plots.views.interface import View
from pch.results.plots.views.meshes import mesh_view
from pch.storage.run import StoredRun


def view_of(run: StoredRun) -> View:
    return BoxView(grid) if isinstance(grid := run._grid, Grid) else mesh_view(grid)
