"""Users' formulas: parsed against a whitelist into a postfix program, never run as Python."""

import difflib
import functools
import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

MAX_CHARACTERS = 20_000
MAX_NESTING = 50

CONSTANTS = {"pi": math.pi, "e": math.e}
OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negate": operator.neg,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs", "sign")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tanh")},
    "min": np.minimum,
    "max": np.maximum,
}
_ALIASES = {"ln": "log", **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tanh")}}
_BINARY = {"+", "-", "*", "/", "^", "min", "max"}
_TYPOGRAPHY = str.maketrans(
    {"π": " pi ", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/"}
)
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[A-Za-z_][A-Za-z_0-9]*|\*\*|\S")


def arity(operation: str) -> int:
    return 2 if operation in _BINARY else 1


@dataclass(frozen=True)
class Expression:
    """Numbers, variable names and operation names in postfix order, with constants folded."""

    program: tuple[float | str, ...]

    def interpret(self, operations: Mapping[str, Any], leaf: Callable[[Any], Any]) -> Any:
        """Run the program in any algebra: `leaf` turns a number or a variable into its terms."""
        stack: list[Any] = []
        for item in self.program:
            if isinstance(item, str) and (item in OPERATORS or item in FUNCTIONS):
                count = arity(item)
                stack[-count:] = [operations[item](*stack[-count:])]
            else:
                stack.append(leaf(item))
        return stack[0]

    def __call__(self, **variables: Any) -> Any:
        with np.errstate(all="ignore"):
            return self.interpret(
                OPERATORS | FUNCTIONS,
                lambda item: variables[item] if isinstance(item, str) else np.float64(item),
            )


@functools.lru_cache(maxsize=256)
def parse(text: str, variables: tuple[str, ...] = ()) -> Expression:
    """Raises ValueError, with the cause, for anything but arithmetic on `variables`."""
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}")
    text = re.sub("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: f"^{m[0].translate(_SUPERSCRIPTS)} ", text)
    parser = _Parser(_TOKEN.findall(text.translate(_TYPOGRAPHY)), variables)
    parser.sum(0)
    parser.expect("")
    return Expression(tuple(parser.program))


class _Parser:
    """Recursive descent with the usual precedence: -a^b is -(a^b), and a^b^c is a^(b^c)."""

    def __init__(self, tokens: list[str], variables: tuple[str, ...]) -> None:
        self.tokens = ["", *("^" if token == "**" else token for token in reversed(tokens))]
        self.variables = variables
        self.program: list[float | str] = []

    def take(self, *wanted: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in wanted else None

    def expect(self, wanted: str) -> None:
        found = self.tokens.pop()
        if found == wanted:
            return
        if not found:
            raise ValueError(f"ends where {wanted!r} is needed")
        if found == ",":
            raise ValueError("has an unexpected ','. Write decimals with a point")
        if found[0].isalnum() or found == "(":
            raise ValueError(f"has no operator before {found!r}. Write products with *")
        raise ValueError(f"has an unexpected {found!r}")

    def emit(self, operation: str) -> None:
        count = arity(operation)
        operands = self.program[-count:]
        self.program.append(operation)
        if all(isinstance(operand, float) for operand in operands):
            value = float(Expression((*operands, operation))())
            if not math.isfinite(value):
                shown = " and ".join(f"{operand:g}" for operand in operands)
                raise ValueError(f"applies {operation} to {shown}, which gives no finite number")
            self.program[-count - 1 :] = [value]

    def sum(self, depth: int) -> None:
        self.product(depth)
        while operation := self.take("+", "-"):
            self.product(depth)
            self.emit(operation)

    def product(self, depth: int) -> None:
        self.power(depth)
        while operation := self.take("*", "/"):
            self.power(depth)
            self.emit(operation)

    def power(self, depth: int) -> None:
        if depth > MAX_NESTING:
            raise ValueError(f"is nested more than {MAX_NESTING} deep")
        if sign := self.take("+", "-"):
            self.power(depth + 1)
            if sign == "-":
                self.emit("negate")
            return
        self.atom(depth)
        if self.take("^"):
            self.power(depth + 1)
            self.emit("^")

    def atom(self, depth: int) -> None:
        token = self.tokens.pop()
        token = _ALIASES.get(token, token)
        if re.fullmatch(_NUMBER, token):
            value = float(token.lower().replace("d", "e"))
            if math.isinf(value):
                raise ValueError(f"has the number {token[:30]}, which is too large")
            self.program.append(value)
        elif token in self.variables or token in CONSTANTS:
            self.program.append(CONSTANTS.get(token, token))
        elif token == "(":
            self.sum(depth + 1)
            self.expect(")")
        elif token in FUNCTIONS:
            if not self.take("("):
                raise ValueError(f"needs brackets after {token}")
            self.sum(depth + 1)
            if arity(token) == 2:
                self.expect(",")
                self.sum(depth + 1)
            self.expect(")")
            self.emit(token)
        elif token.isidentifier():
            names = [*self.variables, *CONSTANTS, *FUNCTIONS]
            close = difflib.get_close_matches(token.lower(), names, 1)
            advice = f"Did you mean {close[0]}?" if close else f"It may use {', '.join(names)}"
            raise ValueError(f"has the unknown name {token[:30]!r}. {advice}")
        else:
            raise ValueError(f"has an unexpected {token!r}" if token else "ends too early")
