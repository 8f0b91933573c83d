"""The sides of all cells, to tell which elements and nodes of a file make up a boundary."""

from typing import NamedTuple

import numpy as np

from heatinv.plugin import InputError

from .cells import distinct, row_ids, side_corners


class Candidate(NamedTuple):
    """A group that may be a boundary."""

    sides: np.ndarray
    fault: str = ""  # why it is none, as the end of a sentence about it


class Sides:
    """A side is numbered cell × sides per cell + its number within the cell.

    Sides and elements with the same corners share an id. `ids` holds those of each cell's sides.
    """

    def __init__(self, cells: np.ndarray, shape: str, elements: list[np.ndarray]) -> None:
        """`elements` are arrays of corner nodes, which `of_elements` is later asked about by position."""
        local = side_corners(shape)
        nodes = cells[:, local].reshape(-1, local.shape[1])
        ids = row_ids(np.vstack([nodes, *elements]))
        ends = np.cumsum([len(nodes), *map(len, elements)])[:-1]
        side_ids, *self._element_ids = np.split(ids, ends)
        self._cells_at = np.bincount(side_ids, minlength=ids.max() + 1)
        if self._cells_at.max() > 2:
            raise InputError(
                "more than two cells meet at one side, so the mesh branches or overlaps itself. "
                "Remove doubled surfaces or volumes (in gmsh: `BooleanFragments`) and mesh again."
            )
        self._side_with_id = np.zeros(len(self._cells_at), dtype=np.int64)
        self._side_with_id[side_ids] = np.arange(len(side_ids))
        self.outer = np.flatnonzero(self._cells_at[side_ids] == 1)
        self._outer_nodes = nodes[self.outer]
        self._corners = distinct(nodes)
        self.ids = side_ids.reshape(len(cells), -1)

    def of_elements(self, index: int) -> Candidate:
        """The sides that these elements cover. They are a boundary if each belongs to exactly one cell."""
        ids = np.unique(self._element_ids[index])
        stray = np.count_nonzero(self._cells_at[ids] == 0)
        inner = np.count_nonzero(self._cells_at[ids] == 2)
        fault = ""
        if stray:
            fault = f"is not made of sides of the mesh's cells ({stray} of its {len(ids)} elements lie elsewhere)"
        elif inner == len(ids):
            fault = "lies inside the body"
        elif inner:
            fault = f"lies partly inside the body ({inner} of its {len(ids)} elements)"
        return Candidate(np.sort(self._side_with_id[ids]), fault)

    def spanned_by(self, nodes: np.ndarray) -> np.ndarray:
        """The outer sides with all their corners among `nodes`."""
        return self.outer[np.isin(self._outer_nodes, nodes).all(axis=1)]

    def of_nodes(self, nodes: np.ndarray) -> Candidate:
        """The outer sides with all their corners among `nodes`. They are a boundary if no corner is left over."""
        covered = np.isin(self._outer_nodes, nodes).all(axis=1)
        stray = np.setdiff1d(np.intersect1d(nodes, self._corners), self._outer_nodes[covered])
        if covered.any() and not stray.size:
            return Candidate(self.outer[covered])
        fault = "is a set of nodes that lie inside the body, wholly or partly, or do not span whole sides of cells"
        return Candidate(self.outer[covered], fault)
