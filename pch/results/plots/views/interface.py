"""What a view of a domain must offer."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from pch.platform.arrays import Floats


class LineCut(NamedTuple):
    label: str
    x: Floats
    take: Callable[[Floats], Floats]


class View(Protocol):
    aspect: float  # the picture's height over its width
    section: str  # what the picture shows of a 3-D domain, to follow a title

    @property
    def line(self) -> LineCut: ...

    def picture_values(self, u: Floats) -> Floats:
        """The values that the picture has."""

    def draw(self, ax: Axes, shown: Floats, scale: Normalize) -> ScalarMappable:
        """`set_array` of the result takes other such values."""

    def walls(self) -> dict[str, Callable[[Floats], float]]:
        """The mean of a field on each."""
