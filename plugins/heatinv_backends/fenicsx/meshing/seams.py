"""Finds outer faces that lie on each other: a slit that no heat crosses, where nodes were left unmerged."""

import numpy as np
from scipy.spatial import KDTree

from .cells import corners, side_corners
from .checks import position

_NEIGHBOURS = 8  # sides that are compared with each; more would find slits between sides of very unlike size
_GAP = 1e-4  # of a cell's height over its side: a gap below this is the rounding of a file's numbers
_OPPOSITE = -0.99  # the cosine between the normals of two sides that face each other


def seam_warnings(points: np.ndarray, cells: np.ndarray, shape: str, outer: np.ndarray) -> list[str]:
    """Say where some of the `outer` sides coincide, whether or not their nodes match."""
    if len(outer) < 2:
        return []
    local = side_corners(shape)
    cell, side = np.divmod(outer, len(local))
    vertices = points[cells[cell[:, None], local[side]]]
    centres = vertices.mean(axis=1)
    outwards = centres - points[cells[cell, : len(corners(shape))]].mean(axis=1)
    normals = _normals(vertices)
    heights = np.sum(normals * outwards, axis=1)
    normals *= np.sign(heights)[:, None]
    reach = np.linalg.norm(vertices - centres[:, None], axis=2).min(axis=1)

    distances, others = KDTree(centres).query(centres, k=min(_NEIGHBOURS + 1, len(outer)))
    tolerance = _GAP * np.abs(heights)[:, None]
    gaps = np.abs(np.sum((centres[others] - centres[:, None]) * normals[:, None], axis=2))
    facing = np.sum(normals[others] * normals[:, None], axis=2) < _OPPOSITE
    doubled = (facing & (gaps <= tolerance) & (distances <= reach[others] + tolerance)).any(axis=1)
    if not doubled.any():
        return []
    seam = vertices[doubled].reshape(-1, points.shape[1])
    span = f"between {position(seam.min(axis=0))} and {position(seam.max(axis=0))} m"
    return [
        f"{np.count_nonzero(doubled)} outer faces of the mesh coincide with others, {span}. No heat crosses there. "
        "If the material is continuous, merge the doubled nodes (in gmsh: `Coherence` or `BooleanFragments`)."
    ]


def _normals(vertices: np.ndarray) -> np.ndarray:
    """A unit normal of each side, in either direction; zero for a side without area."""
    dim = vertices.shape[2]
    if dim == 1:
        return np.ones((len(vertices), 1))
    along = vertices[:, -1] - vertices[:, 0]
    # In 3D these are a quadrilateral's diagonals, or two edges of a triangle.
    normals = along[:, ::-1] * [1, -1] if dim == 2 else np.cross(along, vertices[:, 2] - vertices[:, 1])
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    return normals / np.where(lengths > 0, lengths, 1)
