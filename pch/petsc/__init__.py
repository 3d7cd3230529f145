"""PETSc's start, options, vectors and matrices. Only this package imports petsc4py."""
