"""Wavefront's .obj files: polygons, and lines in groups that name parts of their boundary."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pch.problem.mesh.contents import Block, Contents, Unusable, flat_blocks
from pch.problem.mesh.formats import text


def _statements(lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Yield each statement's line number and words. A backslash joins two lines."""
    words: list[str] = []
    for number, line in enumerate([*lines, ""], 1):
        line = line.partition("#")[0].rstrip()
        words += line.removesuffix("\\").split()
        if words and not line.endswith("\\"):
            yield number, words
            words = []


def _nodes(words: list[str], count: int, least: int) -> list[int]:
    """Return the nodes of words such as 7/2/3. A negative one counts back from the newest."""
    numbers = [int(word.partition("/")[0]) for word in words]
    if len(numbers) < least:
        raise ValueError
    return [number + count if number < 0 else number - 1 for number in numbers]


def read(path: Path) -> Contents:
    """Return a file's polygons. Colours, textures and normals play no part in a mesh."""
    lines = text.lines(path.read_bytes())
    points: list[tuple[float, float, float]] = []
    polygons, notes = [], []
    segments: dict[tuple[str, ...], list[tuple[int, int]]] = {}
    groups: tuple[str, ...] = ()
    objects: tuple[str, ...] = ()
    for number, (keyword, *words) in _statements(lines):
        try:
            if keyword == "v":
                x, y, z = map(float, [*words, "0"][:3])
                points.append((x, y, z))
            elif keyword in ("f", "fo"):
                polygons.append(_nodes(words, len(points), 3))
            elif keyword == "l":
                nodes = _nodes(words, len(points), 2)
                segments.setdefault(groups or objects, []).extend(itertools.pairwise(nodes))
        except ValueError:
            raise Unusable(
                f"has too few numbers, or something else in their place, in line {number}: "
                f"{' '.join([keyword, *words])[:80]}"
            ) from None
        if keyword == "g":
            groups = tuple(name for name in words if name != "default")
        elif keyword == "o":
            groups, objects = (), (" ".join(words),) * bool(words)
        elif keyword == "surf":
            notes.append("has free-form surfaces, which are left out. Export them as polygons")
    if not polygons:
        raise Unusable("has no polygons, which are the lines that start with f. Export it as those")
    if lines[-1].startswith(("f ", "l ")):
        notes.append(text.NO_LAST_BREAK)
    contents = Contents(np.array(points).reshape(-1, 3), flat_blocks(polygons), notes=notes)
    for names, pairs in segments.items():
        contents.blocks.append(block := Block("line", np.array(pairs)))
        for name in names:
            contents.add_group(name, block)
    return contents
