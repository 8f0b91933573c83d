"""The steps of a mesh, projected on a few fields, for a fit that needs very many of them.

Every term is still evaluated at every node. Only the solves are small, and the mesh's matrix is factorised once.

    subspace     the fields, and the solver that finds new ones
    sums         a Sum of pieces, tested with the fields
    slopes       its derivatives, as combinations of a few projected matrices
    equations    the projected heat balance, and its dense algebra
    enrichment   the fields that the temperature, or the sensors' adjoints, still lack
    physics      all of it, as a Model needs it
"""
