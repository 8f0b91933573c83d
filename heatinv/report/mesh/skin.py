"""What can be seen of a field: triangles on a plane body or round a solid one, or segments along an edge."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatinv.report.facets import unit_normals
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
_SPARE = 0.95  # of the grid that should just give the wanted triangles, so that one more try is seldom needed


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
    if len(skin.pieces) <= most_triangles or skin.pieces.shape[1] < 3:
        return skin
    sizes = np.ptp(skin.points, axis=0)
    shares = (skin.points - skin.points.min(axis=0)) / np.where(sizes > 0, sizes, 1)
    # Nodes on the bounding box, and then those on rims and edges, are kept first, as they hold the body's shape.
    on_box = ((shares == 0) | (shares == 1)).sum(axis=1)
    preferred = np.lexsort((-_area_gradients(skin), -on_box))
    # A flat square has two triangles for each cell.
    wanted = math.sqrt(most_triangles / 2)
    while True:
        count = int(_SPARE * wanted)
        grid = (count + 1,) * shares.shape[1]
        cells = np.ravel_multi_index(np.round(shares * count).astype(int).T, grid)
        occupied, firsts = np.unique(cells[preferred], return_index=True)
        first, second, third = preferred[firsts][np.searchsorted(occupied, cells)][skin.pieces].T
        has_area = (first != second) & (second != third) & (third != first)
        if has_area.sum() <= most_triangles:
            return _without_spare_nodes(skin._replace(pieces=np.column_stack([first, second, third])[has_area]))
        wanted = count * math.sqrt(most_triangles / has_area.sum())


def _area_gradients(skin: Skin) -> np.ndarray:
    """|Σ normal × opposite edge| over each node's triangles. It is zero within a flat face, but not on its edge."""
    points = np.pad(skin.points, ((0, 0), (0, 3 - skin.points.shape[1]))).astype(np.float32)
    corners = points[skin.pieces]
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    pulls = np.cross(unit_normals(corners)[:, None], opposite).reshape(-1, 3)
    return np.linalg.norm([np.bincount(skin.pieces.ravel(), pull, len(points)) for pull in pulls.T], axis=0)
