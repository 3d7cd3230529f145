"""Two doubles in one register, for two recurrences that take the same steps.

LLVM vectorises loops, but not a pair of chains within one. A Double2 has +, −, × and ÷, lane by
lane. `double2` makes one, and `lanes` takes it apart.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Double2 = Any  # it exists in kernels only

_LANES, _INDEX = ir.VectorType(ir.DoubleType(), 2), ir.IntType(32)


class _Double2Type(types.Type):
    """Numba's type of a Double2."""


_DOUBLE2 = _Double2Type("double2")
register_model(_Double2Type)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LANES))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    """Make an operator on two Double2 compile to this LLVM instruction."""
    type_callable(operation)(lambda _: lambda a, b: _DOUBLE2 if a == b == _DOUBLE2 else None)

    @lower_builtin(operation, _DOUBLE2, _DOUBLE2)
    def write(_: Any, builder: ir.IRBuilder, __: Any, values: list[ir.Value]) -> ir.Value:
        return getattr(builder, instruction)(*values, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@intrinsic
def _double2(_: Any, first: Any, second: Any) -> Any:
    def write(_: Any, builder: ir.IRBuilder, __: Any, values: list[ir.Value]) -> ir.Value:
        both = builder.insert_element(_LANES(None), values[0], _INDEX(0))
        return builder.insert_element(both, values[1], _INDEX(1))

    return _DOUBLE2(types.float64, types.float64), write


@intrinsic
def _lanes(_: Any, both: Any) -> Any:
    def write(context: Any, builder: ir.IRBuilder, given: Any, values: list[ir.Value]) -> ir.Value:
        parts = [builder.extract_element(values[0], _INDEX(k)) for k in range(2)]
        return context.make_tuple(builder, given.return_type, parts)

    return types.UniTuple(types.float64, 2)(_DOUBLE2), write


double2: Callable[[float, float], Double2] = _double2
lanes: Callable[[Double2], tuple[float, float]] = _lanes
