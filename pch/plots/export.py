"""Results as CSV, and as a time series for ParaView."""

import itertools
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pch.ensemble.results import Ensemble
from pch.errors import InputError
from pch.storage import files
from pch.storage.layout import FIELDS, SERIES
from pch.storage.result import Result
from pch.storage.tables import write_csv


def _series_rows(run: Result) -> Iterable[tuple[Any, ...]]:
    return zip(*(getattr(run, name).tolist() for name in SERIES), strict=True)


def _field_rows(run: Result) -> Iterator[tuple[Any, ...]]:
    axes = [axis.tolist() for axis in run.coordinates.values()]
    for index, t in enumerate(run.t.tolist()):
        values = (run.snapshot(index, name).ravel().tolist() for name in FIELDS)
        for place, u, p in zip(itertools.product(*axes), *values, strict=True):
            yield t, *place, u, p


def export(source: Result | Ensemble, folder: Path, fields: str | None) -> list[Path]:
    """`fields` is "csv", "paraview" or "none"; by default CSV in 1-D and ParaView otherwise."""
    names = ("member", *source.keys) if isinstance(source, Ensemble) else ()

    def runs() -> Iterator[tuple[tuple[Any, ...], Result]]:
        if isinstance(source, Result):
            yield (), source
        else:
            yield from ((tuple(row[name] for name in names), run) for row, run in source.items())

    def table(name: str, columns: tuple[str, ...], rows: Any) -> Path:
        labelled = ((*values, *row) for values, run in runs() for row in rows(run))
        return write_csv(folder / name, (*names, *columns), labelled)

    grids = {tuple(run.coordinates) for _, run in runs()}
    if not grids:
        raise InputError("no member has output yet")
    fields = fields or ("csv" if grids == {("x",)} else "paraview")
    if fields == "csv" and len(grids) > 1:
        raise InputError("members of different dimensions fit no one table. Use --fields paraview")
    written = [table("series.csv", SERIES, _series_rows)]
    if isinstance(source, Result):  # as PFHub wants it
        energies = zip(source.t.tolist(), source.energy.tolist(), strict=True)
        written.append(write_csv(folder / "free_energy.csv", ("time", "free_energy"), energies))
    if fields == "csv":
        written.append(table("fields.csv", ("t", *grids.pop(), *FIELDS), _field_rows))
    elif fields == "paraview":
        written += [_paraview(run, folder, f"{v[0]:05}" if v else "fields") for v, run in runs()]
    return written


def _paraview(run: Result, folder: Path, name: str) -> Path:
    """A .pvd file that lists one VTK image for each snapshot."""
    entries = []
    for index, t in enumerate(run.t.tolist()):
        image = f"{name}/{index:06}.vti"
        files.write_bytes(folder / image, _image(run, index))
        entries.append(f'<DataSet timestep="{t!r}" file="{image}"/>\n')
    path = folder / f"{name}.pvd"
    files.write_text(
        path,
        '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n'
        f"<Collection>\n{''.join(entries)}</Collection>\n</VTKFile>\n",
    )
    return path


def _image(run: Result, index: int) -> bytes:
    axes = list(run.coordinates.values())
    extent = " ".join([*(f"0 {len(axis) - 1}" for axis in axes), "0 0", "0 0"][:3])
    spacing = " ".join([*(repr(float(axis[1])) for axis in axes), "1", "1"][:3])
    arrays, data = "", b""
    for name in FIELDS:
        arrays += (
            f'<DataArray type="Float64" Name="{name}" format="appended" offset="{len(data)}"/>\n'
        )
        values = run.snapshot(index, name).astype("<f8").tobytes(order="F")  # VTK's x is fastest
        data += struct.pack("<Q", len(values)) + values
    head = (
        '<?xml version="1.0"?>\n'
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{spacing}">\n'
        '<FieldData><DataArray type="Float64" Name="TimeValue" NumberOfTuples="1" format="ascii">'
        f"{float(run.t[index])!r}</DataArray></FieldData>\n"
        f'<Piece Extent="{extent}"><PointData Scalars="u">\n{arrays}</PointData></Piece>\n'
        '</ImageData>\n<AppendedData encoding="raw">_'
    )
    return head.encode() + data + b"\n</AppendedData>\n</VTKFile>\n"
