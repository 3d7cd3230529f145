"""Meshes of triangles and tetrahedra. The scheme gets W, S, B and S_Γ from their linear elements.

mesh       the class Mesh, which is a Geometry
elements   the matrices and sides of a set of simplices
locating   interpolating at any place
shapes     the built-in discs, annuli and spheres
refining   halving every edge

A file becomes a Mesh through these:

reading    chooses the file's reader, and reports its errors and warnings
formats    has a reader for each format
contents   defines what every reader returns
cleaning   checks that, and makes the Mesh
splitting  cuts other elements into simplices
grouping   turns the file's groups into faces
"""
