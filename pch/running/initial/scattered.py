"""Interpolating initial data where the source or the domain is not a box."""

import numpy as np
import scipy

from pch.platform.arrays import Floats
from pch.platform.errors import InputError
from pch.problem.domains import Space
from pch.problem.mesh.locating import Locator
from pch.running.initial.source import InitialSource

REACH = 0.5  # of the source's own spacing: how far outside it a node may lie


def interpolate(source: InitialSource, grid: Space, key: str) -> Floats:
    """Return the source's values at the nodes, and refuse a source that does not cover them."""
    places = grid.points(np.arange(grid.size))[:, : grid.dimension]
    if source.points is None:
        values, outside = _from_box(source, places)
    elif np.array_equal(source.points, places):
        return source.values.reshape(grid.shape).copy()
    elif source.elements is None:
        values, outside = _from_points(source.points, source.values, places, key)
    else:
        nodes, weights, outside = Locator(source.points, source.elements)(places)
        values = (source.values[nodes] * weights).sum(axis=1)
    if outside.max() > REACH:
        place = ", ".join(f"{at:g}" for at in places[outside.argmax()])
        raise InputError(f"{key} does not cover the domain: it has no value near ({place})")
    return values.reshape(grid.shape)


def _from_box(source: InitialSource, places: Floats) -> tuple[Floats, Floats]:
    """Interpolate from a box. Return the values, and how far outside it each place lies.

    Values without axes of their own are spread over the box around the mesh.
    """
    spans = zip(places.min(axis=0), places.max(axis=0), source.values.shape, strict=True)
    axes = source.axes or tuple(np.linspace(*span) for span in spans)
    inside = np.clip(places, [x[0] for x in axes], [x[-1] for x in axes])
    cells = np.abs(places - inside) / [np.diff(x).max() for x in axes]
    # The factor lets a whole cell pass as within REACH, since a periodic box lacks its last one.
    return scipy.interpolate.interpn(axes, source.values, inside), 0.49 * cells.max(axis=1)


def _from_points(points: Floats, values: Floats, places: Floats, key: str) -> tuple[Floats, Floats]:
    """Interpolate from scattered points. Return the values, and how far outside each place lies.

    A place outside the points' convex hull takes the nearest point's value.
    """
    tree = scipy.spatial.KDTree(points)
    distance, nearest = tree.query(places)
    spacing = tree.query(points[nearest], min(len(points), 4))[0].reshape(len(places), -1)[:, -1]
    outside = distance / (spacing + 1e-300)
    if outside.max() < 0.01:  # the nodes themselves, in any order and with fewer digits
        return values[nearest], outside
    try:
        found = scipy.interpolate.griddata(points, values, places, rescale=True)
    except (scipy.spatial.QhullError, ValueError):
        raise InputError(f"{key}: its points are not the mesh's nodes, and span no area") from None
    return np.where(np.isnan(found), values[nearest], found), np.isnan(found) * outside / 2
