"""The steps of `stepping` on a line, by compiled loops. The scheme and the answers are the same.

    laws      each piece of the heat balance as a factor, a table over the temperature and a drive
    body      the pieces' matrices, packed for the kernels
    kernels   Newton's method on each stage, and the linearised stages
    march     the history, and what to do when a step fails
    tangent   the readings' derivatives

Importing any of these loads numba. `galerkin.stepped` decides when that pays.
"""
