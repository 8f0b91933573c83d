"""A mesh's surface, given as facets by corners by coordinates, reduced to what a drawing needs."""

from collections.abc import Mapping

import numpy as np
from matplotlib.path import Path

# The facets of each named boundary, and of the rest of the surface under the name "".
type Outline = Mapping[str, np.ndarray]

# Neighbouring facets at a larger angle make an edge; at a smaller one they are taken for a coarsely meshed curve.
_CREASE_ANGLE = np.radians(35)
_SAME_NODE = 1e-7  # of the body's size; corners that differ by less differ only by rounding
# A very fine surface arrives as a sample of its facets. That shows in many facets with few shared edges.
_FEWEST_IN_SAMPLE = 500
_MOST_SHARED_IN_SAMPLE = 0.75  # of the edges


def middle(facets: np.ndarray) -> np.ndarray:
    """The point on a boundary that is nearest to its centroid, which for a curved boundary lies off it."""
    centres = facets.mean(axis=1)
    distances = np.linalg.norm(centres - centres.mean(axis=0), axis=1)
    return centres[np.argmin(distances)]


def joined(segments: np.ndarray) -> np.ndarray:
    """Segments as one line with gaps, which draws far faster than a line for each."""
    dimension = segments.shape[2]
    gaps = np.full((len(segments), 1, dimension), np.nan)
    return np.concatenate([segments, gaps], axis=1).reshape(-1, dimension)


def filled(polygons: np.ndarray) -> Path:
    """One path in which all polygons turn the same way, so that it fills evenly and without seams."""
    x, y = (polygons - polygons[:, :1]).transpose(2, 0, 1)
    # The shoelace formula: 2A = Σ (x[i] y[i+1] − y[i] x[i+1]), which is negative for a clockwise polygon.
    twice_area = (x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(axis=1)
    is_clockwise = twice_area < 0
    return Path.make_compound_path_from_polys(np.where(is_clockwise[:, None, None], polygons[:, ::-1], polygons))


def creases(facets: np.ndarray) -> np.ndarray:
    """The rim of a surface in space and the edges along which it folds, as segments."""
    count, corners, _ = facets.shape
    edges = np.stack([facets, np.roll(facets, -1, axis=1)], axis=2).reshape(-1, 2, 3)
    first, second = _shared_edges(facets)
    is_sample = count >= _FEWEST_IN_SAMPLE and 2 * len(first) <= _MOST_SHARED_IN_SAMPLE * len(edges)
    # An edge of only one facet is on the rim, unless its neighbour was merely left out.
    drawn = np.full(len(edges), not is_sample)
    normals = unit_normals(facets)
    cosines = np.abs((normals[first // corners] * normals[second // corners]).sum(axis=1))
    drawn[first] = cosines < np.cos(_CREASE_ANGLE)
    drawn[second] = False
    return edges[drawn]


def _shared_edges(facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two indices of each edge that two facets share, where edges are counted facet by facet."""
    points = facets.reshape(-1, 3)
    size = np.ptp(points, axis=0).max()
    places = np.round(points / (_SAME_NODE * size)) + 0.0  # Adding zero turns -0 into 0.
    _, nodes = np.unique(places, axis=0, return_inverse=True)
    nodes = nodes.reshape(facets.shape[:2])
    following = np.roll(nodes, -1, axis=1)
    # One number for each pair of nodes, in whichever order a facet has them.
    keys = (np.minimum(nodes, following) * nodes.size + np.maximum(nodes, following)).ravel()
    order = np.argsort(keys)
    repeated = np.flatnonzero(np.diff(keys[order]) == 0)
    return order[repeated], order[repeated + 1]


def unit_normals(facets: np.ndarray) -> np.ndarray:
    """Zero for a facet without area."""
    normals = np.cross(facets[:, 1] - facets[:, 0], facets[:, -1] - facets[:, 0])
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    return normals / np.maximum(lengths, np.finfo(lengths.dtype).tiny)
