"""PETSc's vectors and matrices for the scheme's arrays, and how ranks share the nodes."""
