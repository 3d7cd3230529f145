"""Meshes of triangles and tetrahedra. The scheme gets W, S, B and S_Γ from their linear elements.

mesh       the Geometry                elements   the matrices and facets of a set of simplices
shapes     discs, annuli and spheres   reading    files, through meshio
cleaning   from what a file holds to a Mesh
refining   halving every edge          locating   interpolation
"""
