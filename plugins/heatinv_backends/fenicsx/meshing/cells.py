"""Reference cells: the order of their nodes, and the map from them into space."""

import math
from functools import cache
from typing import NamedTuple

import basix
import numpy as np

from heatinv.plugin import InputError

from .source import DIMENSION, Block

SHAPES = ("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron")

_HIGHEST_DEGREE = 5  # of a cell's geometry; above any order in common use, and each degree tried costs an element
_SAME_POSITION = 1e-6  # in the reference cell: above a file's rounding, far below the spacing of nodes
_SERENDIPITY = (("quadrilateral", 8), ("hexahedron", 20))  # second-order cells with no face or centre nodes


class _VtkCell(NamedTuple):
    """The order of a cell's nodes in VTK, which Abaqus and MED share."""

    corners: list[tuple[int, ...]]
    midpoints: list[tuple[int, ...]]  # each further node lies at the centre of these corners
    node_counts: tuple[int, ...]


_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_SQUARE_EDGES = [(0, 1), (1, 2), (2, 3), (3, 0)]
_VTK = {
    "interval": _VtkCell([(0,), (1,)], [(0, 1)], (2, 3)),
    "triangle": _VtkCell([(0, 0), (1, 0), (0, 1)], [(0, 1), (1, 2), (2, 0)], (3, 6)),
    "quadrilateral": _VtkCell([*_SQUARE], [*_SQUARE_EDGES, (0, 1, 2, 3)], (4, 8, 9)),
    "tetrahedron": _VtkCell(
        [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
        [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
        (4, 10),
    ),
    "hexahedron": _VtkCell(
        [(x, y, z) for z in (0, 1) for x, y in _SQUARE],
        [
            *_SQUARE_EDGES,  # bottom
            *[(a + 4, b + 4) for a, b in _SQUARE_EDGES],  # top
            *[(a, a + 4) for a in range(4)],  # upright edges
            *[(0, 7), (1, 6), (0, 5), (3, 6), (0, 2), (4, 6), (0, 6)],  # faces and centre, by their diagonals
        ],
        (8, 20, 27),
    ),
    "prism": _VtkCell(
        [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (0, 1)]],
        [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5), (0, 4), (1, 5), (2, 3)],
        (6, 15, 18),
    ),
    "pyramid": _VtkCell(
        [*[(x, y, 0) for x, y in _SQUARE], (0, 0, 1)],
        [*_SQUARE_EDGES, *[(a, 4) for a in range(4)], (0, 2)],
        (5, 13, 14),
    ),
}
_BRICK_EDGES = [*range(12), *range(16, 20), *range(12, 16)]
_PRISM_EDGES = [*range(9), *range(12, 15), *range(9, 12)]
# VTK's number for each node.
_UPRIGHTS_FIRST = {
    ("hexahedron", 20): _BRICK_EDGES,
    ("hexahedron", 27): [*_BRICK_EDGES, 26, 24, 25, 20, 21, 22, 23],
    ("prism", 15): _PRISM_EDGES,
    ("prism", 18): [*_PRISM_EDGES, 15, 16, 17],
}


def vtk_layout(shape: str, count: int) -> np.ndarray | None:
    """Reference positions of the nodes of a VTK cell with `count` of them; None if VTK has no such cell."""
    cell = _VTK.get(shape)
    if cell is None or count not in cell.node_counts:
        return None
    vertices = np.array(cell.corners, dtype=float)
    midpoints = [vertices[list(ends)].mean(axis=0) for ends in cell.midpoints]
    return np.vstack([vertices, *midpoints])[:count]


def uprights_first_layout(shape: str, count: int) -> np.ndarray | None:
    """The same for Nastran and Exodus, which list the nodes of a solid's upright edges before those of its top."""
    layout = vtk_layout(shape, count)
    if layout is None or (shape, count) not in _UPRIGHTS_FIRST:
        return layout
    return layout[_UPRIGHTS_FIRST[shape, count]]


def vtk_midpoints(shape: str) -> list[tuple[int, ...]]:
    """For each node of a VTK cell after its corners, the corners at whose centre it lies."""
    return _VTK[shape].midpoints


@cache
def element(shape: str, degree: int) -> basix.finite_element.FiniteElement:
    """The element that describes a cell's geometry."""
    return basix.create_element(basix.ElementFamily.P, basix.CellType[shape], degree, basix.LagrangeVariant.equispaced)


def corners(shape: str) -> np.ndarray:
    """The positions of the reference cell's corners."""
    return basix.geometry(basix.CellType[shape])


def entities(shape: str, dim: int) -> np.ndarray:
    """The corners of each vertex, edge or face of a cell."""
    return np.array(basix.topology(basix.CellType[shape])[dim])


def side_corners(shape: str) -> np.ndarray:
    """The corners of each side (facet) of a cell: (sides, corners per side)."""
    return entities(shape, DIMENSION[shape] - 1)


def corner_nodes(block: Block) -> np.ndarray:
    """The corners of a block's elements. Every format lists them first."""
    count = 1 if block.shape == "point" else len(corners(block.shape))
    return block.nodes[:, :count]


def measures(vertices: np.ndarray, dim: int) -> np.ndarray:
    """The lengths, areas or volumes of cells of dimension `dim`, from their corners in basix's order.

    They are exact for simplices and parallelepipeds.
    """
    is_simplex = vertices.shape[1] == dim + 1
    neighbours = np.arange(1, dim + 1) if is_simplex else 2 ** np.arange(dim)
    edges = vertices[:, neighbours] - vertices[:, :1]
    spanned = np.sqrt(np.abs(np.linalg.det(edges @ edges.transpose(0, 2, 1))))
    return spanned / math.factorial(dim) if is_simplex else spanned


def distinct(indices: np.ndarray) -> np.ndarray:
    """The same as np.unique for indices into an array, without sorting them."""
    return np.flatnonzero(np.bincount(indices.ravel()))


def row_ids(rows: np.ndarray) -> np.ndarray:
    """A number from 0 up for each row of nodes, shared by rows that hold the same nodes in any order."""
    # Each row is read as the digits of one integer, which sorts much faster than the rows themselves.
    rows = np.sort(rows, axis=1).astype(np.int64)
    base = int(rows.max(initial=0)) + 1
    key = rows[:, 0]
    for column in rows.T[1:]:
        would_overflow = (int(key.max(initial=0)) + 1) * base >= 2**63
        if would_overflow:
            key = _ranks_of(key)
        key = key * base + column
    return _ranks_of(key)


def _ranks_of(values: np.ndarray) -> np.ndarray:
    """The place of each value among the distinct values."""
    return np.unique(values, return_inverse=True)[1]


def in_basix_order(points: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray, int]:
    """The points, the cells as DOLFINx orders their nodes, and their degree."""
    count = block.nodes.shape[1]
    if block.layout is not None:
        for degree in range(1, _HIGHEST_DEGREE + 1):
            order = matching_nodes(block.layout, element(block.shape, degree).points)
            if len(order) == count and (order >= 0).all():
                return points, block.nodes[:, order], degree
        if (block.shape, count) in _SERENDIPITY:
            points, cells = _completed(points, block, block.layout)
            return points, cells, 2
    raise InputError(
        f"{block.shape} cells of {count} nodes are not supported. Mesh with cells of first or second order."
    )


def matching_nodes(layout: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each wanted reference position, the node of `layout` that lies there, or -1."""
    same = np.abs(wanted[:, None] - layout[None]).max(axis=2) < _SAME_POSITION
    return np.where(same.any(axis=1), same.argmax(axis=1), -1)


def _completed(points: np.ndarray, block: Block, layout: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add the face and centre nodes that serendipity cells lack, where they leave the shape unchanged."""
    lagrange = element(block.shape, 2)
    weights = _serendipity_weights(block.shape, layout, lagrange.points)
    cells = block.nodes[:, matching_nodes(layout, lagrange.points)]
    for dim in range(2, block.dim + 1):
        missing = np.ravel(lagrange.entity_dofs[dim])
        around = entities(block.shape, dim)
        ids = row_ids(cells[:, around].reshape(-1, around.shape[1]))  # neighbours share their face's node
        added = np.empty((ids.max() + 1, points.shape[1]))
        added[ids] = (weights[missing] @ points[block.nodes]).reshape(len(ids), -1)
        cells[:, missing] = len(points) + ids.reshape(len(cells), -1)
        points = np.vstack([points, added])
    return points, cells


def _serendipity_weights(shape: str, layout: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The matrix W for which x(wanted) = W x(layout), for any serendipity map x of second order."""
    serendipity = basix.create_element(
        basix.ElementFamily.serendipity,
        basix.CellType[shape],
        2,
        basix.LagrangeVariant.legendre,
        basix.DPCVariant.legendre,
    )
    at_wanted = serendipity.tabulate(0, wanted)[0, :, :, 0]
    at_nodes = serendipity.tabulate(0, layout)[0, :, :, 0]
    return at_wanted @ np.linalg.inv(at_nodes)


def push_forward(shape: str, degree: int, nodes: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x(X) = Σ xᵢ φᵢ(X) and dx/dX, at one reference point X in each cell. `nodes` holds each cell's xᵢ."""
    table = element(shape, degree).tabulate(1, np.ascontiguousarray(reference))[..., 0]
    mapped = table.transpose(1, 0, 2) @ nodes
    positions = mapped[:, 0]
    jacobians = mapped[:, 1:].transpose(0, 2, 1)
    return positions, jacobians
