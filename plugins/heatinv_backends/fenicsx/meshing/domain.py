"""A mesh shared out among the ranks, with its regions and boundaries."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl

from heatinv.plugin import Ranks

from .arrays import MeshArrays
from .cells import entities
from .groups import Group, resolve


@dataclass(frozen=True, eq=False)
class Domain:
    """`regions` and `boundaries` have the same keys on every rank, and hold the cells and facets that it owns."""

    mesh: dolfinx.mesh.Mesh
    regions: dict[str, np.ndarray]
    boundaries: dict[str, np.ndarray]
    groups: tuple[Group, ...]  # every group of the file, those that are neither region nor boundary too
    files: list[Path]
    warnings: list[str]
    scale: float
    ranks: Ranks

    def region(self, name: str | int) -> str:
        """The key in `regions` for a user's name or number."""
        return resolve(self.groups, name, self.mesh.topology.dim, "region")

    def boundary(self, name: str | int) -> str:
        """The key in `boundaries` for a user's name or number."""
        return resolve(self.groups, name, self.mesh.topology.dim - 1, "boundary")


def distribute(arrays: MeshArrays | None, ranks: Ranks) -> Domain:
    """Share out the first rank's arrays; the other ranks pass None. Collective."""

    def outline() -> tuple[MeshArrays, int]:
        assert arrays is not None
        return replace(arrays, points=arrays.points[:0], cells=arrays.cells[:0]), len(arrays.cells)

    shared, count = ranks.from_first(outline)
    mine = arrays if arrays is not None and ranks.rank == 0 else shared
    dim = shared.points.shape[1]
    geometry = basix.ufl.element(
        "Lagrange", shared.shape, shared.degree, basix.LagrangeVariant.equispaced, shape=(dim,)
    )
    # Graph partitioners are not made for a handful of cells, and a line needs none.
    in_order = ranks.size > 1 and (dim == 1 or count < 16 * ranks.size)
    partitioner = dolfinx.mesh.create_cell_partitioner(_in_order, dolfinx.mesh.GhostMode.none, 2) if in_order else None
    mesh = dolfinx.mesh.create_mesh(ranks.comm, mine.cells, ufl.Mesh(geometry), mine.points, partitioner)

    topology = mesh.topology
    topology.create_connectivity(dim - 1, dim)
    topology.create_connectivity(dim, dim - 1)
    original = np.asarray(topology.original_cell_index)
    per_cell = len(entities(shared.shape, -2))
    sides = (original[:, None] * per_cell + np.arange(per_cell)).ravel()
    facets = topology.connectivity(dim, dim - 1).array
    return Domain(
        mesh,
        {key: np.flatnonzero(np.isin(original, cells)).astype(np.int32) for key, cells in shared.regions.items()},
        {key: np.sort(facets[np.isin(sides, members)]).astype(np.int32) for key, members in shared.boundaries.items()},
        shared.groups,
        list(shared.files),
        list(shared.warnings),
        shared.scale,
        ranks,
    )


def _in_order(comm: Any, parts: int, graph: Any, ghosting: bool) -> Any:
    """Give each rank an equal run of the cells, all of which start on the first rank."""
    owners = np.arange(graph.num_nodes) * parts // max(graph.num_nodes, 1)
    return dolfinx.cpp.graph.AdjacencyList_int32(owners.astype(np.int32))
