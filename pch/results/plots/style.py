"""The layout, labels and saving that all figures share."""

import io
import math
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pch.platform.arrays import Ints
from pch.platform.errors import InputError
from pch.storage import files

PHASES = "RdBu_r"  # the colour map of u
MARK = "drawn by pch"  # in each file's metadata, so that `stale` can tell pch's own


class NotebookFigure(Figure):
    """A figure that a notebook displays, although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        self.savefig(data := io.BytesIO(), format="png", dpi=100)
        return data.getvalue()


def grid(
    count: int, columns: int, *, width: float = 5.0, height: float = 3.5
) -> tuple[Figure, list[Axes]]:
    """Return a figure with `count` axes in rows of `columns`, each `width` by `height` inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = NotebookFigure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def spread(count: int, most: int) -> Ints:
    """Return at most `most` indices below `count`, evenly spaced, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def as_text(value: object) -> str:
    """Return a user's value as a short label that Matplotlib does not take for mathematics."""
    text = f"{value:.6g}" if isinstance(value, float) else str(value)
    return (text if len(text) <= 30 else f"…{text[-29:]}").replace("$", r"\$")


def briefly(value: object) -> str:
    """Return a label like `as_text`, but with four digits."""
    return as_text(float(f"{value:.4g}") if isinstance(value, float) else value)


def setting(key: str, value: object) -> str:
    """Return the label "key = value" of a swept setting."""
    return f"{key.removeprefix('parameters.')} = {briefly(value)}"


def draw(pictures: Mapping[str, Callable[[], Figure]], name: str) -> Figure:
    """Draw the picture of this name, and refuse a name that there is none of."""
    if name not in pictures:
        raise InputError(f"there is no picture {name!r} of this. There are {', '.join(pictures)}")
    return pictures[name]()


def save(figure: Figure, path: Path) -> Path:
    with files.temporary(path) as draft:
        figure.savefig(draft, format=path.suffix[1:], dpi=130, metadata={"Creator": MARK})
        files.publish(draft, path)
    return path
