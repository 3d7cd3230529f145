"""A large NamedTuple kept in memory as compiled code sees it, for kernels to use again and again.

From Python, unpacking Newton's arrays would take as long as a residual on 500 nodes. And a kernel
that calls another by its address is not compiled together with it, which saves most of a minute.
"""

import functools
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pch.platform.jit import COUNTS_REFERENCES, call_c, inlined, kernel, private

T = TypeVar("T")
R = TypeVar("R")

_WORDS = 4096
_FOUND: dict[tuple[object, ...], tuple[Any, object]] = {}  # with the types, to keep them alive


class _Pin(NamedTuple):
    kind: types.Type
    address: int


class Pinned(Generic[T]):
    """Its kernels take the value's place first, and call `unpinned` on it.

    What it returns is good for as long as it lives.
    """

    def __init__(self, value: T) -> None:
        self._value, self._words = value, np.empty(_WORDS, np.int64)
        self.address: int = self._words.ctypes.data
        self._pin = _Pin(private.type_of(value), self.address)
        _pin(value, self.address)
        self._wrappers: list[object] = []

    def __del__(self) -> None:
        if COUNTS_REFERENCES:
            _release(self._pin)

    def bind(self, function: Callable[..., Any], *examples: object) -> Callable[..., Any]:
        """For Python: the kernel with this value given, for arguments like the examples."""
        return functools.partial(self._found(private.trusting, function, examples), self._pin)

    def _found(self, find: Callable[..., R], function: object, examples: tuple[object, ...]) -> R:
        """Types are told apart by identity, since hashing this one takes a millisecond."""
        kinds = self._pin.kind, *map(private.type_of, examples)
        if (key := (find, function, *map(id, kinds))) not in _FOUND:
            _FOUND[key] = find(function, self._pin, *examples), kinds
        return _FOUND[key][0]

    def entry(self, function: Callable[..., int], *examples: float) -> int:
        """For `call`: the address of a kernel that takes such numbers, and returns an integer."""
        if address := self._found(private.c_address, function, examples):
            return address
        kinds = tuple(map(private.type_of, (self._pin, *examples)))
        wrapper = numba.cfunc(types.int64(*kinds))(function.py_func)  # type: ignore[attr-defined]
        self._wrappers.append(wrapper)
        return wrapper.address


@inlined
def call(entry: int, pinned: int, arguments: tuple[float, ...]) -> int:
    """Call a `Pinned.entry` on that `Pinned.address`."""
    return call_c(entry, (0, pinned, *arguments))


@intrinsic
def _store(_: Any, value: Any, address: Any) -> Any:
    def write(context: Any, builder: ir.IRBuilder, _: Any, values: list[ir.Value]) -> None:
        assert context.get_abi_sizeof(values[0].type) <= 8 * _WORDS
        builder.store(values[0], builder.inttoptr(values[1], values[0].type.as_pointer()))
        if context.enable_nrt:
            context.nrt.incref(builder, value, values[0])

    return types.void(value, types.int64), write


def _loading(*, counted: bool) -> Any:
    @intrinsic
    def load(_: Any, pin: Any) -> Any:
        kind = pin[0].instance_type

        def write(context: Any, builder: ir.IRBuilder, _: Any, values: list[ir.Value]) -> ir.Value:
            layout, address = context.get_value_type(kind), builder.extract_value(values[0], 1)
            value = builder.load(builder.inttoptr(address, layout.as_pointer()))
            if counted and context.enable_nrt:
                context.nrt.incref(builder, kind, value)
            return value

        return kind(pin), write

    return load


unpinned, _taken = _loading(counted=True), _loading(counted=False)


@kernel
def _pin(value: object, address: int) -> None:
    _store(value, address)


@kernel
def _release(pin: _Pin) -> None:
    _taken(pin)
