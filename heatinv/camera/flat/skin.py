"""The skin of a body: the layer under a flat face, down to where anything else begins. It is a plate."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from heatinv.camera.flat.objections import Objection
from heatinv.camera.flat.rim import nearest_on
from heatinv.camera.views import Outline, rim_of
from heatinv.model.capabilities import Bearable
from heatinv.problem.problem import Problem

_FLAT = 1e-6  # of the body's size: points that differ by less lie in one plane
# The flat facets of a round wall lean a little, and stray from the rim by a share of their size.
_MOST_LEAN = 0.25
_MOST_STRAY = 0.1
_LACKING = 1e-6  # the share of a shape that a face may lack, and still have that shape
# Of the depth at which something else begins. There the temperature has fine detail, which dies out above it.
_CLEAR_SHARE = 0.75
_DEEPEST = 1 / 6  # of the face's length. A deeper skin would leave more to the plate, and save the mesh nothing.

type Spans = dict[str, tuple[float, float]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Shape:
    """What the mesh tells of a body, and does for it. The two functions are collective.

    Attributes:
        outline: Its surface.
        vertices: Those of each region, one in each row.
        covers: Which points of a grid lie on the face in view, given the points along each coordinate.
        simulate: The readings of a variation on the problem, as times by sensors.
        backend: The name of the one that simulates.
        choices: Those of the last simulation.
    """

    outline: Outline
    vertices: Mapping[str, np.ndarray]
    covers: Callable[[Mapping[str, np.ndarray]], np.ndarray]
    simulate: Callable[[Problem, Bearable], np.ndarray]
    backend: str
    choices: dict[str, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Skin:
    """One material between straight walls.

    Attributes:
        normal: The index of the coordinate across the face.
        level: The face's place along that.
        inwards: 1 if the body lies towards greater values of it, and else −1.
        spans: The face's extent along each other coordinate.
        is_rectangle: Whether the face fills those.
    """

    shape: Shape
    region: str
    normal: int
    level: float
    inwards: int
    depth: float
    spans: Spans
    is_rectangle: bool


def skin_of(problem: Problem, shape: Shape) -> Skin:
    """The skin under the face that the camera sees. Raises Objection."""
    camera = problem.camera[0]
    face = shape.outline[camera.on]
    axes = "xyz"[: face.shape[2]]
    across = [index for index, axis in enumerate(axes) if axis not in camera._spans]
    everything = np.concatenate(list(shape.vertices.values()))
    slack = _FLAT * np.ptp(everything, axis=0).max()
    if len(across) != 1 or len(axes) != len(camera._spans) + 1 or np.ptp(face[..., across[0]]) > slack:
        raise Objection(f"'{camera.on}' is no plane along {' and '.join(camera._spans)}")
    (normal,) = across
    level = float(face[..., normal].mean())
    inwards = 1 if everything[:, normal].mean() > level else -1

    def least_depth(points: np.ndarray) -> float:
        return float(np.min(inwards * (points[..., normal] - level), initial=np.inf))

    region, *deeper = sorted(shape.vertices, key=lambda name: least_depth(shape.vertices[name]))
    others = {name: facets for name, facets in shape.outline.items() if name != camera.on}
    rim = np.delete(rim_of(face), normal, axis=2)
    beginnings = [least_depth(facets[~_are_walls(facets, rim, normal)]) for facets in others.values()]
    beginnings += [least_depth(shape.vertices[name]) for name in deeper]
    # A wall's conditions must hold over the skin's whole depth, or lie below it.
    for name in others.keys() & problem.boundary.keys():
        depths = inwards * (others[name][..., normal] - level)
        if depths.size:
            beginnings.append(depths.min() if depths.min() > slack else max(depths.max(), 0.0))
    clear = float(min(beginnings))
    if clear <= slack:
        raise Objection(f"the body right under '{camera.on}' is not one material between straight walls")

    spans = {axis: (float(face[..., index].min()), float(face[..., index].max())) for index, axis in enumerate(axes)}
    del spans[axes[normal]]
    lengths = [high - low for low, high in spans.values()]
    depth = min(_CLEAR_SHARE * clear, _DEEPEST * max(lengths))
    area = np.abs(_areas(face)[:, normal]).sum()
    # Across a slot or a hole, the face's mirror images would overlap.
    corners = np.delete(face, normal, axis=2).reshape(-1, len(lengths))
    if area < (1 - _LACKING) * (ConvexHull(corners).volume if len(lengths) > 1 else lengths[0]):
        raise Objection(f"'{camera.on}' has a slot, a hole or a notch")
    return Skin(
        shape=shape,
        region=region,
        normal=normal,
        level=level,
        inwards=inwards,
        depth=depth,
        spans=spans,
        is_rectangle=bool(area > (1 - _LACKING) * math.prod(lengths)),
    )


def _areas(facets: np.ndarray) -> np.ndarray:
    """Each facet's area, or in 2D its length, times its normal."""
    if facets.shape[2] == 2:
        return (facets[:, 1] - facets[:, 0])[:, ::-1]
    # From a quadrilateral's diagonals. For a triangle these are two sides.
    return np.cross(facets[:, 2] - facets[:, 0], facets[:, -1] - facets[:, 1]) / 2


def _are_walls(facets: np.ndarray, rim: np.ndarray, normal: int) -> np.ndarray:
    """Which facets stand upright under the rim."""
    areas = _areas(facets)
    leans = np.abs(areas[:, normal]) / np.linalg.norm(areas, axis=1)
    corners = np.delete(facets, normal, axis=2)
    points = corners.reshape(-1, corners.shape[2])
    strays = np.linalg.norm(points - nearest_on(rim, points), axis=1).reshape(facets.shape[:2])
    sizes = np.linalg.norm(np.ptp(facets, axis=1), axis=1)
    return (leans < _MOST_LEAN) & (strays.max(axis=1) < _MOST_STRAY * sizes)
