"""What can be seen of a field: triangles on a plane body or round a solid one, or segments along an edge."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatinv.report.mesh.xdmf import Field

# The pieces of each flat cell, by its nodes in XDMF's order: the corners, the middles of the edges, the centre.
_PIECES = {
    "polyline": [(0, 1)],
    "edge_3": [(0, 2), (2, 1)],
    "triangle": [(0, 1, 2)],
    "triangle_6": [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)],
    "quadrilateral": [(0, 1, 2), (0, 2, 3)],
    "quadrilateral_9": [(0, 4, 8), (4, 1, 8), (1, 5, 8), (5, 2, 8), (2, 6, 8), (6, 3, 8), (3, 7, 8), (7, 0, 8)],
}
# The faces of each solid cell, by its corners.
_FACES = {
    "tetrahedron": [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)],
    "hexahedron": [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}
_FINEST_GRID = 256  # cells along each axis, of the first grid that a coarser skin is tried on
_COARSER = 0.7  # each further grid, as a share of the last


class Skin(NamedTuple):
    points: np.ndarray  # nodes by coordinates, in m
    pieces: np.ndarray  # triangles or segments, by their nodes
    times: np.ndarray
    values: np.ndarray  # times by nodes
    is_closed: bool  # whether it is the surface of a solid, whose triangles turn anticlockwise as seen from outside

    @property
    def corners(self) -> np.ndarray:
        """Pieces by corners by coordinates."""
        return self.points[self.pieces]


def skin_of(fields: Sequence[Field]) -> Skin:
    """Of one field, or of the same one on several regions.

    Raises:
        ValueError: For a kind of cell that is not known here.
    """
    pieces = []
    first_node = 0
    for field in fields:
        pieces.append(first_node + _pieces(field))
        first_node += len(field.points)
    points = np.concatenate([field.points for field in fields])
    values = np.concatenate([field.values for field in fields], axis=1)
    is_closed = fields[0].cell_type not in _PIECES
    return _without_spare_nodes(Skin(points, np.concatenate(pieces), fields[0].times, values, is_closed))


def _pieces(field: Field) -> np.ndarray:
    if field.cell_type in _PIECES:
        pattern = np.array(_PIECES[field.cell_type])
        return field.cells[:, pattern].reshape(-1, pattern.shape[1])
    shape = field.cell_type.partition("_")[0]
    if shape not in _FACES:
        raise ValueError(f"cells of the type {field.cell_type} cannot be drawn")
    return _outer_triangles(field, np.array(_FACES[shape]))


def _outer_triangles(field: Field, pattern: np.ndarray) -> np.ndarray:
    """The faces that belong to one cell only, as triangles that face outwards."""
    faces = field.cells[:, pattern].reshape(-1, pattern.shape[1])
    # Any three corners fix a face.
    first, second, third = np.sort(faces, axis=1)[:, :3].T
    pairs = first.astype(np.int64) * len(field.points) + second
    order = np.lexsort((third, pairs))
    repeats = (np.diff(pairs[order]) == 0) & (np.diff(third[order]) == 0)
    is_shared = np.append(repeats, False) | np.insert(repeats, 0, False)
    outer = order[~is_shared]

    faces = faces[outer]
    corners = field.points[faces]
    cell_centres = field.points[field.cells[outer // len(pattern)]].mean(axis=1)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    faces_inwards = (normals * (cell_centres - corners[:, 0])).sum(axis=1) > 0
    faces = np.where(faces_inwards[:, None], faces[:, ::-1], faces)
    return faces[:, _PIECES["triangle" if pattern.shape[1] == 3 else "quadrilateral"]].reshape(-1, 3)


def _without_spare_nodes(skin: Skin) -> Skin:
    used, pieces = np.unique(skin.pieces, return_inverse=True)
    return skin._replace(
        points=skin.points[used], pieces=pieces.reshape(skin.pieces.shape), values=skin.values[:, used]
    )


def coarsened(skin: Skin, most_triangles: int) -> Skin:
    """With at most so many triangles, by merging the nodes in each cell of a grid into one of them.

    Each axis has as many cells as the others, so that the two sides of a thin plate stay apart.
    """
    sizes = np.ptp(skin.points, axis=0)
    shares = (skin.points - skin.points.min(axis=0)) / np.where(sizes > 0, sizes, 1)
    count = _FINEST_GRID
    pieces = skin.pieces
    while len(pieces) > most_triangles:
        cells = np.ravel_multi_index(np.round(shares * count).astype(int).T, (count + 1,) * shares.shape[1])
        _, kept_nodes, cell_of_node = np.unique(cells, return_index=True, return_inverse=True)
        pieces = kept_nodes[cell_of_node][skin.pieces]
        has_area = (pieces != np.roll(pieces, 1, axis=1)).all(axis=1)
        pieces = pieces[has_area]
        count = int(count * _COARSER)
    return _without_spare_nodes(skin._replace(pieces=pieces))
