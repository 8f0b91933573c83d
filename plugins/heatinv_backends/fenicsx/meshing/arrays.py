"""A whole mesh as plain arrays, checked and ready to hand to DOLFINx."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .groups import Group


class PeriodicFaces(NamedTuple):
    """Two faces that a mesh declares to be one. A point x of the first is x @ matrix + shift on its partner."""

    first: np.ndarray  # sides in MeshArrays, and this rank's facets in a Domain
    partner: np.ndarray
    matrix: np.ndarray
    shift: np.ndarray


@dataclass(frozen=True)
class MeshArrays:
    """Boundaries name sides of cells and not nodes, so they stay true when nodes are renumbered or duplicated."""

    points: np.ndarray  # (nodes, dimension), in metres; every node is used
    shape: str  # basix's name for the cell
    degree: int
    cells: np.ndarray  # (cells, nodes per cell), in basix's order: corners first
    regions: dict[str, np.ndarray]  # the indices of each region's cells
    boundaries: dict[str, np.ndarray]  # cell × sides per cell + basix's number of the side
    groups: tuple[Group, ...]
    files: tuple[Path, ...] = ()
    warnings: tuple[str, ...] = ()
    scale: float = 1.0  # metres per unit of the file; `points` are already converted
    axisymmetric: bool = False  # whether the file says that it is the section of a body of revolution
    periodic: tuple[PeriodicFaces, ...] = ()
    outer: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # all sides on the body's surface
    faces: tuple[np.ndarray, ...] = ()  # the outer sides of each whole face, of a body that heatinv meshed
    patches: dict[str, tuple[np.ndarray, ...]] = field(default_factory=dict)  # the faces that a `where` cuts
