"""From what a file holds to one checked mesh with its regions and boundaries."""

from dataclasses import replace

import numpy as np

from heatinv.plugin import InputError

from .arrays import MeshArrays
from .cells import corner_nodes, entities, in_basix_order, row_ids
from .checks import check_one_type, check_volumes, flattened, piece_warnings
from .groups import Group
from .sides import Sides
from .source import Block, ElementSet, Source

type Parts = list[tuple[int, np.ndarray]]  # blocks, each with some of its elements

_EMPTY = "holds no elements"


def prepare(source: Source, scale: float) -> MeshArrays:
    dim = max((block.dim for block in source.blocks if len(block.nodes)), default=0)
    if dim == 0:
        raise InputError("the file holds no cells. Mesh the geometry before saving it, with the body in a group.")
    if any(
        block.nodes.size and (block.nodes.min() < 0 or block.nodes.max() >= len(source.points))
        for block in source.blocks
    ):
        raise InputError("some elements use nodes that the file does not hold. Export the mesh again.")
    body = {index: block for index, block in enumerate(source.blocks) if block.dim == dim and len(block.nodes)}
    check_one_type(list(body.values()))
    block, cell_of = _joined(body)
    points, cells, degree = in_basix_order(np.asarray(source.points, dtype=float), block)
    used, renumbered = np.unique(cells, return_inverse=True)
    points, renumbered = flattened(points[used], dim), renumbered.reshape(cells.shape)
    check_volumes(points, renumbered, block.shape, degree)

    named = _by_key(source.sets)
    regions = {
        group.key: np.unique(np.concatenate([cell_of[index][rows] for index, rows in parts]))
        for group, parts in named.items()
        if group.dim == dim and parts
    }
    groups = [group if parts else replace(group, fault=_EMPTY) for group, parts in named.items()]
    warnings = list(source.warnings)
    rest = np.ones(len(cells), dtype=bool)
    for members in regions.values():
        rest[members] = False
    if rest.any():
        key = "ungrouped" if regions else "body"
        while any(group.key == key and group.dim == dim for group in groups):
            key += "_"
        if regions:
            warnings.append(f"{rest.sum()} of the {len(cells)} cells are in no group; they form the region '{key}'.")
        regions[key] = np.flatnonzero(rest)
        groups.append(Group(key, (), dim))

    sides, found = _boundaries(source, block.shape, cells, named, regions)
    groups = [group for group in groups if group not in found]
    groups += [replace(group, fault=fault) for group, (_, fault) in found.items()]
    boundaries = {group.key: members for group, (members, fault) in found.items() if not fault}
    warnings += piece_warnings(sides.ids)
    return MeshArrays(
        points * scale,
        block.shape,
        degree,
        renumbered,
        regions,
        boundaries,
        tuple(groups),
        tuple(source.files),
        tuple(warnings),
        scale,
    )


def _joined(body: dict[int, Block]) -> tuple[Block, dict[int, np.ndarray]]:
    """One block of distinct cells, and the cell that each element became.

    gmsh's format 2 repeats a cell for every group that it is in.
    """
    block = replace(next(iter(body.values())), nodes=np.vstack([part.nodes for part in body.values()]))
    ids = row_ids(corner_nodes(block))
    first = np.unique(ids, return_index=True)[1]
    kept = np.sort(first)
    ends = np.cumsum([len(part.nodes) for part in body.values()])[:-1]
    cell_of = np.split(np.searchsorted(kept, first)[ids], ends)
    return replace(block, nodes=block.nodes[kept].astype(np.int64)), dict(zip(body, cell_of, strict=True))


def _by_key(sets: list[ElementSet]) -> dict[Group, Parts]:
    """Sets of one name and dimension are one group; a set without a name goes by its number."""
    alike: dict[tuple[str, int], list[ElementSet]] = {}
    for one in sets:
        alike.setdefault((one.name or str(one.number), one.dim), []).append(one)
    named = {}
    for (key, dim), members in alike.items():
        if len({one.name for one in members}) > 1:
            raise InputError(f"one group is named '{key}' and another has that number and no name. Rename one.")
        # A number must not stand for more than its own set.
        numbers = tuple(one.number for one in members if one.number is not None and len(members) == 1)
        named[Group(key, numbers, dim)] = [part for one in members for part in one.rows.items() if len(part[1])]
    return named


def _boundaries(
    source: Source, shape: str, cells: np.ndarray, named: dict[Group, Parts], regions: dict[str, np.ndarray]
) -> tuple[Sides, dict[Group, tuple[np.ndarray, str]]]:
    """Each group that could be a boundary, with its sides and its fault."""
    dim = max(block.dim for block in source.blocks if len(block.nodes)) - 1
    width = entities(shape, -2).shape[1]
    found: dict[Group, tuple[np.ndarray, str]] = {}
    elements = {}
    for group, parts in named.items():
        if group.dim != dim or not parts:
            continue
        blocks = [(source.blocks[index], rows) for index, rows in parts]
        if all(block.shape != "polygon" and corner_nodes(block).shape[1] == width for block, _ in blocks):
            elements[group] = np.vstack([corner_nodes(block)[rows] for block, rows in blocks])
        else:
            found[group] = np.empty(0, np.int64), "holds elements of another shape than the sides of the cells"
    sides = Sides(cells, shape, list(elements.values()))
    found |= {group: sides.of_elements(index) for index, group in enumerate(elements)}
    taken = {group.key for group in named if group.dim == dim}
    for key, nodes in source.node_sets.items():
        # Exporters also list the nodes of each region, under the region's name.
        if key not in taken and not (key in regions and np.isin(cells[regions[key], : width + 1], nodes).all()):
            found[Group(key, (), dim)] = sides.of_nodes(nodes)
    return sides, found
