"""A Space in which the temperature may jump between regions, made by doubling the nodes of another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from heatinv.plugin import InputError, Problem
from heatinv_backends.conduction.space import BaseSpace, Form, Refactorise, Site, Solve, holders


@dataclass(frozen=True, eq=False)
class Parts:
    """A Site made of the base's sites, each with the node that every base node is on its side."""

    parts: Sequence[tuple[Site, np.ndarray]]
    size: int

    @cached_property
    def nodes(self) -> np.ndarray:
        return np.unique(np.concatenate([side[site.nodes] for site, side in self.parts]))

    def matrix(self, form: Form, coefficient: np.ndarray) -> sparse.csr_array:
        return sum(self._moved(site.matrix(form, coefficient[side]), side) for site, side in self.parts)

    def slope(self, form: Form, field: np.ndarray) -> sparse.csr_array:
        return sum(self._moved(site.slope(form, field[side]), side) for site, side in self.parts)

    def _moved(self, matrix: sparse.csr_array, side: np.ndarray) -> sparse.csr_array:
        entries = matrix.tocoo()
        return sparse.csr_array((entries.data, (side[entries.row], side[entries.col])), (self.size, self.size))


@dataclass(frozen=True, eq=False)
class Joint:
    """A Site whose integrals act on the jump from its `partners` to its `nodes`."""

    near: Parts
    nodes: np.ndarray
    partners: np.ndarray

    @cached_property
    def _jump(self) -> sparse.csr_array:
        signs, rows = np.repeat([1.0, -1.0], len(self.nodes)), np.tile(self.nodes, 2)
        return sparse.csr_array((signs, (rows, np.append(self.nodes, self.partners))), (self.near.size,) * 2)

    def matrix(self, form: Form, coefficient: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(self._jump.T @ self.near.matrix(form, coefficient) @ self._jump)

    def slope(self, form: Form, field: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array(self._jump.T @ self.near.slope(form, self._jump @ field))


class JointedSpace:
    """Where two regions in contact both touch a third without one, they share that line or point."""

    def __init__(self, problem: Problem, base: BaseSpace) -> None:
        self.base, self.ranks, self._problem = base, base.ranks, problem
        names, size = list(problem.region), len(base.points)
        joined = np.ones((len(names), len(names)), bool)
        for name, contact in problem.contact.items():
            one, other = map(names.index, contact.between)
            if not self.ranks.sum(len(base.interface(*contact.between).nodes)):
                raise InputError(
                    "these regions share no face. In a mesh they must share their nodes there, as after gmsh's "
                    "BooleanFragments",
                    ("contact", name, "between"),
                )
            joined[one, other] = joined[other, one] = False
        inside = np.zeros((size, len(names)), bool)
        for index, name in enumerate(names):
            inside[base.region(name).nodes, index] = True
        # Which copy of each node each region uses. Nodes among the same regions are split alike.
        copies = np.zeros(inside.shape, int)
        patterns, pattern = np.unique(inside, axis=0, return_inverse=True)
        for number, present in enumerate(patterns):
            copies[np.ix_(pattern == number, present)] = connected_components(joined[np.ix_(present, present)])[1]
        extra = copies.max(axis=1, initial=0)
        firsts = size + np.cumsum(extra) - extra - 1
        self.sides = {
            name: np.where(own > 0, firsts + own, np.arange(size)) for name, own in zip(names, copies.T, strict=True)
        }
        self.points = np.vstack([base.points, np.repeat(base.points, extra, axis=0)])
        self._algebra, self.solver_chosen = base.with_copies(extra), base.solver_chosen

    def region(self, name: str) -> Site:
        return Parts([(self.base.region(name), self.sides[name])], len(self.points))

    def face(self, *boundaries: str, region: str | None = None) -> Site:
        parts = [
            (self.base.face(*boundaries, region=name), side)
            for name, side in self.sides.items()
            if region in (None, name)
        ]
        return Parts(parts, len(self.points))

    def interface(self, one: str, other: str) -> Joint:
        site = self.base.interface(one, other)
        return Joint(
            Parts([(site, self.sides[one])], len(self.points)),
            self.sides[one][site.nodes],
            self.sides[other][site.nodes],
        )

    def probe(self, points: np.ndarray, names: Sequence[str], regions: Sequence[str | None]) -> sparse.csr_array:
        weights = self.base.probe(points, names, regions)
        weights.data[np.abs(weights.data) < 1e-9] = 0
        weights.eliminate_zeros()
        candidates, entries = holders(self.base, list(self.sides), weights), weights.tocoo()
        sides = np.array(list(self.sides.values()))
        asked = np.array([list(self.sides).index(region) if region else -1 for region in regions], int)
        chosen = np.where(asked < 0, candidates.argmax(axis=1), asked)
        differs = (sides[:, entries.col] != sides[chosen[entries.row], entries.col]) & candidates[entries.row].T
        unclear = (self.ranks.sum(np.bincount(entries.row, differs.any(axis=0), len(points))) > 0) & (asked < 0)
        if unclear.any():
            raise InputError(
                f"'{names[int(np.argmax(unclear))]}' lies on a contact; say which side with `region`", ("sensor",)
            )
        return sparse.csr_array(
            (entries.data, (entries.row, sides[chosen[entries.row], entries.col])), (len(points), len(self.points))
        )

    def lift(
        self, held: np.ndarray, values: sparse.csr_array, fluxes: Mapping[str, sparse.csr_array]
    ) -> sparse.csr_array:
        return values

    def assembled(self, shares: np.ndarray) -> np.ndarray:
        return self._algebra.assembled(shares)

    def factorise(self, matrix: sparse.csr_array, held: np.ndarray) -> Solve:
        return self._algebra.factorise(matrix, held)

    def refactoriser(self, rows: np.ndarray, columns: np.ndarray, held: np.ndarray) -> Refactorise:
        return self._algebra.refactoriser(rows, columns, held)
