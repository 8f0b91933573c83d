"""The nodes that a mesh's periodic faces join."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from heatinv.plugin import InputError, Problem
from heatinv_backends.fenicsx.meshing import Domain
from heatinv_backends.fenicsx.meshing.arrays import PeriodicFaces
from heatinv_backends.fenicsx.meshing.checks import position

if TYPE_CHECKING:
    from heatinv_backends.fenicsx.space import MeshSpace

_SAME_POINT = 1e-6  # of the body's size: above a file's rounding, and far below the spacing of nodes


def periodic_faces(problem: Problem, domain: Domain) -> list[PeriodicFaces]:
    """The mesh's periodic pairs on which the case lists no boundary. Collective.

    A script may declare a pair only to make two faces' cells match, and the case then says what holds there.
    """
    listed = [domain.boundaries[domain.boundary(name)] for name in problem.boundary]
    taken = np.concatenate([np.zeros(0, np.int32), *listed])
    return [
        pair
        for pair in domain.periodic
        if not any(domain.ranks.gather(np.isin(np.append(pair.first, pair.partner), taken).any()))
    ]


def node_pairs(problem: Problem, space: "MeshSpace") -> np.ndarray:
    """Rows of a node and the node whose temperature it has, as `space.sharing.numbers` numbers them. Collective.

    All ranks get all rows. No node is in both columns, so the corners of a cell that repeats in two directions all
    follow one of them.
    """
    links = [_matched(space, pair) for pair in periodic_faces(problem, space.domain)]
    numbers, ends = np.unique(np.vstack([np.zeros((0, 2), np.int64), *links]), return_inverse=True)
    ends = ends.reshape(-1, 2)
    graph = coo_array((np.ones(len(ends), bool), (ends[:, 0], ends[:, 1])), (len(numbers), len(numbers)))
    _, family = connected_components(graph, directed=False)
    _, eldest = np.unique(family, return_index=True)
    pairs = np.column_stack([numbers, numbers[eldest[family]]])
    return pairs[pairs[:, 0] != pairs[:, 1]]


def periodic_labels(problem: Problem, space: "MeshSpace") -> list[np.ndarray]:
    """The same as one labelling of this rank's nodes, as a Space gives it; none if nothing is periodic. Collective."""
    pairs = node_pairs(problem, space)
    if not len(pairs):
        return []
    numbers, labels = np.unique(np.vstack([pairs, pairs[:, [1, 1]]]), axis=0).T
    own = space.sharing.numbers
    places = np.searchsorted(numbers, own).clip(max=len(numbers) - 1)
    return [np.where(numbers[places] == own, labels[places], -1)]


def _matched(space: "MeshSpace", pair: PeriodicFaces) -> np.ndarray:
    numbers, points = _nodes_on(space, pair.first)
    partner_numbers, partner_points = _nodes_on(space, pair.partner)
    gaps, nearest = KDTree(partner_points).query(points @ pair.matrix + pair.shift)
    size = np.ptp(np.vstack([points, partner_points]), axis=0).max()
    if gaps.max() > _SAME_POINT * size:
        raise InputError(
            f"its periodic faces do not match node for node near {position(points[gaps.argmax()])}. "
            "Mesh it with one type of cell",
            ("geometry", "mesh"),
        )
    return np.column_stack([numbers, partner_numbers[nearest]])


def _nodes_on(space: "MeshSpace", facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers and the positions of the nodes on all ranks' facets."""
    nodes = space.sides_of(space.body(), facets).nodes
    numbers = np.concatenate(space.ranks.gather(space.sharing.numbers[nodes]))
    return numbers, np.vstack(space.ranks.gather(space.points[nodes]))
