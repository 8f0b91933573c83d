"""What a discretisation provides.

Under MPI a rank holds the nodes of its own cells. A field has the same value on every rank that holds a node;
matrices and loads are each rank's unassembled share. So any product of them is a local one, summed over ranks.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, Protocol

import numpy as np
from scipy import sparse

from heatinv.plugin import Ranks

type Form = Literal["mass", "stiffness"]
type Solve = Callable[[np.ndarray], np.ndarray]
type Refactorise = Callable[[np.ndarray], Solve]


class Site(Protocol):
    """A region, or a part of the surface."""

    @property
    def nodes(self) -> np.ndarray: ...

    def matrix(self, form: Form, coefficient: np.ndarray) -> sparse.csr_array:
        """The integral of a u v, or of a ∇u·∇v, for a coefficient a given at all nodes."""

    def slope(self, form: Form, field: np.ndarray) -> sparse.csr_array:
        """The derivative of matrix(form, a) @ field with respect to a."""


class NodeAlgebra(Protocol):
    def assembled(self, shares: np.ndarray) -> np.ndarray:
        """Each node's sum of the ranks' shares."""

    def factorise(self, matrix: sparse.csr_array, held: np.ndarray) -> Solve:
        """A solver, for a symmetric matrix, from columns of loads to fields that are zero at the `held` nodes."""

    def refactoriser(self, rows: np.ndarray, columns: np.ndarray, held: np.ndarray) -> Refactorise:
        """The same for any matrices with entries at these places. A new factorisation ends the last one."""


class Space(NodeAlgebra, Protocol):
    @property
    def ranks(self) -> Ranks: ...

    @property
    def points(self) -> np.ndarray:
        """Nodes by the body's dimensions."""

    @property
    def solver_chosen(self) -> bool:
        """Whether the user has set the solver's options, so that no other may stand in for it."""

    def region(self, name: str) -> Site: ...

    def face(self, *boundaries: str, region: str | None = None) -> Site:
        """The surface that belongs to all of `boundaries`, and to `region` if one is named."""

    def interface(self, one: str, other: str) -> Site:
        """Where two regions touch."""

    def probe(self, points: np.ndarray, names: Sequence[str], regions: Sequence[str | None]) -> sparse.csr_array:
        """Rows that give a field's value at each point. `names` are for errors, and `regions` pick a contact's side."""

    def lift(
        self, held: np.ndarray, values: sparse.csr_array, fluxes: Mapping[str, sparse.csr_array]
    ) -> sparse.csr_array:
        """For each load column, a field that has `values` at the `held` nodes; `fluxes` are those of each face."""


class BaseSpace(Space, Protocol):
    """What a backend makes: a Space in which the temperature is continuous."""

    def with_copies(self, extra: np.ndarray) -> NodeAlgebra:
        """The algebra on these nodes followed by `extra` copies of each."""


def holders(space: Space, regions: Sequence[str], weights: sparse.csr_array) -> np.ndarray:
    """For each row of a probe, which of the regions its point lies in."""
    shares = space.ranks.sum(
        np.column_stack([abs(weights)[:, space.region(name).nodes].sum(axis=1) for name in regions])
    )
    return shares > (1 - 1e-8) * shares.max(axis=1, keepdims=True)


def coordinates(points: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip("xyz", points.T, strict=False))


def scouts(points: np.ndarray, count: int, ranks: Ranks) -> np.ndarray:
    """About `count` of each rank's points, on every rank."""
    return np.vstack(ranks.gather(points[:: max(1, len(points) // count)]))
