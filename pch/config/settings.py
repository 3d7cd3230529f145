"""The settings of one simulation. Each class is a section of a run file."""

import math
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from pch import expression
from pch.config.values import Json

if TYPE_CHECKING:
    from pch.model.grid import Grid

MAX_NODES = 10**8  # PETSc's usual 32-bit indices must count the Jacobian's entries
MAX_STEPS = 10**13  # beyond it a step is lost in the last digits of t
MAX_POTENTIAL_TERMS = 200
MAX_ASPECT = 1e7  # of a cell; S holds its square, beyond which the long axis is lost in rounding


def _number(value: object) -> float:
    if isinstance(value, str):
        return float(expression.parse(value)())
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("must be a number")
    if not abs(value) < 1e300:
        raise ValueError("must be finite")
    return float(value)


def _whole(value: object) -> int:
    if type(value) is int:
        return value
    number = _number(value)
    if not math.isclose(number, round(number), rel_tol=1e-14):
        raise ValueError("must be a whole number")
    return round(number)


def _truth(value: object) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise ValueError("must be true or false")
    return str(value).lower() == "true"


def _formula(*variables: str, max_terms: float = math.inf) -> BeforeValidator:
    def check(value: object) -> str:
        text = value if isinstance(value, str) else repr(_number(value))
        if len(expression.parse(text, variables).program) > max_terms:
            raise ValueError(f"has more than {max_terms} numbers, variables and operations")
        return text

    return BeforeValidator(check)


def _moderate(value: float) -> float:
    if value and not 1e-80 <= abs(value) <= 1e80:
        raise ValueError("must lie between 1e-80 and 1e80 in size; rescale the problem")
    return value


Number = Annotated[float, BeforeValidator(_number), AfterValidator(_moderate)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(_whole)]
Truth = Annotated[bool, BeforeValidator(_truth)]
Potential = Annotated[str, _formula("u", max_terms=MAX_POTENTIAL_TERMS)]
Listed = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
Word = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Domain(Section):
    length: Annotated[tuple[Positive, ...], Listed, Field(min_length=1, max_length=3)]
    cells: Annotated[tuple[Annotated[Whole, Field(ge=2)], ...], Listed]
    periodic: Annotated[tuple[Truth, ...], Listed] = (False,)

    def per_axis(self, name: str) -> tuple[Json, ...]:
        """One value stands for every axis."""
        values = getattr(self, name)
        return values * len(self.length) if len(values) == 1 else values

    def grid(self) -> "Grid":
        from pch.model.grid import Grid  # it loads Numba, which a refusal need not wait for

        return Grid(*map(self.per_axis, ("length", "cells", "periodic")))

    @property
    def nodes(self) -> int:
        axes = zip(self.per_axis("cells"), self.per_axis("periodic"), strict=True)
        return math.prod(cells + (not wraps) for cells, wraps in axes)


class Model(Section):
    gamma: Positive
    mobility: Positive = 1.0


class BulkPotential(Section):
    kind: Annotated[Literal["double-well", "logarithmic", "expression"], Word] = "double-well"
    q: NonNegative = 1.0
    r: Number = 1.0
    theta: Positive | None = None
    theta_c: Number | None = None
    F: Potential | None = None

    @model_validator(mode="before")
    @classmethod
    def _infer_kind(cls, given: dict[str, object]) -> dict[str, object]:
        if "kind" not in given and ("F" in given or "theta" in given):
            return given | {"kind": "expression" if "F" in given else "logarithmic"}
        return given


class Boundary(Section):
    kind: Annotated[Literal["dynamic", "neumann", "liu-wu", "gms", "reaction"], Word] = "dynamic"
    relaxation: NonNegative = 1.0
    kappa: NonNegative = 0.0
    potential: Potential = "0"
    mobility: Positive = 1.0
    beta: Positive = 1.0
    resistance: Positive = 1.0


class Initial(Section):
    u: Annotated[str, _formula("x", "y", "z")] | None = None
    file: str | None = None
    time: NonNegative | None = None
    noise: NonNegative = 0.0
    seed: Annotated[Whole, Field(ge=0)] = 0


class Time(Section):
    end: Positive
    step: Positive | None = None
    tolerance: Annotated[Number, Field(ge=1e-12, le=0.1)] | None = None
    max_step: Positive | None = None
    steady: Positive | None = None


class Output(Section):
    every: Positive | None = None
    per_decade: Annotated[Whole, Field(ge=1, le=10**5)] | None = None
    first: Positive | None = None
    times: Annotated[tuple[NonNegative, ...], Listed] | None = None
    checkpoint_seconds: NonNegative = 300.0


class Solver(Section):
    scheme: Annotated[Literal["central", "one-sided"], Word] = "central"
    engine: Annotated[Literal["snes", "banded"], Word] = "snes"
    petsc: str = ""


# The keys that only some kinds read
KIND_KEYS = {
    "potential": {
        "double-well": ("q", "r"),
        "logarithmic": ("theta", "theta_c"),
        "expression": ("F",),
    },
    "boundary": {
        "dynamic": ("relaxation",),
        "neumann": (),
        "liu-wu": ("mobility",),
        "gms": ("mobility",),
        "reaction": ("mobility", "beta", "resistance"),
    },
}


class Settings(Section):
    domain: Domain
    model: Model
    potential: BulkPotential
    boundary: Boundary
    initial: Initial
    time: Time
    output: Output
    solver: Solver

    @property
    def dimension(self) -> int:
        return len(self.domain.length)

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        domain, initial, time = self.domain, self.initial, self.time
        for name in ("cells", "periodic"):
            if len(domain.per_axis(name)) != self.dimension:
                raise ValueError(f"domain.{name} needs one entry for each of domain.length's")
        if domain.nodes > MAX_NODES:
            raise ValueError(f"domain.cells gives more nodes than the limit of {MAX_NODES:,}")
        spacing = [a / k for a, k in zip(domain.length, domain.per_axis("cells"), strict=True)]
        if max(spacing) > MAX_ASPECT * min(spacing):
            raise ValueError(
                f"domain.length gives cells {max(spacing) / min(spacing):.1e} times as long as "
                f"wide, and double precision allows {MAX_ASPECT:.0e}. Leave the thin axis out"
            )
        if (2, True) in zip(domain.per_axis("cells"), domain.per_axis("periodic"), strict=True):
            raise ValueError("domain.cells must be at least 3 on a periodic axis")
        for name in KIND_KEYS["potential"][self.potential.kind]:
            if getattr(self.potential, name) is None:
                raise ValueError(f'potential.{name} is needed for kind "{self.potential.kind}"')
        if (initial.u is None) == (initial.file is None):
            raise ValueError("give exactly one of initial.u and initial.file")
        if initial.time is not None and initial.file is None:
            raise ValueError("initial.time picks a snapshot of initial.file, which is not given")
        for axis in "xyz"[self.dimension :]:
            if initial.u and axis in expression.parse(initial.u, ("x", "y", "z")).program:
                raise ValueError(f"initial.u uses {axis}, but the domain is {self.dimension}-D")
        if time.step is None and time.tolerance is None:
            raise ValueError("give time.step for fixed steps, or time.tolerance for adaptive ones")
        for name in ("max_step",) if time.tolerance else ("step", "max_step"):
            if time.end / (getattr(time, name) or math.inf) > MAX_STEPS:
                raise ValueError(f"time.{name} gives more steps than the limit of {MAX_STEPS:.0e}")
        if self.output.first and not self.output.per_decade:
            raise ValueError("output.first is the start of output.per_decade, which is not given")
        for name, value in (("engine", "banded"), ("scheme", "one-sided")):
            if self.dimension > 1 and getattr(self.solver, name) == value:
                raise ValueError(f'solver.{name} = "{value}" works in 1-D only')
        return self


KEYS = tuple(
    f"{section}.{name}"
    for section, field in Settings.model_fields.items()
    for name in field.annotation.model_fields  # type: ignore[union-attr]
)
