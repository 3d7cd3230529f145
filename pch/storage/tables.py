"""Writing CSV in which numbers keep every digit and text stays text."""

import contextlib
import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TextIO

from pch.storage import files

AddRows = Callable[[Iterable[Iterable[object]]], None]


def _cell(value: object) -> object:
    if isinstance(value, list | tuple):
        return json.dumps(value)
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return value


def _write_header(file: TextIO, header: Sequence[str]) -> AddRows:
    """Write the header, and return a function that adds rows."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(header)
    return lambda rows: writer.writerows(map(_cell, row) for row in rows)


def csv_text(rows: Sequence[Mapping[str, object]]) -> str:
    """Return rows as CSV, with the first row's keys as the header."""
    text = io.StringIO()
    _write_header(text, list(rows[0]))(row.values() for row in rows)
    return text.getvalue()


@contextlib.contextmanager
def csv_file(path: Path, header: Sequence[str]) -> Iterator[AddRows]:
    """Yield a function that adds rows to a new CSV file, which gets its name once it is whole."""
    with files.temporary(path) as draft:
        with draft.open("w", encoding="utf-8", newline="") as file:
            yield _write_header(file, header)
        files.publish(draft, path)


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> Path:
    with csv_file(path, header) as add:
        add(rows)
    return path
