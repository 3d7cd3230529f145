"""Wall models, as cases of one closure for the flux j and the wall's chemical potential Θ.

Without a Θ of its own:   j = 0,                    Θ = −γ ε D
With one:                 j = exchange (β Θ − P),   B D = −m_Γ S_Γ Θ − β B j
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple


class Conserved(NamedTuple):
    """The quantity bulk · 1ᵀW U + wall · 1ᵀB U."""

    name: str
    bulk: float
    wall: float


_MASS = Conserved("mass", 1.0, 0.0)


@dataclass(frozen=True)
class Wall:
    conserved: tuple[Conserved, ...]
    theta: Literal["none", "shared", "own"] = "none"  # "shared": Θ is P, which eliminates j
    relaxation: float = 0.0  # ε
    mobility: float = 0.0  # m_Γ
    exchange: float = 0.0  # m/R
    beta: float = 1.0


# Each takes the [boundary] settings and the bulk mobility m.
WALLS: dict[str, Callable[[Any, float], Wall]] = {
    "dynamic": lambda b, m: Wall((_MASS,), relaxation=b.relaxation),
    "neumann": lambda b, m: Wall((_MASS,)),
    "liu-wu": lambda b, m: Wall(
        (_MASS, Conserved("wall mass", 0.0, 1.0)), "own", mobility=b.mobility
    ),
    "gms": lambda b, m: Wall((Conserved("total mass", 1.0, 1.0),), "shared", mobility=b.mobility),
    "reaction": lambda b, m: Wall(
        (Conserved("total mass", b.beta, 1.0),),
        "own",
        mobility=b.mobility,
        exchange=m / b.resistance,
        beta=b.beta,
    ),
}
