"""CSV in which numbers keep every digit and text stays text."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TextIO

from pch.storage import files


def _cell(value: object) -> object:
    if isinstance(value, list | tuple):
        return json.dumps(value)
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return value


def _write(file: TextIO, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(map(_cell, row) for row in rows)


def csv_text(rows: Sequence[Mapping[str, object]]) -> str:
    text = io.StringIO()
    _write(text, list(rows[0]), (row.values() for row in rows))
    return text.getvalue()


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> Path:
    with files.temporary(path) as draft:
        with draft.open("w", encoding="utf-8", newline="") as file:
            _write(file, header, rows)
        files.publish(draft, path)
    return path
