"""Moves values between a rank's nodes, which overlap with other ranks', and the nodes that it owns."""

from typing import Any

import dolfinx
import numpy as np

from heatinv.plugin import Ranks


class Sharing:
    """Each node is owned by one rank, and is a ghost on any other that holds it.

    `order` lists the nodes as the index map has them, owned ones first, if that is not their own order.
    """

    def __init__(self, index_map: Any, ranks: Ranks, order: np.ndarray | None = None) -> None:
        self._map = index_map
        self.ranks = ranks
        self.owned = index_map.size_local  # how many nodes this rank owns
        self.total = index_map.size_global  # how many all ranks own
        self._order = np.arange(self.owned + index_map.num_ghosts) if order is None else order
        self.mine = self._order[: self.owned]  # the owned nodes
        self.numbers = np.empty(len(self._order), np.int64)  # each node's number among those of all ranks
        self.numbers[self._order] = np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])
        self._vector = dolfinx.la.vector(index_map)

    def collect(self, shares: np.ndarray) -> np.ndarray:
        """The sums at the owned nodes, for each column."""
        if self.ranks.size == 1:
            return shares
        sums = np.empty((self.owned, shares.shape[1]), order="F")
        for column, values in enumerate(shares[self._order].T):
            self._vector.array[:] = values
            self._vector.scatter_reverse(dolfinx.la.InsertMode.add)
            sums[:, column] = self._vector.array[: self.owned]
        return sums

    def spread(self, owned: np.ndarray) -> np.ndarray:
        """The owners' values at all of this rank's nodes, for each column."""
        if self.ranks.size == 1:
            return owned
        fields = np.empty((len(self.numbers), owned.shape[1]), order="F")
        for column, values in enumerate(owned.T):
            self._vector.array[: self.owned] = values
            self._vector.scatter_forward()
            fields[self._order, column] = self._vector.array
        return fields

    def with_copies(self, extra: np.ndarray) -> "Sharing":
        """These nodes followed by `extra` copies of each, which belong to the rank that owns the original."""
        owned = self.owned
        counts = self.ranks.gather(owned + int(extra[:owned].sum()))
        own_count = counts[self.ranks.rank]
        offset = sum(counts[: self.ranks.rank])
        copies_before = np.cumsum(extra) - extra

        # The owner numbers each node and its first copy, and tells the others.
        told = offset + np.column_stack([np.arange(owned), owned + copies_before[:owned]])
        node_numbers, first_copy_numbers = self.spread(told.astype(float)).astype(np.int64).T
        parents = np.repeat(np.arange(len(extra)), extra)
        place_among_copies = np.arange(len(parents)) - copies_before[parents]
        numbers = np.append(node_numbers, first_copy_numbers[parents] + place_among_copies)

        originals = np.append(np.arange(len(extra)), parents)
        is_ghost = originals >= owned
        order = np.argsort(is_ghost, kind="stable")
        ghosts = order[own_count:]
        owners = np.asarray(self._map.owners)[originals[ghosts] - owned]
        message_tag = 1
        index_map = dolfinx.common.IndexMap(self.ranks.comm, own_count, numbers[ghosts], owners, message_tag)
        return Sharing(index_map, self.ranks, order)
