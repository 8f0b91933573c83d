"""Conduction whose coefficients change with temperature or time, by implicit steps on any Space.

Every term is a constant matrix times a function applied point by point, so nothing is assembled while stepping.

    translate, pieces, equations   the heat balance in that form, and its derivatives
    storage                        latent heat, and a heat capacity that depends on time
    scheme, newton, march          one step, a run of steps, and the whole history
    clock, step_error              where the steps fall, and where more are needed
    tangent, transition            the readings' derivatives
    starts                         steady and periodic starts
    algebra, band, inverses        the linear solves
    physics                        all of it, as a Model needs it
    reduced                        the same on a few fields of a mesh, for a fit
"""
