"""Splits mixed cells, prisms and pyramids into triangles or tetrahedra, since DOLFINx takes one type of cell.

Each quadrilateral face is cut through its lowest-numbered corner, so two neighbours cut it alike. Each solid cell is
then the cone from its lowest-numbered corner over the faces that do not touch it.
"""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from heatinv.plugin import InputError

from .cells import SHAPES, corner_nodes, matching_nodes, row_ids, vtk_layout, vtk_midpoints
from .checks import position
from .source import Block, Source

# The corners of each face, anticlockwise from outside.
_FACES: dict[str, list[tuple[int, ...]]] = {
    "hexahedron": [(0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
    "prism": [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "pyramid": [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "tetrahedron": [(0, 2, 1), (0, 1, 3), (1, 2, 3), (2, 0, 3)],
    "quadrilateral": [(0, 1, 2, 3)],
    "triangle": [(0, 1, 2)],
    "interval": [(0, 1)],
}
_SIMPLICES = {1: "interval", 2: "triangle", 3: "tetrahedron"}
_SECOND_ORDER_NODES = {
    "interval": (3,),
    "triangle": (6,),
    "quadrilateral": (8, 9),
    "tetrahedron": (10,),
    "hexahedron": (20, 27),
    "prism": (15, 18),
    "pyramid": (13, 14),
}


class _Pieces(NamedTuple):
    """The simplices of one block."""

    parents: np.ndarray  # the element that each comes from
    columns: np.ndarray  # its corners, as columns of the block
    corners: np.ndarray  # the same, as nodes


def of_one_type(source: Source, dim: int) -> Source:
    """The source itself if DOLFINx can take its cells of dimension `dim`, and else the same body in simplices."""
    body = {index: block for index, block in enumerate(source.blocks) if block.dim == dim and len(block.nodes)}
    for block in body.values():
        if block.shape not in _FACES:
            raise InputError(f"the mesh has {block.shape} cells, which cannot be used. Mesh with standard cells.")
    kinds = {(block.shape, block.nodes.shape[1]) for block in body.values()}
    if len(kinds) == 1 and all(block.shape in SHAPES and not _has_collapsed(block) for block in body.values()):
        return source

    pieces = {
        index: _split(block, source.points, is_body=index in body)
        for index, block in enumerate(source.blocks)
        if block.shape in _FACES and block.dim >= dim - 1 and len(block.nodes)
    }
    nodes = {index: own.corners for index, own in pieces.items()}
    points = source.points
    for index in body:
        _check_signs(points, pieces[index])
    if any(map(_is_curved, body.values())):
        points, curved = _with_midpoints(points, body, pieces)
        nodes |= curved

    blocks = list(source.blocks)
    for index, own in nodes.items():
        shape = _SIMPLICES[blocks[index].dim]
        blocks[index] = Block(shape, own, vtk_layout(shape, own.shape[1]))
    sets = []
    for one in source.sets:
        rows = dict(one.rows)
        for index in rows.keys() & pieces.keys():
            rows[index] = np.flatnonzero(np.isin(pieces[index].parents, rows[index]))
        sets.append(replace(one, rows=rows))
    return replace(source, points=points, blocks=blocks, sets=sets)


def _repeats_a_node(corners: np.ndarray) -> np.ndarray:
    return (np.diff(np.sort(corners, axis=1), axis=1) == 0).any(axis=1)


def _has_collapsed(block: Block) -> bool:
    """Abaqus and Nastran let a brick or a quadrilateral repeat its nodes, to stand for a wedge or a triangle."""
    return block.shape not in _SIMPLICES.values() and bool(_repeats_a_node(corner_nodes(block)).any())


def _is_curved(block: Block) -> bool:
    return block.nodes.shape[1] > corner_nodes(block).shape[1]


def _split(block: Block, points: np.ndarray, *, is_body: bool) -> _Pieces:
    corners = corner_nodes(block)
    elements = np.arange(len(corners))
    if block.shape in _SIMPLICES.values():
        return _Pieces(elements, np.broadcast_to(np.arange(corners.shape[1]), corners.shape), corners)
    if block.shape == "quadrilateral":
        # A cell's diagonal concerns no neighbour, and only the one from a re-entrant corner lies inside it.
        start = _widest_corner(points[corners]) if is_body else corners.argmin(axis=1)
        simplices = _halves((0, 1, 2, 3), start)
    else:
        apex = corners.argmin(axis=1)
        simplices = []
        for face in _FACES[block.shape]:
            face_nodes = corners[:, face]
            if len(face) == 3:
                triangles = [np.broadcast_to(face, face_nodes.shape)]
            else:
                triangles = _halves(face, face_nodes.argmin(axis=1))
            # A face that touches the apex gives pieces with a repeated node, which are dropped below.
            simplices += [np.column_stack([apex, triangle]) for triangle in triangles]
    parents = np.tile(elements, len(simplices))
    columns = np.vstack(simplices)
    nodes = corners[parents[:, None], columns]
    kept = ~_repeats_a_node(nodes)
    return _Pieces(parents[kept], columns[kept], nodes[kept])


def _halves(face: tuple[int, ...], start: np.ndarray) -> list[np.ndarray]:
    """The two triangles of each element's face, cut through the face's corner number `start`."""
    return [np.array(face)[(start[:, None] + steps) % 4] for steps in ([0, 1, 2], [0, 2, 3])]


def _widest_corner(corners: np.ndarray) -> np.ndarray:
    """The corner of each plane quadrilateral that has the largest inner angle."""
    z = corners[..., 0] + 1j * corners[..., 1]
    ahead = np.roll(z, -1, axis=1) - z
    turns = np.angle(ahead * np.roll(ahead, 1, axis=1).conj())
    return (turns * np.sign(turns.sum(axis=1, keepdims=True))).argmin(axis=1)


def _check_signs(points: np.ndarray, pieces: _Pieces) -> None:
    """The pieces of a sound cell all turn the same way. Otherwise they would overlap."""
    dim = pieces.corners.shape[1] - 1
    if points.shape[1] < dim:
        return
    corners = points[pieces.corners][..., :dim]
    signs = np.sign(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    folded = np.intersect1d(pieces.parents[signs > 0], pieces.parents[signs < 0])
    if len(folded):
        centre = corners[pieces.parents == folded[0]].mean(axis=(0, 1))
        raise InputError(f"the cell near {position(centre)} is folded, or too twisted to split. Mesh again there.")


def _with_midpoints(
    points: np.ndarray, body: dict[int, Block], pieces: dict[int, _Pieces]
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """The points, and the nodes of each block's pieces, with a new node on every edge where the old cells put it."""
    order = sorted(body, key=lambda index: _is_curved(body[index]))  # on a shared edge the curved cell, the last, wins
    ends = []
    middles = []
    for index in order:
        block = body[index]
        own = pieces[index]
        weights = _midpoint_weights(block)
        edges = np.array(vtk_midpoints(_SIMPLICES[block.dim]))
        columns = own.columns[:, edges]
        ends.append(own.corners[:, edges].reshape(-1, 2))
        found = weights[columns[..., 0], columns[..., 1]] @ points[block.nodes[own.parents]]
        middles.append(found.reshape(-1, points.shape[1]))
    ids = row_ids(np.vstack(ends))
    added = np.empty((ids.max() + 1, points.shape[1]))
    nodes = {}
    splits = np.cumsum([len(own) for own in ends])[:-1]
    for index, own_ids, own_middles in zip(order, np.split(ids, splits), middles, strict=True):
        added[own_ids] = own_middles
        corners = pieces[index].corners
        nodes[index] = np.hstack([corners, len(points) + own_ids.reshape(len(corners), -1)])
    return np.vstack([points, added]), nodes


def _midpoint_weights(block: Block) -> np.ndarray:
    """W[i, j], the weights of an element's nodes that give the point halfway from its corner i to its corner j."""
    count = corner_nodes(block).shape[1]
    unit = np.eye(block.nodes.shape[1])
    weights = (unit[:count, None] + unit[None, :count]) / 2
    if not _is_curved(block):
        return weights
    if block.layout is None or len(unit) not in _SECOND_ORDER_NODES[block.shape]:
        raise InputError(
            f"{block.shape} cells of {len(unit)} nodes cannot be split into triangles or tetrahedra, as this mesh "
            "needs. Mesh with cells of first or second order."
        )
    halfway = (block.layout[:count, None] + block.layout[None, :count]) / 2
    nodes = matching_nodes(block.layout, halfway.reshape(count * count, -1)).reshape(count, count)
    faces = _FACES[block.shape]
    edges = {frozenset(pair) for face in faces for pair in zip(face, face[1:] + face[:1], strict=True)}
    for i, j in combinations(range(count), 2):
        if nodes[i, j] >= 0:
            weights[i, j] = weights[j, i] = unit[nodes[i, j]]
            continue
        # A serendipity face's centre is ½ Σ edge nodes − ¼ Σ corners. Such a brick's has ¼ in place of ½.
        around = next((set(face) for face in faces if i in face and j in face), set(range(count)))
        edge_nodes = [nodes[tuple(edge)] for edge in edges if edge <= around]
        edge_share = 1 / 2 if len(around) == 4 else 1 / 4
        weights[i, j] = weights[j, i] = edge_share * unit[edge_nodes].sum(axis=0) - unit[list(around)].sum(axis=0) / 4
    return weights
