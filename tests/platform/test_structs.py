"""Kernels read a Struct as they would the NamedTuple itself."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from pch.platform.jit import inner, kernel
from pch.platform.jit.records import Record
from pch.platform.jit.structs import Struct


class Counter(Record):
    calls: int


class Inside(NamedTuple):
    flag: bool
    pair: tuple[int, int]
    columns: np.ndarray


class Outside(NamedTuple):
    extra: np.ndarray | None
    inside: Inside
    factor: float
    counter: Counter
    singles: np.ndarray


@inner
def first_of(values):
    if values is None:
        return -1.0
    return values[0]


@kernel
def read(work, row):
    inside = work.inside
    work.counter.calls += 1
    work.singles[1] = work.factor
    return first_of(work.extra), inside.flag, inside.pair, inside.columns[row, 1], len(work.singles)


@pytest.mark.parametrize("extra", [None, np.array([7.0])], ids=["absent", "present"])
def test_every_kind_of_field(extra):
    columns = np.arange(12.0).reshape(3, 4)[::-1, ::2]
    inside = Inside(True, (-3, 2**40), columns)
    value = Outside(extra, inside, -0.5, Counter.zeros(), np.zeros(5, np.float32))
    struct = Struct(value)
    expected = (-1.0 if extra is None else 7.0), True, (-3, 2**40), columns[2, 1], 5
    assert struct.bind(read, 0)(2) == read(struct.argument, 2) == expected
    assert (value.counter.calls, value.singles[1]) == (2, -0.5)


def test_structs_of_another_layout_have_another_type():
    """The cache of kernels tells them apart by their names."""
    kinds = [
        str(numba.typeof(Struct(Inside(True, (1, 2), columns)).argument))
        for columns in (np.zeros(3), np.ones(5), np.zeros(3, np.float32), np.zeros((3, 1)))
    ]
    assert kinds[0] == kinds[1]
    assert len(set(kinds)) == 3
