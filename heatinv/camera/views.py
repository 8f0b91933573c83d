"""Where a camera's pixels lie on the body. Rows and columns count from the first of the region of interest."""

from collections.abc import Mapping

import numpy as np

from heatinv.errors import InputError
from heatinv.problem.parts.camera import Camera, Pose
from heatinv.problem.parts.geometry import Geometry

type Outline = Mapping[str, np.ndarray]  # each boundary's facets, as `Spatial.outline` gives them

_ON_THE_EDGE = 1e-6  # of a facet's size: a point so little outside it is on it
_SAME_HIT = 1e-4  # of the face's size: two hits so near each other are one
_LEAST_COSINE = 0.2  # of the angle of view, some 78°; beyond it emissivity falls, and a pixel covers too much
_PAIRS_A_PASS = 4_000_000  # of points and facets
_NEAREST_FACETS = 8
_CURVED_GAP = 0.15  # of a facet's size: how far a curved face may lie from its flat facet


def face_of_box(geometry: Geometry, name: str) -> tuple[int, int]:
    """The axis that a box's face is normal to, and its end: 0 or 1."""
    assert geometry.faces
    return divmod(geometry.faces.index(name), 2)


def box_outline(geometry: Geometry) -> Outline:
    assert geometry.box and geometry.faces
    corners = [[0], [1]] if len(geometry.box) == 2 else [[0, 0], [1, 0], [1, 1], [0, 1]]
    outline = {}
    for name in geometry.faces:
        axis, end = face_of_box(geometry, name)
        outline[name] = np.insert(corners, axis, end, axis=1)[None] * np.array(geometry.box)
    return outline


def edges_of(facets: np.ndarray) -> np.ndarray:
    """All the facets' edges, by their two ends, by coordinates. In 2D an edge is a point, given twice."""
    if facets.shape[2] == 2:
        return facets.reshape(-1, 1, 2).repeat(2, axis=1)
    return np.stack([facets, np.roll(facets, -1, axis=1)], axis=2).reshape(-1, 2, facets.shape[2])


def rim_of(facets: np.ndarray) -> np.ndarray:
    """The edges that belong to only one of the facets."""
    edges = edges_of(facets)
    _, first, counts = np.unique(edges.sum(axis=1), axis=0, return_index=True, return_counts=True)
    return edges[first[counts == 1]]


def lie_on(points: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Which points lie on flat facets. Both have only the coordinates along those."""
    return np.isin(np.arange(len(points)), _hits(points, _simplices(facets))[0])


def to_face(camera: Camera) -> np.ndarray:
    """The homography from [column, row, 1] to the coordinates in `camera._spans`. A line's second one is its row."""
    rows, columns = camera._window
    (first_x, last_x), (first_y, last_y) = [*camera._spans.values(), (0.0, 1.0)][:2]
    on_face = np.array([[first_x, first_y], [last_x, first_y], [last_x, last_y], [first_x, last_y]])
    if camera.corners is not None:
        in_frame = np.array(camera.corners) - [columns.start, rows.start]
    else:
        last_column = columns.stop - columns.start - 1
        last_row = max(rows.stop - rows.start - 1, 1)
        in_frame = np.array([[0, 0], [last_column, 0], [last_column, last_row], [0, last_row]])
    return _from_unit_points(on_face) @ np.linalg.inv(_from_unit_points(in_frame))


def _from_unit_points(corners: np.ndarray) -> np.ndarray:
    """The homography that takes the three unit vectors and their sum to four points."""
    points = np.vstack([corners.T, np.ones(4)])
    return points[:, :3] * np.linalg.solve(points[:, :3], points[:, 3])


def mapped(homography: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Points by their two coordinates; NaN beyond the horizon."""
    points = np.stack([first, second, np.ones(np.shape(first))], axis=-1) @ homography.T
    return points[..., :2] / np.where(points[..., 2:] > 0, points[..., 2:], np.nan)


def positions(camera: Camera, rows: np.ndarray, columns: np.ndarray, outline: Outline) -> np.ndarray:
    """The point of the face that is seen at each place in the frame, in m; NaN where the face is not seen."""
    facets = _simplices(outline[camera.on])
    if camera.pose is not None:
        others = [_simplices(own) for name, own in outline.items() if name != camera.on]
        return _through_lens(camera, camera.pose, rows, columns, facets, others)
    if camera.positions is not None:
        return _stated(camera, rows, columns, facets)
    axes = ["xyz".index(axis) for axis in camera._spans]
    seen = mapped(to_face(camera), columns, rows)[:, : len(axes)]
    if camera.corners is not None:
        low, high = np.sort(list(camera._spans.values())).T
        seen[((seen < low) | (seen > high)).any(axis=1)] = np.nan
    return _straight(camera, seen, axes, facets)


def _simplices(facets: np.ndarray) -> np.ndarray:
    """Each quadrilateral as two triangles."""
    return np.concatenate([facets[:, :3], facets[:, [0, 2, 3]]]) if facets.shape[1] == 4 else facets


def _hits(points: np.ndarray, shadows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pair of a point and a flattened facet that holds it, and the point's weights on that facet's corners."""
    sides = (shadows[:, 1:] - shadows[:, :1]).transpose(0, 2, 1)
    sizes = np.ptp(shadows, axis=1).max(axis=1, keepdims=True)
    is_seen = np.abs(np.linalg.det(sides)) > (_ON_THE_EDGE * np.ptp(shadows)) * sizes[:, 0] ** (points.shape[1] - 1)
    low = np.where(is_seen[:, None], shadows.min(axis=1) - _ON_THE_EDGE * sizes, np.inf)
    high = shadows.max(axis=1) + _ON_THE_EDGE * sizes
    pairs = []
    length = max(1, _PAIRS_A_PASS // len(shadows))
    for first in range(0, len(points), length):
        some = points[first : first + length, None]
        pairs.append(np.argwhere(((some >= low) & (some <= high)).all(axis=2)) + np.array([first, 0]))
    point, facet = np.concatenate(pairs).T
    along = np.linalg.solve(sides[facet], (points[point] - shadows[facet, 0])[..., None])[..., 0]
    weights = np.column_stack([1 - along.sum(axis=1), along])
    inside = (weights >= -_ON_THE_EDGE).all(axis=1)
    return point[inside], facet[inside], weights[inside]


def _straight(camera: Camera, seen: np.ndarray, axes: list[int], facets: np.ndarray) -> np.ndarray:
    """Looking along the axis that the camera's coordinates leave out."""
    point, facet, weights = _hits(seen, facets[:, :, axes])
    hits = np.einsum("pc,pcd->pd", weights, facets[facet])
    found = np.full((len(seen), facets.shape[2]), np.nan)
    found[point] = hits
    if (np.abs(found[point] - hits) > _SAME_HIT * np.ptp(facets)).any():
        raise InputError(
            f"'{camera.on}' has several points at the same {' and '.join(camera._spans)}. Give the camera's `pose`, or "
            "make the side that it sees a boundary of its own"
        )
    return found


def _through_lens(
    camera: Camera, pose: Pose, rows: np.ndarray, columns: np.ndarray, facets: np.ndarray, others: list[np.ndarray]
) -> np.ndarray:
    """The nearest facet on each ray, if that is the face's and is not seen too obliquely."""
    forward = np.subtract(pose.towards, pose.at)
    right = np.cross(forward, pose.up)
    directions = np.array([right, np.cross(forward, right), forward])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    _, height, width = camera._shape
    row_window, column_window = camera._window
    from_middle = [columns + column_window.start - (width - 1) / 2, rows + row_window.start - (height - 1) / 2]

    surface = np.concatenate([facets, *others])
    is_face = np.arange(len(surface)) < len(facets)
    local = (surface - pose.at) @ directions.T
    ahead = (local[:, :, 2] > 0).all(axis=1)
    found = np.full((len(rows), 3), np.nan)
    if not ahead.any():
        return found
    surface = surface[ahead]
    depths = local[ahead, :, 2]
    shadows = local[ahead, :, :2] / depths[..., None]
    point, facet, weights = _hits(np.column_stack(from_middle) / pose.focal_length, shadows)
    # It is the reciprocal of the depth that is linear across the picture.
    weights = weights / depths[facet]
    nearness = weights.sum(axis=1)
    hits = np.einsum("pc,pcd->pd", weights / nearness[:, None], surface[facet])
    normals = np.cross(surface[facet, 1] - surface[facet, 0], surface[facet, 2] - surface[facet, 0])
    rays = hits - pose.at
    cosines = np.abs(np.vecdot(normals, rays)) / np.linalg.norm(normals, axis=1) / np.linalg.norm(rays, axis=1)
    hits[~is_face[ahead][facet] | (cosines < _LEAST_COSINE)] = np.nan
    nearest_last = np.argsort(nearness)
    found[point[nearest_last]] = hits[nearest_last]
    return found


def _stated(camera: Camera, rows: np.ndarray, columns: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Linear between the pixels' centres."""
    from scipy.ndimage import map_coordinates

    assert camera.positions is not None
    grid = camera.positions.reshape(-1, *camera.positions.shape[-2:])[camera._window]
    known = np.isfinite(grid).all(axis=2)
    layers = [known.astype(float), *np.moveaxis(np.where(known[..., None], grid, 0), 2, 0)]
    share, *coordinates = (map_coordinates(layer, [rows, columns], order=1, cval=0) for layer in layers)
    found = np.where(np.isclose(share, 1)[:, None], np.column_stack(coordinates), np.nan)
    _refuse_off_face(camera, found[np.isfinite(found[:, 0])], facets)
    return found


def _refuse_off_face(camera: Camera, points: np.ndarray, facets: np.ndarray) -> None:
    from scipy.spatial import KDTree

    centres = facets.mean(axis=1)
    count = min(_NEAREST_FACETS, len(facets))
    distances, nearest = KDTree(centres).query(points, list(range(1, count + 1)))
    normals = np.linalg.svd(facets - centres[:, None])[2][:, -1]
    gaps = np.abs(np.vecdot(points[:, None] - centres[nearest], normals[nearest]))
    sizes = np.linalg.norm(np.ptp(facets, axis=1), axis=1)[nearest]
    # A box's face is one large facet, and is not curved.
    allowed = _CURVED_GAP if len(facets) > 2 else _SAME_HIT
    is_off = ~((gaps <= allowed * sizes) & (distances <= sizes)).any(axis=1)
    if is_off.any():
        where = ", ".join(f"{coordinate:.6g}" for coordinate in points[np.argmax(is_off)])
        raise InputError(
            f"the pixel at ({where}) is off the face '{camera.on}'. Positions are in metres", ("positions",)
        )


def off_the_face(camera: Camera, facets: np.ndarray) -> InputError:
    """For a camera that is placed by its first and last pixels."""
    points = facets.reshape(-1, facets.shape[-1])
    spans = [f"{axis} from {line.min():.6g} to {line.max():.6g}" for axis, line in zip("xyz", points.T, strict=False)]
    return InputError(
        f"has pixels off the face '{camera.on}', which spans {', '.join(spans)} m. Correct "
        f"`{'` and `'.join(camera._spans)}`, which are in metres, or leave those pixels out with `roi` or `mask`"
    )
