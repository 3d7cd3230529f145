"""The audit of both laws: how far the conserved quantities and energy + dissipated have moved."""

from dataclasses import dataclass

from pch.model.walls import Conserved
from pch.scheme.invariants import Totals

# Drifts beyond these fractions of their scale are a breach: far above round-off and Newton's error.
MASS_LIMIT = 1e-10
ENERGY_LIMIT = 1e-8


@dataclass
class Account:
    initial: float
    drift: float = 0.0  # the largest so far
    scale: float = 0.0

    def enter(self, value: float, scale: float) -> None:
        if not abs(value - self.initial) <= self.drift:
            self.drift = float(abs(value - self.initial))
        self.scale = max(self.scale, float(scale))


class Ledger:
    def __init__(self, laws: tuple[Conserved, ...], accounts: dict[str, Account]) -> None:
        self.laws, self.accounts = laws, accounts

    def audit(self, totals: Totals, dissipated: float) -> None:
        entries = {
            law.name: (
                law.bulk * totals.mass + law.wall * totals.wall_mass,
                law.bulk * totals.mass_scale + law.wall * totals.wall_mass_scale,
            )
            for law in self.laws
        }
        entries["ledger"] = (totals.energy + dissipated, totals.energy_scale)
        for name, (value, scale) in entries.items():
            self.accounts.setdefault(name, Account(float(value))).enter(value, scale)

    @property
    def mass_drift(self) -> float:
        return max(self.accounts[law.name].drift for law in self.laws)

    @property
    def breach(self) -> str:
        """Empty while both laws hold."""
        return "; ".join(
            f"the {name} drifted by {account.drift:.1e} on a scale of {account.scale:.1e}"
            for name, account in self.accounts.items()
            if not account.drift
            <= (ENERGY_LIMIT if name == "ledger" else MASS_LIMIT) * account.scale + 1e-300
        )
