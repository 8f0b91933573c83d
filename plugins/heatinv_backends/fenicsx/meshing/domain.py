"""A mesh shared out among the ranks, with its regions and boundaries."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from heatinv.plugin import Ranks

from .arrays import MeshArrays, PeriodicFaces
from .cells import side_corners
from .groups import Group, resolve

if TYPE_CHECKING:
    import dolfinx

_FEWEST_CELLS_PER_RANK = 16  # for a graph partitioner, which is not made for a handful of cells


@dataclass(frozen=True, eq=False)
class Domain:
    """`regions` and `boundaries` have the same keys on every rank, and hold the cells and facets that it owns."""

    mesh: "dolfinx.mesh.Mesh"
    regions: dict[str, np.ndarray]
    boundaries: dict[str, np.ndarray]
    groups: tuple[Group, ...]  # every group of the file, those that are neither region nor boundary too
    files: list[Path]
    warnings: list[str]
    scale: float
    ranks: Ranks
    axisymmetric: bool  # whether the file says that it is the section of a body of revolution
    periodic: tuple[PeriodicFaces, ...]

    def region(self, name: str | int) -> str:
        """The key in `regions` for a user's name or number."""
        return resolve(self.groups, name, self.mesh.topology.dim, "region")

    def boundary(self, name: str | int) -> str:
        """The key in `boundaries` for a user's name or number."""
        return resolve(self.groups, name, self.mesh.topology.dim - 1, "boundary")


def distribute(arrays: MeshArrays | None, ranks: Ranks) -> Domain:
    """Share out the first rank's arrays; the other ranks pass None. Collective."""

    def without_nodes() -> tuple[MeshArrays, int]:
        assert arrays is not None
        return replace(arrays, points=arrays.points[:0], cells=arrays.cells[:0]), len(arrays.cells)

    outline, cell_count = ranks.from_first(without_nodes)
    mine = arrays if arrays is not None and ranks.rank == 0 else outline
    mesh = _create_mesh(mine, cell_count, ranks)
    facets_of = _facet_finder(mesh, outline.shape)
    periodic = [
        pair._replace(first=facets_of(pair.first), partner=facets_of(pair.partner)) for pair in outline.periodic
    ]
    return Domain(
        mesh=mesh,
        regions=_local_regions(mesh, outline),
        boundaries={key: facets_of(sides) for key, sides in outline.boundaries.items()},
        groups=outline.groups,
        files=list(outline.files),
        warnings=list(outline.warnings),
        scale=outline.scale,
        ranks=ranks,
        axisymmetric=outline.axisymmetric,
        periodic=tuple(periodic),
    )


def _create_mesh(mine: MeshArrays, cell_count: int, ranks: Ranks) -> "dolfinx.mesh.Mesh":
    import basix.ufl
    import dolfinx
    import ufl

    dim = mine.points.shape[1]
    geometry = basix.ufl.element("Lagrange", mine.shape, mine.degree, basix.LagrangeVariant.equispaced, shape=(dim,))
    partitioner = None
    few_cells = cell_count < _FEWEST_CELLS_PER_RANK * ranks.size
    if ranks.size > 1 and (dim == 1 or few_cells):
        cells_per_facet = 2
        partitioner = dolfinx.mesh.create_cell_partitioner(_in_order, dolfinx.mesh.GhostMode.none, cells_per_facet)
    mesh = dolfinx.mesh.create_mesh(ranks.comm, mine.cells, ufl.Mesh(geometry), mine.points, partitioner)
    mesh.topology.create_connectivity(dim - 1, dim)
    mesh.topology.create_connectivity(dim, dim - 1)
    return mesh


def _local_regions(mesh: "dolfinx.mesh.Mesh", outline: MeshArrays) -> dict[str, np.ndarray]:
    """This rank's cells of each region."""
    original = np.asarray(mesh.topology.original_cell_index)
    return {key: np.flatnonzero(np.isin(original, cells)).astype(np.int32) for key, cells in outline.regions.items()}


def _facet_finder(mesh: "dolfinx.mesh.Mesh", shape: str) -> Callable[[np.ndarray], np.ndarray]:
    """A function from sides of the whole mesh to this rank's facets among them."""
    topology = mesh.topology
    original = np.asarray(topology.original_cell_index)
    per_cell = len(side_corners(shape))
    sides = (original[:, None] * per_cell + np.arange(per_cell)).ravel()
    facets = topology.connectivity(topology.dim, topology.dim - 1).array
    return lambda members: np.sort(facets[np.isin(sides, members)]).astype(np.int32)


def _in_order(comm: Any, parts: int, graph: Any, ghosting: bool) -> Any:
    """Give each rank an equal run of the cells, all of which start on the first rank."""
    import dolfinx

    owners = np.arange(graph.num_nodes) * parts // max(graph.num_nodes, 1)
    return dolfinx.cpp.graph.AdjacencyList_int32(owners.astype(np.int32))
