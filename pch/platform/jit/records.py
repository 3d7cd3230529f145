"""Named numbers that kernels can change."""

import struct
from typing import ClassVar, Self

import numpy as np

_TYPES = {float: "f8", int: "i8", bool: "?"}
_FORMATS = {float: "d", int: "q", bool: "?"}


def _field(name: str, kind: type, offset: int) -> property:
    """Return the property through which Python reads and writes one field."""
    read = struct.Struct(_FORMATS[kind]).unpack_from  # several times quicker than self[name]
    return property(
        lambda self: read(self._bytes, offset)[0], lambda self, to: self.__setitem__(name, to)
    )


class Record(np.void):
    """A mutable set of named numbers that Python and kernels share.

    A subclass annotates its fields as float, int or bool, and `zeros` makes an instance. Both
    Python and kernels reach the fields as attributes.
    """

    _layout: ClassVar[np.dtype]

    def __init_subclass__(cls) -> None:
        fields = cls.__annotations__.items()
        layout = np.dtype([(name, _TYPES[kind]) for name, kind in fields], align=True)
        cls._layout = np.dtype((cls, layout))
        offsets = {name: place[1] for name, place in (layout.fields or {}).items()}
        for name, kind in fields:
            setattr(cls, name, _field(name, kind, offsets[name]))

    @classmethod
    def zeros(cls) -> Self:
        array = np.zeros(1, cls._layout)
        record = array[0]
        record._bytes = array.view(np.uint8).data
        return record

    @property
    def address(self) -> int:
        return np.asarray(self._bytes).ctypes.data  # type: ignore[attr-defined]

    def numbers(self) -> dict[str, float]:
        """Return all fields by their names."""
        return {name: getattr(self, name) for name in type(self).__annotations__}

    def assign(self, numbers: dict[str, float]) -> None:
        """Set each field that is named in `numbers`, and ignore the other names."""
        for name in numbers.keys() & type(self).__annotations__.keys():
            setattr(self, name, numbers[name])
