"""Newton, step control and the two engines. Only this package imports petsc4py."""
