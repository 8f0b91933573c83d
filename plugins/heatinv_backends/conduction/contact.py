"""A Space in which the temperature may jump between regions and across films, made by doubling the nodes of another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from heatinv.plugin import InputError, Problem
from heatinv_backends.conduction.elements import Elements, Renumbered
from heatinv_backends.conduction.space import BaseSpace, Form, NodeAlgebra, Refactorise, Site, Solve, lies_in

# A probe's weight below this is rounding. Left in, it would put a point beside a contact on the contact.
_NO_WEIGHT = 1e-9


@dataclass(frozen=True, eq=False)
class Parts:
    """A Site made of the base's sites. Each comes with its `side`: the node that every base node is on that side."""

    parts: Sequence[tuple[Site, np.ndarray]]
    size: int

    @cached_property
    def nodes(self) -> np.ndarray:
        return np.unique(np.concatenate([side[site.nodes] for site, side in self.parts]))

    def matrix(self, form: Form, coefficient: np.ndarray) -> sparse.csr_array:
        return sum(self._renumbered(site.matrix(form, coefficient[side]), side) for site, side in self.parts)

    def slope(self, form: Form, field: np.ndarray) -> sparse.csr_array:
        return sum(self._renumbered(site.slope(form, field[side]), side) for site, side in self.parts)

    def elements(self) -> Sequence[Elements]:
        return [Renumbered(own, side[own.indices]) for site, side in self.parts for own in site.elements()]

    def _renumbered(self, matrix: sparse.csr_array, side: np.ndarray) -> sparse.csr_array:
        entries = matrix.tocoo()
        return sparse.csr_array((entries.data, (side[entries.row], side[entries.col])), (self.size, self.size))


@dataclass(frozen=True, eq=False)
class Joint:
    """A Site whose integrals act on the jump from its `partners` to its `nodes`: the integral of a [u] [v]."""

    near: Parts
    nodes: np.ndarray
    partners: np.ndarray

    @cached_property
    def _jump(self) -> sparse.csr_array:
        signs = np.repeat([1.0, -1.0], len(self.nodes))
        rows = np.tile(self.nodes, 2)
        columns = np.append(self.nodes, self.partners)
        return sparse.csr_array((signs, (rows, columns)), (self.near.size, self.near.size))

    def matrix(self, form: Form, coefficient: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(self._jump.T @ self.near.matrix(form, coefficient) @ self._jump)

    def slope(self, form: Form, field: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(self._jump.T @ self.near.slope(form, self._jump @ field))

    def elements(self) -> Sequence[Elements]:
        return self.near.elements()


class JointedSpace:
    """Its nodes are the base's, followed by the extra copies. `sides` gives each region's node for every base node.

    Where two regions in contact both touch a third without one, they share that line or point. The outer side
    of each film is one more copy of its boundary's nodes.
    """

    def __init__(self, problem: Problem, base: BaseSpace) -> None:
        self.base = base
        self.ranks = base.ranks
        self.solver_chosen = base.solver_chosen
        size = len(base.points)
        copies = _copies_used(problem, base)
        extra = copies.max(axis=1, initial=0)
        films = {}
        for name, boundary in problem.boundary.items():
            if boundary.surface_resistance is not None:
                nodes = base.face(name).nodes
                extra[nodes] += 1
                films[name] = np.zeros(size, int)
                films[name][nodes] = extra[nodes]
        first_extra = size + np.cumsum(extra) - extra

        def nodes_of(copy: np.ndarray) -> np.ndarray:
            return np.where(copy > 0, first_extra + copy - 1, np.arange(size))

        self.sides = {name: nodes_of(copy) for name, copy in zip(problem.region, copies.T, strict=True)}
        self._outer_sides = {name: nodes_of(copy) for name, copy in films.items()}
        self.points = np.vstack([base.points, np.repeat(base.points, extra, axis=0)])
        self._algebra = base.with_copies(extra)

    def region(self, name: str) -> Site:
        return Parts([(self.base.region(name), self.sides[name])], len(self.points))

    def face(self, *boundaries: str, region: str | None = None) -> Site:
        outer = [self._outer_sides[name] for name in boundaries if name in self._outer_sides]
        parts = [
            (self.base.face(*boundaries, region=name), outer[0] if outer else side)
            for name, side in self.sides.items()
            if region in (None, name)
        ]
        return Parts(parts, len(self.points))

    def interface(self, one: str, other: str) -> Joint:
        site = self.base.interface(one, other)
        near = Parts([(site, self.sides[one])], len(self.points))
        return Joint(near, nodes=self.sides[one][site.nodes], partners=self.sides[other][site.nodes])

    def film(self, boundary: str, region: str) -> Joint:
        """From the outer side of a boundary's film to a region under it."""
        site = self.base.face(boundary, region=region)
        outer = self._outer_sides[boundary]
        near = Parts([(site, outer)], len(self.points))
        return Joint(near, nodes=outer[site.nodes], partners=self.sides[region][site.nodes])

    def periodic_labels(self) -> Sequence[np.ndarray]:
        """Each side of a contact or a film is tied to the same side of its image."""
        found = []
        for labels in self.base.periodic_labels():
            sides = [(self.base.region(name).nodes, side) for name, side in self.sides.items()]
            sides += [(self.base.face(name).nodes, side) for name, side in self._outer_sides.items()]
            for nodes, side in sides:
                own = np.full(len(self.points), -1)
                own[side[nodes]] = labels[nodes]
                found.append(own)
        return found

    def probe(self, points: np.ndarray, names: Sequence[str], regions: Sequence[str | None]) -> sparse.csr_array:
        weights = self.base.probe(points, names, regions)
        weights.data[np.abs(weights.data) < _NO_WEIGHT] = 0
        weights.eliminate_zeros()
        entries = weights.tocoo()
        order = list(self.sides)
        sides = np.array(list(self.sides.values()))
        candidates = lies_in(self.base, order, weights)
        is_named = np.array([bool(region) for region in regions], bool)
        named = np.array([order.index(region) if region else 0 for region in regions], int)
        chosen = np.where(is_named, named, candidates.argmax(axis=1))
        nodes = sides[chosen[entries.row], entries.col]

        # A point is on a contact if another region that it lies in would use other nodes.
        differs = (sides[:, entries.col] != nodes) & candidates[entries.row].T
        on_contact = self.ranks.sum(np.bincount(entries.row, differs.any(axis=0), len(points))) > 0
        unclear = on_contact & ~is_named
        if unclear.any():
            name = names[int(np.argmax(unclear))]
            raise InputError(f"'{name}' lies on a contact; say which side with `region`", ("sensor",))
        for outer in self._outer_sides.values():
            is_off_face = outer[entries.col] == entries.col
            on_face = self.ranks.sum(np.bincount(entries.row, is_off_face, len(points))) == 0
            nodes = np.where(on_face[entries.row], outer[entries.col], nodes)
        return sparse.csr_array((entries.data, (entries.row, nodes)), (len(points), len(self.points)))

    def lift(
        self, dirichlet: np.ndarray, values: sparse.csr_array, fluxes: Mapping[str, sparse.csr_array]
    ) -> sparse.csr_array:
        return values

    @property
    def numbers(self) -> np.ndarray:
        return self._algebra.numbers

    def merged(self, masters: np.ndarray) -> tuple[NodeAlgebra, np.ndarray]:
        return self._algebra.merged(masters)

    def assembled(self, shares: np.ndarray) -> np.ndarray:
        return self._algebra.assembled(shares)

    def factorise(self, matrix: sparse.csr_array, dirichlet: np.ndarray) -> Solve:
        return self._algebra.factorise(matrix, dirichlet)

    def refactoriser(self, rows: np.ndarray, columns: np.ndarray, dirichlet: np.ndarray) -> Refactorise:
        return self._algebra.refactoriser(rows, columns, dirichlet)


def _copies_used(problem: Problem, base: BaseSpace) -> np.ndarray:
    """Base nodes by regions: which copy of the node the region uses, where 0 is the node itself.

    The regions at a node share a copy if a chain of perfect contacts joins them there.
    """
    names = list(problem.region)
    joined = np.ones((len(names), len(names)), bool)
    for name, contact in problem.contact.items():
        if not base.ranks.sum(len(base.interface(*contact.between).nodes)):
            raise InputError(
                "these regions share no face. In a mesh they must share their nodes there, as after gmsh's "
                "BooleanFragments",
                ("contact", name, "between"),
            )
        one, other = map(names.index, contact.between)
        joined[one, other] = joined[other, one] = False
    inside = np.zeros((len(base.points), len(names)), bool)
    for index, name in enumerate(names):
        inside[base.region(name).nodes, index] = True
    # Nodes among the same regions are split alike.
    copies = np.zeros(inside.shape, int)
    patterns, pattern_of_node = np.unique(inside, axis=0, return_inverse=True)
    for number, present in enumerate(patterns):
        _, groups = connected_components(joined[np.ix_(present, present)])
        copies[np.ix_(pattern_of_node == number, present)] = groups
    return copies
