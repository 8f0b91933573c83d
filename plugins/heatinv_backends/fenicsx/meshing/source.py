"""What every reader gives: the contents of a mesh file, unchecked."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

DIMENSION = {
    "point": 0,
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "polygon": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
    "prism": 3,
    "pyramid": 3,
    "polyhedron": 3,
}


@dataclass(frozen=True)
class Block:
    """Elements of one type."""

    shape: str
    nodes: np.ndarray  # a row of indices into the points per element
    layout: (
        np.ndarray | None
    )  # each node's place in the reference cell (basix's, if it takes the shape); None if unknown

    @property
    def dim(self) -> int:
        return DIMENSION[self.shape]


@dataclass
class ElementSet:
    """A group of elements of one dimension."""

    name: str
    number: int | None
    dim: int
    rows: dict[int, np.ndarray] = field(default_factory=dict)  # block -> its elements in the group


@dataclass
class Source:
    """A mesh file's nodes, elements and groups, in the file's own units. `files` are all that were read."""

    points: np.ndarray
    blocks: list[Block]
    sets: list[ElementSet]
    files: list[Path]
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    periodic: list[np.ndarray] = field(default_factory=list)  # for each periodic face, rows of a node and its partner
    blocks_are_faces: bool = False  # whether each block of sides is one whole face of the body
    axisymmetric: bool = False  # whether the type of its elements says so
    unit: float | None = None  # metres in the unit of length, if the file states it


def sets_by_dimension(blocks: list[Block], name: str, number: int | None, members: list[Any]) -> list[ElementSet]:
    """One set for each dimension that has members; `members` holds the rows of each block."""
    sets: dict[int, ElementSet] = {}
    for index, rows in enumerate(members):
        if len(rows):
            dim = blocks[index].dim
            sets.setdefault(dim, ElementSet(name, number, dim)).rows[index] = np.asarray(rows, dtype=np.int64)
    return list(sets.values())


def node_indices(tags: np.ndarray, listed: np.ndarray) -> np.ndarray:
    """Where each listed node number stands among the sorted `tags`; -1 for one that is not there."""
    return np.where(np.isin(listed, tags), np.searchsorted(tags, listed), -1)
