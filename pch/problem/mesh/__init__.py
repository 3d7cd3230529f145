"""Meshes of triangles and tetrahedra. The scheme gets W, S, B and S_Γ from their linear elements.

mesh       the Geometry                elements   the matrices and facets of a set of simplices
shapes     discs, annuli and spheres   reading    from a path to a Mesh
formats    a reader for each format    contents   what every reader returns
cleaning   from that to a Mesh         splitting  cutting other elements into simplices
grouping   from groups to faces        refining   halving every edge
locating   interpolation
"""
