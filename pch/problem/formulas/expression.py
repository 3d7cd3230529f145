"""Users' formulas: parsed against a whitelist into a postfix program, never run as Python."""

import difflib
import functools
import math
import operator
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

MAX_CHARACTERS = 20_000
MAX_NESTING = 50
MAX_TERMS = 2 * MAX_CHARACTERS  # a chain of comparisons repeats its middle, and chains can nest

Parameters = tuple[tuple[str, float], ...]  # names and values


class ParameterValue(float):
    """A number that derives from a parameter, and so may differ between a sweep's members."""


def _comparison(holds: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: holds(a, b) * np.float64(1)


def _erf(a: Any) -> Any:
    return scipy.special.erf(a)


_RELATIONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
CONSTANTS = {"pi": math.pi, "e": math.e}
OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "negate": operator.neg,
    **{name: _comparison(holds) for name, holds in _RELATIONS.items()},
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "abs", "sign")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tanh")},
    "min": np.minimum,
    "max": np.maximum,
    "hypot": np.hypot,
    "atan2": np.arctan2,
    "erf": _erf,
    "heaviside": lambda a: np.heaviside(a, 0.5),
    "where": lambda test, a, b: np.where(test != 0, a, b)[()],
}
_ALIASES = {
    "ln": "log",
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tanh", "tan2")},
    "**": "^",
    **dict.fromkeys(("&", "&&"), "and"),
    **dict.fromkeys(("|", "||"), "or"),
}
_VARIADIC = ("min", "max", "hypot")
_BINARY = {"+", "-", "*", "/", "^", "atan2", *_VARIADIC, *_RELATIONS}
_PIECEWISE = ("abs", "sign", "min", "max", "heaviside", *_RELATIONS)
VARIABLES = ("u", "x", "y", "z", "t")
PROBED = "(…)"  # "u(…)" among the allowed variables admits u at fixed places, such as u(2, 3.5)
RESERVED = frozenset((*VARIABLES, *CONSTANTS, *FUNCTIONS, *_ALIASES, "and", "or", "not"))
_TYPOGRAPHY = str.maketrans(
    {"π": " pi ", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/"}
    | {"≤": "<=", "≥": ">=", "≠": "!="}
)
_SUPERSCRIPTS = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
NAME = re.compile(r"[A-Za-z_][A-Za-z_0-9]*")
_TOKEN = re.compile(rf"{_NUMBER}|{NAME.pattern}|\*\*|[<>=!]=|&&|\|\||\S")

# What users of other codes may write, in lower case, and the advice that they then get
_WORDS_FOR_U = ("c", "phi", "psi", "eta", "rho", "conc", "concentration", "φ", "ϕ")
_WHERE = "Write a choice as where(condition, a, b)"
_ADVICE = {
    **dict.fromkeys(
        ("random", "rand", "randn", "rnd", "noise", "uniform", "normal", "gaussian"),
        "Random data come from initial.noise, with initial.seed and initial.noise_kind",
    ),
    **dict.fromkeys(("if", "ifelse", "conditional", "piecewise", "?"), _WHERE),
    **dict.fromkeys(("np", "numpy", "math", "std"), "Write functions without a prefix"),
    **dict.fromkeys(("sp", "sympy", "scipy", "ufl"), "Write functions without a prefix"),
    **dict.fromkeys(("pow", "power", "square", "sqr"), "Write powers as a^b"),
    **dict.fromkeys(("!", "~"), "Write it as in a != b, or as in not (a < b)"),
    **dict.fromkeys(("{", "\\"), "Write plain text with round brackets, such as exp(-(1 + 2)/3)"),
    **{
        name: f"Write {name}(a) as {recipe}"
        for name, recipe in {
            "sech": "1/cosh(a)",
            "coth": "1/tanh(a)",
            "sec": "1/cos(a)",
            "cot": "1/tan(a)",
            "asinh": "log(a + sqrt(a^2 + 1))",
            "acosh": "log(a + sqrt(a^2 - 1))",
            "log2": "log(a)/log(2)",
            "log1p": "log(1 + a)",
            "expm1": "exp(a) - 1",
            "erfc": "1 - erf(a)",
            "cbrt": "sign(a)*abs(a)^(1/3)",
        }.items()
    },
    "clip": "Write clip(a, low, high) as min(max(a, low), high)",
    "lambda": "If this is a Python function, write only what follows its colon. Constants of your "
    "own go in [parameters]",
    "[": "Brackets are round, and the coordinates are x, y and z",
    "%": "There is no remainder, and a percentage is a fraction such as 0.05",
    "step": "Did you mean heaviside?",
    "=": "Compare with ==, <= or >=",
}
_ELEMENTWISE = "Write ^, * and / without a dot: they act on each value already"
_DEGREES = ("°", "deg", "degree", "degrees", "rad", "radians")
_UNITS = re.compile(r"[pnumck](?:m|s|J|N|Pa)|[µμÅ]|[MG]Pa|eV|Pa|mol")  # hardly a constant's name
_SHORT_UNITS = ("m", "s", "h", "K", "J", "N", "sec", "min")  # units only right after a number


def _unit_advice(word: str) -> str:
    if word in _DEGREES:
        return "Write an angle as a plain number: contact_angle in degrees, and others in radians"
    return "pch has no units: write plain numbers, with the same units in all settings"


def arity(operation: str) -> int:
    """Return how many operands an operator or a function takes in a postfix program."""
    return 3 if operation == "where" else 2 if operation in _BINARY else 1


def place_of(probe: str) -> tuple[float, ...]:
    """Return the coordinates in a probe's name such as "u(1.0,2.0)", or () for another variable."""
    place = probe.partition("(")[2][:-1]
    return tuple(map(float, place.split(","))) if place else ()


def names_in(text: str) -> set[str]:
    """Return the names that occur in a text, which need not be a valid formula."""
    return set(filter(NAME.fullmatch, _TOKEN.findall(text.translate(_TYPOGRAPHY))))


@dataclass(frozen=True)
class Expression:
    """A parsed formula, as a program for a stack machine.

    The program has numbers, variable names and operation names in postfix order, with constants
    folded.
    """

    program: tuple[float | str, ...]

    @property
    def variables(self) -> frozenset[str]:
        names = frozenset(item for item in self.program if isinstance(item, str))
        return names.difference(OPERATORS, FUNCTIONS)

    @property
    def is_smooth(self) -> bool:
        """Whether the formula has no kink or jump in u."""
        return not self.has_kink_in(("u",))

    def has_kink_in(self, names: Collection[str]) -> bool:
        """Tell whether the formula has a kink or a jump in any of these variables."""
        # Each part counts as 0 if it is free of them, as 1 if it is smooth, and otherwise as 2.
        others = dict.fromkeys((*OPERATORS, *FUNCTIONS), lambda *parts: max(parts))
        kinks = dict.fromkeys(_PIECEWISE, lambda *parts: 2 * bool(max(parts)))
        return self.interpret(others | kinks, lambda item: int(item in names)) == 2

    @property
    def is_condition(self) -> bool:
        """Whether the formula's value stands for true or false, as 1 or 0."""
        joining = dict.fromkeys(("*", "max", "min"), operator.and_)
        others = dict.fromkeys((*OPERATORS, *FUNCTIONS), lambda *_: False)
        tests = dict.fromkeys((*_RELATIONS, "heaviside"), lambda *_: True)
        choice = {"where": lambda _, a, b: a and b}
        return self.interpret(others | joining | tests | choice, lambda item: item in (0, 1))

    def equalities(self) -> dict[int, "Expression"]:
        """Return a − b for each a == b and a != b, by the place of its operator in the program.

        Those that only test a condition, as `and`, `or` and `not` do, are left out.
        """
        starts: list[int] = []  # of the operands on the stack
        found = {}
        for place, item in enumerate(self.program):
            if isinstance(item, str) and (item in OPERATORS or item in FUNCTIONS):
                del starts[len(starts) - arity(item) + 1 :]
            else:
                starts.append(place)
            if item in ("==", "!="):
                sides = self.program[starts[-1] : place]
                if not Expression((*sides, "*")).is_condition:
                    found[place] = Expression((*sides, "-"))
        return found

    def with_equal_sides(self, places: Collection[int]) -> "Expression":
        """Return the formula as it is when the two sides of these `equalities` are equal."""
        program: list[float | str] = []
        for place, item in enumerate(self.program):
            program.append(item)
            if place in places:
                program += (1.0, "max") if item == "==" else (0.0, "min")
        return Expression(tuple(program))

    def renamed(self, old: str, new: str) -> "Expression":
        """Return the formula with another name for one variable."""
        return Expression(tuple(new if item == old else item for item in self.program))

    def at(self, /, **values: float) -> "Expression":
        """Return the formula with numbers in the place of some variables, and constants folded."""

        def folded(name: str, *operands: tuple[float | str, ...]) -> tuple[float | str, ...]:
            program = (*sum(operands, ()), name)
            if all(isinstance(item, float) for item in program[:-1]):
                return (ParameterValue(Expression(program)()),)
            return program

        operations = {name: functools.partial(folded, name) for name in OPERATORS | FUNCTIONS}
        given = {name: ParameterValue(value) for name, value in values.items()}
        return Expression(self.interpret(operations, lambda item: (given.get(item, item),)))

    def interpret(self, operations: Mapping[str, Any], leaf: Callable[[Any], Any]) -> Any:
        """Run the program on values of any kind, such as arrays, polynomials or derivatives.

        `leaf` turns a number or a variable's name into such a value, and `operations` combine them.
        """
        stack: list[Any] = []
        for item in self.program:
            if isinstance(item, str) and (item in OPERATORS or item in FUNCTIONS):
                count = arity(item)
                stack[-count:] = [operations[item](*stack[-count:])]
            else:
                stack.append(leaf(item))
        return stack[0]

    def __call__(self, /, **variables: Any) -> Any:
        with np.errstate(all="ignore"):
            return self.interpret(
                OPERATORS | FUNCTIONS,
                lambda item: variables[item] if isinstance(item, str) else np.float64(item),
            )


@functools.lru_cache(maxsize=256)
def parse(text: str, variables: tuple[str, ...] = (), parameters: Parameters = ()) -> Expression:
    """Parse a formula in these variables, with the parameters' values folded in.

    Anything but arithmetic on the given names raises ValueError. Its text gives the cause, and is
    worded to follow the formula in a message.
    """
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}")
    text = re.sub("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: f"^{m[0].translate(_SUPERSCRIPTS)} ", text)
    parser = _Parser(_TOKEN.findall(text.translate(_TYPOGRAPHY)), variables, dict(parameters))
    parser.disjunction(0)
    parser.expect("")
    return Expression(tuple(parser.program))


class _Parser:
    """A recursive-descent parser that writes a postfix program.

    Precedence is as usual: -a^b is -(a^b), and a^b^c is a^(b^c). The tokens are a stack with the
    next one on top, and "" marks their end.
    """

    def __init__(
        self, tokens: list[str], variables: tuple[str, ...], parameters: dict[str, float]
    ) -> None:
        self.tokens = ["", *(_ALIASES.get(token, token) for token in reversed(tokens))]
        self.variables, self.parameters = variables, parameters
        self.program: list[float | str] = []
        self.in_dead_branch = False  # within a `where` branch that a constant condition rules out

    def take(self, *wanted: str) -> str | None:
        """Consume and return the next token if it is one of these."""
        return self.tokens.pop() if self.tokens[-1] in wanted else None

    def expect(self, wanted: str) -> None:
        """Consume this token, or raise an error that guesses what the user meant."""
        found = self.tokens.pop()
        if found == wanted:
            return
        if not found:
            raise ValueError(f"ends where {wanted!r} is needed")
        if found == ",":
            raise ValueError("has an unexpected ','. Write decimals with a point")
        if found == "." and self.tokens[-1] in ("^", "*", "/"):
            raise ValueError(f"has an unexpected '.{self.tokens[-1]}'. {_ELEMENTWISE}")
        is_unit = found in (*_DEGREES, *_SHORT_UNITS) or _UNITS.fullmatch(found)
        if is_unit and found not in self.parameters and self.tokens[-1] != "(":
            raise ValueError(f"has a unit. {_unit_advice(found)}")
        if found not in _ADVICE and (found[0].isalnum() or found == "("):
            raise ValueError(f"has no operator before {found!r}. Write products with *")
        advice = f". {_ADVICE[found]}" if found in _ADVICE else ""
        raise ValueError(f"has an unexpected {found!r}{advice}")

    def emit(self, operation: str) -> None:
        """Append an operation to the program, and fold it if its operands are all numbers."""
        count = arity(operation)
        operands = self.program[-count:]
        self.program.append(operation)
        if all(isinstance(operand, float) for operand in operands):
            value = float(Expression((*operands, operation))())
            if not math.isfinite(value) and self.in_dead_branch:
                value = 0.0
            elif not math.isfinite(value):
                shown = " and ".join(f"{operand:g}" for operand in operands)
                raise ValueError(f"applies {operation} to {shown}, which gives no finite number")
            named = any(isinstance(operand, ParameterValue) for operand in operands)
            self.program[-count - 1 :] = [ParameterValue(value) if named else value]

    def compare_with_zero(self, relation: str) -> None:
        self.program.append(0.0)
        self.emit(relation)

    def logical(self, word: str, operation: str, operand: Callable[[], None]) -> None:
        """Parse operands joined by the logical `word`, which `operation` computes on 0 and 1."""
        operand()
        while self.take(word):
            self.compare_with_zero("!=")
            operand()
            self.compare_with_zero("!=")
            self.emit(operation)

    def disjunction(self, depth: int) -> None:
        """Parse a whole expression: `or` binds most loosely, and then `and`."""
        self.logical("or", "max", lambda: self.logical("and", "*", lambda: self.negation(depth)))

    def negation(self, depth: int) -> None:
        count = 0
        while self.take("not"):
            count += 1
        self.comparison(depth)
        for _ in range(count):
            self.compare_with_zero("==")

    def comparison(self, depth: int) -> None:
        """Parse a sum or a chain of comparisons, in which a < b < c is (a < b) * (b < c)."""
        self.sum(depth)
        middle: list[float | str] = []
        while relation := self.take(*_RELATIONS):
            self.program += middle
            start = len(self.program)
            if start > MAX_TERMS:
                raise ValueError("has chains of comparisons nested too deeply")
            self.sum(depth)
            chained, middle = bool(middle), self.program[start:]
            self.emit(relation)
            if chained:
                self.emit("*")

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
        if re.fullmatch(_NUMBER, token):
            value = float(token.lower().replace("d", "e"))
            if math.isinf(value):
                raise ValueError(f"has the number {token[:30]}, which is too large")
            self.program.append(value)
        elif token + PROBED in self.variables and token not in self.parameters:
            self.probe(token, depth + 1)
        elif token in self.parameters:
            self.program.append(ParameterValue(self.parameters[token]))
        elif token in self.variables or token in CONSTANTS:
            self.program.append(CONSTANTS.get(token, token))
        elif token == "(":
            self.disjunction(depth + 1)
            self.expect(")")
        elif token in FUNCTIONS:
            self.call(token, depth + 1)
        elif token.isidentifier() and token not in ("and", "or", "not"):
            raise ValueError(f"has the unknown name {token[:30]!r}. {self.advice(token)}")
        else:
            advice = f". {_ADVICE[token]}" if token in _ADVICE else ""
            if token == "or":
                raise ValueError("has | or `or` with nothing before it. Write |a| as abs(a)")
            raise ValueError(f"has an unexpected {token!r}{advice}" if token else "ends too early")

    def probe(self, field: str, depth: int) -> None:
        """Parse a field at a fixed place: u(1, 2) becomes the variable "u(1.0,2.0)"."""
        start, count = len(self.program), 0
        while self.take("," if count else "("):
            self.disjunction(depth)
            count += 1
        place = self.program[start:]
        if not count or not all(isinstance(item, float) for item in place):
            raise ValueError(
                f"needs a fixed place after {field}, such as {field}(10) or {field}(2, 3.5). The "
                f"extremes of {field} are {field}_min and {field}_max"
            )
        self.expect(")")
        self.program[start:] = [f"{field}({','.join(repr(float(item)) for item in place)})"]

    def call(self, function: str, depth: int) -> None:
        if not self.take("("):
            raise ValueError(f"needs brackets after {function}, as in {function}(…)")
        self.disjunction(depth)
        first, outer = self.program[-1], self.in_dead_branch
        for k in range(1, arity(function)):
            if self.take(")"):
                raise ValueError(f"needs {arity(function)} arguments for {function}")
            self.expect(",")
            if function == "where" and isinstance(first, float):
                self.in_dead_branch = outer or bool(first) == (k == 2)
            self.disjunction(depth)
        self.in_dead_branch = outer
        self.emit(function)
        while function in _VARIADIC and self.take(","):
            self.disjunction(depth)
            self.emit(function)
        if function == "heaviside" and self.take(","):
            raise ValueError("has a second argument for heaviside, which is always 1/2 at 0")
        self.expect(")")

    def advice(self, unknown: str) -> str:
        """Suggest what to write in place of an unknown name."""
        word, own = unknown.lower(), [*self.variables, *self.parameters]
        names = {name.lower(): name for name in (*CONSTANTS, *FUNCTIONS, *own)}
        define = "Constants of your own go in [parameters]"
        probed = [name.removesuffix(PROBED) for name in self.variables if name.endswith(PROBED)]
        if probed and unknown in (*VARIABLES, "u_min", "u_max", "fraction", "droplets"):
            u, own_of = probed[0], f"{probed[0]}_" * ("fraction" not in self.variables)
            return (
                f"An event has t, energy, {u}_min, {u}_max, {own_of}fraction, {own_of}droplets, "
                f"and {u} at a fixed place, such as {u}(10) or {u}(2, 3.5)"
            )
        if f"{unknown}_max" in self.variables and unknown.endswith("_wall"):
            return f"An event has {unknown}_min and {unknown}_max"
        if unknown.endswith("_wall") and not any(name.endswith("_wall") for name in self.variables):
            return "A wall's own value may be used in boundary.potential only"
        if unknown in VARIABLES:
            return f"It may depend on {', '.join(self.variables) or 'parameters'} only"
        if word in _ADVICE and word not in names:
            return _ADVICE[word]
        if word not in names and (word in _DEGREES or _UNITS.fullmatch(unknown)):
            return f"{_unit_advice(word)}. {define}"
        if word == "r" and "x" in self.variables and word not in names:
            return f"Write a radius as hypot(x, y), or as x with domain.symmetry. {define}"
        if word in _WORDS_FOR_U and word not in names:
            define += ", and other names for the fields in model.fields" * ("u" in self.variables)
            return f"Did you mean u? {define}" if "u" in self.variables else define
        if close := difflib.get_close_matches(word, names, 1):
            return f"Did you mean {names[close[0]]}? {define}"
        return f"It may use {', '.join([*own, *CONSTANTS, *FUNCTIONS])}. {define}"
