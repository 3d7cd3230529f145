"""Equilibria, their growth rates, and their branches. One process holds the whole grid.

landscape   the scheme's equations at rest, as sparse matrices
newton      solving them with SNES            spectrum   the leading growth rates
branch      following a solution in a setting
study       from what the user gives to a `result`, and to its `files`
"""
