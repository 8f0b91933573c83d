"""Conduction with constant coefficients: the heat balance as matrices, solved directly or reduced to modes."""
