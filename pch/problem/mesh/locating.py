"""Finding the element in which a place lies, and the weights that interpolate there."""

import numpy as np
import scipy

from pch.platform.arrays import Floats, Ints
from pch.problem.mesh.elements import spans

CANDIDATES = (2, 12, 80, 600)  # how many of the nearest elements each round tries for a place
BATCH = 2**18  # so many pairs of a place and an element are tried at a time, to bound memory


class Locator:
    """A search tree over the centres of a mesh's elements, which finds the element at a place."""

    def __init__(self, points: Floats, elements: Ints) -> None:
        self._points, self._elements = points, elements
        self._sizes = np.linalg.norm(spans(points, elements), axis=2).max(axis=1)
        self._tree = scipy.spatial.KDTree(points[elements].mean(axis=1))

    def __call__(self, places: Floats) -> tuple[Ints, Floats, Floats]:
        """Return each place's element as its nodes, their weights, and the distance from it.

        The distance is in units of the element's size, and is 0 for a place inside it.
        """
        element, distance = np.zeros(len(places), int), np.full(len(places), np.inf)
        weights, todo = np.zeros((len(places), self._elements.shape[1])), np.arange(len(places))
        for count in (min(count, len(self._elements)) for count in CANDIDATES):
            left = [todo[:0]]
            for some in np.array_split(todo, 1 + len(todo) * count // BATCH):
                reach, tried = self._tree.query(places[some], np.arange(count) + 1)
                found, gaps, inside = self._barycentric(places[some], tried)
                best = np.arange(len(some)), gaps.argmin(axis=1)
                element[some], weights[some], distance[some] = (
                    tried[best],
                    found[best],
                    gaps[best],
                )
                left.append(some[~inside[best] & (reach[:, -1] < self._sizes.max())])
            todo = np.concatenate(left)
        return self._elements[element], weights, distance / self._sizes[element]

    def _barycentric(self, places: Floats, candidates: Ints) -> tuple[Floats, Floats, np.ndarray]:
        """Compute each place's barycentric weights in each of its candidate elements.

        Return the weights with the negative ones clipped, the distance to the point that they give,
        and whether the place is inside.
        """
        corners = self._points[self._elements[candidates]] - places[:, np.newaxis, np.newaxis]
        edges = corners[:, :, 1:] - corners[:, :, :1]
        along = -np.linalg.solve(
            edges @ edges.swapaxes(2, 3), edges @ corners[:, :, 0, :, np.newaxis]
        )[..., 0]
        exact = np.concatenate([1 - along.sum(axis=2, keepdims=True), along], axis=2)
        weights = np.maximum(exact, 0)
        weights /= weights.sum(axis=2, keepdims=True)
        gaps = np.linalg.norm((weights[..., np.newaxis] * corners).sum(axis=2), axis=2)
        return weights, gaps, exact.min(axis=2) > -1e-9
