"""`pch steady`: from a snapshot or a configuration to an Equilibrium."""

import contextlib
import functools
import logging
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path

import numpy as np

from pch.platform import parallel, paths, signals
from pch.platform.arrays import Floats
from pch.platform.errors import InputError, SimulationError
from pch.platform.petsc import petsc
from pch.problem import phases
from pch.problem.mixture import Mixture
from pch.results.loading import load_result
from pch.results.result import Result
from pch.running.initial import reading
from pch.running.initial.field import initial_mixture
from pch.running.initial.objects import read_with_objects
from pch.running.simulation import compiling
from pch.running.simulation.diagnostics import Diagnostics
from pch.running.simulation.progress import Progress
from pch.running.simulation.stopping import StopCondition
from pch.settings import keys, limits
from pch.settings.build import DataRange, build_mixture, with_data_range
from pch.settings.runfile import Changes, Config
from pch.settings.schema import Settings
from pch.storage.files import check_folder
from pch.storage.layout import WALL_VALUE
from pch.storage.manifest import is_sweep
from pch.studies.equilibria import files
from pch.studies.equilibria.branch import Continuation, ContinuationError, ContinuationPoint
from pch.studies.equilibria.family import ParameterPath, make_family
from pch.studies.equilibria.mobility import MobilityError
from pch.studies.equilibria.newton import Family, Point, Solution, solve_equilibrium
from pch.studies.equilibria.pinning import is_pinned, relative_stiffness
from pch.studies.equilibria.points import BranchPoint
from pch.studies.equilibria.result import Branch, Equilibrium
from pch.studies.equilibria.spectrum import Spectrum, spectrum

log = logging.getLogger("pch")

MOST_MODES = 200
MOST_ITERATIONS = 80
WEAK = 1e-6  # an unstable mode of less `relative_stiffness` outlasts any usual run
NEARBY = 0.25  # as `Family.distance` counts: a sixteenth of the domain has changed its phase


def is_output(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() in (".h5", ".hdf5")


def steady(
    source: Config | Result,
    folder_for: Callable[[float | None], Path | None],
    *,
    time: float | None,
    modes: int,
    follow: Mapping[str, float] | str | None,
    changes: Changes = (),
    shown: bool = False,
) -> Equilibrium:
    """Find an equilibrium, its growth rates and any branch, and write them if there is a folder.

    It is collective, and rank 0 does the work. `folder_for` is given the snapshot's time, or None
    for a configuration, and returns the output folder or None.
    """
    world = parallel.world()
    petsc()

    def work() -> Equilibrium:
        if not isinstance(modes, int | np.integer) or not 1 <= modes <= MOST_MODES:
            raise InputError(f"modes must be a whole number from 1 to {MOST_MODES}")
        if not isinstance(time, Real | None):
            raise InputError("time must be a number")
        settings, mixture, rows, when = _start(source, time, changes)
        mixture = with_data_range(settings, mixture, list(map(DataRange.of, rows)))
        if folder := folder_for(when):
            check_folder(folder)
        path = ParameterPath(settings, follow) if follow else None
        with (
            signals.deferring(),
            compiling.interruptible(parallel.mpi().COMM_SELF, StopCondition(slurm=False)),
            contextlib.closing(Progress(shown=shown)) as progress,
        ):
            found = _find(settings, mixture, rows, modes, path, progress)
        if found.warning:
            log.warning(found.warning)
        if folder:
            files.write(found, folder)
        return found

    return parallel.on_root(world, work)


def _start(
    source: Config | Result, time: float | None, changes: Changes
) -> tuple[Settings, Mixture, Floats, float | None]:
    """Return the settings, the mixture, each part's first values, and a snapshot's time."""
    name = "the result"
    if not isinstance(source, Mapping | Result):
        if not isinstance(source, str) and not hasattr(source, "__fspath__"):
            raise InputError("steady takes one run, such as ensemble[0] or equilibrium.result")
        if is_sweep(path := paths.given(source)):
            raise InputError(f"steady takes one run, such as {path / 'members' / '00000.h5'}")
        source, name = load_result(path, lazy=True) if is_output(path) else path, str(path)
    if isinstance(source, Result):
        index = reading.snapshot_index(name, source.t, time, "--time")
        settings = keys.validate(keys.as_written(source.config))
        if changes:
            start = "this result as initial.u"
            if Path(name).exists():
                start = f"--set initial.file={Path(name).absolute()}"
            raise InputError(
                "--set changes a run file. To change this result's settings, use --follow, or give "
                f"the run file with {start} and no noise"
            )
        if len(source.fields) < len(settings.fields):
            raise InputError("steady needs all fields of a result. Give it without .field(…)")
        mixture = build_mixture(settings, source._grid)
        return settings, mixture, _parts_of(source, index, mixture), float(source.t[index])
    if time is not None:
        raise InputError("--time picks a snapshot of a result. A run file gives its initial data")
    study = read_with_objects(source, changes)
    settings = study.settings(study.rows[0])
    is_noisy = any(own.initial.noise for own in settings.by_field.values())
    of_noise = {"model.temperature", *["initial.seed"] * (not is_noisy)}
    if swept := [key for key in study.keys if key not in of_noise]:
        picks = " ".join(f"--set {key}=VALUE" for key in swept)
        raise InputError(f"sweep: steady takes one simulation. Pick it with {picks}")
    limits.check_size(settings, 1, limits.available_memory())
    mixture = build_mixture(settings)
    rows = initial_mixture(settings, mixture).u.reshape(len(mixture.parts), -1)
    if warning := reading.noise_warning(settings):
        log.warning(warning)
    return settings, mixture, rows, None


def _parts_of(result: Result, index: int, mixture: Mixture) -> Floats:
    """Return a row for each part of a snapshot. Off its walls, a wall's own value has its mean."""
    shape = len(mixture.fields), mixture.grid.size
    rows = list(result.snapshot(index).reshape(shape))
    for part in mixture.parts[len(rows) :]:
        own = result.snapshot(index, WALL_VALUE).reshape(shape)[part.host]
        rows.append(np.where(np.isnan(own), np.nanmean(own), own))
    return np.array(rows)


def _find(
    settings: Settings,
    mixture: Mixture,
    rows: Floats,
    modes: int,
    path: ParameterPath | None,
    progress: Progress,
) -> Equilibrium:
    """Find the equilibrium near `rows` and its growth rates, and follow it along any `path`."""
    family = make_family(settings, mixture, rows, path)
    u = family.at(0.0).landscape.joined(rows)
    solve = functools.partial(solve_equilibrium, most=MOST_ITERATIONS, farthest=NEARBY)
    solution = solve(family, Point(u), None) or solve(replace(family, settles=True), Point(u), None)
    if not solution:
        raise SimulationError(
            "there is no equilibrium nearby: Newton's method found none without changing the "
            "pattern. It is still on its way, however slowly. Run further, or pick a snapshot on a "
            "plateau of the energy with --time."
        )
    rates = spectrum(
        family.at(0.0).landscape, solution.point.u, modes, family.gap, family.curvature
    )
    found = _equilibrium(settings, family, solution, rates, u)
    if path:
        points: list[BranchPoint] = []
        try:
            for last in Continuation(family, modes).points(solution, rates):
                points.append(_branch_point(family, path, last))
                reason, q = "", last.solution.point.q
                progress.update(min(max(q, 0.0), 1.0), f"{path.key} = {path.value(q):.6g}")
        except (ContinuationError, MobilityError) as error:
            place = f"{path.key} = {points[-1]['value']:.8g}"
            reason = f"The branch ends at {place}, short of {path.end:g}: {str(error).rstrip('.')}."
        end = _equilibrium(
            path.settings(q), family, last.solution, last.spectrum, last.solution.point.u
        )
        found.branch = Branch(path.key, points, not reason, end)
        at_end = f"At the branch's end: {end.warning}" * bool(end.warning and not found.warning)
        found.warning = " ".join(filter(None, (found.warning, reason, at_end)))
    return found


def _branch_point(family: Family, path: ParameterPath, point: ContinuationPoint) -> BranchPoint:
    (u, q), rates = point.solution.point, point.spectrum
    drifts = is_pinned(family, Point(u, q), rates, 0)
    landscape = family.at(q).landscape
    fields = landscape.by_part(u)[: len(landscape.mixture.fields)]
    found: BranchPoint = {
        "value": float(path.value(q)),
        "energy": landscape.energy(u),
        "u_min": float(fields.min()),
        "u_max": float(fields.max()),
        "stable": not rates.unstable or drifts,
        "free_drift": drifts,
        "growth_rates": rates.rates.tolist(),
        "mark": point.mark,
    }
    if len(fields) > 1:
        found["ranges"] = files.ranges(landscape, u)
    return found


def _equilibrium(
    settings: Settings, family: Family, solution: Solution, rates: Spectrum, start: Floats
) -> Equilibrium:
    """Return a solution as an Equilibrium, with a warning of whatever makes it doubtful."""
    u, q = solution.point
    landscape = family.at(q).landscape
    mixture = landscape.mixture
    fields = landscape.by_part(u)[: len(mixture.fields)].reshape(-1, *mixture.grid.shape)
    phase_boundary = phases.centre(mixture.parts[0].potential, fields[0])
    warnings = Diagnostics(settings, mixture, phase_boundary).inspect(0.0, fields)
    warnings = [text.replace("At t = 0, an", "An") for text in warnings]
    if np.abs(u - start).max() > 0.6 * family.gap:
        warnings.append("Somewhere this equilibrium has the other phase than its start had.")
    if solution.pinning_force:
        warnings.append(
            f"The pattern is held from sliding, against a force of {solution.pinning_force:.0e} "
            "of the usual that the grid alone exerts. A run from it creeps to where the grid "
            "prefers it."
        )
    stable = rates.stable
    if rates.frozen:
        warnings.append(
            "model.mobility is 0 on part of this equilibrium. A run may never reach it, and the "
            "rates mean little. A positive mobility has the same equilibria."
        )
    elif len(rates.rates) and abs(rates.rates[0]) <= rates.noise:
        warnings.append(
            f"The leading rate is within {rates.noise:.0e} of 0, where rounding hides its sign. If "
            "that is the pull between distant interfaces, they do move in the end. If other modes "
            "are far faster, as in a very dilute phase, lower the mobility that makes them so."
        )
    elif is_pinned(family, solution.point, rates, 0):
        stable = None
        warnings.append(
            f"The leading rate, {rates.rates[0]:.1e}, belongs to a nearly free motion of the "
            "interfaces, such as a droplet's drift. The grid decides its sign, so it says nothing "
            "about stability. On a finer grid it shrinks, until any true force shows."
        )
    elif rates.unstable and relative_stiffness(family, solution.point, rates, 0) < WEAK:
        warnings.append(
            "It is only weakly unstable, as where distant interfaces or walls pull at each other: "
            f"a disturbance needs a time of {1 / rates.rates[0]:.1e} to grow e-fold. A much "
            "shorter run will seem to be at rest."
        )
    warning = " ".join(warnings)
    result = files.as_result(settings, landscape, solution, phase_boundary, warning)
    modes = rates.modes / landscape.scale
    modes /= np.take_along_axis(modes, np.abs(modes).argmax(axis=1, keepdims=True), 1)
    stored = files.as_stored(
        settings, landscape, modes.reshape(-1, len(mixture.parts), mixture.grid.size)
    )
    distance = float(np.abs(landscape.by_part(u - start)).max())
    found = result, stable, rates.rates, stored["u"], rates.neutral, distance, warning
    return Equilibrium(*found, wall_modes=stored.get(WALL_VALUE))
