"""The sides of all cells, to tell which elements and nodes of a file make up a boundary."""

import numpy as np

from heatinv.plugin import InputError

from .cells import entities, row_ids

_OFF = "is not made of sides of the mesh's cells"


class Sides:
    """A side is numbered cell × sides per cell + its number within the cell."""

    def __init__(self, cells: np.ndarray, shape: str, elements: list[np.ndarray]) -> None:
        """`elements` are arrays of corner nodes, which `of_elements` is later asked about by position."""
        local = entities(shape, -2)
        nodes = cells[:, local].reshape(-1, local.shape[1])
        ids = row_ids(np.vstack([nodes, *elements]))
        own, *self._elements = np.split(ids, np.cumsum([len(nodes), *map(len, elements)])[:-1])
        self._cells_at = np.bincount(own, minlength=ids.max() + 1)
        if self._cells_at.max() > 2:
            raise InputError(
                "more than two cells meet at one side, so the mesh branches or overlaps itself. "
                "Remove doubled surfaces or volumes (in gmsh: `BooleanFragments`) and mesh again."
            )
        self._side = np.zeros(len(self._cells_at), dtype=np.int64)
        self._side[own] = np.arange(len(own))
        self._outer = np.flatnonzero(self._cells_at[own] == 1)
        self._outer_nodes = nodes[self._outer]
        self._corners = np.unique(nodes)
        self.ids = own.reshape(len(cells), -1)

    def of_elements(self, index: int) -> tuple[np.ndarray, str]:
        """The outer sides that these elements cover, and why they are no boundary if so."""
        ids = np.unique(self._elements[index])
        cells_at = self._cells_at[ids]
        fault = ""
        if (cells_at == 0).any():
            fault = f"{_OFF} ({(cells_at == 0).sum()} of its {len(ids)} elements lie elsewhere)"
        elif (cells_at == 2).all():
            fault = "lies inside the body"
        elif (cells_at == 2).any():
            fault = f"lies partly inside the body ({(cells_at == 2).sum()} of its {len(ids)} elements)"
        return np.sort(self._side[ids]), fault

    def of_nodes(self, nodes: np.ndarray) -> tuple[np.ndarray, str]:
        """The outer sides with all their corners among `nodes`, and why those are no boundary if so."""
        within = np.isin(self._outer_nodes, nodes).all(axis=1)
        stray = np.setdiff1d(np.intersect1d(nodes, self._corners), self._outer_nodes[within])
        whole = within.any() and not stray.size
        fault = "is a set of nodes that lie inside the body, wholly or partly, or do not span whole sides of cells"
        return self._outer[within], "" if whole else fault
