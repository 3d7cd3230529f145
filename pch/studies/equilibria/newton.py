"""Solving ∇J = Σ multiplier · c, with each conserved cᵀU held, by SNES.

The unknowns are u over the gap between the phases, the multipliers, and q, which says how far a
followed setting is on its way. One more equation picks q: it is given, or lies on a plane across
the branch. Where the domain can slide into itself, further equations keep the pattern in place.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pch.platform import parallel, signals
from pch.platform.arrays import Floats
from pch.platform.errors import InputError
from pch.platform.petsc import Mat, Options, Pc, Scope, Snes, Vec, petsc
from pch.solver.linear.matrices import diagonal
from pch.studies.equilibria.factors import BorderedMatrix
from pch.studies.equilibria.landscape import EnergyLandscape
from pch.studies.equilibria.symmetry import symmetry_modes

LONGEST_UPDATE = 0.25  # at any node, as a share of the gap between the phases
REACH = 0.9  # the share of its way to an edge of the potential that a node may go in one update
# The iteration has converged once these two forces are so small, in units of F″ times the gap:
FORCE_TOLERANCE = 1e-9  # at any node, beyond its rounding error
NO_FORCE = 1e-13  # along an update. Distant interfaces pull each other with less.
SHIFT = 1e-9  # added to the Hessian, so that rounding moves no direction that has no force
# On a plateau the Hessian is nearly singular, and a small force on the stiff modes falsifies its
# least eigenvalue. So a `Family` that `settles` removes such forces before each of Newton's
# updates. For that it adds this to the Hessian, for as long as each update halves the force.
SETTLING = 0.01
LONGEST_SLIDE = 0.03  # how far a pattern that is let go may slide, as `Family.distance` counts
Q_INCREMENT = 1e-6  # the step of the finite difference in q
FEW_ITERATIONS = 25  # iterations, from a guess that is near
DISTINCT = 0.1  # two directions at a smaller angle are one


class ConstrainedEnergy(NamedTuple):
    """The equilibrium problem at one q: an energy, and the constraints on u."""

    landscape: EnergyLandscape
    means: Floats  # that the conserved quantities must have
    fixed: Floats  # u where it is not free


class Point(NamedTuple):
    """A field and a value of q, or a direction in the space of both."""

    u: Floats
    q: float = 0.0


@dataclass(frozen=True)
class Family:
    """The equilibrium problems for all q, and the scales by which they are made dimensionless."""

    at: Callable[[float], ConstrainedEnergy]
    gap: float  # between the phases, or else the size of u
    curvature: float  # the usual size of F″
    options: Options  # for SNES
    settles: bool = False  # see SETTLING

    def distance(self, a: Point, b: Point) -> float:
        """Return the root mean square of the difference of u, over the gap."""
        return math.sqrt(self.at(a.q).landscape.share @ (a.u - b.u) ** 2) / self.gap


class Solution(NamedTuple):
    """An equilibrium as Newton's method has found it."""

    point: Point
    multipliers: Floats  # of the conserved quantities
    iterations: int
    pinning_force: float  # that keeps the pattern from sliding, in units of F″ times the gap


class _Equations:
    """The scaled equations of an equilibrium, with their residual and their Jacobian.

    The unknowns z are u over the gap, the multipliers of the conserved quantities, those of the
    held directions, and q. `mult` and `apply` make it the context of PETSc's matrix and
    preconditioner.
    """

    def __init__(self, family: Family, guess: Point, across: Point | None, held: Floats) -> None:
        """Set up the equations, and the vector `start` that the iteration begins at.

        The solution lies on the plane through the guess with the normal `across`, or for None at
        the guess's q. `held` has a row for each direction in which u must not leave the guess.
        """
        self.family, self.guess, self._across, self._held = family, guess, across, held
        landscape = family.at(guess.q).landscape
        self.size, self._share = len(guess.u), landscape.share
        self.count = landscape.conserved.shape[0]
        normal = Point(0 * guess.u, 1.0) if across is None else across
        self._planes = np.zeros((len(held) + 1, self.size + self.count + len(held) + 1))
        self._planes[:, : self.size] = self._share * [*held, normal.u / family.gap]
        self._planes[-1, -1], self._offsets = normal.q, np.zeros(len(self._planes))
        self.start = np.zeros(self._planes.shape[1])
        self.start[: self.size], self.start[-1] = guess.u / family.gap, guess.q
        # Start from the multipliers that balance the forces best, by least squares.
        root, columns = np.sqrt(self._share), self._columns(landscape)[:, : self.count]
        forces = self.residual(self.start)[: self.size]
        if np.isfinite(forces).all():
            best = np.linalg.lstsq(root[:, np.newaxis] * columns, -root * forces, rcond=None)[0]
            self.start[self.size : self.size + self.count] = best

    def move_planes(self, change: Floats) -> None:
        """Hold u where it would be after this change. The iteration still starts at the guess."""
        self._offsets[:-1] = self._planes[:-1, : self.size] @ change / self.family.gap

    def point(self, z: Floats) -> Point:
        return Point(
            self.family.gap * z[: self.size], self.guess.q if self._across is None else float(z[-1])
        )

    def units(self, landscape: EnergyLandscape) -> Floats:
        """Return the factors that turn the conserved quantities' multipliers into true units."""
        largest = (landscape.conserved / landscape.weight).max(axis=1)
        return self.family.curvature * self.family.gap / largest

    def _columns(self, landscape: EnergyLandscape) -> Floats:
        """Return the derivative of the forces in each multiplier, as columns."""
        conserved = landscape.conserved / landscape.weight
        conserved /= conserved.max(axis=1, keepdims=True)
        return -(np.concatenate([conserved, self._held]) * landscape.free).T

    def residual(self, z: Floats) -> Floats:
        (u, q), gap = self.point(z), self.family.gap
        landscape, means, fixed = self.family.at(q)
        forces = landscape.gradient(u) / (landscape.weight * self.family.curvature * gap)
        forces += self._columns(landscape) @ z[self.size : -1] + ~landscape.free * (u - fixed) / gap
        return np.concatenate(
            [
                forces,
                (landscape.means(u) - means) / gap,
                self._planes @ (z - self.start) - self._offsets,
            ]
        )

    def linearise(self, z: Floats, shift: float = 0.0) -> None:
        """Factorise the Jacobian at z plus `shift`, and estimate each force's rounding error."""
        u, q = self.point(z)
        landscape, slope = self.family.at(q).landscape, np.zeros(len(z))
        free, conserved = landscape.free, landscape.conserved
        core = diagonal(free / (landscape.weight * self.family.curvature)) @ landscape.hessian(u)
        self.rounding = 4e-15 * (abs(core) @ np.abs(z[: self.size]))
        if self._across is not None:
            nudge = np.zeros(len(z))
            nudge[-1] = math.copysign(Q_INCREMENT, 0.5 - q)  # a setting may end at 0 or at 1
            slope = (self.residual(z + nudge) - self.residual(z)) / nudge[-1]
        rows = np.zeros((self.count, len(z)))
        rows[:, : self.size] = conserved / conserved.sum(axis=1, keepdims=True)
        rows[:, -1] = slope[self.size : self.size + self.count]
        self.jacobian = BorderedMatrix(
            (core + diagonal((SHIFT + shift) * free + ~free)).tocsr(),
            np.column_stack([self._columns(landscape), slope[: self.size]]),
            np.concatenate([rows, self._planes]),
        )

    def force_along(self, r: Floats, update: Floats) -> float:
        """Return the size of the residual's component along an update of u."""
        step = update[: self.size]
        return abs(self._share @ (r[: self.size] * step)) / (
            math.sqrt(self._share @ step**2) + 1e-300
        )

    def mult(self, _: Mat, x: Vec, y: Vec) -> None:
        y.array = self.jacobian.times(x.array_r)

    def apply(self, _: Pc, x: Vec, y: Vec) -> None:
        y.array = self.jacobian.solve(x.array_r)


class _Iteration:
    """The callbacks of one SNES solve. None raises: what cannot be computed ends the iteration."""

    def __init__(self, equations: _Equations, farthest: float) -> None:
        self.equations, self._farthest = equations, farthest
        self.z, self.done, self.failed = equations.start, False, False
        self._r, self._shift = np.zeros(len(self.z)), 0.0

    def residual(self, _: Snes, x: Vec, r: Vec) -> None:
        self.z, before = x.array_r.copy(), np.abs(self._r).max()
        try:
            self._r = self.equations.residual(self.z)
            if np.isfinite(self._r).all() and not self.done:
                force = np.abs(self._r).max()
                has_settled = force < FORCE_TOLERANCE or (self._shift and force > before / 2)
                self._shift = SETTLING * (self.equations.family.settles and not has_settled)
                self.equations.linearise(self.z, self._shift)
            self.failed = not np.isfinite(self._r).all()
        except (InputError, RuntimeError, np.linalg.LinAlgError):  # a bad q, or a singular matrix
            self.failed = True
        r.array = np.zeros(len(self.z)) if self.failed else self._r

    def shorten(self, _: Vec, update: Vec) -> bool:
        """Damp Newton's update before SNES takes it, and decide whether the iteration is done."""
        equations, step = self.equations, np.nan_to_num(update.array_r)
        (u, q), size = equations.point(self.z), equations.size
        excess = np.abs(self._r) - np.pad(equations.rounding, (0, len(step) - size))
        length = max(np.abs(step[:size]).max(), abs(step[-1]))
        to_edge = equations.family.at(q).landscape.fraction_to_edge(
            u, -equations.family.gap * step[:size]
        )
        at_rest = length < 1e-9 or equations.force_along(self._r, step) < NO_FORCE
        self.done = bool(excess.max() < FORCE_TOLERANCE and at_rest and not self._shift)
        keeps_still = self.done and length > 1e-6
        update.array = step * (not keeps_still) / max(1.0, length / LONGEST_UPDATE, to_edge / REACH)
        return True

    def converged(self, snes: Snes, count: int, _: object) -> int:
        equations, reasons = self.equations, snes.ConvergedReason
        if not self.failed:
            distance = equations.family.distance(equations.point(self.z), equations.guess)
            self.failed = distance > self._farthest
        if self.failed or signals.received or (count >= snes.max_it and not self.done):
            return reasons.DIVERGED_MAX_IT
        return reasons.CONVERGED_SNORM_RELATIVE if self.done else 0


def _iterate(equations: _Equations, most: int, farthest: float) -> tuple[Floats | None, int]:
    """Run SNES. Return the solution's z, or None if it fails, and the number of iterations."""
    PETSc, alone, size = petsc(), parallel.mpi().COMM_SELF, len(equations.start)
    iteration = _Iteration(equations, farthest)
    with Scope() as scope, np.errstate(all="ignore"):
        scope.add_options({"snes_linesearch_type": "basic"} | equations.family.options)
        snes, x = (
            scope.own(PETSc.SNES().create(alone)),
            scope.own(PETSc.Vec().createSeq(size, comm=alone)),
        )
        matrix = scope.own(PETSc.Mat().create(alone))
        matrix.setSizes(size)
        scope.give_context(matrix, equations)
        matrix.setUp()
        snes.setFunction(iteration.residual, scope.own(x.duplicate()))
        snes.setJacobian(lambda *_: None, matrix)  # `residual` has made it, to see that it can
        snes.setFromOptions()
        snes.setTolerances(max_it=most)
        snes.setConvergenceTest(iteration.converged)
        snes.setLineSearchPreCheck(iteration.shorten)
        ksp = scope.own(snes.getKSP())
        ksp.setType("preonly")
        scope.give_context(scope.own(ksp.getPC()), equations)
        x.array = equations.start
        snes.solve(None, x)
        signals.raise_deferred()
        good = iteration.done and not iteration.failed
        return (iteration.z if good else None), snes.getIterationNumber()


def _solve(
    family: Family, guess: Point, across: Point | None, most: int, farthest: float, *, pinned: bool
) -> Solution | None:
    """Solve once from the guess. If `pinned`, the pattern is kept from sliding."""
    try:
        landscape, means, _ = family.at(guess.q)
        if across is None:  # a guess with the right mass has a better Hessian
            lacking = landscape.spread(means - landscape.means(guess.u))
            guess = guess._replace(u=guess.u + landscape.free * lacking)
        slides = symmetry_modes(landscape, guess.u, family.gap)[: None if pinned else 0]
        with np.errstate(all="ignore"):
            equations = _Equations(family, guess, across, slides)
    except InputError:
        return None
    z, iterations = _iterate(equations, most, farthest)
    if z is None:
        return None
    u, q = equations.point(z)
    landscape, _, fixed = family.at(q)
    multipliers, pinning_forces = np.split(z[equations.size : -1], [equations.count])
    point = Point(np.where(landscape.free, u, fixed), q)
    pinning_force = np.abs(pinning_forces).max(initial=0.0)
    return Solution(
        point,
        multipliers * equations.units(landscape),
        iterations,
        pinning_force * (pinning_force > FORCE_TOLERANCE),
    )


def solve_equilibrium(
    family: Family, guess: Point, across: Point | None, *, most: int, farthest: float
) -> Solution | None:
    """Find the equilibrium at the guess's q, or on the plane through it with the normal `across`.

    Return None if `most` iterations find none, or go further than `farthest` as `Family.distance`
    counts.

    A pattern that could slide is held in place at first, since the grid itself pushes it. It is
    then let go, but that solution is taken only if it has stayed nearly where it was.
    """
    held = _solve(family, guess, across, most, farthest, pinned=True)
    if held and held.pinning_force:
        free = _solve(
            family,
            held.point,
            across,
            min(most, FEW_ITERATIONS),
            min(farthest, LONGEST_SLIDE),
            pinned=False,
        )
        return free._replace(iterations=held.iterations) if free else held
    return held


def solve_held(family: Family, guess: Point, directions: Floats, shift: Floats) -> Point | None:
    """Find where u rests at the guess's q if, along the directions, it is held at guess + shift.

    Newton's method then converges even where those directions have no stiffness.
    """
    try:
        landscape = family.at(guess.q).landscape
    except InputError:
        return None
    root = np.sqrt(landscape.share)
    rows = root * [*directions, *symmetry_modes(landscape, guess.u, family.gap)]
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    _, sizes, basis = np.linalg.svd(rows, full_matrices=False)
    with np.errstate(all="ignore"):
        equations = _Equations(family, guess, None, basis[sizes > DISTINCT] / root)
    equations.move_planes(shift)
    z, _ = _iterate(equations, FEW_ITERATIONS, math.inf)
    return None if z is None else equations.point(z)


def tangent(family: Family, point: Point, before: Point) -> Point:
    """Return the branch's unit tangent at a solution, on the side of the direction `before`."""
    slides = symmetry_modes(family.at(point.q).landscape, point.u, family.gap)
    equations = _Equations(family, point, before, slides)
    equations.linearise(equations.start)
    last = np.zeros(len(equations.start))
    last[-1] = 1.0
    u, q = equations.point(equations.jacobian.solve(last))
    length = math.hypot(family.distance(Point(u, point.q), Point(0 * u)), q)
    return Point(u / length, q / length)
