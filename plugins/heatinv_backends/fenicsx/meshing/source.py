"""What every reader gives: the contents of a mesh file, unchecked."""

from dataclasses import dataclass, field
from pathlib import Path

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
    layout: np.ndarray | None  # where each column of `nodes` lies in basix's reference cell; None if unsupported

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
    points: np.ndarray
    blocks: list[Block]
    sets: list[ElementSet]
    files: list[Path]
    node_sets: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
