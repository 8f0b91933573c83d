"""The unknowns as sums of splines, and the vector of their coefficients."""
