"""The kinds of domain that a problem can have."""

from pch.problem.grid import Grid
from pch.problem.mesh.mesh import Mesh

Space = Grid | Mesh  # each is a Geometry
