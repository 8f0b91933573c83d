"""A whole mesh as plain arrays, checked and ready to hand to DOLFINx."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .groups import Group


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
