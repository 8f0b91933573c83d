"""A boundary of a 2D mesh as one line, along which arc length is measured."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from heatinv.plugin import InputError, Quantity
from heatinv_backends.fenicsx.footprint import corners
from heatinv_backends.fenicsx.meshing import Domain

_SAME_X = 1e-9  # of the line's size: vertices this close in x are level, so that rounding does not choose the start


def trace(domain: Domain, dimension: int, entities: np.ndarray, quantity: Quantity) -> np.ndarray:
    """The vertices in order. An open line starts at its end of least x, then least y.

    A closed one starts at such a vertex, runs anticlockwise and ends where it began.
    """
    if dimension != 1 or domain.mesh.topology.dim != 2:
        raise InputError("the arc length s belongs to a boundary or a contact of a 2D mesh", quantity.key)
    ends = np.concatenate(domain.ranks.gather(corners(domain, 1, entities))).reshape(-1, 2)
    vertices, vertex_of_end = np.unique(ends, axis=0, return_inverse=True)
    neighbours = np.bincount(vertex_of_end)
    loose_ends = np.flatnonzero(neighbours == 1)
    closed = not len(loose_ends)

    start = _first_vertex(vertices, np.arange(len(vertices)) if closed else loose_ends)
    edges = vertex_of_end.reshape(-1, 2)
    links = sparse.csr_array((np.ones(len(edges)), (edges[:, 0], edges[:, 1])), (len(vertices), len(vertices)))
    order = depth_first_order(links, start, directed=False, return_predecessors=False)
    if len(order) < len(vertices) or neighbours.max() > 2:
        raise InputError(
            "the arc length s needs one unbroken line; give each piece its own group and unknown", quantity.key
        )
    if not closed:
        return vertices[order]
    loop = vertices[np.append(order, order[0])]
    return loop if _signed_area(loop) > 0 else loop[::-1]


def _first_vertex(vertices: np.ndarray, candidates: np.ndarray) -> int:
    """The candidate of least x, then least y."""
    x = vertices[candidates, 0]
    leftmost = candidates[x <= x.min() + _SAME_X * np.ptp(vertices, axis=0).max()]
    return int(leftmost[np.argmin(vertices[leftmost, 1])])


def _signed_area(loop: np.ndarray) -> float:
    """½ Σ (xᵢ yᵢ₊₁ − xᵢ₊₁ yᵢ), which is positive for a loop that runs anticlockwise."""
    x, y = loop.T
    return float(np.sum(x[:-1] * y[1:] - x[1:] * y[:-1]) / 2)
