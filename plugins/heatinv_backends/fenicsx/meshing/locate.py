"""Finds the one rank, cell and reference position of each sensor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from heatinv.plugin import InputError

from .cells import corners, side_corners
from .checks import position
from .domain import Domain
from .nearest import CURVED_REACH, argmin_by_group, near_pairs, project
from .surface import Surface

if TYPE_CHECKING:
    import dolfinx

_NO_CELL = np.iinfo(np.int64).max
_BOX_MARGIN = 1e-6  # of a straight cell's size, so that rounding leaves no point on a side outside the cell's box
_INSIDE = 1e-10  # of a cell's size: a gap below this is rounding, and the point is in the cell
_FARTHEST = 1e100  # metres; far enough for any body, and its square does not overflow
_MOST_NAMED = 5  # further sensors that one message names
_MILLIMETRES = 1000  # in a metre
_UNIT_SLACK = 1e-3  # of the body's size, by which a converted position may miss its box and still suggest a unit
_FAR_OFF = 5  # times the body's reach from the origin; a nearer position is more likely a slip than a wrong unit


@dataclass(frozen=True, eq=False)
class Located:
    """The points that this rank owns."""

    index: np.ndarray  # which of the points, ascending
    cells: np.ndarray  # their local cells
    reference: np.ndarray  # their coordinates in the reference cell
    moved: np.ndarray  # how far each was moved to lie on the mesh, in metres

    def take(self, chosen: np.ndarray) -> "Located":
        return Located(self.index[chosen], self.cells[chosen], self.reference[chosen], self.moved[chosen])

    def joined(self, other: "Located") -> "Located":
        return Located(
            np.concatenate([self.index, other.index]),
            np.concatenate([self.cells, other.cells]),
            np.concatenate([self.reference, other.reference]),
            np.concatenate([self.moved, other.moved]),
        )


class _OuterFacets(NamedTuple):
    """Facets on the surface of the body, a row for each."""

    nodes: np.ndarray  # the positions of its cell's nodes
    numbers: np.ndarray  # those nodes' numbers in the whole mesh
    side: np.ndarray  # which side of its cell it is
    original: np.ndarray  # its cell's place in the mesh file
    cell: np.ndarray  # its cell's index on the owning rank
    owner: np.ndarray  # that rank


def locate(domain: Domain, points: np.ndarray, names: Sequence[str]) -> Located:
    """Give each point one owner. Collective, with the same points on every rank.

    Of several cells that share a point, the first in the mesh file takes it, on any number of ranks.
    """
    mesh = domain.mesh
    dim = mesh.geometry.dim
    points = _checked(points, names, dim)
    nodes = mesh.geometry.x[:, :dim][mesh.geometry.dofmaps[0]]
    original = np.asarray(mesh.topology.original_cell_index)

    with domain.ranks.together():
        found = _in_own_cells(mesh, nodes, points)
    claim = np.full(len(points), _NO_CELL)
    claim[found.index] = original[found.cells]
    winner = np.min(domain.ranks.gather(claim), axis=0)
    found = found.take(claim[found.index] == winner[found.index])

    missing = np.flatnonzero(winner == _NO_CELL)
    if len(missing):
        snapped = _snap(domain, nodes, points[missing], [names[i] for i in missing.tolist()])
        found = found.joined(replace(snapped, index=missing[snapped.index]))
    found = found.take(np.argsort(found.index))
    return replace(found, cells=found.cells.astype(np.int32))


def _checked(points: np.ndarray, names: Sequence[str], dim: int) -> np.ndarray:
    points = np.asarray(points, dtype=float)
    if not len(points):
        return np.empty((0, dim))
    if points.shape != (len(names), dim):
        coordinates = "coordinate" if dim == 1 else "coordinates"
        raise InputError(f"the mesh is {dim}D, so each sensor's `at` needs {dim} {coordinates}.")
    sound = (np.abs(points) < _FARTHEST).all(axis=1)
    if not sound.all():
        first = int(np.argmin(sound))
        raise InputError(f"sensor '{names[first]}' is at {position(points[first])}, which is no position.")
    return points


def _in_own_cells(mesh: "dolfinx.mesh.Mesh", nodes: np.ndarray, points: np.ndarray) -> Located:
    """The points that lie in this rank's cells, each in the cell that comes first in the mesh file."""
    shape = mesh.topology.cell_type.name
    degree = mesh.geometry.cmaps[0].degree
    original = np.asarray(mesh.topology.original_cell_index)
    low = nodes.min(axis=1)
    high = nodes.max(axis=1)
    size = (high - low).max(axis=1, keepdims=True)
    margin = CURVED_REACH * (high - low) if degree > 1 else _BOX_MARGIN * size

    index, cells = near_pairs(points, low - margin, high + margin)
    whole_cell = np.arange(len(corners(shape)))
    reference, gap = project(shape, degree, nodes[cells], points[index], whole_cell)
    inside = np.flatnonzero(np.linalg.norm(gap, axis=1) <= _INSIDE * size[cells, 0])
    best = inside[argmin_by_group(index[inside], original[cells[inside]])]
    return Located(index[best], cells[best], reference[best], np.zeros(len(best)))


def _snap(domain: Domain, nodes: np.ndarray, points: np.ndarray, names: Sequence[str]) -> Located:
    """Put points that are in no cell on the surface, or refuse them. Gives this rank's share."""
    mesh = domain.mesh
    ranks = domain.ranks
    # Whether a face is curved shows only in its neighbours, which other ranks may hold.
    shares = ranks.comm.gather(_own_outer_facets(domain, nodes))

    def snap_all() -> tuple[Located, np.ndarray]:
        facets = _in_file_order(shares)
        degree = mesh.geometry.cmaps[0].degree
        surface = Surface(mesh.topology.cell_type.name, degree, facets.nodes, facets.numbers, facets.side)
        index, facet, reference, moved = surface.snap(points)
        outside = np.setdiff1d(np.arange(len(points)), index)
        if len(outside):
            raise InputError(_outside_message(surface, points[outside], [names[i] for i in outside], domain.scale))
        return Located(index, facets.cell[facet], reference, moved), facets.owner[facet]

    snapped, owner = ranks.from_first(snap_all)
    return snapped.take(owner == ranks.rank)


def _own_outer_facets(domain: Domain, nodes: np.ndarray) -> _OuterFacets:
    import dolfinx

    topology = domain.mesh.topology
    geometry = domain.mesh.geometry
    facet_of_side = topology.connectivity(topology.dim, topology.dim - 1).array
    outer = np.isin(facet_of_side, dolfinx.mesh.exterior_facet_indices(topology))
    cells, side = np.divmod(np.flatnonzero(outer), len(side_corners(topology.cell_type.name)))
    return _OuterFacets(
        nodes=nodes[cells],
        numbers=np.asarray(geometry.input_global_indices)[geometry.dofmaps[0][cells]],
        side=side,
        original=np.asarray(topology.original_cell_index)[cells],
        cell=cells,
        owner=np.full(len(cells), domain.ranks.rank),
    )


def _in_file_order(shares: list[_OuterFacets]) -> _OuterFacets:
    """All ranks' facets, in an order that does not depend on the number of ranks."""
    joined = _OuterFacets(*(np.concatenate(column) for column in zip(*shares, strict=True)))
    order = np.lexsort((joined.side, joined.original))
    return _OuterFacets(*(column[order] for column in joined))


def _outside_message(surface: Surface, points: np.ndarray, names: Sequence[str], scale: float) -> str:
    spans = zip("xyz", surface.low, surface.high, strict=False)
    extent = ", ".join(f"{axis} from {low:.6g} to {high:.6g}" for axis, low, high in spans)
    message = (
        f"sensor '{names[0]}' at {position(points[0])} is {surface.distance(points[0]):.3g} m outside the body, "
        f"which spans {extent} m."
    )
    others = names[1:]
    if others:
        listed = ", ".join(others[:_MOST_NAMED])
        if len(others) > _MOST_NAMED:
            listed += f" and {len(others) - _MOST_NAMED} more"
        message += f" Also outside: {listed}."
    return f"{message} {_remedy(surface, points, scale)}"


def _remedy(surface: Surface, points: np.ndarray, scale: float) -> str:
    """What to do about points outside the body. The usual cause is a mesh or a position in millimetres."""
    slack = _UNIT_SLACK * (surface.high - surface.low).max()

    def in_box(candidates: np.ndarray) -> bool:
        return bool(((candidates >= surface.low - slack) & (candidates <= surface.high + slack)).all())

    reach = np.abs(points).max()
    if in_box(points * _MILLIMETRES) and reach > 0:
        return f"The mesh looks to be in millimetres: if so, set `scale = {scale / _MILLIMETRES:g}` in [geometry]."
    if in_box(points / _MILLIMETRES) and reach > _FAR_OFF * np.abs([surface.low, surface.high]).max():
        return "The position looks to be in millimetres: `at` is in metres, whatever the `scale`."
    return "Correct its position, which is in metres."
