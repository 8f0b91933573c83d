"""A boundary of a 2D mesh as one line, along which arc length is measured."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from heatinv.plugin import InputError, Quantity
from heatinv_backends.fenicsx.footprint import corners
from heatinv_backends.fenicsx.meshing import Domain


def trace(domain: Domain, dimension: int, entities: np.ndarray, quantity: Quantity) -> np.ndarray:
    """The vertices in order. An open line starts at its end of least x, then least y.

    A closed one starts at such a vertex, runs anticlockwise and ends where it began.
    """
    if dimension != 1 or domain.mesh.topology.dim != 2:
        raise InputError("the arc length s belongs to a boundary or a contact of a 2D mesh", quantity.key)
    ends = np.concatenate(domain.ranks.gather(corners(domain, 1, entities))).reshape(-1, 2)
    vertices, number = np.unique(ends, axis=0, return_inverse=True)
    neighbours = np.bincount(number)
    starts = np.flatnonzero(neighbours == 1) if (neighbours == 1).any() else np.arange(len(vertices))
    leftmost = starts[vertices[starts, 0] <= vertices[starts, 0].min() + 1e-9 * np.ptp(vertices, axis=0).max()]
    links = sparse.csr_array((np.ones(len(number) // 2), (number[::2], number[1::2])), (len(vertices),) * 2)
    order = depth_first_order(
        links, leftmost[np.argmin(vertices[leftmost, 1])], directed=False, return_predecessors=False
    )
    if len(order) < len(vertices) or neighbours.max() > 2:
        raise InputError(
            "the arc length s needs one unbroken line; give each piece its own group and unknown", quantity.key
        )
    if (neighbours == 1).any():
        return vertices[order]
    loop = vertices[np.append(order, order[0])]
    return loop if np.sum(loop[:-1, 0] * loop[1:, 1] - loop[1:, 0] * loop[:-1, 1]) > 0 else loop[::-1]
