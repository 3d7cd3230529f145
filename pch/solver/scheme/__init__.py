"""The discrete equations on one patch of the grid. Nothing here knows of PETSc, MPI or files."""
