"""The same problems in FiPy, py-pde and SciPy."""

import itertools

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from pch.problem.formulas.expression import parse


def _initial(settings, **coordinates):
    return parse(settings["initial"]["u"], tuple(coordinates))(**coordinates)


def scipy_solver(settings, times, method):
    """The scheme's own semi-discrete system: (W + γε S W⁻¹B) u_t = −S W⁻¹ (γ S u + W F′(u)).

    Returns a function of the tolerance. The matrix on the left has a sparse inverse.
    """
    cells, gamma = int(np.squeeze(settings["domain"]["cells"])), settings["model"]["gamma"]
    dx = settings["domain"]["length"] / cells
    weight = np.r_[0.5, np.ones(cells - 1), 0.5] * dx
    difference = sparse.diags([-1.0, 1.0], [0, 1], (cells, cells + 1))
    laplacian = (-sparse.diags(1 / weight) @ difference.T @ difference / dx).tocsc()
    drag = np.zeros(cells + 1)
    drag[[0, -1]] = gamma * settings["boundary"]["relaxation"] * 2 / dx
    ends = laplacian @ sparse.diags(drag / (1 - laplacian.diagonal() * drag))
    outer = (laplacian + ends @ laplacian).tocsr()
    outer.eliminate_zeros()
    inner = (-gamma * laplacian).tocsr()
    linear = (outer @ inner).tocsc()
    u0 = _initial(settings, x=dx * np.arange(cells + 1))

    def rate(_, u):
        return outer @ (inner @ u + u * (u * u - 1))

    def jacobian(_, u):
        return linear + outer @ sparse.diags(3 * u * u - 1)

    def solve(tolerance):
        # LSODA starts with an explicit method, and on fine grids gives up after its own first step.
        banded = {"lband": 2, "uband": 2, "first_step": dx**4 / gamma}
        options = banded if method == "LSODA" else {"jac": jacobian}
        span = (0, times[-1])
        # The absolute tolerance is small because the early amplitudes are.
        found = solve_ivp(
            rate, span, u0, method, times, rtol=tolerance, atol=tolerance / 100, **options
        )
        return np.transpose(found.y)  # which is short if the solver gave up

    return solve


def pypde_solver(settings, times, method):
    """py-pde's Cahn-Hilliard equation under its SciPy solver, compiled once and told the band."""
    import pde

    cells = settings["domain"]["cells"]
    grid = pde.CartesianGrid([[0, settings["domain"]["length"]]], cells)
    start = pde.ScalarField(grid, _initial(settings, x=grid.axes_coords[0]))
    band = sparse.diags([1.0] * 5, range(-2, 3), (cells, cells))
    options = {"lband": 2, "uband": 2} if method == "LSODA" else {"jac_sparsity": band}
    equation = pde.CahnHilliardPDE(settings["model"]["gamma"])
    solver = pde.ScipySolver(equation, backend="numba", method=method, **options)
    stepper = solver.make_stepper(start)

    def solve(tolerance):
        solver.solver_params |= {"rtol": tolerance, "atol": tolerance / 100}
        state, snapshots = start.copy(), [start.data]
        for begin, end in itertools.pairwise(times):
            stepper(state, begin, end)
            snapshots.append(state.data.copy())
        return np.array(snapshots)

    return solve


def fipy_mesh(points, triangles):
    from fipy.meshes.mesh2D import Mesh2D

    sides = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]], axis=2).reshape(-1, 2)
    faces, numbers = np.unique(sides, axis=0, return_inverse=True)
    return Mesh2D(points.T.copy(), faces.T.copy(), numbers.reshape(-1, 3).T.copy())


def fipy_stepper(settings, form, derivatives, solver, mesh=None):
    """Returns `step(dt)`, one linearised backward Euler solve, and the variable u.

    `form` is one of the two in FiPy's examples: "coupled" in u and p, or "fourth-order" in u.
    `derivatives` gives F′ and F″ of a FiPy variable.
    """
    import fipy

    length, cells = (np.atleast_1d(settings["domain"].get(name)) for name in ("length", "cells"))
    gamma, mobility = settings["model"]["gamma"], settings["model"].get("mobility", 1.0)
    if mesh is None and len(cells) == 1:
        mesh = fipy.Grid1D(nx=cells[0], dx=length[0] / cells[0])
    elif mesh is None:
        mesh = fipy.Grid2D(
            nx=cells[0], ny=cells[1], dx=length[0] / cells[0], dy=length[1] / cells[1]
        )
    values = _initial(settings, **dict(zip("xy", mesh.cellCenters.value, strict=False)))
    u = fipy.CellVariable(mesh, value=values, hasOld=True)
    if form == "coupled":
        p = fipy.CellVariable(mesh, hasOld=True)
        first, second = derivatives(u)
        potential = (
            fipy.ImplicitSourceTerm(second, var=u)
            - second * u
            + first
            - fipy.DiffusionTerm(gamma, var=u)
        )
        equation = (fipy.TransientTerm(var=u) == fipy.DiffusionTerm(mobility, var=p)) & (
            fipy.ImplicitSourceTerm(1.0, var=p) == potential
        )
    else:
        second = derivatives(u.arithmeticFaceValue)[1]
        equation = fipy.TransientTerm(var=u) == fipy.DiffusionTerm(
            mobility * second, var=u
        ) - fipy.DiffusionTerm((mobility, gamma), var=u)

    def step(dt):
        u.updateOld()
        equation.solve(dt=dt, solver=solver)

    return step, u
