"""A profile in a CSV or text file: a column u, or columns x and u.

Anything that could be read in two ways is refused, with its line.
"""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pch.config.keys import show
from pch.config.text import read_lines
from pch.errors import InputError

MAX_BYTES = 256 * 2**20

_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_NO_VALUE = re.compile(r"[-+]?(nan|inf(inity)?|n/?a|null|none|-*|#[A-Z/0]+[!?]?)", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|!|//)+")
_UNIT = r"\s*[(\[].*?[)\]]"
_KNOWN_NAMES = ("x", "u", "p", "t", "", "i", "index")

Table = list[tuple[int, list[str]]]  # each row's line number and fields


class Profile(NamedTuple):
    x: NDArray[np.float64] | None
    u: NDArray[np.float64]


class _Bad(Exception):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line} {cause}")


def read_table(path: Path, nodes: int) -> Profile:
    """`nodes` is the grid's count, which settles whether an empty row in a lone column is a gap."""
    lines = [line.replace("−", "-") for line in read_lines(path, MAX_BYTES)]
    try:
        return _parse(lines, nodes)
    except (_Bad, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [field.strip('"') for field in line.split()]
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [field.strip() for field in fields]


def _name(field: str) -> str:
    """A column's name without its case and unit: "U (-)" is u."""
    return re.sub(r"\s*[(\[/].*|_?0$", "", field.strip().lower())


def _is_prose(line: str) -> bool:
    """Whether a line above the data is a title or a header, and not a damaged row of data."""
    words = [word for word in re.split(r"""[\s,;|"']+""", line) if word]
    if _NO_VALUE.fullmatch(words[0]) and len(words[0].strip("-")) > 0:
        return False
    letters, digits = len(re.findall(r"[^\W\d_]", line)), len(re.findall(r"\d", line))
    if _NUMBER.fullmatch(words[0]):
        return len(words) > 2 and letters > digits + 4
    return digits == 0 or letters > 1 or _name(words[0]) in ("x", "u")


def _delimiter(rows: list[tuple[int, str]], header: str) -> str:
    sample = [line.strip(" ") for _, line in rows[:200]]
    for mark in ";\t|":
        if mark in sample[0]:
            return mark
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in sample]
    if any(re.search(r"[^,\s] +[^,\s]", line) for line in unquoted) or "," not in "".join(unquoted):
        return " "
    if all(_NUMBER.fullmatch(line) for line in unquoted) and "," not in header:
        if _name(header) == "u" or not all("," in line for line in unquoted):
            return " "
        raise _Bad(
            rows[0][0],
            f"has {show(sample[0])}: one value with a decimal comma, or x and u? "
            'Add a header, "u" or "x,u"',
        )
    return ","


def _parse(lines: list[str], nodes: int) -> Profile:
    rows: list[tuple[int, str]] = []
    header, header_at, empty = "", 0, []
    for number, line in enumerate(lines, start=1):
        comment = _COMMENT.match(line)
        if not line.strip(' \t,;|"'):
            empty.append(number)
        elif not comment and (rows or not _is_prose(line) or (header and re.search(r"\d", line))):
            rows.append((number, line.split(" #")[0]))
        elif not rows and _is_header(text := line[comment.end() if comment else 0 :]):
            header, header_at = text, number  # NumPy writes its header as a comment
    if len(rows) < 2:
        raise _Bad(len(lines), "ends the file, and it has fewer than two rows of numbers")

    delimiter = _delimiter(rows, header)
    table = [(number, _split(line, delimiter)) for number, line in rows]
    columns = _numbers(table, *_choose_columns(table, header, delimiter))
    if len(columns) == 1:
        gaps = [number for number in empty if (header_at or rows[0][0]) < number < rows[-1][0]]
        if gaps and len(rows) != nodes and set(np.diff([n for n, _ in rows])) != {2}:
            raise _Bad(gaps[0], "is empty, which in a lone column may be a missing value")
        return Profile(None, columns[0])
    order = np.argsort(columns[0], kind="stable")
    x = columns[0][order]
    if (twice := np.flatnonzero(np.diff(x) == 0)).size:
        raise _Bad(rows[order[twice[0] + 1]][0], f"repeats x = {x[twice[0]]:g}")
    return Profile(x, columns[1][order])


def _choose_columns(table: Table, header: str, delimiter: str) -> tuple[list[int], int]:
    """The places of x, if there is one, and of u; and how many fields a row may have."""
    filled = sorted({k for _, fields in table for k, field in enumerate(fields) if field}) or [0]
    if not header:
        if len(filled) > 2:
            number = next(n for n, fields in table if any(fields[filled[2] :]))
            raise _Bad(number, "has more than two columns, and no header names x and u")
        return filled, filled[-1] + 1

    names = [_name(field) for field in _split(re.sub(_UNIT, "", header), delimiter)]
    if not {"x", "u"} & set(names):  # its separator differs from the rows', as in "# x, u"
        names = _header_names(header)
    # One of the two may go by another name, if there is only one column of numbers for it.
    numeric = {
        k for _, fields in table for k, field in enumerate(fields) if _NUMBER.fullmatch(field)
    }
    spare = [k for k, name in enumerate(names) if k in numeric and name not in _KNOWN_NAMES]
    x, u = ([k for k, found in enumerate(names) if found == name] or spare for name in "xu")
    if len(x) > 1 or len(u) != 1 or ("y" in names and spare != u):
        raise _Bad(table[0][0], f"starts data under {show(header)}. Name one column u, and one x")
    return x + u, len(names)


def _header_names(line: str) -> list[str]:
    bare = re.sub(_UNIT, "", line)
    return [_name(word) for word in re.split(r"""[\s,;|"]+""", bare) if word]


def _is_header(line: str) -> bool:
    """It names a column x or u, which a title such as "Profile of u" does not."""
    names = _header_names(line)
    apart = re.search(r"[,;|\t]", line.strip(" \t,;|"))
    return (
        bool({"x", "u"} & set(names))
        and "=" not in line
        and (bool(apart) or max(map(len, names)) <= 1)
    )


def _numbers(table: Table, wanted: list[int], width: int) -> NDArray[np.float64]:
    values = np.empty((len(wanted), len(table)))
    marks: dict[str, int] = {}
    for row, (number, fields) in enumerate(table):
        if any(fields[width:]):
            raise _Bad(number, f"has {len(fields)} fields where {width} are expected")
        for column, k in enumerate(wanted):
            field = fields[k] if k < len(fields) else ""
            if not _NUMBER.fullmatch(field):
                raise _Bad(number, f"has {show(field) if field else 'a gap'} in place of a number")
            for mark in ".,":
                if mark in field:
                    marks.setdefault(mark, number)
            values[column, row] = float(field.lower().replace(",", ".").replace("d", "e"))
            if np.isinf(values[column, row]):
                raise _Bad(number, f"has {show(field)}, which is too large")
    if len(marks) == 2:
        raise _Bad(marks[","], f"has a decimal comma, and line {marks['.']} a decimal point")
    return values
