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


class Site(Protocol):
    """A region, or a part of the surface."""

    @property
    def nodes(self) -> np.ndarray: ...

    def matrix(self, form: Form, coefficient: np.ndarray) -> sparse.csr_array:
        """The integral of a u v, or of a ∇u·∇v, for a coefficient a given at all nodes."""

    def stiffness_slope(self, field: np.ndarray) -> sparse.csr_array:
        """The derivative of matrix("stiffness", a) @ field with respect to a."""


class Space(Protocol):
    @property
    def ranks(self) -> Ranks: ...

    @property
    def points(self) -> np.ndarray:
        """Nodes by the body's dimensions."""

    def region(self, name: str) -> Site: ...

    def face(self, *boundaries: str) -> Site:
        """The surface that belongs to all of `boundaries`."""

    def probe(self, points: np.ndarray, names: Sequence[str]) -> sparse.csr_array:
        """Rows that give a field's value at each point; `names` are for errors."""

    def assembled(self, shares: np.ndarray) -> np.ndarray:
        """Each node's sum of the ranks' shares."""

    def lift(
        self, held: np.ndarray, values: sparse.csr_array, fluxes: Mapping[str, sparse.csr_array]
    ) -> sparse.csr_array:
        """For each load column, a field that has `values` at the `held` nodes; `fluxes` are those of each face."""

    def factorise(self, matrix: sparse.csr_array, held: np.ndarray) -> Solve:
        """A solver from columns of loads to columns of fields, which are zero at the `held` nodes."""


def coordinates(points: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip("xyz", points.T, strict=False))
