"""Signs that a result is wrong although both laws hold. Each is reported once, with its remedy."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import scipy

from pch.platform.arrays import Floats, Ints
from pch.problem.domains import Space
from pch.problem.grid import Grid
from pch.problem.mixture import Mixture
from pch.problem.phases import Phases, find_phases
from pch.running.simulation import stability
from pch.settings.schema import Settings

MOST_EDGES = 200  # across interfaces, along which the curvature of a shared F is sampled
FOLLOWS = 1 / 3  # a field whose range times √γ is below this share of another's only follows that
AFRESH = "in a new folder or with --replace"
LONG_STEPS = "The fixed steps are too long"  # `has_step_warning` looks for these words


def cells_needed(grid: Space) -> float:
    """Return how many cells must span an interface. docs/method.md has the reasons."""
    return {2: 4, 4: 3.5, 6: 3 if all(grid.periodic) else 4}[grid.order]


def has_step_warning(summary: Mapping[str, object]) -> bool:
    """Tell whether a run's summary warns of ringing, or of fixed steps that are too long."""
    return any(words in str(summary.get("warning")) for words in (" rings by ±", LONG_STEPS))


def rounded_down(value: float) -> str:
    """Format a value with two digits, rounded down, for advice that must not exceed it."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return f"{math.floor(value / unit + 1e-9) * unit:.2g}"


def _smoothed(grid: Space, u: Floats) -> Floats:
    """Average u over a few neighbours, which leaves domains and takes out most noise."""
    if isinstance(grid, Grid):
        return scipy.ndimage.uniform_filter(u, 5)
    for _ in range(3):
        u = grid.graph @ u / (grid.graph @ np.ones(len(u)))
    return u


def _jumps(grid: Space, u: Floats, steep: float) -> tuple[Ints, Ints]:
    """Return the two ends of some of the edges along which u changes by more than `steep`."""
    if isinstance(grid, Grid):
        starts, ends = [], []
        for axis in range(u.ndim):
            at = np.nonzero(np.abs(np.diff(u, axis=axis)) > steep)
            starts.append(np.ravel_multi_index(at, u.shape))
            ends.append(starts[-1] + math.prod(u.shape[axis + 1 :]))
        row, neighbour = np.concatenate(starts), np.concatenate(ends)
    else:
        row, neighbour, _ = grid.edges(np.arange(grid.size))
        row, neighbour = (end[np.abs(u[row] - u[neighbour]) > steep] for end in (row, neighbour))
    some = slice(None, None, 1 + len(row) // MOST_EDGES)
    return row[some], neighbour[some]


class Diagnostics:
    """The warnings of one run, at most one of each kind.

    It checks for too few cells itself. Other checks come in through `run_check`.
    """

    def __init__(self, settings: Settings, mixture: Mixture, phase_boundary: float | None) -> None:
        self.settings, self.mixture, self._phase_boundary = settings, mixture, phase_boundary
        self._fewest = cells_needed(mixture.grid)
        self.found: dict[str, str] = {}  # each warning's text, by its kind

    @functools.cached_property
    def _phases(self) -> Phases | None:
        """The phases of one field."""
        if len(self.mixture.fields) > 1 or self._phase_boundary is None:
            return None
        return find_phases(self.mixture.parts[0].potential, self._phase_boundary)

    @functools.cached_property
    def _expected_gaps(self) -> Floats:
        """The gap between the phases in each field, or 0 where F does not tell it."""
        if len(self.mixture.fields) == 1:
            return np.array([self._phases.gap if self._phases else 0.0])
        state = np.mean([part.data_range for part in self.mixture.fields], axis=1)
        return stability.separation(self.mixture, state, self.settings.time.end).gaps

    @functools.cached_property
    def _width_if_coarse(self) -> float:
        """The width of one field's interface, or 0 if every axis has enough cells for it."""
        width = self._phases.width(self.mixture.parts[0].gamma) if self._phases else 0.0
        return width if width and self._coarse_axes(width) else 0.0

    def _coarse_axes(self, width: float) -> list[int]:
        """List the axes on which an interface spans too few cells. A mesh counts as one axis."""
        grid = self.mixture.grid
        spacing = grid.spacing if isinstance(grid, Grid) else [grid.sizes.max()]
        cells = (round(width / h, 2) for h in spacing)
        return [axis for axis, count in enumerate(cells) if count < self._fewest]

    @property
    def warning(self) -> str:
        return " ".join(self.found.values())

    @property
    def warned_of_steps(self) -> bool:
        return bool(self.found) and has_step_warning({"warning": self.warning})

    def gaps(self, spans: Sequence[float]) -> list[float]:
        """Return for each part the gap between the phases, against which an error counts.

        Where F does not tell it, the part's own span stands in. A part that has yet to move may do
        so by its own size, as far as the others do. A wall's own value may do as its field does.
        """
        parts = self.mixture.parts
        found = [self._phases.gap] if self._phases else []
        if len(found) == len(parts):
            return found
        expected = self._expected_gaps[
            [k if p.host is None else p.host for k, p in enumerate(parts)]
        ]
        own = np.maximum(spans, expected)
        for part, gap in list(zip(parts, own.tolist(), strict=True))[len(found) :]:
            found.append(max(gap, min(own.max(), part.unit)))
        return found

    def run_check(self, kind: str, check: Callable[[], str]) -> list[str]:
        """Run the check unless a warning of its kind exists, and return any new warning."""
        if kind in self.found or not (text := check()):
            return []
        self.found[kind] = text
        return [text]

    def inspect(self, t: float, u: Floats) -> list[str]:
        """Check a snapshot for too few cells, and return any new warning.

        u has a first axis of fields.
        """
        return self.run_check("resolution", lambda: self._resolution(t, u))

    def note_undefined(self, events: Mapping[str, float]) -> list[str]:
        """Return a warning for each event whose formula has newly had no value.

        `events` has the time at which each formula first had none.
        """
        new = {
            f"events.{name}": f"At t = {t:g}, events.{name} has no value, so its time may be "
            f"missed. Mend its formula, {AFRESH}."
            for name, t in events.items()
            if f"events.{name}" not in self.found
        }
        self.found |= new
        return list(new.values())

    def _resolution(self, t: float, u: Floats) -> str:
        """Return a warning if u has an interface across an axis that is too coarse for one."""
        mixture, phases = self.mixture, self._phases
        if len(mixture.fields) > 1:
            return "" if mixture.has_quadratic_potential else self._resolution_of_several(t, u)
        if not (phases and (width := self._width_if_coarse)):
            return ""
        if np.ptp(_smoothed(mixture.grid, u[0]) if mixture.temperature else u[0]) < phases.gap / 2:
            return ""
        return self._too_coarse(t, u[0], phases.gap / (2 * self._fewest), width)

    def _resolution_of_several(self, t: float, u: Floats) -> str:
        """Warn if some field is steep, and F's curvature there says that its interface is narrow.

        Neither is enough alone: noise is steep too, and the curvature gives only an estimate.
        """
        mixture, rows = self.mixture, u.reshape(len(u), -1)
        ranges = np.ptp(rows, axis=1)
        weighted = ranges * np.sqrt(mixture.gamma_matrix.diagonal())
        for k in np.flatnonzero(weighted > FOLLOWS * weighted.max()):
            starts, ends = _jumps(mixture.grid, u[k], steep := ranges[k] / self._fewest)
            if not len(starts):
                continue
            width = stability.width_between(mixture, rows, starts, ends, t)
            extremes = np.array([rows[k].argmin(), rows[k].argmax()])
            lines = np.diff(rows[:, extremes]).repeat(2, axis=1)
            in_wells = stability.concavity(mixture, extremes, rows[:, extremes], lines, t) < 0
            if in_wells.all() and self._coarse_axes(width):
                return self._too_coarse(t, u[k], steep, width)
        return ""

    def _too_coarse(self, t: float, u: Floats, steep: float, width: float) -> str:
        """Warn if a field changes by more than `steep` along edges that are long for this width."""
        grid = self.mixture.grid
        spacing, remedy = (
            self._coarse_cells(grid, u, steep, width)
            if isinstance(grid, Grid)
            else self._coarse_elements(u, steep, width)
        )
        if not spacing or round(width / spacing, 2) >= self._fewest:
            return ""
        doubt = "Do not trust this run."
        if self.mixture.temperature:
            doubt = "Do not trust this run, unless the grid is part of your model."
        return (
            f"At t = {t:g}, an interface spans only {width / spacing:.2g} cells, and may stick to "
            f"the grid. {doubt} Set {remedy} or more, {AFRESH}."
        )

    def _coarse_cells(self, grid: Grid, u: Floats, steep: float, width: float) -> tuple[float, str]:
        """Return a box's spacing at the interfaces, and a setting that makes it fine enough.

        An interface is where neighbours differ by more than `steep`. Without any, the spacing is 0.
        """
        axes = [k for k in self._coarse_axes(width) if np.abs(np.diff(u, axis=k)).max() > steep]
        cells = [
            max(count, math.ceil((self._fewest + 1) * length / width))
            for count, length in zip(grid.cells, grid.length, strict=True)
        ]
        spacing = max((grid.spacing[k] for k in axes), default=0.0)
        return spacing, f"domain.cells = {cells if grid.dimension > 1 else cells[0]}"

    def _coarse_elements(self, u: Floats, steep: float, width: float) -> tuple[float, str]:
        """Return a mesh's spacing at the interfaces, and a setting that makes it fine enough.

        Only the elements there count, since a mesh may be fine just where the interfaces are.
        """
        mesh, domain = self.mixture.grid, self.settings.domain
        assert not isinstance(mesh, Grid)
        row, neighbour, _ = mesh.edges(np.arange(mesh.size))
        sizes = mesh.sizes[row[np.abs(u[row] - u[neighbour]) > steep]]
        spacing = float(np.percentile(sizes, 75)) if len(sizes) else 0.0
        factor = max((self._fewest + 1) * spacing / width, 1.0)
        if domain.cells:
            return spacing, f"domain.cells = {math.ceil(factor * domain.cells[0])}"
        return spacing, f"domain.refine = {(domain.refine or 0) + math.ceil(math.log2(factor))}"
