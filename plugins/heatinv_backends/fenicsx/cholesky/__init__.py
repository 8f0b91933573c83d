"""A sparse Cholesky factorisation in dense fronts, for the work that PETSc's direct solvers do slowly.

Each rank eliminates the nodes that it alone holds, and only the Schur complement on the others is shared. PETSc's
Python interface does not give that complement. Nor can it use that a sensor or a spline touches few nodes.

    dissection   the order of the nodes, as a tree of separators
    fronts       what each separator is coupled to; it depends on the matrix's pattern alone
    loops        the loops over the fronts' entries, in numpy; `compiled` has the same for large meshes
    factor       the factorisation, and its solves
    between      leftᵀ A⁻¹ right, for many sparse loads on both sides
    subdomain    which nodes are a rank's own, and whether the method suits
"""
