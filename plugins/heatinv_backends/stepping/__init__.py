"""Conduction whose coefficients change with temperature or time, by implicit steps on any Space.

Every term is a constant matrix times a function applied point by point, so nothing is assembled while stepping.
"""
