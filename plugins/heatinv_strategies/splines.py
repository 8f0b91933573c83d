"""Grids and integrals over the axes of a Basis."""

import numpy as np

from heatinv.plugin import Axis


def grid_points(axes: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """All the points of a grid, the last axis running fastest."""
    return dict(zip(axes, (mesh.ravel() for mesh in np.meshgrid(*axes.values(), indexing="ij")), strict=True))


def mean_products(axis: Axis, derivative: int) -> np.ndarray:
    """The means over an axis of the products of its functions' derivatives of that order."""
    nodes, weights = np.polynomial.legendre.leggauss(axis.degree + 1)
    widths = np.diff(axis.breaks)[:, None]
    values = axis.design((axis.breaks[:-1, None] + widths * (nodes + 1) / 2).ravel(), derivative).toarray()
    return values.T @ ((widths * weights / 2 / axis.length).reshape(-1, 1) * values)
