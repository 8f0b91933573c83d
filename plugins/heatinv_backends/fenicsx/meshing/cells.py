"""Reference cells: the order of their nodes, and the map from them into space."""

from functools import cache

import basix
import numpy as np

from heatinv.plugin import InputError

from .source import Block

SHAPES = ("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron")

# VTK's order, which Abaqus and MED share: the corners, then nodes at the centres of these corners.
_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_RING = [(0, 1), (1, 2), (2, 3), (3, 0)]
_VTK: dict[str, tuple[list[tuple[int, ...]], list[tuple[int, ...]], tuple[int, ...]]] = {
    "interval": ([(0,), (1,)], [(0, 1)], (2, 3)),
    "triangle": ([(0, 0), (1, 0), (0, 1)], [(0, 1), (1, 2), (2, 0)], (3, 6)),
    "quadrilateral": ([*_SQUARE], [*_RING, (0, 1, 2, 3)], (4, 8, 9)),
    "tetrahedron": (
        [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
        [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
        (4, 10),
    ),
    "hexahedron": (
        [(x, y, z) for z in (0, 1) for x, y in _SQUARE],
        [
            *_RING,
            *[(a + 4, b + 4) for a, b in _RING],
            *[(a, a + 4) for a in range(4)],
            *[(0, 7), (1, 6), (0, 5), (3, 6), (0, 2), (4, 6), (0, 6)],  # faces and centre, by their diagonals
        ],
        (8, 20, 27),
    ),
}


def vtk_layout(shape: str, count: int) -> np.ndarray | None:
    """Reference positions of the nodes of a VTK cell with `count` of them."""
    if shape not in _VTK or count not in _VTK[shape][2]:
        return None
    corners = np.array(_VTK[shape][0], dtype=float)
    return np.vstack([corners, *(corners[list(ends)].mean(axis=0) for ends in _VTK[shape][1])])[:count]


@cache
def element(shape: str, degree: int) -> basix.finite_element.FiniteElement:
    """The element that describes a cell's geometry."""
    return basix.create_element(basix.ElementFamily.P, basix.CellType[shape], degree, basix.LagrangeVariant.equispaced)


def corners(shape: str) -> np.ndarray:
    return basix.geometry(basix.CellType[shape])


def entities(shape: str, dim: int) -> np.ndarray:
    """The corners of each vertex, edge or face of a cell. Dimension -2 gives its sides."""
    return np.array(basix.topology(basix.CellType[shape])[dim])


def columns(layout: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each wanted reference position, the node of `layout` that lies there, or -1."""
    same = np.abs(wanted[:, None] - layout[None]).max(axis=2) < 1e-6
    return np.where(same.any(axis=1), same.argmax(axis=1), -1)


def corner_nodes(block: Block) -> np.ndarray:
    """The corners of a block's elements. Every format lists them first."""
    return block.nodes[:, : 1 if block.shape == "point" else len(corners(block.shape))]


def row_ids(rows: np.ndarray) -> np.ndarray:
    """A number from 0 up for each row of nodes, shared by rows that hold the same nodes in any order."""
    rows = np.sort(rows, axis=1).astype(np.int64)
    base = int(rows.max(initial=0)) + 1
    key = rows[:, 0]
    for column in rows.T[1:]:
        if (int(key.max(initial=0)) + 1) * base >= 2**63:
            key = np.unique(key, return_inverse=True)[1]
        key = key * base + column
    return np.unique(key, return_inverse=True)[1]


def in_basix_order(points: np.ndarray, block: Block) -> tuple[np.ndarray, np.ndarray, int]:
    """The points, the cells as DOLFINx orders their nodes, and their degree."""
    count = block.nodes.shape[1]
    if block.layout is not None:
        for degree in range(1, 6):
            order = columns(block.layout, element(block.shape, degree).points)
            if len(order) == count and (order >= 0).all():
                return points, block.nodes[:, order], degree
        if (block.shape, count) in (("quadrilateral", 8), ("hexahedron", 20)):
            return *_completed(points, block, block.layout), 2
    raise InputError(
        f"{block.shape} cells of {count} nodes are not supported. Mesh with cells of first or second order."
    )


def _completed(points: np.ndarray, block: Block, layout: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add the face and centre nodes that serendipity cells lack, where they leave the shape unchanged."""
    wanted = element(block.shape, 2).points
    order = columns(layout, wanted)
    serendipity = basix.create_element(
        basix.ElementFamily.serendipity,
        basix.CellType[block.shape],
        2,
        basix.LagrangeVariant.legendre,
        basix.DPCVariant.legendre,
    )
    weights = serendipity.tabulate(0, wanted)[0, :, :, 0] @ np.linalg.inv(serendipity.tabulate(0, layout)[0, :, :, 0])
    cells = block.nodes[:, order]
    for dim in range(2, block.dim + 1):
        slots = np.ravel(element(block.shape, 2).entity_dofs[dim])
        around = entities(block.shape, dim)
        ids = row_ids(cells[:, around].reshape(-1, around.shape[1]))  # neighbours share their face's node
        added = np.empty((ids.max() + 1, points.shape[1]))
        added[ids] = (weights[slots] @ points[block.nodes]).reshape(len(ids), -1)
        cells[:, slots] = len(points) + ids.reshape(len(cells), -1)
        points = np.vstack([points, added])
    return points, cells


def push_forward(shape: str, degree: int, nodes: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The position and Jacobian at one reference point in each of the cells whose node positions are `nodes`."""
    table = element(shape, degree).tabulate(1, np.ascontiguousarray(reference))[..., 0]
    mapped = table.transpose(1, 0, 2) @ nodes
    return mapped[:, 0], mapped[:, 1:].transpose(0, 2, 1)
