"""Splitting a text table into a header and rows of fields, and reading fields as numbers."""

import csv
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pch.settings.keys import show

NUMBER = re.compile(
    r"[-+]?(?:(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:(?:[eEdD]|\*\^)[-+]?[0-9]+)?|[0-9]+/0*[1-9][0-9]*)"
)
NO_VALUE = re.compile(r"[-+]?(nan|inf(inity)?|n/?a|null|none|-*|#[A-Z/0]+[!?]?)", re.IGNORECASE)
COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|!|//)+")
_BLANK = ' \t,;|"'
_UNIT = r"\s*[(\[].*?[)\]]"

Rows = list[tuple[int, list[str]]]  # each one's line number and fields


class TableError(Exception):
    """A table cannot be read, or can be read in two ways. The message names the line."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line} {cause}")


class Sheet(NamedTuple):
    """A text table that is split into fields, which are still text."""

    header: str  # as it is written, or empty
    names: list[str]  # of the columns, if there is a header
    rows: Rows
    gaps: list[int]  # the empty lines between the header and the last row
    delimiter: str


def read_sheet(lines: list[str]) -> Sheet:
    """Find the header, the rows and the delimiter, passing over titles and comments."""
    rows: list[tuple[int, str]] = []
    header, header_at, title, empty = "", 0, (0, ""), []
    for number, line in enumerate(lines, start=1):
        comment = COMMENT.match(line)
        if not line.strip(_BLANK):
            empty.append(number)
        elif not (rows or header) and (named := _index_header(line, lines[number : number + 9])):
            header, header_at = named, number
        elif not comment and (rows or not _is_prose(line) or (header and re.search(r"\d", line))):
            rows.append((number, line.split(" #")[0]))
        elif not rows:
            title = number, line[comment.end() if comment else 0 :]  # NumPy's header is a comment
            if _is_header(title[1]):
                header_at, header = title
    if not rows:
        raise TableError(len(lines), "ends the file, and it has fewer than two rows of numbers")

    delimiter = _delimiter(rows, header)
    table = [(number, _split(line, delimiter)) for number, line in rows]
    words = _header_names(title[1])
    if not header and len(words) == len(table[-1][1]) > 2 and "=" not in title[1]:
        header_at, header = title if {"x", "u"} & set(words) else (0, "")
    names = [name(field) for field in _split(re.sub(_UNIT, "", header), delimiter)]
    if not {"x", "u"} & set(names):  # its separator differs from the rows', as in "# x, u"
        names = _header_names(header)
    gaps = [number for number in empty if (header_at or rows[0][0]) < number < rows[-1][0]]
    return Sheet(header, names, table, gaps, delimiter)


def name(field: str) -> str:
    """Return a column's name in lower case, without a unit or a final 0: "U (-)" and "u0" are u."""
    return re.sub(r"\s*[(\[/].*|_?0$", "", field.strip().lower())


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [field.strip('"') for field in line.split()]
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [field.strip() for field in fields]


def _words(line: str) -> list[str]:
    return [word for word in re.split(r"""[\s,;|"']+""", line) if word] or [""]


def _is_labelled_row(line: str) -> bool:
    """Tell whether a line is a row of numbers behind the label x or u, as in "u,0.1,0.2,0.3"."""
    label, *rest = _words(re.sub(_UNIT, "", line))
    return name(label) in ("x", "u") and len(rest) > 2 and all(map(NUMBER.fullmatch, rest))


def _is_prose(line: str) -> bool:
    """Tell whether a line above the data is a title or a header, and not a damaged row of data."""
    words = _words(line)
    if (NO_VALUE.fullmatch(words[0]) and words[0].strip("-")) or _is_labelled_row(line):
        return False
    letters, digits = len(re.findall(r"[^\W\d_]", line)), len(re.findall(r"\d", line))
    if NUMBER.fullmatch(words[0]):
        return len(words) > 2 and letters > digits + 4 and not NUMBER.fullmatch(words[1])
    return digits == 0 or letters > 1 or name(words[0]) in ("x", "u")


def _header_names(line: str) -> list[str]:
    bare = re.sub(_UNIT, "", line)
    return [name(word) for word in re.split(r"""[\s,;|"]+""", bare) if word]


def _is_header(line: str) -> bool:
    """Tell whether a line names a column x or u, which a title such as "Profile of u" does not."""
    names = _header_names(line)
    apart = re.search(r"[,;|\t]", line.strip(" \t,;|"))
    return (
        bool({"x", "u"} & set(names))
        and "=" not in line
        and (bool(apart) or max(map(len, names)) <= 1)
    )


def _index_header(line: str, below: Iterable[str]) -> str:
    """Return the header that a line such as ",0", ",0,1" or ",value" stands for, or else "".

    pandas and R write such lines above a table whose first column is an index.
    """
    if not (found := re.match(r'(?:"")? *([,;\t])', line)) or _is_header(line):
        return ""
    delimiter = found[1]
    given = _split(line.rstrip(f"{delimiter} "), delimiter)[1:]
    if given == ["0", "1"]:
        names = ["", "x", "u"]
    elif len(given) == 1 and re.fullmatch(r"0|[^\W\d].*", given[0]):
        names = ["", "u"]
    else:
        return ""
    row = _split(
        next((text for text in below if text.strip(_BLANK)), "").rstrip(f"{delimiter} "), delimiter
    )
    return delimiter.join(names) if len(row) == len(names) and NUMBER.fullmatch(row[0]) else ""


def _delimiter(rows: list[tuple[int, str]], header: str) -> str:
    """Return the delimiter, with " " for any white space. Refuse what may be a decimal comma."""
    sample = [line.strip(" ") for _, line in rows[:200]]
    first = sample[len(sample) > 1 and sample[0].isdigit()]  # a count has no separator
    for mark in ";\t|":
        if mark in first:
            return mark
    unquoted = [re.sub(r'"[^"]*"', "0", re.sub(_UNIT, "", line)) for line in sample]
    if any(re.search(r"[^,\s] +[^,\s]", line) for line in unquoted) or "," not in "".join(unquoted):
        return " "
    if all(NUMBER.fullmatch(line) for line in unquoted) and "," not in header:
        if name(header) == "u" or not all("," in line for line in unquoted):
            return " "
        raise TableError(
            rows[0][0],
            f"has {show(sample[0])}: one value with a decimal comma, or x and u? "
            'Add a header, "u" or "x,u"',
        )
    return ","


def numbers(rows: Rows, wanted: list[int], width: int) -> NDArray[np.float64]:
    """Read the `wanted` columns as numbers, into an array with the axes (column, row).

    Refuse a row of more than `width` fields, and a mix of decimal commas and decimal points.
    """
    values = np.empty((len(wanted), len(rows)))
    marks: dict[str, int] = {}
    for row, (number, fields) in enumerate(rows):
        if any(fields[width:]):
            raise TableError(number, f"has {len(fields)} fields where {width} are expected")
        for column, k in enumerate(wanted):
            field = fields[k] if k < len(fields) else ""
            if not NUMBER.fullmatch(field):
                raise TableError(
                    number, f"has {show(field) if field else 'a gap'} in place of a number"
                )
            for mark in ".,":
                if mark in field:
                    marks.setdefault(mark, number)
            text = field.lower().replace(",", ".").replace("d", "e").replace("*^", "e")
            above, _, below = text.partition("/")
            values[column, row] = float(above) / float(below or 1)
            if not np.isfinite(values[column, row]):
                raise TableError(number, f"has {show(field)}, which is too large")
    if len(marks) == 2:
        raise TableError(marks[","], f"has a decimal comma, and line {marks['.']} a decimal point")
    return values
