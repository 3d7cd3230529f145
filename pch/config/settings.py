"""The settings of one simulation, and the checks that concern several of its sections."""

import math
from collections.abc import Hashable, Iterator
from typing import Self

from pydantic import Field, model_validator

from pch import expression
from pch.config import faces
from pch.config.fields import AXES, WATCHED, Section
from pch.config.sections import (
    KIND_KEYS,
    Boundary,
    BulkPotential,
    Domain,
    Event,
    Initial,
    Model,
    Output,
    Solver,
    Time,
)
from pch.config.values import Json

MAX_NODES = 10**8  # PETSc's usual 32-bit indices must count the Jacobian's entries
MAX_STEPS = 10**13  # beyond it a step is lost in the last digits of t
MAX_ASPECT = 1e7  # of a cell; S holds its square, beyond which the long axis is lost in rounding


SECTIONS: dict[str, type[Section]] = {
    "domain": Domain,
    "model": Model,
    "potential": BulkPotential,
    "boundary": Boundary,
    "initial": Initial,
    "time": Time,
    "output": Output,
    "solver": Solver,
}
# Besides these, there are "parameters.NAME", "boundary.FACE.KEY" and "events.NAME.KEY".
KEYS = tuple(f"{name}.{key}" for name, section in SECTIONS.items() for key in section.model_fields)


class Settings(Section):
    domain: Domain
    model: Model
    potential: BulkPotential
    boundary: Boundary
    initial: Initial
    time: Time
    output: Output
    solver: Solver
    parameters: dict[str, float]
    face_tables: dict[str, Boundary]  # [boundary.FACE]; only the fields that were set count
    events: dict[str, Event]
    written: dict[str, Json]  # by flat key, the values that name a parameter, as they were given
    handed: dict[Hashable, object] = Field(default_factory=dict, repr=False)  # as in Study

    @property
    def dimension(self) -> int:
        return len(self.domain.length)

    def formula(self, text: str, variables: tuple[str, ...]) -> expression.Expression:
        """With the parameters folded in, as `Named` numbers."""
        return expression.parse(text, tuple(variables), tuple(self.parameters.items()))

    def faces(self) -> dict[str, Boundary]:
        """What holds on each face that the domain has."""
        return {
            name: faces.inherit(self.boundary, self.face_tables.get(name))
            for name in faces.names(self.domain)
        }

    def _varying(self) -> Iterator[tuple[str, str]]:
        """The key and the text of each formula that may depend on place or time."""
        found = {"model.mobility": self.model.mobility, "model.source": self.model.source}
        found["initial.u"] = self.initial.formula
        for prefix, table in faces.tables(self.boundary, self.face_tables).items():
            for name in ("value", "flux", "chemical_potential", "source"):
                found[f"{prefix}.{name}"] = getattr(table, name)
        return ((key, text) for key, text in found.items() if isinstance(text, str))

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
        if initial.range is not None and initial.file is None:
            raise ValueError(
                "initial.range belongs to an image in initial.file, which is not given"
            )
        if initial.time is not None and initial.formula is not None:
            raise ValueError("initial.time picks a snapshot of initial.file, which is not given")
        if time.step is None and time.tolerance is None:
            raise ValueError("give time.step for fixed steps, or time.tolerance for adaptive ones")
        for name in ("max_step",) if time.tolerance else ("step", "max_step"):
            if time.end / (getattr(time, name) or math.inf) > MAX_STEPS:
                raise ValueError(f"time.{name} gives more steps than the limit of {MAX_STEPS:.0e}")
        if self.output.first and not self.output.per_decade:
            raise ValueError("output.first is the start of output.per_decade, which is not given")
        for name, value in (("engine", "banded"), ("scheme", "one-sided")):
            if self.dimension > 1 and getattr(self.solver, name) == value:
                other = '. "fused" is the same engine in any dimension' * (name == "engine")
                raise ValueError(f'solver.{name} = "{value}" works in 1-D only{other}')
        return self

    @model_validator(mode="after")
    def _have_something_to_watch(self) -> Self:
        for name, event in self.events.items():
            if not (used := self.formula(event.when, WATCHED).variables):
                raise ValueError(f"events.{name} is constant. Use u(x), energy or t in it")
            if "energy" in used and "energy" in self.parameters:
                raise ValueError(f"events.{name} cannot tell parameters.energy from the energy")
        return self

    @model_validator(mode="after")
    def _fit_the_domain(self) -> Self:
        faces.check(self.domain, self.boundary, self.face_tables)
        for key, text in self._varying():
            used = self.formula(text, expression.VARIABLES).variables
            if lacking := sorted(used.intersection(AXES[self.dimension :])):
                raise ValueError(f"{key} uses {lacking[0]}, but the domain is {self.dimension}-D")
            if "t" in used and self.time.steady:
                raise ValueError(
                    f"time.steady cannot tell rest while {key} depends on t. Remove time.steady"
                )
        return self
