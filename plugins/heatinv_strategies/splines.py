"""Grids and integrals over the axes of a Basis."""

import numpy as np

from heatinv.plugin import Axis


def grid_points(axes: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """All the points of a grid, the last axis running fastest."""
    meshes = np.meshgrid(*axes.values(), indexing="ij")
    return {argument: mesh.ravel() for argument, mesh in zip(axes, meshes, strict=True)}


def mean_products(axis: Axis, derivative: int) -> np.ndarray:
    """The Gram matrix G[i, j] = ∫ Bᵢ Bⱼ dx / length, where B is that derivative of the axis's functions."""
    # So many Gauss points on each interval integrate the products exactly.
    nodes, weights = np.polynomial.legendre.leggauss(axis.degree + 1)
    widths = np.diff(axis.breaks)[:, None]
    points = axis.breaks[:-1, None] + widths * (nodes + 1) / 2
    shares = widths * weights / 2 / axis.length
    values = axis.design(points.ravel(), derivative).toarray()
    return values.T @ (shares.reshape(-1, 1) * values)
