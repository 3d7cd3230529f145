"""Compiling graphs of formulas into one loop over the nodes, for kernels to call."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pch.platform.arrays import Floats, Ints
from pch.platform.jit import call_c, inner
from pch.problem.formulas import graph
from pch.problem.formulas.graph import Node

_REAL, _WORD = ir.DoubleType(), ir.IntType(64)
_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv", "negate": "fneg"}
_IN_C = {"^": "pow", "abs": "fabs"}  # the other functions have their own names there
_ARRAY, _SCALAR = "array", "scalar"

# An operation with the places of its operands in the program, or a leaf with its number or index
_Instruction = tuple[str, Any]


class Assignment(NamedTuple):
    """A formula, with the array that its values are written or added to."""

    formula: Node
    array: Floats
    adds: bool = False


class NodeLoop(NamedTuple):
    """Compiled formulas, with all that `run_loop` needs to evaluate them."""

    code: int  # 0 if there are none
    length: int
    addresses: Ints  # of the arrays: all inputs in their given order, and then the outputs
    numbers: Floats  # the scalars in their given order, and then the formulas' parameters


@inner
def run_loop(loop: NodeLoop) -> None:
    if loop.code:
        call_c(loop.code, (loop.length, loop.addresses.ctypes.data, loop.numbers.ctypes.data))


def compile_loop(
    outputs: Sequence[Assignment], length: int, inputs: Mapping[str, Floats], scalars: Sequence[str]
) -> NodeLoop:
    """Compile a loop over so many nodes. Each variable is one of the `inputs` or the `scalars`.

    The caller must keep all arrays alive, and no output may overlap another array. Formulas that
    differ only in their parameters compile once.
    """
    program, places, parameters = _program([one.formula for one in outputs], list(inputs), scalars)
    results = tuple(zip(places, (one.adds for one in outputs), strict=True))
    code = _compiled(program, results, len(inputs), types.float64).address if outputs else 0
    addresses = [array.ctypes.data for array in (*inputs.values(), *(o.array for o in outputs))]
    numbers = np.array([0.0] * len(scalars) + parameters)
    return NodeLoop(code, int(length), np.array(addresses, np.int64), numbers)


def compile_singles(formulas: Sequence[Node], inputs: Sequence[str], scalars: Sequence[str]) -> int:
    """Return the `NodeLoop.code` for plain arithmetic in single precision, without parameters.

    It may fuse multiplications and additions.
    """
    program, places, _ = _program(formulas, inputs, scalars)
    results = tuple((place, False) for place in places)
    return _compiled(program, results, len(inputs), types.float32).address


def _program(
    formulas: Sequence[Node], inputs: Sequence[str], scalars: Sequence[str]
) -> tuple[tuple[_Instruction, ...], list[int], list[float]]:
    """Return the instructions, each formula's place among them, and the parameters' values."""
    nodes, parameters = graph.in_order(formulas), list[float]()
    place = {node: k for k, node in enumerate(nodes)}
    program: list[_Instruction] = []
    for node in nodes:
        if node.operation == graph.PARAMETER:
            program.append((_SCALAR, len(scalars) + len(parameters)))
            parameters.append(node.value)
        elif node.operation == graph.VARIABLE and node.value in inputs:
            program.append((_ARRAY, inputs.index(node.value)))
        elif node.operation == graph.VARIABLE:
            program.append((_SCALAR, scalars.index(node.value)))
        else:
            program.append((node.operation, tuple(map(place.get, node.operands)) or node.value))
    return tuple(program), [place[formula] for formula in formulas], parameters


def _operation(builder: ir.IRBuilder, name: str, operands: list[ir.Value]) -> ir.Value:
    """Write one of a formula's operators or functions."""
    a, b, zero, one = operands[0], operands[-1], _REAL(0.0), _REAL(1.0)

    def choice(relation: str, other: ir.Value, then: ir.Value, otherwise: ir.Value) -> ir.Value:
        return builder.select(builder.fcmp_ordered(relation, a, other), then, otherwise)

    if name in _ARITHMETIC:
        flags = [] if a.type == _REAL else ["contract"]
        return getattr(builder, _ARITHMETIC[name])(*operands, flags=flags)
    if name in ("max", "min"):
        return choice(">=" if name == "max" else "<=", b, a, b)
    if name == "where":
        return choice("!=", zero, operands[1], b)
    if name in ("sign", "heaviside"):
        below, at = (_REAL(-1.0), zero) if name == "sign" else (zero, _REAL(0.5))
        return choice(">", zero, one, choice("<", zero, below, at))
    if name in graph.STEPS:
        return choice(name, b, one, zero)
    if (name := _IN_C.get(name, name)) not in builder.module.globals:
        kind = ir.FunctionType(_REAL, [_REAL] * len(operands))
        declared = ir.Function(builder.module, kind, name)
        declared.attributes.add("readnone")
        declared.attributes.add("nounwind")
    return builder.call(builder.module.globals[name], operands)


def _write_loop(
    function: ir.Function,
    real: ir.Type,
    program: Sequence[_Instruction],
    results: Sequence[tuple[int, bool]],
) -> None:
    """Write the body of a function of the length, the numbers, the inputs and the outputs."""
    length, numbers, *arrays = function.args
    start, body, end = (function.append_basic_block() for _ in range(3))
    builder = ir.IRBuilder(start)
    builder.cbranch(builder.icmp_signed(">", length, _WORD(0)), body, end)
    builder.position_at_end(body)
    i, values = builder.phi(_WORD), list[ir.Value]()
    for name, given in program:
        if name == graph.NUMBER:
            values.append(real(given))
        elif name in (_ARRAY, _SCALAR):
            array, index = (arrays[given], i) if name == _ARRAY else (numbers, _WORD(given))
            values.append(builder.load(builder.gep(array, [index], inbounds=True)))
        else:
            values.append(_operation(builder, name, [values[k] for k in given]))
    for array, (k, adds) in zip(arrays[-len(results) :], results, strict=True):
        place = builder.gep(array, [i], inbounds=True)
        builder.store(builder.fadd(builder.load(place), values[k]) if adds else values[k], place)
    following = builder.add(i, _WORD(1))
    i.add_incoming(_WORD(0), start)
    i.add_incoming(following, body)
    builder.cbranch(builder.icmp_signed("<", following, length), body, end)
    ir.IRBuilder(end).ret_void()


@functools.cache
def _compiled(
    program: tuple[_Instruction, ...], results: tuple[tuple[int, bool], ...], inputs: int, kind: Any
) -> Any:
    real = _REAL if kind == types.float64 else ir.FloatType()
    count, pointer = inputs + len(results), real.as_pointer()
    signature = types.void(types.int64, types.CPointer(types.int64), types.CPointer(kind))

    def write(_: Any, builder: ir.IRBuilder, __: Any, arguments: list[ir.Value]) -> None:
        length, addresses, numbers = arguments
        layout = ir.FunctionType(ir.VoidType(), [_WORD, *[pointer] * (1 + count)])
        function = ir.Function(builder.module, layout, builder.module.get_unique_name("formulas"))
        function.linkage = "internal"
        function.attributes.add("noinline")
        for argument in function.args[1:]:  # or LLVM would not vectorise over so many arrays
            argument.add_attribute("noalias")
        _write_loop(function, real, program, results)
        words = (builder.load(builder.gep(addresses, [_WORD(k)])) for k in range(count))
        builder.call(function, [length, numbers, *(builder.inttoptr(w, pointer) for w in words)])

    @intrinsic
    def loop(_: Any, length: Any, addresses: Any, numbers: Any) -> Any:
        return signature, write

    return numba.cfunc(signature)(lambda n, addresses, numbers: loop(n, addresses, numbers))
