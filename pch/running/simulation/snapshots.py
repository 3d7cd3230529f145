"""Taking a snapshot: from the stepper's parts to the datasets of a result."""

import numpy as np

from pch.platform.arrays import Floats
from pch.running.simulation.ledger import field_sums
from pch.running.simulation.recorder import Snapshot
from pch.solver.scheme.invariants import Totals
from pch.solver.stepping.stepper import Stepper
from pch.storage.layout import Arrays


class Snapshots:
    """The taker of a stepper's snapshots. It is collective, and rank 0 gets the fields."""

    def __init__(self, stepper: Stepper, *, has_field_axis: bool) -> None:
        self._stepper, self._mixture, self._has_field_axis = (
            stepper,
            stepper.mixture,
            has_field_axis,
        )
        self._fields = range(len(stepper.mixture.fields))
        self.exchanged_at_start = [0.0 for _ in self._fields]  # `Totals.exchanged` of each field

    @property
    def axes(self) -> Arrays:
        """The arrays that describe the axes of a snapshot of u."""
        names = {"field": np.array(self._mixture.names[: len(self._fields)])}
        return (names if self._has_field_axis else {}) | self._mixture.grid.stored

    def begin(self) -> None:
        """Note what the walls hold at the start."""
        exchanged = [own.exchanged for own in self._stepper.totals()]
        self.exchanged_at_start = field_sums(self._mixture, exchanged)

    def _joined(self, values: list[Floats] | list[float]) -> Floats | float:
        return np.array(values) if self._has_field_axis else values[0]

    def take(self, totals: list[Totals]) -> Snapshot:
        """Return the snapshot of the newest level, which has these totals."""
        stepper, mixture, first = self._stepper, self._mixture, self._stepper.statistics[0]
        inflows = field_sums(mixture, [own.inflow for own in stepper.statistics])
        exchanged = field_sums(mixture, [own.exchanged for own in totals])
        gains = zip(inflows, exchanged, self.exchanged_at_start, strict=True)
        snapshot: Snapshot = {
            "u": self._joined([stepper.field("u", 0, k) for k in self._fields]),
            "p": self._joined([stepper.field("p", 0, k) for k in self._fields]),
            "mass": self._joined([totals[k].mass for k in self._fields]),
            "wall_mass": self._joined(field_sums(mixture, [own.wall_mass for own in totals])),
            "energy": sum(own.energy for own in totals),
            "t": stepper.clock.t,
            "steps": stepper.clock.steps,
            "dissipated": first.dissipated,
            "dissipated_wall": first.wall_dissipated,
            "supplied": first.supplied,
            "inflow": self._joined([inflow - (now - before) for inflow, now, before in gains]),
        }
        if len(totals) > len(self._fields):
            snapshot["u_wall"] = self._joined(self._wall_values())
        return snapshot

    def _wall_values(self) -> list[Floats]:
        """Return each field's own value on the walls, with NaN where there is none."""
        found: list[Floats] = []
        for k, part in list(enumerate(self._mixture.parts))[len(self._fields) :]:
            values = self._stepper.field("u", 0, k)
            found = found or [np.full(values.shape, np.nan) for _ in self._fields]
            if values.size:
                found[part.host or 0].flat[part.own_nodes] = values.flat[part.own_nodes]
        return found
