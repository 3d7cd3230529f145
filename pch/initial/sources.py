"""The values in `initial.file`, whatever its kind."""

import functools
import hashlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pch.config.settings import Settings
from pch.errors import InputError
from pch.initial import exported
from pch.initial.table import Profile, read_table
from pch.jit import Floats
from pch.storage.result import load_result


@dataclass(frozen=True)
class Source:
    values: Floats
    axes: tuple[Floats, ...] | None  # None: equally spaced over the domain
    time: float | None = None  # of the snapshot, if it comes from an earlier result

    @functools.cached_property
    def digest(self) -> str:
        """Of the numbers, so that saving the same data another way is no change."""
        data = b"".join((array + 0.0).tobytes() for array in (self.values, *(self.axes or ())))
        return hashlib.sha256(data).hexdigest()[:32]


def read_source(settings: Settings) -> Source:
    path, grid = Path(settings.initial.file or ""), settings.domain.grid()
    try:
        try:
            status = path.stat()
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
        stamp = (status.st_mtime_ns, status.st_size)
        source = _read(path, stamp, settings.initial.time, grid.size, tuple(grid.length))
        if source.values.ndim != grid.dimension:
            raise InputError(
                f"{path} is {source.values.ndim}-D and the domain {grid.dimension}-D. "
                "Fields in 2-D and 3-D come from .npy files, earlier results or their fields.csv"
            )
    except InputError as error:
        raise InputError(f"initial.file: {error}") from None
    return source


def noise_warning(settings: Settings) -> str:
    """A run file that is edited to go on from a result tends to keep its noise."""
    initial = settings.initial
    if initial.file is None or not initial.noise or read_source(settings).time is None:
        return ""
    return (
        f"initial.noise = {initial.noise:g} is added to the earlier result in initial.file, which "
        "changes its mass and energy. To start from that result as it is, set initial.noise = 0."
    )


@functools.lru_cache(maxsize=2)
def _read(
    path: Path, _: tuple[int, int], time: float | None, nodes: int, box: tuple[float, ...]
) -> Source:
    if path.is_dir() or path.suffix.lower() in (".h5", ".hdf5"):
        result = load_result(path, lazy=True)
        index = _pick(path, result.t, time)
        axes = tuple(result.coordinates.values())
        return Source(result.snapshot(index), axes, float(result.t[index]))
    if path.suffix.lower() == ".npy":
        source = _read_array(path, len(box))
    elif isinstance(table := read_table(path, nodes, box[0]), Profile):
        source = Source(table.u, None if table.x is None else (table.x,))
    else:
        times = exported.times(path, table)
        t = float(times[_pick(path, times, time)])
        return Source(*exported.snapshot(path, table, t), t)
    if time is not None:
        raise InputError(f"initial.time picks a snapshot of a result, which {path} is not")
    return source


def _pick(path: Path, times: Floats, time: float | None) -> int:
    index = -1 if time is None else int(np.abs(times - time).argmin())
    if time is not None and abs(times[index] - time) > 1e-9 * time:
        raise InputError(
            f"{path} has no snapshot at initial.time = {time:g}; "
            f"the nearest is at {times[index]:.12g}"
        )
    return index


def _read_array(path: Path, dimension: int) -> Source:
    try:
        mapped = np.lib.format.open_memmap(
            path, "r"
        )  # never unpickles, nor trusts the header's size
    except Exception as error:
        raise InputError(f"{path} is not a NumPy array of numbers ({error})") from None
    if mapped.dtype.kind not in "fiub":
        raise InputError(f"{path} holds {mapped.dtype} where real numbers are needed")
    values = np.array(mapped, dtype=float, order="C")
    if (bad := np.argwhere(~np.isfinite(values))).size:
        raise InputError(f"{path} has {values[tuple(bad[0])]} at index {bad[0].tolist()}")
    values = values.squeeze()
    if min(values.shape, default=0) < 2:
        raise InputError(f"{path} has fewer than two values")
    if dimension == 1 and values.ndim == 2 and values.shape.count(2) == 1:
        x, u = values if len(values) == 2 else values.T
        if not (np.diff(x) > 0).all():
            raise InputError(f"{path} has two columns, and the first is no ascending x")
        return Source(u, (x,))
    return Source(values, None)
