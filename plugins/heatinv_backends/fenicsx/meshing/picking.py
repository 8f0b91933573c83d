"""Boundaries that are picked by position, with `where`."""

from collections.abc import Callable
from dataclasses import replace

import basix
import numpy as np

from heatinv.plugin import InputError

from .arrays import MeshArrays
from .cells import corners, element, measures, side_corners
from .checks import position
from .groups import Group
from .source import DIMENSION

type Test = Callable[[np.ndarray], np.ndarray]  # from points, with their coordinates last, to a mask

_DIGITS = 12  # of the body's size that are kept, so that rounding does not decide `z >= 0.005` on a face there
_LATTICE = 6  # points along a side's edge at which the share of it that meets a test is judged
_SURVEY_LATTICE = 24  # the same on the first, coarse mesh, where a small patch must still be found
_NOTABLE = 0.05  # of a boundary's area: what is picked may differ by this much from what meets the test, unremarked


def with_picked(arrays: MeshArrays, name: str, test: Test, *, survey: bool = False) -> MeshArrays:
    """The mesh with a boundary `name` of the outer faces whose points all meet `test`.

    A mesh file's faces are the sides of its cells. Those of a body that heatinv meshes are its own whole faces, so
    that the choice does not change with the mesh. If none of those meets the test, the part that does is a patch.
    A `survey` mesh gives a patch every side that it touches.
    """
    decimals = _DIGITS - int(np.ceil(np.log10(np.abs(arrays.points).max())))

    def meets(points: np.ndarray) -> np.ndarray:
        return test(points.round(decimals))

    dim = DIMENSION[arrays.shape] - 1
    closure = np.array(element(arrays.shape, arrays.degree).entity_closure_dofs[dim])
    cell, side = np.divmod(arrays.outer, len(closure))
    whole = meets(arrays.points[arrays.cells[cell[:, None], closure[side]]]).all(axis=1)
    if arrays.faces:
        shares = meets(_lattice(arrays, _SURVEY_LATTICE if survey else _LATTICE)).mean(axis=1)
        arrays, sides = _on_own_faces(arrays, name, whole & (shares == 1), shares, survey)
    else:
        sides = arrays.outer[whole]
    if not len(sides):
        low = position(arrays.points.min(axis=0))
        high = position(arrays.points.max(axis=0))
        raise InputError(
            f"selects no face. All points of a face must meet it, in metres, and the body spans from {low} to {high}",
            ("boundary", name, "where"),
        )
    warnings = list(arrays.warnings)
    if name in arrays.boundaries and not np.isin(sides, arrays.boundaries[name]).all():
        warnings.append(f"boundary.{name}.where picks faces outside the body's own '{name}', and takes its place.")
    others = [group for group in arrays.groups if (group.key, group.dim) != (name, dim)]
    return replace(
        arrays,
        boundaries=arrays.boundaries | {name: sides},
        groups=(*others, Group(name, (), dim)),
        warnings=tuple(warnings),
    )


def side_vertices(arrays: MeshArrays, sides: np.ndarray) -> np.ndarray:
    """The positions of the sides' corners: (sides, corners, dimensions)."""
    local = side_corners(arrays.shape)
    cell, side = np.divmod(sides, len(local))
    return arrays.points[arrays.cells[cell[:, None], local[side]]]


def _on_own_faces(
    arrays: MeshArrays, name: str, whole: np.ndarray, shares: np.ndarray, survey: bool
) -> tuple[MeshArrays, np.ndarray]:
    """The sides to pick, and the mesh with what there is to note about them. The arrays are by outer side."""
    faces = [np.isin(arrays.outer, face) for face in arrays.faces]
    chosen = np.zeros(len(arrays.outer), bool)
    for face in faces:
        if whole[face].all():
            chosen |= face
    if chosen.any():
        remark = "picks whole faces, and leaves out those that meet it in part. Give such a part its own boundary."
    else:
        chosen = shares > (0 if survey else 1 / 2)
        touched = tuple(arrays.outer[face] for face in faces if shares[face].any())
        arrays = replace(arrays, patches=arrays.patches | {name: touched})
        remark = "picks a part of a face, whose edge the cells follow only roughly. Make that part a face of its own."
    areas = measures(side_vertices(arrays, arrays.outer), DIMENSION[arrays.shape] - 1)
    if areas @ np.abs(shares - chosen) > _NOTABLE * areas[chosen].sum():
        arrays = replace(arrays, warnings=(*arrays.warnings, f"boundary.{name}.where {remark}"))
    return arrays, arrays.outer[chosen]


def _lattice(arrays: MeshArrays, count: int) -> np.ndarray:
    """Points spread over the inside of each outer side, curved or not: (sides, points, dimensions)."""
    vertices = corners(arrays.shape)[side_corners(arrays.shape)]
    side_type = basix.cell.subentity_types(basix.CellType[arrays.shape])[-2][0]
    on_side = basix.create_lattice(side_type, count + 1, basix.LatticeType.equispaced, False)
    cell, side = np.divmod(arrays.outer, len(vertices))
    points = np.empty((len(side), len(on_side), arrays.points.shape[1]))
    for number, own in enumerate(vertices):
        reference = own[0] + on_side @ (own[1 : on_side.shape[1] + 1] - own[0])
        weights = element(arrays.shape, arrays.degree).tabulate(0, reference)[0, :, :, 0]
        points[side == number] = weights @ arrays.points[arrays.cells[cell[side == number]]]
    return points
