"""The settings of one simulation, and the checks that concern several of its sections."""

import math
from collections.abc import Hashable, Iterator
from typing import TYPE_CHECKING, Self

from pydantic import Field, model_validator

from pch.problem import sbp
from pch.problem.formulas import expression
from pch.problem.geometry import AXES
from pch.settings import faces, mixing
from pch.settings.domain import Domain
from pch.settings.faces import Layout
from pch.settings.fields import WALL, Section, watched
from pch.settings.sections import (
    KIND_KEYS,
    Boundary,
    BulkPotential,
    Event,
    Initial,
    Matrices,
    Model,
    Output,
    OwnSections,
    Solver,
    Time,
)
from pch.settings.values import Json

if TYPE_CHECKING:
    from pch.problem.domains import Space

MAX_STEPS = 10**13  # beyond it a step is lost in the last digits of t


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
# Besides these, there are "parameters.NAME", "boundary.FACE.KEY", "events.NAME.KEY", and the
# entries of tables by field.
KEYS = tuple(f"{name}.{key}" for name, section in SECTIONS.items() for key in section.model_fields)


class Settings(Section):
    """The checked settings of one simulation.

    Where the fields have values of their own, the sections hold those of `field`. That is the first
    field, except in the settings that `by_field` gives.
    """

    domain: Domain
    model: Model
    potential: BulkPotential
    boundary: Boundary
    initial: Initial
    time: Time
    output: Output
    solver: Solver
    parameters: dict[str, float]
    face_tables: dict[str, Boundary]  # [boundary.FACE]; only the keys that were set count
    events: dict[str, Event]
    field: str
    own: dict[str, OwnSections]  # by field, if there are several
    tabled: tuple[str, ...]  # the flat keys that were given as tables by field
    matrices: Matrices
    written: dict[str, Json]  # by flat key, the values that name a parameter, as they were given
    handed: dict[Hashable, object] = Field(default_factory=dict, repr=False)  # see Study.handed

    @property
    def dimension(self) -> int:
        return self.domain.dimension

    @property
    def order(self) -> int:
        """The order of the operators in space."""
        return 2 if self.solver.order is None else self.solver.order

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the fields."""
        return self.model.fields or ("u",)

    @property
    def by_field(self) -> dict[str, Self]:
        """The settings as they hold for each field, by its name."""
        return {
            name: self.model_copy(update={"field": name, **dict(own)})
            for name, own in self.own.items()
        } or {self.field: self}

    @property
    def is_conserved(self) -> bool:
        """Whether `field` is conserved."""
        return self.field not in (self.model.nonconserved or ())

    @property
    def wall_values(self) -> tuple[str, ...]:
        """The names, such as "a_wall", of the walls' own values that any table's G uses."""
        tables = faces.tables(self.boundary, self.face_tables).values()
        used = set().union(*(self.formula(table.potential).variables for table in tables))
        return tuple(name + WALL for name in self.fields if name + WALL in used)

    @property
    def watched(self) -> tuple[str, ...]:
        """The variables of an event's formula."""
        return watched(self.fields)

    @property
    def origin(self) -> str:
        """The key that gives the initial data of `field`, for messages."""
        return self.key("initial.u" if self.initial.file is None else "initial.file")

    def key(self, setting: str) -> str:
        """Return the key under which `field` has a setting, such as "model.gamma.a"."""
        return f"{setting}.{self.field}" if setting in self.tabled else setting

    def has_own_value(self, table: Boundary) -> bool:
        """Tell whether a wall with this table has its own value of `field`."""
        return self.field + WALL in self.formula(table.potential).variables

    def formula(self, text: str, variables: tuple[str, ...] | None = None) -> expression.Expression:
        """Parse a checked formula, with the parameters' values folded in.

        The `variables` are by default those of the equations: the fields, p, the place and t.
        """
        if variables is None:
            variables = (*self.fields, *(name + WALL for name in self.fields), "p", *AXES, "t")
        return expression.parse(text, tuple(variables), tuple(self.parameters.items()))

    def faces(self, grid: "Space | None" = None) -> dict[str, Boundary]:
        """Return the settings that hold on each face of the domain, by the face's name.

        The domain's `grid`, if it is at hand, saves reading a mesh file.
        """
        return {
            name: faces.inherit(self.boundary, faces.table_of(name, self.face_tables))
            for name in faces.layout(self.domain, grid).names
        }

    def wall_models(self, grid: "Space | None" = None) -> dict[str, str]:
        """Return a text for each face, which is equal for faces that are alike for all fields."""
        tables = [own.faces(grid) for own in self.by_field.values()]
        return {face: repr([some[face] for some in tables]) for face in tables[0]}

    def _varying_formulas(self) -> Iterator[tuple[str, frozenset[str]]]:
        """Yield the key and the variables of each formula that may depend on place or time."""
        potential, matrix = self.potential, self.matrices.mobility or ()
        formulas: list[tuple[str, object]] = [("model.mobility", m) for row in matrix for m in row]
        formulas += [("model.velocity", text) for text in self.model.velocity or ()]
        formulas += [("potential.F", potential.F)] * (potential.kind == "expression")
        names = "value", "flux", "chemical_potential", "source", "potential", "contact_angle"
        for own in self.by_field.values():
            given = {"model.mobility": own.model.mobility, "model.source": own.model.source}
            given["initial.u"] = own.initial.formula
            for prefix, table in faces.tables(own.boundary, own.face_tables).items():
                given |= {f"{prefix}.{name}": getattr(table, name) for name in (*names, "initial")}
            formulas += [(own.key(key), text) for key, text in given.items()]
        for key, text in formulas:
            if isinstance(text, str):
                yield key, self.formula(text).variables

    def _check_initial(self) -> None:
        """Refuse a field without initial data, and keys of [initial] that no field can use."""
        for name, own in self.by_field.items():
            initial, field = own.initial, f".{name}" * ("initial.u" in self.tabled)
            if (initial.u is None) == (initial.file is None):
                field = field or f".{name}" * ("initial.file" in self.tabled)
                raise ValueError(f"give exactly one of initial.u{field} and initial.file{field}")
        initials = [own.initial for own in self.by_field.values()]
        if (ranged := [one for one in initials if one.range]) and not any(
            one.file is not None for one in ranged
        ):
            raise ValueError(
                "initial.range belongs to an image in initial.file, which is not given"
            )
        if (timed := [one for one in initials if one.time is not None]) and all(
            one.formula is not None for one in timed
        ):
            raise ValueError("initial.time picks a snapshot of initial.file, which is not given")

    @model_validator(mode="after")
    def _check_sections(self) -> Self:
        domain, time, kind = self.domain, self.time, self.potential.kind
        domain.check()
        for name in KIND_KEYS["potential"][kind]:
            if getattr(self.potential, name) is None and name != "sizes":
                other = '. For u between -1 and 1, did you mean "logarithmic"?' * (name == "chi")
                raise ValueError(f'potential.{name} is needed for kind "{kind}"{other}')
        self._check_initial()
        if time.step is None and time.tolerance is None:
            raise ValueError("give time.step for fixed steps, or time.tolerance for adaptive ones")
        for name in ("max_step",) if time.tolerance else ("step", "max_step"):
            if time.end / (getattr(time, name) or math.inf) > MAX_STEPS:
                raise ValueError(f"time.{name} gives more steps than the limit of {MAX_STEPS:.0e}")
        if self.output.first and not self.output.per_decade:
            raise ValueError("output.first is the start of output.per_decade, which is not given")
        if not domain.is_box and self.solver.engine != "snes":
            raise ValueError(
                f'solver.engine = "{self.solver.engine}" needs the lines of a box for its solver. '
                'On a mesh, use "snes", the default'
            )
        for name, value in (("engine", "banded"), ("scheme", "one-sided")):
            if len(domain.length) != 1 and getattr(self.solver, name) == value:
                other = '. "fused" is the same engine in any dimension' * (name == "engine")
                raise ValueError(f'solver.{name} = "{value}" works in 1-D only{other}')
        if domain.symmetry and self.solver.scheme == "one-sided":
            raise ValueError('solver.scheme = "one-sided" does not go with domain.symmetry')
        return self

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        mixing.check_potential(self.potential, self.fields)
        mixing.check_gamma(self.matrices.gamma, self.fields)
        if matrix := self.matrices.mobility:
            entries = [[self.formula(str(entry)) for entry in row] for row in matrix]
            mixing.check_mobility(entries, self.fields, self.model.nonconserved or ())
        for prefix, table in faces.tables(self.boundary, self.face_tables).items():
            if table.contact_angle is not None and len(self.fields) > 1:
                raise ValueError(
                    f"{prefix}.contact_angle is that of two phases of one field. With several "
                    f"fields, give the wall's energy as {prefix}.potential"
                )
        is_plain = len(self.fields) == 1 and self.is_conserved and not self.wall_values
        if self.solver.scheme == "one-sided" and not is_plain:
            raise ValueError(
                'solver.scheme = "one-sided" is a scheme for comparison, for one conserved field '
                "whose walls have no value of their own. Remove it"
            )
        return self

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        domain, order = self.domain, self.order
        given, fewest = f"solver.order = {order}", sbp.fewest_cells(order)
        if order not in sbp.ORDERS:
            raise ValueError(f"{given} must be 2, 4 or 6")
        if order == 2:
            return self
        if not domain.is_box:
            raise ValueError(
                f"{given} needs the equally spaced nodes of a box. A mesh has linear elements, "
                "which are of order 2: remove solver.order"
            )
        if domain.symmetry:
            raise ValueError(
                f"{given} does not go with domain.symmetry, whose shells are of order 2. "
                "Remove solver.order"
            )
        if self.solver.scheme == "one-sided":
            raise ValueError(
                f'{given} does not go with solver.scheme = "one-sided", which is of order 1. '
                "Remove one of the two"
            )
        if min(domain.cells) < fewest:
            raise ValueError(
                f"{given} needs at least {fewest} cells on each axis for its wide stencils, and "
                f"domain.cells has {min(domain.cells)}. Raise domain.cells, or lower solver.order"
            )
        return self

    @model_validator(mode="after")
    def _check_noise(self) -> Self:
        if not self.model.temperature:
            return self
        if self.time.tolerance:
            raise ValueError(
                "time.tolerance does not go with model.temperature, since an estimate of a step's "
                "error would take the noise for error. Remove it and give time.step, on which "
                "`pch check` advises"
            )
        if self.order > 2:
            raise ValueError(
                f"solver.order = {self.order} does not go with model.temperature. Noise is rough "
                "from node to node, so a higher order gains nothing. Remove solver.order"
            )
        if self.time.steady:
            raise ValueError("time.steady cannot tell rest while there is noise. Remove it")
        return self

    @model_validator(mode="after")
    def _check_events(self) -> Self:
        for name, event in self.events.items():
            if "energy" in self.parameters and "energy" in expression.names_in(event.when):
                raise ValueError(f"events.{name} cannot tell parameters.energy from the energy")
            used = self.formula(event.when, self.watched).variables
            for value in {field + WALL for field in self.fields} - {*self.wall_values}:
                if used & {f"{value}_min", f"{value}_max"}:
                    raise ValueError(
                        f"events.{name} uses {value}, but no wall has such a value of its own. A "
                        f"wall gets one if its boundary.potential uses {value}"
                    )
            if not used:
                u, its = self.field, f"{self.field}_" * (len(self.fields) > 1)
                raise ValueError(
                    f"events.{name} is constant. Use t, energy, {u}_min, {u}_max, {its}fraction, "
                    f"{its}droplets or {u} at a place, such as {u}(0), in it. A parameter of such "
                    "a name hides it"
                )
        return self

    @model_validator(mode="after")
    def _check_faces_and_formulas(self) -> Self:
        if self.domain.kind != "mesh":  # a result's settings must do without the file
            self.check_against(faces.layout(self.domain))
        for key, used in self._varying_formulas():
            if "t" in used and self.time.steady:
                raise ValueError(
                    f"time.steady cannot tell rest while {key} depends on t. Remove time.steady"
                )
        return self

    def check_against(self, layout: Layout) -> None:
        """Raise ValueError for a face's table or a coordinate that this domain cannot have."""
        for name, own in self.by_field.items():
            try:
                faces.check(self.domain, layout, own.boundary, own.face_tables, self.fields)
            except ValueError as error:
                differ = any(key.startswith("boundary.") for key in self.tabled)
                raise ValueError(f"for the field {name}, " * differ + str(error)) from None
            if not own.is_conserved:
                faces.check_unconserved(name, layout, own.boundary, own.face_tables)
        if (velocity := self.model.velocity) is not None and len(velocity) != layout.dimension:
            raise ValueError(
                f"model.velocity has {len(velocity)} component(s), and needs one for each of the "
                f"axes {', '.join(AXES[: layout.dimension])}"
            )
        for key, used in self._varying_formulas():
            if lacking := sorted(used.intersection(AXES[layout.dimension :])):
                raise ValueError(f"{key} uses {lacking[0]}, but the domain is {layout.dimension}-D")
