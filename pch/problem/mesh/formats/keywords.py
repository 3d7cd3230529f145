"""The syntax of Abaqus's input files: keywords with parameters and data lines."""

import re
from pathlib import Path
from typing import NamedTuple

from pch.problem.mesh.contents import Unusable
from pch.problem.mesh.formats import text

_WITH_INPUT = ("NODE", "ELEMENT")  # of the keywords that pch reads, these may name a data file


class Keyword(NamedTuple):
    """A keyword line with the data lines that follow it.

    Its name and its parameters' names are in upper case, without spaces.
    """

    name: str
    parameters: dict[str, str]
    lines: list[str]

    @property
    def rows(self) -> list[list[str]]:
        return [_fields(line) for line in self.lines]


def _fields(line: str) -> list[str]:
    """Return what is between the commas. A comma at the end adds nothing."""
    line = line.rstrip(", \t")
    if '"' not in line:
        return [field.strip() for field in line.split(",")]
    parts = re.split(r',(?=(?:[^"]*"[^"]*")*[^"]*$)', line)  # at commas outside quotes
    return [field.replace('"', "").strip() for field in parts]


def _parsed(line: str) -> Keyword:
    (name, _, _), *pairs = (field.partition("=") for field in _fields(line[1:]))
    parameters = {key.replace(" ", "").upper(): value.strip() for key, _, value in pairs}
    return Keyword(name.replace(" ", "").upper(), parameters, [])


def _lines(path: Path, outer: tuple[Path, ...], notes: list[str]) -> list[str]:
    """Return the lines that are not comments, with those of included files in their place.

    `outer` has the files that include this one.
    """
    lines, found = text.lines(path.read_bytes()), list[str]()
    if lines[-1][:1].isdigit():
        notes.append(text.NO_LAST_BREAK)
    kept = [line for line in lines if line and not line.startswith("**")]
    for line in kept:
        # A keyword goes on after a comma, though some programs end every line with one.
        if found and found[-1][0] == "*" and found[-1][-1] == "," and re.match("[^*]*=", line):
            line = found.pop() + line
        found.append(line)
        if line[0] != "*" or not (name := _parsed(line).parameters.get("INPUT")):
            continue
        if (keyword := _parsed(line).name) == "INCLUDE":
            found.pop()
        elif keyword not in _WITH_INPUT:
            continue
        places = [folder / name for folder in (path.parent, *(o.parent for o in outer), Path())]
        if not (included := next((place for place in places if place.is_file()), None)):
            raise Unusable(f"includes {name}, which is not there. Put it in {path.parent}")
        if any(included.samefile(other) for other in (path, *outer)):
            raise Unusable(f"includes {name} within itself")
        found += _lines(included, (path, *outer), notes)
    return found


def keywords(path: Path, notes: list[str]) -> list[Keyword]:
    """Return a file's keywords in order."""
    found: list[Keyword] = []
    for line in _lines(path, (), notes):
        if line.startswith("*"):
            found.append(_parsed(line))
        elif found:
            found[-1].lines.append(line)
    return found
