"""Handing a large NamedTuple to a kernel again and again, without unpacking it each time.

Unpacking Newton's fifty arrays takes as long as a residual on 500 nodes.
"""

from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pch.jit import COUNTS_REFERENCES, kernel
from pch.jit.private import type_of

T = TypeVar("T")

_WORDS = 4096


class _Pin(NamedTuple):
    kind: types.Type
    address: int


class Pinned(Generic[T]):
    """Give `handle` to a kernel, which calls `unpinned`. It is good while this object lives."""

    def __init__(self, value: T) -> None:
        self.handle: T = value
        self._kept = value, np.empty(_WORDS, np.int64)
        if not COUNTS_REFERENCES:  # else the copy would hold counts that it does not own
            _pin(value, self._kept[1].ctypes.data)
            self.handle = _Pin(type_of(value), self._kept[1].ctypes.data)  # type: ignore[assignment]


@intrinsic
def _store(_: Any, value: Any, address: Any) -> Any:
    def write(context: Any, builder: ir.IRBuilder, _: Any, values: list[ir.Value]) -> None:
        assert context.get_abi_sizeof(values[0].type) <= 8 * _WORDS
        builder.store(values[0], builder.inttoptr(values[1], values[0].type.as_pointer()))

    return types.void(value, types.int64), write


@kernel
def _pin(value: object, address: int) -> None:
    _store(value, address)


@intrinsic
def unpinned(_: Any, handle: Any) -> Any:
    """The value of a `Pinned.handle`."""
    kind = handle[0].instance_type if handle.instance_class is _Pin else handle

    def write(context: Any, builder: ir.IRBuilder, _: Any, values: list[ir.Value]) -> ir.Value:
        if kind is handle:
            context.nrt.incref(builder, kind, values[0])
            return values[0]
        address = builder.extract_value(values[0], 1)
        return builder.load(builder.inttoptr(address, context.get_value_type(kind).as_pointer()))

    return kind(handle), write
