"""The heat equation on any nodal discretisation. The galerkin and fenicsx backends differ only in their Space."""
