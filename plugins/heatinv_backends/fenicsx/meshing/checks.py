"""Faults of a mesh that would give a wrong temperature, or stop DOLFINx on one rank."""

import basix
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from heatinv.plugin import InputError

from .cells import element

_FLAT_EXTENT = 1e-7  # of the body's size: an extent below this is the rounding of single precision
_FLAT_VOLUME = 1e-12  # of the product of a cell's edges: a volume below this is rounding
_SAMPLING_DEGREE = 4  # of the quadrature rule whose points look for a fold; more points find smaller folds, slowly
_CELLS_AT_ONCE = 20_000  # bounds the memory that the cells' Jacobians take


def position(point: np.ndarray) -> str:
    """A point as a message shows it."""
    return "(" + ", ".join(f"{value:.6g}" for value in point) + ")"


def flattened(points: np.ndarray, dim: int) -> np.ndarray:
    """The points with as many coordinates as the cells have dimensions."""
    if not np.isfinite(points).all():
        raise InputError("some nodes have coordinates that are not finite numbers. Export the mesh again.")
    extent = np.ptp(points, axis=0)
    flat = extent <= _FLAT_EXTENT * extent.max()
    if len(extent) >= dim and flat[dim:].all():
        return np.ascontiguousarray(points[:, :dim])
    if len(extent) < dim:
        raise InputError(f"the cells are {dim}D but the nodes have {len(extent)} coordinates. Export the mesh again.")
    if dim == 1:
        raise InputError(
            "the mesh has only lines, and they do not run along x. Draw a 1D body along the x axis; "
            "for a 2D or 3D body, mesh its surfaces or volumes and put them in a physical group."
        )
    if flat.any():
        plane = "y-z" if flat[0] else "x-z"
        raise InputError(f"this 2D mesh lies in the {plane} plane. Rotate it into the x-y plane (z constant).")
    raise InputError(
        "the mesh has only surfaces, and they do not lie in a plane z = constant. Shells are not supported. "
        "For a solid, mesh its volume (`gmsh -3`, with a Physical Volume); rotate a 2D body into the x-y plane."
    )


def check_volumes(points: np.ndarray, cells: np.ndarray, shape: str, degree: int) -> None:
    """Refuse cells that are flat or folded: det(dx/dX) must keep one sign in each cell, either sign."""
    affine = cells.shape[1] == points.shape[1] + 1
    samples = basix.make_quadrature(basix.CellType[shape], 1 if affine else _SAMPLING_DEGREE)[0]
    gradients = element(shape, degree).tabulate(1, samples)[1:, :, :, 0].transpose(1, 0, 2)
    for start in range(0, len(cells), _CELLS_AT_ONCE):
        nodes = points[cells[start : start + _CELLS_AT_ONCE]]
        jacobians = gradients @ (nodes - nodes[:, :1])[:, None]
        volumes = np.linalg.det(jacobians)
        least = _FLAT_VOLUME * np.linalg.norm(jacobians, axis=3).prod(axis=2)
        sound = (volumes > least).all(axis=1) | (volumes < -least).all(axis=1)
        if not sound.all():
            raise InputError(
                f"the cell near {position(nodes[np.argmin(sound)].mean(axis=0))} is flat or folded over itself. "
                "Mesh again, more finely there; for curved cells, gmsh's `Mesh.HighOrderOptimize = 2` helps."
            )


def piece_warnings(side_ids: np.ndarray) -> list[str]:
    """Say so if the cells, given by the numbers of their sides, do not all hang together."""
    # A graph whose vertices are the cells, then the sides, and which links each cell to its sides.
    cell_count, sides_per_cell = side_ids.shape
    size = cell_count + side_ids.max() + 1
    cells = np.repeat(np.arange(cell_count), sides_per_cell)
    sides = cell_count + side_ids.ravel()
    graph = coo_array((np.ones(side_ids.size, bool), (cells, sides)), (size, size))
    pieces, _ = connected_components(graph, directed=False)
    if pieces == 1:
        return []
    return [
        f"the mesh is in {pieces} separate pieces, and no heat passes between them. If they should touch, "
        "make them share their nodes (in gmsh: `BooleanFragments` or `Coherence`)."
    ]
