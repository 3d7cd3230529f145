"""Solvers for a step's Jacobian: `tridiagonal` and `cycle` are compiled, the others PETSc's."""
