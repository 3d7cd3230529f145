"""Finding where several parts have values at which one of their formulas is unusable."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from pch.platform.arrays import Floats, Ints
from pch.platform.errors import InputError
from pch.problem.formulas import graph
from pch.problem.formulas.coefficient import Coefficient
from pch.problem.mixture import Mixture
from pch.settings import mixing
from pch.settings.schema import Settings

_BLOCK = 2048  # nodes at a time, since a graph keeps every intermediate array

Test = Callable[[Ints], NDArray[np.bool_]]  # tells at which of some nodes all is well


def describe(mixture: Mixture, u: Floats, node: int) -> str:
    """Describe a node and the parts there: "x = 1, where a = 0.2, b = 0.9"."""
    named = [
        (name, value)
        for name, part, value in zip(mixture.names, mixture.parts, u[:, node], strict=False)
        if node in np.arange(part.grid.size)[part.own_nodes]
    ]
    values = ", ".join(f"{name} = {value:.6g}" for name, value in named)
    return f"{mixture.parts[0].place(node)}, where {values}"


def first_fault(test: Test, nodes: Ints) -> int | None:
    """Return the first of these nodes that fails a test."""
    for start in range(0, len(nodes), _BLOCK):
        if not (good := test(some := nodes[start : start + _BLOCK])).all():
            return int(some[good.argmin()])
    return None


def nodes_of(mixture: Mixture, wall: int | None) -> Ints:
    """Return the nodes of the wall of this number, or for None all nodes."""
    first = mixture.parts[0]
    return np.arange(first.grid.size) if wall is None else first.wall_nodes(first.walls[wall])[0]


def is_semidefinite(mixture: Mixture, u: Floats) -> Test:
    """Return a test of whether the mobility has no negative eigenvalue."""

    def test(nodes: Ints) -> NDArray[np.bool_]:
        matrices = np.nan_to_num(mixture.mobilities(nodes, u[:, nodes]), posinf=0.0, neginf=0.0)
        largest = np.abs(matrices.diagonal(axis1=1, axis2=2)).max(axis=0)
        usual = np.maximum(largest, [part.usual_mobility for part in mixture.fields])
        return mixing.least_eigenvalues(matrices, usual) >= -mixing.ROUNDING

    return test


def _is_inside(mixture: Mixture, wall: int | None, u: Floats) -> Test:
    """Return a test of whether an energy and its gradient are finite, away from its edges."""
    energy, guards = graph.graph_of(mixture.energies[wall].formula), mixture.guards[wall]
    outputs = [energy, *(graph.derivatives([energy], name)[0] for name in mixture.names)]
    outputs += [1 / guard for guard in guards]

    def test(nodes: Ints) -> NDArray[np.bool_]:
        values = graph.evaluate(outputs, mixture.variables(nodes, u[:, nodes]))
        return np.isfinite(np.broadcast_arrays(nodes, *values)).all(axis=0)

    return test


def formulas(mixture: Mixture, in_bulk: Ints) -> Iterator[tuple[Coefficient, Ints, int | None]]:
    """Yield each formula, its wall's nodes or else `in_bulk`, and its part or None if shared."""
    for wall, energy in mixture.energies.items():
        yield energy, in_bulk if wall is None else nodes_of(mixture, wall), None
    for formula in (*mixture.mobility.values(), *mixture.sources.values()):
        yield formula, in_bulk, None
    for (_, wall), flux in mixture.fluxes.items():
        yield flux, nodes_of(mixture, wall), None
    for k, part in enumerate(mixture.parts):
        for formula, nodes in part.formulas(in_bulk):
            if not formula.stands_in:
                yield formula, nodes, k


def variables(
    mixture: Mixture, part: int | None, nodes: Ints, u: Floats, t: float = 0.0
) -> dict[str, Floats]:
    """Return the variables of one of the `formulas` at some nodes, but for p."""
    own = {} if part is None else {"u": u[part, nodes]}
    return mixture.variables(nodes, u[:, nodes], t) | own


def _is_finite(mixture: Mixture, formula: Coefficient, part: int | None, u: Floats) -> Test:
    return lambda at: np.isfinite(formula.formula(**variables(mixture, part, at, u)) + 0 * at)


def check(settings: Settings, mixture: Mixture, u: Floats) -> None:
    """Raise InputError for initial data, with a first axis of parts, that no run can start from."""
    u = u.reshape(len(u), -1)

    def require(test: Test, nodes: Ints, fault: str, remedy: str = "") -> None:
        if (node := first_fault(test, nodes)) is not None:
            raise InputError(f"{fault} at {describe(mixture, u, node)} at the start{remedy}")

    for wall, energy in mixture.energies.items():
        fault = f"{energy.key} or its derivatives are not finite"
        remedy = ". The initial data, with their noise, must lie strictly inside its domain"
        if wall is not None and settings.wall_values:
            remedy += ". A wall's own value starts from boundary.initial"
        if energy.key == "potential.chi":
            fault = "the fields are no fractions of a mixture"
            remedy = (
                f". potential.chi needs each field, and the solvent's fraction "
                f"{' - '.join(['1', *settings.fields])}, above 0. Change the initial data, or "
                "lower their noise"
            )
        require(_is_inside(mixture, wall, u), nodes_of(mixture, wall), fault, remedy)
    for formula, nodes, part in formulas(mixture, nodes_of(mixture, None)):
        if not formula.uses("t", "p"):  # a drive is first needed after t = 0
            require(_is_finite(mixture, formula, part, u), nodes, f"{formula.key} is not finite")
    if mixture.mobility_varies and len(settings.fields) > 1:
        fault = "model.mobility is negative or indefinite"
        remedy = ". No eigenvalue of it may be below 0, or the energy could rise"
        require(is_semidefinite(mixture, u), nodes_of(mixture, None), fault, remedy)
