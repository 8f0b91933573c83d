"""Where a region or a boundary lies: its box, its shadow on a grid, and its facets for drawing."""

from collections.abc import Mapping
from itertools import combinations

import dolfinx
import numpy as np

from heatinv_backends.fenicsx.meshing import Domain

_MOST_DRAWN = 100_000  # facets of a boundary from one rank; more would only slow the report
_BOX_SLACK = 1e-9  # of the grid's span, so that rounding leaves no grid point on a cell's side outside its box
_HULL_SLACK = 1e-6  # of a simplex's volume, for the same purpose


def corners(domain: Domain, dimension: int, entities: np.ndarray) -> np.ndarray:
    """The positions of the entities' corners: (entities, corners, the body's dimensions)."""
    mesh = domain.mesh
    mesh.topology.create_connectivity(dimension, mesh.topology.dim)
    count = dimension + 1 if dolfinx.cpp.mesh.is_simplex(mesh.topology.cell_type) else 2**dimension
    if not len(entities):
        return np.zeros((0, count, mesh.topology.dim))
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dimension, entities)[:, :count]
    return mesh.geometry.x[nodes, : mesh.topology.dim]


def bounding_box(domain: Domain, points: np.ndarray) -> np.ndarray:
    """Rows of [low, high] for x, y and z, over all ranks."""
    dimension = points.shape[1]
    box = np.zeros((3, 2))
    box[:dimension, 0] = np.min(domain.ranks.gather(points.min(axis=0, initial=np.inf)), axis=0)
    box[:dimension, 1] = np.max(domain.ranks.gather(points.max(axis=0, initial=-np.inf)), axis=0)
    return box


def shadow(domain: Domain, dimension: int, entities: np.ndarray, axes: Mapping[str, np.ndarray]) -> np.ndarray:
    """Which points of a grid lie under the entities, when those are projected on the grid's axes."""
    lines = list(axes.values())
    shape = tuple(map(len, lines))
    spans = np.array([np.ptp(line) or 1.0 for line in lines])
    cells = corners(domain, dimension, entities)[:, :, ["xyz".index(name) for name in axes]]
    # A curve misses every point of a plane's grid, so there the nearest points stand for it.
    thin = dimension < len(lines)
    half_spacing = spans / np.maximum(np.array(shape) - 1, 1) / 2
    slack = half_spacing if thin else _BOX_SLACK * spans

    cell, places = _points_in_boxes(lines, cells.min(axis=1) - slack, cells.max(axis=1) + slack)
    box_is_enough = thin or len(lines) == 1
    if not box_is_enough and len(cell):
        points = np.column_stack([line[place] for line, place in zip(lines, places, strict=True)])
        inside = _in_hull((cells[cell] - points[:, None]) / spans)
        places = [place[inside] for place in places]
    covered = np.zeros(shape, int)
    covered[tuple(places)] = 1
    return domain.ranks.sum(covered) > 0


def _points_in_boxes(lines: list[np.ndarray], low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """All pairs of a box and a grid point in it: the box's index, and the point's index along each line."""
    first = np.column_stack([np.searchsorted(line, low[:, axis]) for axis, line in enumerate(lines)])
    stop = np.column_stack([np.searchsorted(line, high[:, axis], "right") for axis, line in enumerate(lines)])
    counts = stop - first
    totals = counts.prod(axis=1)
    box = np.repeat(np.arange(len(low)), totals)
    # Number the points within each box, and take that number apart into one digit for each axis.
    number = np.arange(totals.sum()) - np.repeat(np.cumsum(totals) - totals, totals)
    places = []
    for axis in range(len(lines)):
        number, digit = np.divmod(number, counts[box, axis])
        places.append(first[box, axis] + digit)
    return box, places


def _in_hull(vertices: np.ndarray) -> np.ndarray:
    """Whether the origin lies in each set's convex hull, that is, in some simplex of its vertices."""
    inside = np.zeros(len(vertices), bool)
    for chosen in combinations(range(vertices.shape[1]), vertices.shape[2] + 1):
        simplex = vertices[:, chosen]
        # The volumes that the origin cuts the simplex into all have one sign if it is inside.
        parts = np.array([(-1) ** k * np.linalg.det(np.delete(simplex, k, axis=1)) for k in range(len(chosen))])
        inside |= np.abs(parts).sum(axis=0) < np.abs(parts.sum(axis=0)) * (1 + _HULL_SLACK)
    return inside


def outline(domain: Domain, names: Mapping[str, str]) -> dict[str, np.ndarray]:
    """The facets of each boundary, by the user's name for it, and under "" those of the rest of the surface."""
    groups = {name: domain.boundaries[key] for name, key in names.items()}
    surface = dolfinx.mesh.exterior_facet_indices(domain.mesh.topology)
    named = np.concatenate([np.zeros(0, np.int32), *groups.values()])
    groups[""] = np.setdiff1d(surface, named)
    drawn = {}
    for name, facets in groups.items():
        stride = len(facets) // _MOST_DRAWN + 1
        own = corners(domain, domain.mesh.topology.dim - 1, facets[::stride].astype(np.int32))
        if own.shape[1] == 4:  # Go round a quadrilateral, whose corners are stored crosswise.
            own = own[:, [0, 1, 3, 2]]
        drawn[name] = np.concatenate(domain.ranks.gather(own))
    return drawn
