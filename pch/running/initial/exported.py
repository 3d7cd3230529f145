"""Tables with a row for each node, and maybe each time, like the fields.csv that pch exports."""

import re
import warnings
from pathlib import Path

import numpy as np

from pch.platform.arrays import Floats
from pch.platform.errors import InputError

NAMES = ("member", "t", "x", "y", "z", "u")
_HEADER = re.compile(r"(member,([\w.]+,)+?)?t,x,(y,(z,)?)?u,p\n")

Columns = dict[str, Floats]  # by those of NAMES that the table has


def read_export(path: Path) -> Columns | None:
    """Read a fields.csv as pch wrote it, quickly and at any size.

    Return None for any other file, which the general reader then tries.
    """
    try:
        with path.open(encoding="utf-8") as file, warnings.catch_warnings():
            if not _HEADER.fullmatch(header := file.readline(4096)):
                return None
            warnings.simplefilter("error")  # NumPy only warns of a table without rows
            names = header.strip().split(",")
            kinds = [(name, float if name in (*NAMES, "p") else "S1") for name in names]
            table = np.loadtxt(file, kinds, delimiter=",", quotechar='"', comments=None, ndmin=1)
    except (OSError, ValueError, UserWarning):
        return None
    columns = {name: table[name] for name in NAMES if name in names}
    return columns if all(np.isfinite(column).all() for column in columns.values()) else None


def times(path: Path, columns: Columns) -> Floats:
    """Return the table's distinct times, and refuse a table of several members."""
    if len(members := np.unique(columns.get("member", []))) > 1:
        raise InputError(
            f"{path} holds {len(members)} members of a sweep. Name one member's file instead, such "
            f"as members/{int(members[0]):05}.h5 in the sweep's folder, or keep one member's rows"
        )
    return np.unique(columns["t"])


def snapshot(path: Path, columns: Columns, t: float | None) -> tuple[Floats, tuple[Floats, ...]]:
    """Return u on its grid and that grid's axes, at the time t if the table has times."""
    chosen = np.full(len(columns["u"]), True) if t is None else columns["t"] == t
    names = [name for name in "xyz" if name in columns]
    axes = tuple(np.unique(columns[name]) for name in names)
    places = [
        np.searchsorted(a, columns[name][chosen]) for name, a in zip(names, axes, strict=True)
    ]
    shape, count = tuple(map(len, axes)), int(chosen.sum())
    if min(shape) > 1 and np.prod(shape, dtype=float) == count:
        u = np.full(shape, np.nan)
        u[tuple(places)] = columns["u"][chosen]
        if not np.isnan(u).any():
            return u, axes
    when = "" if t is None else f" at t = {t:g}"
    remedy = "If it was cut short, export it again"
    if t is None:
        remedy = "Give each combination of the coordinates once, or interpolate onto a grid first"
    raise InputError(
        f"{path} has {count} rows{when}, which are not one for each node of its grid of "
        f"{' × '.join(map(str, shape))}. {remedy}"
    )
