"""The variables of events that are measured on a whole field, such as u_max."""

from collections.abc import Collection, Sequence

import numpy as np

from pch.platform.parallel import on_root
from pch.results.analysis.droplets import DropletFinder
from pch.results.analysis.pattern import Pattern
from pch.settings.fields import OF_WHOLE_FIELD
from pch.settings.schema import Settings
from pch.solver.stepping.stepper import Stepper


class FieldMeasures:
    """A measurer of one part's variables, at a stepper's newest level or between its last ones.

    It is collective, and every rank gets the values. One of several fields has no `phase_boundary`,
    so the middle of the range that it has had stands in.
    """

    def __init__(
        self,
        settings: Settings,
        stepper: Stepper,
        part: int,
        used: Collection[str],
        phase_boundary: float | None,
    ) -> None:
        self._settings, self._stepper, self.part = settings, stepper, part
        self._phase_boundary = phase_boundary if len(settings.fields) == 1 else None
        self.names = {  # what each variable measures
            name: measure
            for measure in OF_WHOLE_FIELD
            for name in (f"{stepper.mixture.names[part]}_{measure}", measure)[: 1 + (part == 0)]
            if name in used
        }
        self._nodes = stepper.mixture.parts[part].own_nodes
        self.phase: str | None = None  # of the droplets. A checkpoint keeps it,
        self.phase_key = f"{part}.phase" if part else "phase"  # under this name.
        self._pattern: Pattern | None = None
        self._finder: DropletFinder | None = None

    def __call__(self, t: float, weights: Sequence[float] = (1.0,)) -> dict[str, float]:
        """Measure u at t: the sum of the last levels, the newest first, with these weights."""
        if not self.names:
            return {}
        stepper, wanted = self._stepper, set(self.names.values())
        levels = (w * stepper.field("u", age, self.part) for age, w in enumerate(weights))
        u = np.sum(list(levels), axis=0)

        def measure() -> tuple[dict[str, float], str | None]:
            values = u.reshape(-1)[self._nodes]
            found, level = {"min": float(values.min()), "max": float(values.max())}, u
            if wanted - found.keys():
                middle = self._phase_boundary or 0.0
                self._pattern = self._pattern or Pattern(stepper.mixture.grid, middle)
            if self._phase_boundary is None:
                statistics = stepper.statistics[self.part]
                level = u - (statistics.lowest + statistics.highest) / 2
            if self._pattern and "fraction" in wanted:
                found["fraction"] = self._pattern.fraction(level)
            if self._pattern and "droplets" in wanted:
                self._finder = self._finder or DropletFinder(
                    self._settings, self._pattern, level, self.phase
                )
                found["droplets"], self.phase = self._finder.count(level, t), self._finder.phase
            return {name: found[measure] for name, measure in self.names.items()}, self.phase

        found, self.phase = on_root(stepper.comm, measure)
        return found
