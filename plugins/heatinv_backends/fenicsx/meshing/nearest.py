"""Geometry on many cells at once: which are near a point, and where in them it lies."""

import numpy as np
from scipy.spatial import KDTree

from .cells import corners, push_forward

CURVED_REACH = 0.25  # of its size, by which a curved cell may reach beyond its nodes; more only adds candidates

_MOST_ITERATIONS = 30  # a point in or near its cell needs a handful; this only ends the search for one far outside
_CONVERGED = 1e-12  # a step in reference coordinates that is rounding
_OVERSHOOT = 0.25  # how far iterates may leave the reference cell; a curved cell's map may fold further out


def near_pairs(points: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of a point and a box that holds it, as two arrays of indices."""
    if not len(points) or not len(low):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    # In units of the usual box, so that a mesh of thin cells gives no more candidates than any other.
    unit = np.median(high - low, axis=0)
    centres = (low + high) / (2 * unit)
    radii = ((high - low) / (2 * unit)).max(axis=1)
    tree = KDTree(points / unit)
    # Along each axis alone, most boxes hold no point, which is far quicker to find.
    near = np.arange(len(low))
    for along, lowest, highest in zip(np.sort(points.T), low.T, high.T, strict=True):
        near = near[along.searchsorted(highest[near], "right") > along.searchsorted(lowest[near])]
    counts = np.zeros(len(low), int)
    counts[near] = tree.query_ball_point(centres[near], radii[near], p=np.inf, return_length=True)
    hit = np.flatnonzero(counts)
    if not len(hit):
        return hit, hit
    point = np.concatenate(tree.query_ball_point(centres[hit], radii[hit], p=np.inf))
    box = np.repeat(hit, counts[hit])
    inside = ((points[point] >= low[box]) & (points[point] <= high[box])).all(axis=1)
    return point[inside], box[inside]


def argmin_by_group(group: np.ndarray, value: np.ndarray) -> np.ndarray:
    """The index of the least value in each group, in the order of the groups."""
    order = np.lexsort((value, group))
    _, first_of_group = np.unique(group[order], return_index=True)
    return order[first_of_group]


def project(
    shape: str, degree: int, nodes: np.ndarray, targets: np.ndarray, entity: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """In each cell, the reference point of one entity that maps nearest to the target, and the gap that is left.

    Minimises |x(X₀ + ξ A) − target| over ξ by Gauss–Newton, where x is the cell's map, X₀ the entity's first corner
    and the rows of A its axes. `entity` lists the corners of a vertex, edge or face, or of the whole cell. The result
    always lies on the entity, and is the nearest point if the foot of the perpendicular does.
    """
    origin, axes = _frame(corners(shape)[entity])
    dim = len(axes)
    simplex = len(entity) == dim + 1
    # From the cell's own corner, so that small cells far from the origin keep their digits.
    targets = targets - nodes[:, 0]
    nodes = nodes - nodes[:, :1]

    centre = 1 / (dim + 1) if simplex else 0.5
    local = np.full((len(nodes), dim), centre)
    active = np.arange(len(nodes) if dim else 0)
    for _ in range(_MOST_ITERATIONS):
        if not len(active):
            break
        position, jacobian = push_forward(shape, degree, nodes[active], origin + local[active] @ axes)
        step = _least_squares(jacobian @ axes.T, targets[active] - position)
        moved = np.clip(local[active] + step, -_OVERSHOOT, 1 + _OVERSHOOT)
        still_moving = np.abs(moved - local[active]).max(axis=1) > _CONVERGED
        local[active] = moved
        active = active[still_moving]

    reference = origin + _clipped(local, simplex) @ axes
    if not len(nodes):
        return reference, targets
    reached, _ = push_forward(shape, degree, nodes, reference)
    return reference, targets - reached


def _frame(vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first corner of an entity, and the edges that leave it."""
    origin = vertices[0]
    dim = np.linalg.matrix_rank(vertices - origin)
    if len(vertices) == dim + 1:
        return origin, vertices[1:] - origin
    # basix numbers the corners of a square or cube in binary, so those next to the first are 1, 2 and 4.
    return origin, vertices[2 ** np.arange(dim)] - origin


def _clipped(local: np.ndarray, simplex: bool) -> np.ndarray:
    """Reference coordinates moved into the unit simplex or cube."""
    local = np.clip(local, 0, 1)
    if simplex:
        return local / np.maximum(local.sum(axis=1, keepdims=True), 1)
    return local


def _least_squares(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The x that minimises |A x − b|, for each A and b of a stack; zero where A is singular."""
    right = right[:, :, None]
    if matrices.shape[1] != matrices.shape[2]:
        right = matrices.mT @ right
        matrices = matrices.mT @ matrices
    regular = np.linalg.det(matrices) != 0
    solution = np.zeros_like(right)
    solution[regular] = np.linalg.solve(matrices[regular], right[regular])
    return solution[:, :, 0]
