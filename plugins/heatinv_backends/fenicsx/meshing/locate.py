"""Finds the one rank, cell and reference position of each sensor."""

from collections.abc import Sequence
from dataclasses import dataclass

import dolfinx
import numpy as np

from heatinv.plugin import InputError

from .cells import corners, entities
from .checks import position
from .domain import Domain
from .nearest import least, near_pairs, project
from .surface import Surface

_NOWHERE = np.iinfo(np.int64).max


@dataclass(frozen=True, eq=False)
class Located:
    """The points that this rank owns."""

    index: np.ndarray  # which of the points, ascending
    cells: np.ndarray  # their local cells
    reference: np.ndarray  # their coordinates in the reference cell
    moved: np.ndarray  # how far each was moved to lie on the mesh, in metres


def locate(domain: Domain, points: np.ndarray, names: Sequence[str]) -> Located:
    """Give each point one owner. Collective, with the same points on every rank.

    Of several cells that share a point, the first in the mesh file takes it, on any number of ranks.
    """
    mesh, ranks = domain.mesh, domain.ranks
    dim = mesh.geometry.dim
    points = _checked(points, names, dim)
    shape, degree = mesh.topology.cell_type.name, mesh.geometry.cmaps[0].degree
    nodes = mesh.geometry.x[:, :dim][mesh.geometry.dofmaps[0]]
    original = np.asarray(mesh.topology.original_cell_index)

    with ranks.together():
        low, high = nodes.min(axis=1), nodes.max(axis=1)
        size = (high - low).max(axis=1, keepdims=True)
        margin = 0.25 * (high - low) if degree > 1 else 1e-6 * size  # curved cells reach beyond their nodes
        index, cells = near_pairs(points, low - margin, high + margin)
        reference, gap = project(shape, degree, nodes[cells], points[index], np.arange(len(corners(shape))))
        inside = np.flatnonzero(np.linalg.norm(gap, axis=1) <= 1e-10 * size[cells, 0])
        best = inside[least(index[inside], original[cells[inside]])]
    claim = np.full(len(points), _NOWHERE)
    claim[index[best]] = original[cells[best]]
    winner = np.min(ranks.gather(claim), axis=0)
    best = best[claim[index[best]] == winner[index[best]]]
    found = [index[best], cells[best], reference[best], np.zeros(len(best))]

    if len(missing := np.flatnonzero(winner == _NOWHERE)):
        snapped = _snap(domain, nodes, points[missing], [names[i] for i in missing.tolist()])
        snapped[0] = missing[snapped[0]]
        found = [np.concatenate(pair) for pair in zip(found, snapped, strict=True)]
    order = np.argsort(found[0])
    return Located(found[0][order], found[1][order].astype(np.int32), found[2][order], found[3][order])


def _checked(points: np.ndarray, names: Sequence[str], dim: int) -> np.ndarray:
    points = np.asarray(points, dtype=float)
    if not len(points):
        return np.empty((0, dim))
    if points.shape != (len(names), dim):
        raise InputError(f"the mesh is {dim}D, so each sensor's `at` needs {dim} coordinate{'s' * (dim > 1)}.")
    if len(wild := np.flatnonzero(~(np.abs(points) < 1e100).all(axis=1))):
        raise InputError(f"sensor '{names[wild[0]]}' is at {position(points[wild[0]])}, which is no position.")
    return points


def _snap(domain: Domain, nodes: np.ndarray, points: np.ndarray, names: Sequence[str]) -> list[np.ndarray]:
    """Put points that are in no cell on the surface, or refuse them. Gives this rank's share, as in Located."""
    mesh, ranks = domain.mesh, domain.ranks
    topology, geometry = mesh.topology, mesh.geometry
    shape = topology.cell_type.name
    outer = np.isin(
        topology.connectivity(topology.dim, topology.dim - 1).array, dolfinx.mesh.exterior_facet_indices(topology)
    )
    cells, side = np.divmod(np.flatnonzero(outer), len(entities(shape, -2)))
    numbers = np.asarray(geometry.input_global_indices)[geometry.dofmaps[0][cells]]
    original = np.asarray(topology.original_cell_index)[cells]
    # Whether a face is curved shows only in its neighbours, which other ranks may hold.
    shares = ranks.comm.gather((nodes[cells], numbers, side, original, cells, np.full(len(cells), ranks.rank)))

    def decide() -> list[np.ndarray]:
        joined = [np.concatenate(part) for part in zip(*shares, strict=True)]
        order = np.lexsort((joined[2], joined[3]))
        nodes, numbers, side, _, cells, owner = (part[order] for part in joined)
        surface = Surface(shape, geometry.cmaps[0].degree, nodes, numbers, side)
        index, facet, reference, moved = surface.snap(points)
        if len(outside := np.setdiff1d(np.arange(len(points)), index)):
            raise InputError(_outside(surface, points[outside], [names[i] for i in outside], domain.scale))
        return [owner[facet], index, cells[facet], reference, moved]

    owner, *found = ranks.from_first(decide)
    return [part[owner == ranks.rank] for part in found]


def _outside(surface: Surface, points: np.ndarray, names: Sequence[str], scale: float) -> str:
    low, high = surface.low, surface.high
    extent = ", ".join(f"{axis} from {a:.6g} to {b:.6g}" for axis, a, b in zip("xyz", low, high, strict=False))
    message = (
        f"sensor '{names[0]}' at {position(points[0])} is {surface.distance(points[0]):.3g} m outside the body, "
        f"which spans {extent} m."
    )
    if len(names) > 1:
        message += f" Also outside: {', '.join(names[1:6])}{f' and {len(names) - 6} more' * (len(names) > 6)}."
    size = (high - low).max()

    def within(candidates: np.ndarray) -> bool:
        return bool(((candidates >= low - 1e-3 * size) & (candidates <= high + 1e-3 * size)).all())

    if within(points * 1000) and np.abs(points).max() > 0:
        return f"{message} The mesh looks to be in millimetres: if so, set `scale = {scale / 1000:g}` in [geometry]."
    if within(points / 1000) and np.abs(points).max() > 5 * np.abs([low, high]).max():
        return f"{message} The position looks to be in millimetres: `at` is in metres, whatever the `scale`."
    return f"{message} Correct its position, which is in metres."
