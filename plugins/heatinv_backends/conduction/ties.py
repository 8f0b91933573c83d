"""Nodes that have one temperature: those of a lumped mass, and those that face each other across periodic faces.

A tied node is like a node that two ranks hold. Its matrices and loads stay as shares, which a solve adds up.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from heatinv.plugin import InputError, Problem, Ranks
from heatinv_backends.conduction.space import Solve, Space


class Ties:
    """A field is  spread @ (its values at the merged nodes),  and `algebra` solves on those."""

    def __init__(self, space: Space, labellings: Sequence[np.ndarray], dirichlet: np.ndarray) -> None:
        """In each labelling, nodes with the same label are tied, on whichever rank they are; −1 is no label."""
        masters = _masters(space.numbers, labellings, space.ranks)
        self.algebra, self.index = space.merged(masters)  # each node's place among the merged ones
        size = len(self.index)
        count = len(self.algebra.numbers)
        self.spread = sparse.csr_array((np.ones(size), (np.arange(size), self.index)), (size, count))
        self.dirichlet = self.algebra.assembled(self.spread.T @ dirichlet.astype(float)) > 0
        self._ranks = space.ranks
        self._counts = self.algebra.assembled(self.spread.sum(axis=0))
        self._is_tied = self._counts[self.index] > space.assembled(np.ones(size))

    def averaged(self, fields: np.ndarray) -> np.ndarray:
        """Rows of values at the nodes, with the mean of tied nodes at each of them."""
        sums = (self.spread.T @ fields.T).T
        if self._ranks.size > 1:
            sums = np.array([self.algebra.assembled(own) for own in sums])
        return np.where(self._is_tied, (sums / self._counts)[:, self.index], fields)

    def factorise(self, matrix: sparse.csr_array) -> Solve:
        solve = self.algebra.factorise(sparse.csr_array(self.spread.T @ matrix @ self.spread), self.dirichlet)
        return lambda loads: self.spread @ solve(self.spread.T @ loads)


def ties_of(problem: Problem, space: Space, dirichlet: np.ndarray) -> Ties | None:
    lumped = {name: space.region(name).nodes for name, region in problem.region.items() if region.is_lumped}
    labellings = list(space.periodic_labels())
    for name, nodes in lumped.items():
        if space.ranks.sum(dirichlet[nodes].sum()):
            raise InputError(
                "is infinite, so a face with a `temperature` would fix the whole region. Give that face an `htc`",
                ("region", name, "conductivity"),
            )
        labels = np.full(len(dirichlet), -1)
        labels[nodes] = 0
        labellings.append(labels)
    if not labellings:
        return None
    ties = Ties(space, labellings, dirichlet)
    if space.ranks.sum((ties.dirichlet[ties.index] != dirichlet).sum()):
        raise InputError(
            "a `temperature` holds on one side of a periodic pair of faces, but not on the other", ("boundary",)
        )
    return ties


def _masters(numbers: np.ndarray, labellings: Sequence[np.ndarray], ranks: Ranks) -> np.ndarray:
    """For each node, the least of the `numbers` of those that a chain of labels ties it to."""
    own = [
        np.column_stack([numbers, labels * len(labellings) + index])[labels >= 0]
        for index, labels in enumerate(labellings)
    ]
    links = np.vstack(ranks.gather(np.vstack(own)))
    tied, node_of_link = np.unique(links[:, 0], return_inverse=True)
    labels, label_of_link = np.unique(links[:, 1], return_inverse=True)
    size = len(tied) + len(labels)
    graph = sparse.coo_array((np.ones(len(links)), (node_of_link, len(tied) + label_of_link)), (size, size))
    _, groups = connected_components(graph, directed=False)
    # The numbers are sorted, so a group's first member is its least.
    _, first_members = np.unique(groups, return_index=True)
    masters = numbers.copy()
    is_tied = np.isin(numbers, tied)
    masters[is_tied] = tied[first_members[groups[np.searchsorted(tied, numbers[is_tied])]]]
    return masters
