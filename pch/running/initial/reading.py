"""Reading initial values that are no formula: those in `initial.file`, or of a Python object."""

import functools
import logging
import math
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pch.platform.arrays import Floats
from pch.platform.errors import InputError
from pch.problem.domains import Space
from pch.problem.grid import AXES, Grid
from pch.results.loading import load_result
from pch.results.result import Result
from pch.running.initial import exported, image, matrix, smoothing
from pch.running.initial.source import InitialSource
from pch.running.initial.table import Profile, read_table
from pch.settings import faces, filetypes
from pch.settings.domain import Domain
from pch.settings.schema import Settings
from pch.storage.layout import WALL_VALUE

log = logging.getLogger("pch")


class Which(NamedTuple):
    """The field to take from data that have several, and all of the run's fields."""

    field: str = "u"
    fields: tuple[str, ...] = ("u",)

    @classmethod
    def of(cls, settings: Settings) -> "Which":
        return cls(settings.field, settings.fields)


def handed_key(settings: Settings) -> Hashable:
    """Return the key under which `Settings.handed` has the values of this initial.u."""
    return settings.initial.u, settings.initial.time, repr(settings.domain), Which.of(settings)


def read_source(settings: Settings) -> InitialSource:
    """Return one field's values: from initial.file, or the Python object that initial.u names."""
    initial = settings.initial
    if initial.file is None:
        if isinstance(source := settings.handed.get(handed_key(settings)), InitialSource):
            return source
        raise InputError(
            f'{settings.origin} = "{initial.u}" stands for a Python object, which a configuration '
            "does not keep. Give that object again"
        )
    path, domain = Path(initial.file), settings.domain
    try:
        try:
            status = path.stat()
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
        source = _read(
            path,
            (status.st_mtime_ns, status.st_size),
            initial.time,
            initial.range,
            domain.grid(),
            Which.of(settings),
        )
        source = match_domain(path, source, domain)
    except InputError as error:
        raise InputError(f"{settings.origin}: {error}") from None
    return source


def match_domain(name: object, source: InitialSource, domain: Domain) -> InitialSource:
    """Match a source with the domain, and refuse one of another dimension.

    On a mesh, a plain list must have a value for each node, with this `refine` or a lower one. It
    is given those nodes as its points.
    """
    values = source.values
    if not domain.is_box and values.ndim == 1 and source.axes is None and source.points is None:
        for refine in range(domain.refine or 0, -1, -1):
            mesh = domain.model_copy(update={"refine": refine or None}).grid()
            if not isinstance(mesh, Grid) and mesh.size == len(values):
                return replace(source, points=mesh.xyz, elements=mesh.elements)
        raise InputError(
            f"{name} has {len(values)} values, and the mesh {domain.grid().size} nodes"
        )
    dimension = values.ndim if source.points is None else source.points.shape[1]
    if dimension != domain.dimension:
        advice = _reshape_advice(source, domain)
        raise InputError(f"{name} is {dimension}-D and the domain {domain.dimension}-D{advice}")
    return source


def _reshape_advice(source: InitialSource, domain: Domain) -> str:
    """Say how to shape a flat list that has a value for each node or cell of a box."""
    if source.values.ndim == 1 and not source.has_places and isinstance(box := domain.grid(), Grid):
        for shape in (box.shape, box.cells):
            if math.prod(shape) == source.values.size:
                return (
                    f'. Give it the axes (x, y, z): values.reshape({shape}), with order="F" if x '
                    "varies fastest, as in FiPy"
                )
    if source.has_places and source.time is None:
        return f". A table needs the columns {','.join(AXES[: domain.dimension])},u"
    return ""


def noise_warning(settings: Settings) -> str:
    """Return a warning of noise that the data gain or lose on their way onto the grid, or ""."""
    warnings = (found for own in settings.by_field.values() for found in _warnings(own))
    return " ".join(dict.fromkeys(filter(None, warnings)))


def _warnings(settings: Settings) -> list[str]:
    """List the warnings for one field's data."""
    initial, found = settings.initial, []
    if initial.formula is not None:
        return []
    if settings.domain.is_box and isinstance(grid := settings.domain.grid(), Grid):
        found.append(smoothing.warning(read_source(settings), grid, settings.origin))
    # A run file that is edited to go on from a result tends to keep its noise.
    if initial.noise and read_source(settings).time is not None:
        noise = settings.key("initial.noise")
        found.append(
            f"{noise} = {initial.noise:g} is added to the earlier result in {settings.origin}, "
            "which changes its mass and energy. To start from that result as it is, set "
            f"{noise} = 0."
        )
    tables = faces.tables(settings.boundary, settings.face_tables)
    keys = " and ".join(f"{name}.initial" for name, table in tables.items() if table.initial)
    if keys and read_source(settings).wall is not None:
        found.append(
            f"The walls' own values of the result in {settings.origin} are replaced by {keys}. "
            f"To start from that result as it is, remove {keys}."
        )
    return found


def replay_warning(settings: Settings) -> str:
    """Return a warning if a run would repeat the thermal noise of the one it starts from, or ""."""
    initial = (settings := settings.by_field[settings.fields[0]]).initial
    if initial.formula is not None or not settings.model.temperature:
        return ""
    source = read_source(settings)
    if source.noise_seed != initial.seed or source.values.size != settings.domain.nodes:
        return ""
    return (
        f"The earlier result in {settings.origin} had initial.seed = {initial.seed} too, so this "
        "run repeats its thermal noise. For independent noise, change initial.seed."
    )


@functools.lru_cache(maxsize=2)
def _read(
    path: Path,
    _: tuple[int, int],
    time: float | None,
    greys: tuple[float, ...] | None,
    grid: Space,
    which: Which,
) -> InitialSource:
    """Read a file of initial data, by its suffix.

    The unused argument has the file's time and size, so that the cache misses once it has changed.
    """
    suffix, is_box = path.suffix.lower(), isinstance(grid, Grid)
    shape = grid.shape + (1,) * (grid.dimension - len(grid.shape))
    if greys and suffix not in image.SUFFIXES:
        raise InputError(f"initial.range belongs to an image, which {path} is not. Remove it")
    if (path / "study.json").exists():
        raise InputError(f"{path} holds a sweep. Name one member, such as {path}/members/00000.h5")
    if path.is_dir() or suffix in (".h5", ".hdf5"):
        return of_result(path, load_result(path, lazy=True), time, which.field)
    if suffix in image.SUFFIXES:
        source = _of_image(image.read_image(path, greys), grid)
    elif suffix == ".npy":
        source = of_array(path, _read_array(path), grid, which)
        try:
            matrix.check_not_transposed(path, source.values.shape, shape)
        except InputError as transposed:  # an array of any shape has always been taken
            log.warning(f"initial.file: {transposed}. As it is, it is stretched over the box.")
    elif isinstance(table := _read_table(path, shape, tuple(grid.length), which.field), Profile):
        source = InitialSource(table.u, None if table.x is None else (table.x,))
    elif isinstance(table, np.ndarray):
        matrix.check_not_transposed(path, table.shape, shape)
        source = InitialSource(table, None, layout="a line for each x, a column for each y")
    elif "t" in table:
        times = exported.times(path, table)
        t = float(times[snapshot_index(path, times, time)])
        return _of_columns(path, table, t, is_box=is_box)
    else:
        source = _of_columns(path, table, None, is_box=is_box)
    check_timeless(path, time)
    return source


def _read_table(
    path: Path, shape: tuple[int, ...], box: tuple[float, ...], field: str
) -> Profile | exported.Columns | Floats:
    """Read a table. If the file turns out to be of another kind, say so in the error."""
    try:
        return read_table(path, shape, box, field)
    except InputError:
        if (kind := filetypes.kind_of(path)) in (None, filetypes.TABLE):
            raise
    remedy = {
        filetypes.RUN_FILE: "To start from its result, name its output folder",
        filetypes.MESH: "A mesh goes in domain.mesh",
    }.get(kind, "Give a table, a .npy array, a grey image or a result's .h5 file, named as such")
    raise InputError(f"{path} is {kind}, which pch does not read as initial data. {remedy}")


def _of_columns(
    path: Path, table: exported.Columns, t: float | None, *, is_box: bool
) -> InitialSource:
    if is_box:
        return exported.snapshot(path, table, t)
    rows = slice(None) if t is None else table["t"] == t
    points = np.transpose([table[name][rows] for name in "xyz" if name in table])
    wall = table["wall"][rows] if "wall" in table else None
    return InitialSource(table["u"][rows], None, t, points=points, wall=wall)


def check_timeless(name: object, time: float | None) -> None:
    """Refuse initial.time for data that have no snapshots."""
    if time is not None:
        raise InputError(f"initial.time picks a snapshot of a result, which {name} is not")


def of_result(name: object, result: Result, time: float | None, field: str) -> InitialSource:
    """Return a result's snapshot at `time`, by default its last, as a field's initial values.

    Of several fields, that of the same name is taken.
    """
    if len(result.fields) > 1 and field not in result.fields:
        raise InputError(
            f"{name} has the fields {', '.join(result.fields)}, and no {field}. Use those names in "
            f"model.fields, or give {field} other data in a table by name"
        )
    result = result.field(field if field in result.fields else result.fields[0])
    index = snapshot_index(name, result.t, time)
    source = InitialSource(
        result.snapshot(index), None, float(result.t[index]), mass=float(result.mass[index])
    )
    if WALL_VALUE in result._nodal:
        source = replace(source, wall=result.snapshot(index, WALL_VALUE))
    if result.config["model"].get("temperature"):
        source = replace(source, noise_seed=result.config["initial"].get("seed", 0))
    if hasattr(result, "points"):
        return replace(source, points=result.points, elements=result.elements)
    is_radial = bool(result.config["domain"].get("symmetry"))
    return replace(source, axes=tuple(result.coordinates.values()), is_radial=is_radial)


def _of_image(values: Floats, grid: Space) -> InitialSource:
    """Spread an image's pixels over the box.

    The outer pixels lie on the walls. A periodic axis has no second copy of its first ones.
    """
    axes = tuple(
        np.linspace(0, length, count, endpoint=not wraps)
        for length, count, wraps in zip(grid.length, values.shape, grid.periodic, strict=False)
    )
    size = " × ".join(map(str, values.shape))
    layout = f"{size} pixels over the box, x to the right, y upwards"
    return InitialSource(
        values, axes if isinstance(grid, Grid) else None, layout=layout, is_image=True
    )


def snapshot_index(
    name: object, times: Floats, time: float | None, key: str = "initial.time"
) -> int:
    """Return the index of the snapshot at `time`, or -1 for None. Refuse a time that has none."""
    index = -1 if time is None else int(np.abs(times - time).argmin())
    if time is not None and not abs(times[index] - time) <= 1e-9 * min(time, 1e300):
        raise InputError(
            f"{name} has no snapshot at {key} = {time:g}; the nearest is at {times[index]:.12g}"
        )
    return index


def _read_array(path: Path) -> np.ndarray:
    try:
        # Mapping never unpickles, nor trusts the size that the header states.
        mapped = np.lib.format.open_memmap(path, "r")
    except Exception as error:
        raise InputError(f"{path} is not a NumPy array of numbers ({error})") from None
    return mapped


def of_array(name: object, array: np.ndarray, grid: Space, which: Which) -> InitialSource:
    """Check an array and return it as initial values.

    With several fields, its first axis may be theirs. Otherwise, in 1-D, two rows or columns are x
    and u.
    """
    if len(which.fields) > 1 and array.shape == (len(which.fields),) != grid.shape:
        array = np.full(grid.shape, array[which.fields.index(which.field)])
    elif len(which.fields) > 1 and array.shape[: -len(grid.shape)] == (len(which.fields),):
        array = array[which.fields.index(which.field)]
    if array.dtype.kind not in "fiub":
        raise InputError(f"{name} holds {array.dtype} where real numbers are needed")
    values = np.array(array, dtype=float, order="C")
    if (bad := np.argwhere(~np.isfinite(values))).size:
        raise InputError(f"{name} has {values[tuple(bad[0])]} at index {bad[0].tolist()}")
    values = values.squeeze()
    if min(values.shape, default=0) < 2:
        raise InputError(f"{name} has fewer than two values")
    if grid.dimension == 1 and values.ndim == 2 and values.shape.count(2) == 1:
        x, u = values if len(values) == 2 else values.T
        if not (np.diff(x) > 0).all():
            raise InputError(f"{name} has two columns, and the first is no ascending x")
        return InitialSource(u, (x,))
    return InitialSource(values, None)
