"""The problem: grid, potentials and walls. Nothing here knows of PETSc, MPI or files."""
