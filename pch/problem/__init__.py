"""The mathematical problem: its domain, potentials, walls and formulas.

Nothing here knows of run files, of time steps or of PETSc.
"""
