"""Geometry on many cells at once: which are near a point, and where in them it lies."""

import numpy as np
from scipy.spatial import KDTree

from .cells import corners, push_forward


def near_pairs(points: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of a point and a box that holds it, as two arrays of indices."""
    if not len(points) or not len(low):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    # In units of the usual box, so that a mesh of thin cells gives no more candidates than any other.
    unit = np.median(high - low, axis=0)
    centres, radii = (low + high) / (2 * unit), ((high - low) / (2 * unit)).max(axis=1)
    tree = KDTree(points / unit)
    counts = tree.query_ball_point(centres, radii, p=np.inf, return_length=True)
    hit = np.flatnonzero(counts)
    if not len(hit):
        return hit, hit
    point = np.concatenate(tree.query_ball_point(centres[hit], radii[hit], p=np.inf))
    box = np.repeat(hit, counts[hit])
    inside = ((points[point] >= low[box]) & (points[point] <= high[box])).all(axis=1)
    return point[inside], box[inside]


def least(group: np.ndarray, value: np.ndarray) -> np.ndarray:
    """The index of the least value in each group, in the order of the groups."""
    order = np.lexsort((value, group))
    return order[np.unique(group[order], return_index=True)[1]]


def clipped(local: np.ndarray, simplex: bool) -> np.ndarray:
    """Reference coordinates moved into the unit simplex or cube."""
    local = np.clip(local, 0, 1)
    return local / np.maximum(local.sum(axis=1, keepdims=True), 1) if simplex else local


def project(
    shape: str, degree: int, nodes: np.ndarray, targets: np.ndarray, entity: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In each cell, the reference point of one entity that maps nearest to the target, and the gap that is left.

    `entity` lists the corners of a vertex, edge or face, or of the whole cell. The result always lies on the
    entity, and is the nearest point if the foot of the perpendicular does.
    """
    ends = corners(shape)[entity]
    dim = np.linalg.matrix_rank(ends - ends[0])
    simplex = len(entity) == dim + 1
    axes = (ends[1:] if simplex else ends[[1, 2, 4][:dim]]) - ends[0]
    # From the cell's own corner, so that small cells far from the origin keep their digits.
    nodes, targets = nodes - nodes[:, :1], targets - nodes[:, 0]
    local = np.full((len(nodes), dim), 1 / (dim + 1) if simplex else 0.5)
    active = np.arange(len(nodes) if dim else 0)
    for _ in range(30):
        if not len(active):
            break
        position, jacobian = push_forward(shape, degree, nodes[active], ends[0] + local[active] @ axes)
        step = _solve(jacobian @ axes.T, targets[active] - position)
        # A curved cell's map may fold far outside the cell.
        moved = np.clip(local[active] + step, -0.25, 1.25)
        going = np.abs(moved - local[active]).max(axis=1) > 1e-12
        local[active] = moved
        active = active[going]
    reference = ends[0] + clipped(local, simplex) @ axes
    if not len(nodes):
        return reference, targets
    return reference, targets - push_forward(shape, degree, nodes, reference)[0]


def _solve(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Least squares for each matrix; zero where it is singular."""
    right = right[:, :, None]
    if matrices.shape[1] != matrices.shape[2]:
        matrices, right = matrices.mT @ matrices, matrices.mT @ right
    regular = np.linalg.det(matrices) != 0
    solution = np.zeros_like(right)
    solution[regular] = np.linalg.solve(matrices[regular], right[regular])
    return solution[:, :, 0]
