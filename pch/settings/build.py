"""Building the Problem that a simulation's settings describe."""

from collections.abc import Callable
from dataclasses import replace

from pch.platform.errors import InputError
from pch.problem import degenerate, potentials, walls
from pch.problem.domains import Space
from pch.problem.formulas.coefficient import Coefficient
from pch.problem.formulas.potential import from_formula
from pch.problem.geometry import AXES
from pch.problem.grid import Grid
from pch.problem.pde import Problem
from pch.problem.phases import usual_phases
from pch.problem.potentials import Potential
from pch.settings.faces import layout
from pch.settings.keys import show
from pch.settings.schema import Boundary, Settings


def _potential(settings: Settings, key: str, text: str) -> Potential:
    """Compile a formula in u into a potential. `key` is the setting that an error names."""
    try:
        return from_formula(settings.formula(text, ("u",)))
    except Exception as error:  # whatever Numba makes of a formula such as 1/(u-u)
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise InputError(f"{key} = {show(text)} cannot be differentiated ({cause})") from None


POTENTIALS: dict[str, Callable[[Settings], Potential]] = {
    "double-well": lambda s: potentials.double_well(s.potential.q, s.potential.r),
    "logarithmic": lambda s: potentials.logarithmic(
        s.potential.theta or 0, s.potential.theta_c or 0
    ),
    "expression": lambda s: _potential(s, "potential.F", s.potential.F or "0"),
}


def build_potential(settings: Settings) -> Potential:
    """Return the bulk's potential F."""
    return POTENTIALS[settings.potential.kind](settings)


def _coefficient(
    settings: Settings, key: str, text: str | None, *, keep_zero: bool = False
) -> Coefficient | None:
    """Return a formula as a Coefficient, or None if there is no formula.

    The number 0 gives None too, unless `keep_zero` says that it means something, as a held value
    does.
    """
    if text is None:
        return None
    formula = settings.formula(text, ("u", *AXES, "t"))
    return Coefficient(key, formula) if keep_zero or formula.program != (0.0,) else None


def _wall(
    settings: Settings, faces: list[str], tables: dict[str, Boundary], f: Potential
) -> walls.Wall:
    """Build the wall of some faces that have equal tables. `f` is the bulk's potential."""
    key, table = (
        f"boundary.{faces[0]}" if len(faces) < len(tables) else "boundary",
        tables[faces[0]],
    )
    g = _potential(settings, f"{key}.potential", table.potential)
    if table.contact_angle is not None:
        if not (phases := usual_phases(f)):
            raise InputError(
                f"{key}.contact_angle needs a potential with two phases. Give the wall's own "
                f"energy as {key}.potential"
            )
        g = walls.wetting(table.contact_angle, f, phases, settings.model.gamma)
    closure, coefficients = walls.KINDS[table.kind]
    return walls.Wall(
        tuple(faces),
        closure,
        g,
        table.kappa,
        **{name: getattr(table, name) for name in coefficients},
        flux=_coefficient(settings, f"{key}.flux", table.flux),
        chemical_potential=_coefficient(
            settings, f"{key}.chemical_potential", table.chemical_potential, keep_zero=True
        ),
        source=_coefficient(settings, f"{key}.source", table.source),
        value=_coefficient(settings, f"{key}.value", table.value, keep_zero=True),
    )


def build_problem(
    settings: Settings, grid: "Space | None" = None, data_range: tuple[float, float] = (-1.0, 1.0)
) -> Problem:
    """Build the problem that the settings describe. Pass it through `fitted` before solving it.

    `grid` is that of the settings' domain, if it is at hand. Faces with equal settings become one
    wall.
    """
    model, f = settings.model, build_potential(settings)
    grid = grid or settings.domain.grid(settings.order)
    if settings.domain.mesh:
        try:
            settings.check_against(layout(settings.domain, grid))
        except ValueError as error:
            raise InputError(str(error)) from None
    faces_by_table: dict[str, list[str]] = {}
    for face, table in (tables := settings.faces(grid)).items():
        faces_by_table.setdefault(repr(table), []).append(face)
    mobility: float | Coefficient
    if isinstance(model.mobility, str):
        mobility = Coefficient("model.mobility", settings.formula(model.mobility, ("u", *AXES)))
    else:
        mobility = model.mobility
    problem = Problem(
        grid=grid,
        gamma=model.gamma,
        mobility=mobility,
        potential=f,
        walls=tuple(_wall(settings, faces, tables, f) for faces in faces_by_table.values()),
        source=_coefficient(settings, "model.source", model.source),
        one_sided=settings.solver.scheme == "one-sided",
        data_range=data_range,
    )
    problem = degenerate.extended(problem)
    if settings.time.tolerance and any(_may_ring(problem, wall) for wall in problem.walls):
        return replace(problem, walls=tuple(_relaxed(problem, wall) for wall in problem.walls))
    return problem


def with_data_range(settings: Settings, problem: Problem, low: float, high: float) -> Problem:
    """Return the problem with its scales taken from initial data that span `low` to `high`.

    If F has phases, they give the scales, and the problem is returned as it is.
    """
    return problem if problem.phases else build_problem(settings, problem.grid, (low, high))


def _may_ring(problem: Problem, wall: walls.Wall) -> bool:
    """Tell whether only the wall's ε can keep u on it from alternating for ever."""
    if wall.closure == walls.Closure.RELAXING and problem.one_sided:
        return True
    has_inertia = wall.closure in (walls.Closure.OWN, walls.Closure.FIXED)
    return bool(wall.chemical_potential) and not has_inertia


def _relaxed(problem: Problem, wall: walls.Wall) -> walls.Wall:
    """Return the wall with at least `walls.least_relaxation`, if it could ring without."""
    if not _may_ring(problem, wall):
        return wall
    grid = problem.grid
    least = walls.least_relaxation(grid.finest, problem.gamma, problem.usual_mobility)
    least /= grid.order_gain if isinstance(grid, Grid) else 1  # or it would spoil the order
    return replace(wall, relaxation=max(wall.relaxation, least))
