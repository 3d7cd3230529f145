"""When snapshots are due."""

import bisect
import math
from dataclasses import dataclass

from pch.settings.schema import Settings

DEFAULT_SNAPSHOTS = 100
_SAME = 1 + 1e-13  # times within this factor of each other are one


def _tidy(t: float) -> float:
    """Round a time so that 3 × 0.1 is 0.3, and users find a snapshot by the time they asked for."""
    return float(f"{t:.15g}")


@dataclass(frozen=True)
class Schedule:
    """The times of a run's snapshots: evenly or logarithmically spaced, listed, and the end."""

    end: float
    every: float | None
    per_decade: int | None
    first: float  # the first of the times that `per_decade` gives
    times: tuple[float, ...]

    @classmethod
    def of(cls, settings: Settings) -> "Schedule":
        """Return the schedule that [output] asks for, or about DEFAULT_SNAPSHOTS even ones."""
        time, output = settings.time, settings.output
        every = output.every
        if not (every or output.per_decade or output.times is not None):
            every = time.end / DEFAULT_SNAPSHOTS
            if time.step and not time.tolerance:  # a default must not shorten the steps
                every = time.step * math.ceil(every / time.step / _SAME)
        first = output.first or (time.step if time.step and not time.tolerance else 0.01)
        return cls(time.end, every, output.per_decade, first, tuple(sorted(output.times or ())))

    def after(self, t: float) -> float:
        """Return the first snapshot time later than t, or the end if there is none before it."""
        t *= _SAME
        due = list(self.times[bisect.bisect(self.times, t) :][:1])
        if self.every:
            due.append(_tidy((math.floor(t / self.every) + 1) * self.every))
        if self.per_decade:
            k = math.floor(self.per_decade * math.log10(max(t, self.first) / self.first))
            due.append(_tidy(self.first * 10 ** ((k + (t >= self.first)) / self.per_decade)))
        return min((when for when in due if when * _SAME < self.end), default=self.end)

    def count(self, start: float = 0.0) -> int:
        """Count the snapshots from `start` on. A time that two rules give is counted twice."""
        decades = max(0.0, math.log10(self.end / max(self.first, start)))
        evenly = max(0.0, self.end - start) / (self.every or math.inf)
        listed = sum(start < when * _SAME < self.end for when in self.times)
        logarithmic = math.ceil(decades * (self.per_decade or 0) / _SAME)
        return 1 + max(1, math.ceil(evenly / _SAME)) + logarithmic + listed
