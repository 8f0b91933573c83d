"""From what a file holds to one checked mesh with its regions and boundaries."""

from dataclasses import replace

import numpy as np

from heatinv.plugin import InputError

from .arrays import MeshArrays, PeriodicFaces
from .cells import corner_nodes, distinct, in_basix_order, row_ids, side_corners
from .checks import check_volumes, flattened, piece_warnings
from .groups import Group
from .seams import seam_warnings
from .sides import Candidate, Sides
from .source import DIMENSION, Block, ElementSet, Source
from .splitting import of_one_type

_SAME_UNIT = 1e-6  # the share by which `scale` may differ from a file's unit
_FLAT_FACE = 1e-8  # of a face's size: an extent below this is rounding

type Parts = list[tuple[int, np.ndarray]]  # blocks, each with some of its elements


def prepare(source: Source, scale: float) -> MeshArrays:
    """Check a file's contents and sort its groups into regions and boundaries. `scale` is metres per unit."""
    dim = _dimension(source)
    source = of_one_type(source, dim)
    body = {index: block for index, block in enumerate(source.blocks) if block.dim == dim and len(block.nodes)}
    block, cell_of = _joined(body)
    points, cells, degree = in_basix_order(np.asarray(source.points, dtype=float), block)
    used = distinct(cells)
    new_numbers = np.zeros(len(points), np.int64)
    new_numbers[used] = np.arange(len(used))
    renumbered = new_numbers[cells]
    points = flattened(points[used], dim)
    check_volumes(points, renumbered, block.shape, degree)

    named = _by_key(source.sets)
    faults = {(one.name, one.dim): one.fault for one in source.sets if one.fault}
    groups = [
        group if parts else replace(group, fault=faults.get((group.key, group.dim), "holds no elements"))
        for group, parts in named.items()
    ]
    warnings = list(source.warnings)
    regions = _regions(named, cell_of, dim)
    rest = _in_no_region(regions, len(cells))
    if len(rest):
        key = _unused_key("ungrouped" if regions else "body", groups, dim)
        if regions:
            warnings.append(f"{len(rest)} of the {len(cells)} cells are in no group; they form the region '{key}'.")
        regions[key] = rest
        groups.append(Group(key, (), dim))

    sides, candidates, faces = _boundaries(source, block.shape, cells, named, regions)
    groups = [group for group in groups if group not in candidates]
    groups += [replace(group, fault=candidate.fault) for group, candidate in candidates.items()]
    warnings += piece_warnings(sides.ids)
    points = points * scale
    warnings += seam_warnings(points, renumbered, block.shape, sides.outer)
    if source.unit and abs(scale / source.unit - 1) > _SAME_UNIT:
        warnings.append(
            f"the file states a unit of length of {source.unit:g} m, but `scale` is {scale:g}, which makes the body "
            f"{np.ptp(points, axis=0).max():.4g} m long. If the file is right, set scale = {source.unit:g}."
        )
    return MeshArrays(
        points=points,
        shape=block.shape,
        degree=degree,
        cells=renumbered,
        regions=regions,
        boundaries={group.key: candidate.sides for group, candidate in candidates.items() if not candidate.fault},
        groups=tuple(groups),
        files=tuple(source.files),
        warnings=tuple(warnings),
        scale=scale,
        axisymmetric=source.axisymmetric,
        periodic=_periodic_faces(source, sides, dim, scale),
        outer=sides.outer,
        faces=faces,
    )


def _dimension(source: Source) -> int:
    """That of the body, whose cells are the elements of the highest dimension."""
    filled = {index: block for index, block in enumerate(source.blocks) if len(block.nodes)}
    dim = max((block.dim for block in filled.values()), default=0)
    if dim == 0:
        raise InputError("the file holds no cells. Mesh the geometry before saving it, with the body in a group.")
    for block in filled.values():
        if block.nodes.size and (block.nodes.min() < 0 or block.nodes.max() >= len(source.points)):
            raise InputError("some elements use nodes that the file does not hold. Export the mesh again.")
    return dim


def _joined(body: dict[int, Block]) -> tuple[Block, dict[int, np.ndarray]]:
    """One block of distinct cells, and the cell that each element became.

    gmsh's format 2 repeats a cell for every group that it is in.
    """
    parts = list(body.values())
    block = replace(parts[0], nodes=np.vstack([part.nodes for part in parts]))
    ids = row_ids(corner_nodes(block))
    _, first_with_id = np.unique(ids, return_index=True)
    kept = np.sort(first_with_id)
    cell_of_element = np.searchsorted(kept, first_with_id)[ids]
    ends = np.cumsum([len(part.nodes) for part in parts])[:-1]
    cell_of = dict(zip(body, np.split(cell_of_element, ends), strict=True))
    return replace(block, nodes=block.nodes[kept].astype(np.int64)), cell_of


def _by_key(sets: list[ElementSet]) -> dict[Group, Parts]:
    """Sets of one name and dimension are one group; a set without a name goes by its number."""
    alike: dict[tuple[str, int], list[ElementSet]] = {}
    for one in sets:
        alike.setdefault((one.name or str(one.number), one.dim), []).append(one)
    named = {}
    for (key, dim), members in alike.items():
        if len({one.name for one in members}) > 1:
            raise InputError(f"one group is named '{key}' and another has that number and no name. Rename one.")
        # A group made of several sets has no number, since each number would stand for more than its own set.
        number = members[0].number if len(members) == 1 else None
        group = Group(key, () if number is None else (number,), dim)
        named[group] = [(index, rows) for one in members for index, rows in one.rows.items() if len(rows)]
    return named


def _regions(named: dict[Group, Parts], cell_of: dict[int, np.ndarray], dim: int) -> dict[str, np.ndarray]:
    """The cells of each group of the body's dimension."""
    regions = {}
    for group, parts in named.items():
        if group.dim == dim and parts:
            regions[group.key] = distinct(np.concatenate([cell_of[index][rows] for index, rows in parts]))
    return regions


def _in_no_region(regions: dict[str, np.ndarray], cell_count: int) -> np.ndarray:
    left = np.ones(cell_count, dtype=bool)
    for members in regions.values():
        left[members] = False
    return np.flatnonzero(left)


def _unused_key(key: str, groups: list[Group], dim: int) -> str:
    while any(group.key == key and group.dim == dim for group in groups):
        key += "_"
    return key


def _boundaries(
    source: Source, shape: str, cells: np.ndarray, named: dict[Group, Parts], regions: dict[str, np.ndarray]
) -> tuple[Sides, dict[Group, Candidate], tuple[np.ndarray, ...]]:
    """The sides of all cells, each group that could be a boundary, and the body's whole faces if those are known."""
    dim = DIMENSION[shape] - 1
    corners_per_side = side_corners(shape).shape[1]
    candidates: dict[Group, Candidate] = {}
    elements = {}
    for group, parts in named.items():
        if group.dim != dim or not parts:
            continue
        blocks = [(source.blocks[index], rows) for index, rows in parts]
        if all(block.shape != "polygon" and corner_nodes(block).shape[1] == corners_per_side for block, _ in blocks):
            elements[group] = np.vstack([corner_nodes(block)[rows] for block, rows in blocks])
        else:
            fault = "holds elements of another shape than the sides of the cells"
            candidates[group] = Candidate(np.empty(0, np.int64), fault)
    face_elements = [corner_nodes(block) for block in source.blocks if source.blocks_are_faces and block.dim == dim]
    sides = Sides(cells, shape, [*elements.values(), *face_elements])
    faces = [sides.of_elements(len(elements) + index) for index in range(len(face_elements))]
    for index, group in enumerate(elements):
        candidates[group] = sides.of_elements(index)

    taken = {group.key for group in named if group.dim == dim}
    for key, nodes in source.node_sets.items():
        # Exporters also list the nodes of each region, under the region's name. No side has this many corners.
        is_region = key in regions and np.isin(cells[regions[key], : corners_per_side + 1], nodes).all()
        if key not in taken and not is_region:
            candidates[Group(key, (), dim)] = sides.of_nodes(nodes)
    return sides, candidates, tuple(face.sides for face in faces if not face.fault)


def _periodic_faces(source: Source, sides: Sides, dim: int, scale: float) -> tuple[PeriodicFaces, ...]:
    """The declared pairs of outer faces. gmsh's `Periodic` also serves to make inner faces match."""
    pairs = []
    for nodes in source.periodic:
        first, partner = map(sides.spanned_by, nodes.T)
        if not len(first) or not len(partner):
            continue
        here, there = scale * source.points[nodes.T, :dim]
        centre = here.mean(axis=0)
        matrix, *_ = np.linalg.lstsq(here - centre, there - there.mean(axis=0), rcond=_FLAT_FACE)
        pairs.append(PeriodicFaces(first, partner, matrix, there.mean(axis=0) - centre @ matrix))
    return tuple(pairs)
