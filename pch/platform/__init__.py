"""What pch needs of the machine and its libraries: Numba, MPI, PETSc, signals and errors."""
