"""Nested dissection by planes: cut the nodes in two by a separator, and then each half in the same way."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

# The shares of a part's nodes behind which cuts are tried along each axis. The separator comes out of the rest.
_SHARES = (0.48, 0.36)
_SAME_PLANE = 1e-9  # of the body's size: coordinates that are nearer are equal, so that a plane of nodes stays whole


class Tree(NamedTuple):
    """Sets of nodes, each of which follows the sets below it. Set f is order[starts[f] : starts[f + 1]].

    A set is coupled only to those above and below it.
    """

    order: np.ndarray
    starts: np.ndarray
    parents: np.ndarray  # −1 for the last, which is the root
    depths: np.ndarray


def dissect(graph: sparse.csr_array, points: np.ndarray, inner: np.ndarray, last: np.ndarray, leaf: int) -> Tree:
    """Order the nodes `inner` in sets, down to `leaf` nodes. The nodes `last` are the root, in their given order.

    `graph` is symmetric, and has all of its diagonal.
    """
    # Narrower indices would be converted at each use.
    graph = sparse.csr_array((graph.data, graph.indices.astype(np.intp), graph.indptr.astype(np.intp)), graph.shape)
    size = np.ptp(points, axis=0).max() if len(points) else 0
    coordinates = np.round(points.T / (_SAME_PLANE * size or 1))
    by_axis = [inner[np.argsort(own[inner], kind="stable")] for own in coordinates]
    sets = np.zeros(len(points), np.intp)  # each node's; the whole of a part has one, until that is cut
    sets[inner] = 1
    parents = [-1, 0]
    first_open = 1  # of the sets that may still be cut
    while True:
        is_open = np.bincount(sets, minlength=len(parents)) > leaf
        is_open[:first_open] = False
        if not is_open.any():
            break
        by_axis = [_grouped(nodes[is_open[sets[nodes]]], sets) for nodes in by_axis]
        nodes = by_axis[0]
        cut_sets, part, sides = _best_cuts(graph, coordinates, by_axis, sets)
        first_open = len(parents)
        parents += np.repeat(cut_sets, 2).tolist()
        sets[nodes] = np.where(sides < 0, sets[nodes], first_open + 2 * part + sides)
    return _in_postorder(np.array(parents), sets, by_first=np.concatenate([last, inner]))


def _grouped(nodes: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """Set by set, and otherwise in their present order."""
    keys = sets[nodes]
    return nodes[np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")]


def _best_cuts(
    graph: sparse.csr_array, coordinates: np.ndarray, by_axis: list[np.ndarray], sets: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each open set, the trial with the least  separator / (left × right).

    Returns the sets that could be cut. And for each node of by_axis[0], its set's place among those, and its side:
    0 or 1, or −1 if it stays in its set. Each trial is one bit of a byte, so that all are made at once.
    """
    nodes = by_axis[0]
    open_sets, firsts, part, counts = np.unique(sets[nodes], return_index=True, return_inverse=True, return_counts=True)
    behind = np.zeros(len(sets), np.uint8)
    trials = [(axis, share) for axis in range(len(by_axis)) for share in _SHARES]
    for bit, (axis, share) in enumerate(trials):
        along = coordinates[axis, by_axis[axis]]
        planes = along[firsts + (share * counts).astype(int)]
        behind[by_axis[axis][along <= planes[part]]] |= 1 << bit
    every_trial = np.zeros(len(sets), np.uint8)
    every_trial[nodes] = (1 << len(trials)) - 1
    right = every_trial & ~_with_neighbours(graph, behind)
    # Only what touches the right side need separate. At a higher degree that is one surface, and not a layer of cells.
    left = every_trial & ~_with_neighbours(graph, right)

    def counted(bits: np.ndarray) -> np.ndarray:
        unpacked = np.unpackbits(bits[nodes, None], axis=1, count=len(trials), bitorder="little")
        return np.add.reduceat(unpacked, firsts, dtype=float)

    on_left = counted(left)
    on_right = counted(right)
    with np.errstate(divide="ignore"):
        costs = (1 + counts[:, None] - on_left - on_right) / (on_left * on_right)
    is_cut = np.isfinite(costs.min(axis=1))
    chosen = np.where(is_cut, 1 << costs.argmin(axis=1), 0)[part]
    sides = np.full(len(nodes), -1)
    sides[(left[nodes] & chosen) > 0] = 0
    sides[(right[nodes] & chosen) > 0] = 1
    return open_sets[is_cut], (np.cumsum(is_cut) - 1)[part], sides


def _with_neighbours(graph: sparse.csr_array, bits: np.ndarray) -> np.ndarray:
    """Each node's bits, and those of its neighbours."""
    return np.bitwise_or.reduceat(bits.take(graph.indices), graph.indptr[:-1])


def _in_postorder(parents: np.ndarray, sets: np.ndarray, by_first: np.ndarray) -> Tree:
    """The tree in which each set follows its children. Within a set, the nodes keep their order in `by_first`."""
    children: list[list[int]] = [[] for _ in parents]
    depths = np.zeros(len(parents), int)
    for child, parent in enumerate(parents[1:].tolist(), 1):
        children[parent].append(child)
        depths[child] = depths[parent] + 1
    visited = []
    waiting = [0]
    while waiting:
        visited.append(waiting.pop())
        waiting += children[visited[-1]]
    postorder = np.array(visited[::-1])
    renumbered = np.argsort(postorder)
    fronts = renumbered[sets[by_first]]
    starts = np.append(0, np.cumsum(np.bincount(fronts, minlength=len(parents))))
    new_parents = np.append(renumbered[parents[postorder[:-1]]], -1)
    return Tree(by_first[np.argsort(fronts, kind="stable")], starts, new_parents, depths[postorder])
