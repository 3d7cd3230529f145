"""Recognising a file's kind, so that an error can say what was given in place of the right one."""

from pathlib import Path

RUN_FILE = "a run file"
HDF5 = "an HDF5 file"
TABLE = "a table"
ARRAY = "a NumPy array"
IMAGE = "an image"
MESH = "a mesh"

_SIGNATURES = {
    b"\x89HDF\r\n\x1a\n": HDF5,
    b"\x93NUMPY": ARRAY,
    b"\x89PNG": IMAGE,
    b"PK\x03\x04": "a zip archive, as .npz and .xlsx files are",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF document",
    b"MATLAB": "a MATLAB file",
}
_SUFFIXES = {
    f".{suffix}": kind
    for kind, suffixes in {
        RUN_FILE: "toml",
        TABLE: "csv tsv",
        IMAGE: "tif tiff jpg jpeg bmp gif pgm pbm svg",
        MESH: "msh mesh stl obj ply inp",
        "a file for ParaView": "pvd vti vtu vtk",
        "a Python program": "py ipynb",
        "a JSON file": "json",
        "a YAML file": "yaml yml",
        "a web page": "html",
        "a job script": "sbatch sh",
    }.items()
    for suffix in suffixes.split()
}


def kind_of(path: Path) -> str | None:
    """Name the kind of a file by its first bytes or its suffix, or None if neither tells."""
    try:
        if not path.is_file():  # a pipe cannot be read again
            return None
        with path.open("rb") as file:
            head = file.read(2**14)
    except OSError:
        return None
    signed = next((kind for mark, kind in _SIGNATURES.items() if head.startswith(mark)), None)
    return (
        signed or _SUFFIXES.get(path.suffix.lower()) or (RUN_FILE if b"[domain]" in head else None)
    )
