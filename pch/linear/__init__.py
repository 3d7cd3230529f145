"""Solvers for a step's Jacobian: `tridiagonal` is compiled, and the others are PETSc's."""
