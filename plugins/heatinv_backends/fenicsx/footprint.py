"""Where a region or a boundary lies: its box, its shadow on a grid, and its facets for drawing."""

from collections.abc import Mapping
from itertools import combinations

import dolfinx
import numpy as np

from heatinv_backends.fenicsx.meshing import Domain

_MOST_DRAWN = 100_000  # facets of a boundary from one rank


def corners(domain: Domain, dimension: int, entities: np.ndarray) -> np.ndarray:
    """Entities by their corners by the body's coordinates."""
    mesh = domain.mesh
    mesh.topology.create_connectivity(dimension, mesh.topology.dim)
    count = dimension + 1 if dolfinx.cpp.mesh.is_simplex(mesh.topology.cell_type) else 2**dimension
    if not len(entities):
        return np.zeros((0, count, mesh.topology.dim))
    return mesh.geometry.x[dolfinx.mesh.entities_to_geometry(mesh, dimension, entities)[:, :count], : mesh.topology.dim]


def bounding_box(domain: Domain, points: np.ndarray) -> np.ndarray:
    """Rows of [low, high] for x, y and z, over all ranks."""
    lows, highs = zip(
        *domain.ranks.gather((points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf))), strict=True
    )
    return np.pad(np.column_stack([np.min(lows, axis=0), np.max(highs, axis=0)]), ((0, 3 - points.shape[1]), (0, 0)))


def shadow(domain: Domain, dimension: int, entities: np.ndarray, axes: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which points of a grid lie under the entities, when those are projected on the grid's axes."""
    lines = list(axes.values())
    shape, spans = tuple(map(len, lines)), np.array([np.ptp(line) or 1.0 for line in lines])
    cells = corners(domain, dimension, entities)[:, :, ["xyz".index(name) for name in axes]]
    # A curve misses every point of a plane's grid, so there the nearest points stand for it.
    thin = dimension < len(lines)
    slack = spans / np.maximum(np.array(shape) - 1, 1) / 2 if thin else 1e-9 * spans
    low, high = cells.min(axis=1) - slack, cells.max(axis=1) + slack
    first = np.column_stack([np.searchsorted(line, low[:, axis]) for axis, line in enumerate(lines)])
    counts = np.column_stack([np.searchsorted(line, high[:, axis], "right") for axis, line in enumerate(lines)]) - first
    # All pairs of a cell and a grid point in its box.
    totals = counts.prod(axis=1)
    owner = np.repeat(np.arange(len(cells)), totals)
    rest, index = np.arange(totals.sum()) - np.repeat(np.cumsum(totals) - totals, totals), []
    for axis in range(len(lines)):
        rest, place = np.divmod(rest, counts[owner, axis])
        index.append(first[owner, axis] + place)
    inside = np.full(len(owner), thin or len(lines) == 1)
    if not inside.all():
        points = np.column_stack([line[place] for line, place in zip(lines, index, strict=True)])
        inside = _in_hull((cells[owner] - points[:, None]) / spans)
    covered = np.zeros(shape, int)
    covered[tuple(place[inside] for place in index)] = 1
    return domain.ranks.sum(covered) > 0


def _in_hull(vertices: np.ndarray) -> np.ndarray:
    """Whether the origin lies in each set's convex hull, that is, in some simplex of its vertices."""
    inside = np.zeros(len(vertices), bool)
    for chosen in combinations(range(vertices.shape[1]), vertices.shape[2] + 1):
        simplex = vertices[:, chosen]
        # The volumes that the origin cuts the simplex into all have one sign if it is inside.
        parts = np.array([(-1) ** k * np.linalg.det(np.delete(simplex, k, axis=1)) for k in range(len(chosen))])
        inside |= np.abs(parts).sum(axis=0) < np.abs(parts.sum(axis=0)) * (1 + 1e-6)
    return inside


def outline(domain: Domain, names: Mapping[str, str]) -> dict[str, np.ndarray]:
    """The facets of each boundary, by the user's name for it, and those of the rest of the surface."""
    groups = {name: domain.boundaries[key] for name, key in names.items()}
    surface = dolfinx.mesh.exterior_facet_indices(domain.mesh.topology)
    groups[""] = np.setdiff1d(surface, np.concatenate([surface[:0], *groups.values()]))
    drawn = {}
    for name, facets in groups.items():
        own = corners(domain, domain.mesh.topology.dim - 1, facets[:: len(facets) // _MOST_DRAWN + 1].astype(np.int32))
        # Go round a quadrilateral, whose corners are stored crosswise.
        drawn[name] = np.concatenate(domain.ranks.gather(own[:, [0, 1, 3, 2]] if own.shape[1] == 4 else own))
    return drawn
