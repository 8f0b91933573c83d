"""Moves values between a rank's nodes, which overlap with other ranks', and the nodes that it owns."""

from typing import Any

import dolfinx
import numpy as np

from heatinv.plugin import Ranks


class Sharing:
    """`order` lists the nodes as the index map has them, owned ones first, if that is not their own order."""

    def __init__(self, index_map: Any, ranks: Ranks, order: np.ndarray | None = None) -> None:
        self._map, self.ranks = index_map, ranks
        self.owned, self.total = index_map.size_local, index_map.size_global
        self._order = np.arange(self.owned + index_map.num_ghosts) if order is None else order
        self.mine = self._order[: self.owned]
        # Each node's number among those of all ranks.
        self.numbers = np.empty(len(self._order), np.int64)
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
        size, owned = len(extra), self.owned
        counts = self.ranks.gather(owned + int(extra[:owned].sum()))
        offset = sum(counts[: self.ranks.rank])
        before = np.cumsum(extra) - extra
        # The owner numbers each node and its first copy, and tells the others.
        firsts = self.spread(offset + np.column_stack([np.arange(owned), owned + before[:owned]]) * 1.0).astype(
            np.int64
        )
        parents = np.repeat(np.arange(size), extra)
        numbers = np.append(firsts[:, 0], firsts[parents, 1] + np.arange(len(parents)) - before[parents])
        originals = np.append(np.arange(size), parents)
        order = np.argsort(originals >= owned, kind="stable")
        ghosts = order[counts[self.ranks.rank] :]
        owners = np.asarray(self._map.owners)[originals[ghosts] - owned]
        index_map = dolfinx.common.IndexMap(self.ranks.comm, counts[self.ranks.rank], numbers[ghosts], owners, 1)
        return Sharing(index_map, self.ranks, order)
