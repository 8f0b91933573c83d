"""What a discretisation provides.

Under MPI a rank holds the nodes of its own cells. A field has the same value on every rank that holds a node;
matrices and loads are each rank's unassembled share. So any product of them is a local one, summed over ranks.

`dirichlet` is always a mask of the nodes whose temperature is prescribed.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, Protocol, runtime_checkable

import numpy as np
from scipy import sparse

from heatinv.plugin import Ranks
from heatinv_backends.conduction.elements import Elements

type Form = Literal["mass", "stiffness"]
type Solve = Callable[[np.ndarray], np.ndarray]
type Refactorise = Callable[[np.ndarray], Solve]

# A point is in a region if all its weights but this share, which is rounding, lie on that region's nodes.
_ROUNDING = 1e-8
MANY_LOADS = 64  # more than these take less time in `SolvesBetween.between` than as fields


@runtime_checkable
class SolvesBetween(Protocol):
    """A Solve that can also do without the fields."""

    def between(self, left: sparse.csr_array, right: sparse.csr_array) -> np.ndarray:
        """This rank's share of leftᵀ A⁻¹ right, for two sets of loads, each as nodes by loads."""


class Site(Protocol):
    """A region, or a part of the surface."""

    @property
    def nodes(self) -> np.ndarray: ...

    def matrix(self, form: Form, coefficient: np.ndarray) -> sparse.csr_array:
        """The integral of a u v ("mass"), or of a ∇u·∇v ("stiffness"), for a coefficient a given at all nodes."""

    def slope(self, form: Form, field: np.ndarray) -> sparse.csr_array:
        """The derivative of matrix(form, a) @ field with respect to a."""

    def elements(self) -> Sequence[Elements]:
        """What it is made of, for any other integral."""


class NodeAlgebra(Protocol):
    @property
    def numbers(self) -> np.ndarray:
        """Each node's number among those of all ranks."""

    def merged(self, masters: np.ndarray, /) -> tuple["NodeAlgebra", np.ndarray]:
        """The algebra in which each node is one with its master, given by number; and each node's index there."""

    def assembled(self, shares: np.ndarray, /) -> np.ndarray:
        """Each node's sum of the ranks' shares."""

    def factorise(self, matrix: sparse.csr_array, dirichlet: np.ndarray, /) -> Solve:
        """A solver, for a symmetric matrix, from columns of loads to fields that are zero at the Dirichlet nodes."""

    def refactoriser(self, rows: np.ndarray, columns: np.ndarray, dirichlet: np.ndarray, /) -> Refactorise:
        """The same for any matrices with entries at these places. A new factorisation ends the last one."""


class Space(NodeAlgebra, Protocol):
    """The nodes of a discretised body, its integrals, and a solver."""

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

    def periodic_labels(self) -> Sequence[np.ndarray]:
        """Labellings in each of which a node on a periodic face has the label of its images, and any other has −1."""

    def probe(self, points: np.ndarray, names: Sequence[str], regions: Sequence[str | None]) -> sparse.csr_array:
        """Rows that give a field's value at each point. `names` are for errors, and `regions` pick a contact's side."""

    def lift(
        self, dirichlet: np.ndarray, values: sparse.csr_array, fluxes: Mapping[str, sparse.csr_array], /
    ) -> sparse.csr_array:
        """For each load column, a field that has `values` at the Dirichlet nodes; `fluxes` are those of each face."""


class BaseSpace(Space, Protocol):
    """What a backend makes: a Space in which the temperature is continuous."""

    def with_copies(self, extra: np.ndarray) -> NodeAlgebra:
        """The algebra on these nodes followed by `extra` copies of each."""


def node_measures(space: Space, site: Site) -> np.ndarray:
    """This rank's share of each node's area, or volume, in a site. With a field, these weights give its integral."""
    return site.matrix("mass", np.ones(len(space.points))).sum(axis=0)


def measure(space: Space, site: Site) -> float:
    """The area of a face, or the volume of a region."""
    return float(space.ranks.sum(node_measures(space, site).sum()))


def lies_in(space: Space, regions: Sequence[str], probe: sparse.csr_array) -> np.ndarray:
    """Rows of a probe by regions: whether the row's point lies in the region. One on an interface lies in both."""
    local = [abs(probe)[:, space.region(name).nodes].sum(axis=1) for name in regions]
    shares = space.ranks.sum(np.column_stack(local))
    return shares > (1 - _ROUNDING) * shares.max(axis=1, keepdims=True)


def coordinates(points: np.ndarray) -> dict[str, np.ndarray]:
    """Points, with the dimensions last, as the arguments x, y and z of a quantity. Their other axes are reversed."""
    return dict(zip("xyz", points.T, strict=False))


def scouts(points: np.ndarray, count: int, ranks: Ranks) -> np.ndarray:
    """A sample of about `count` of each rank's points, the same on every rank."""
    stride = max(1, len(points) // count)
    return np.vstack(ranks.gather(points[::stride]))
