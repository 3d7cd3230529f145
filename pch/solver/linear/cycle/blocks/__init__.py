"""The cycle's smoother for several fields, or for one that is not conserved.

Each part is scaled as one field is, and then by its `scale`. With L = −h² Δ, where h is the finest
spacing, the equations are

    v + Q v + R p + L_M p       = f        the mass rows
    p − C v − Γ L v             = g        the potential rows

Here v and p have an entry for each part. M is the mobility, and R that of the fields that are not
conserved. C has F's second derivatives, and Q those of the sources. The smoother is Jacobi's method
on all of a node's unknowns together, since field by field it needs up to three times the cycles.

entries     the entries of these matrices that are not 0
formulas    a pass with them at one node, away from the walls
bulk        running those formulas on a level
walls       the same in full, at the nodes of `WallTables`
smoothing   the two kernels that the cycle calls
"""
