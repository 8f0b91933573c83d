"""A mesh's surface, given as facets by corners by coordinates, reduced to what a drawing needs."""

import numpy as np
from matplotlib.path import Path

_CREASE = np.cos(np.radians(35))


def middle(facets: np.ndarray) -> np.ndarray:
    """A point on a boundary near its centre, which for a curved one lies off it."""
    centres = facets.mean(axis=1)
    return centres[np.argmin(np.linalg.norm(centres - centres.mean(axis=0), axis=1))]


def joined(segments: np.ndarray) -> np.ndarray:
    """Segments as one line with gaps, which draws far faster than a line for each."""
    return np.concatenate([segments, np.full((len(segments), 1, 2), np.nan)], axis=1).reshape(-1, 2)


def filled(polygons: np.ndarray) -> Path:
    """One path in which all polygons turn the same way, so that it fills evenly and without seams."""
    x, y = (polygons - polygons[:, :1]).transpose(2, 0, 1)
    backwards = (x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(axis=1) < 0
    return Path.make_compound_path_from_polys(np.where(backwards[:, None, None], polygons[:, ::-1], polygons))


def creases(facets: np.ndarray) -> np.ndarray:
    """The rim of a surface in space and the edges along which it folds, as segments."""
    count, width, _ = facets.shape
    places = np.round(facets.reshape(-1, 3) / (1e-7 * np.ptp(facets.reshape(-1, 3), axis=0).max()))
    nodes = np.unique(places + 0.0, axis=0, return_inverse=True)[1].reshape(count, width)
    following = np.roll(nodes, -1, axis=1)
    keys = (np.minimum(nodes, following) * nodes.size + np.maximum(nodes, following)).ravel()
    order = np.argsort(keys)
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    first, second = order[shared], order[shared + 1]
    normals = np.cross(facets[:, 1] - facets[:, 0], facets[:, -1] - facets[:, 0])
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    # A very fine surface arrives as a sample of its facets, whose loose edges are no rim.
    drawn = np.full(len(keys), count < 500 or 2 * len(shared) > 0.75 * len(keys))
    drawn[first] = np.abs((normals[first // width] * normals[second // width]).sum(axis=1)) < _CREASE
    drawn[second] = False
    return np.stack([facets, np.roll(facets, -1, axis=1)], axis=2).reshape(-1, 2, 3)[drawn]
