"""The elements of a Site, point by point, and the integrals that are made from them without a compiled form."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

NO_FUNCTIONS = -1  # as a number of derivatives, when only the points and the weights are wanted
_AT_ONCE = 20_000  # points that are tabulated together, which bounds the memory


class Tabulated(NamedTuple):
    """At some points. The shape functions are those of each point's own element."""

    points: np.ndarray  # by the body's dimensions
    weights: np.ndarray  # the volume or area that each stands for
    values: np.ndarray  # points by nodes
    gradients: np.ndarray  # points by nodes by dimensions, if they were asked for
    hessians: np.ndarray  # points by nodes by dimensions by dimensions, likewise


class Elements(Protocol):
    """This rank's cells or facets. Each is an image of the unit cube, which a simplex is by collapsing it."""

    @property
    def dimension(self) -> int:
        """Of the cube."""

    @property
    def degree(self) -> int: ...

    @property
    def indices(self) -> np.ndarray:
        """Elements by their nodes."""

    def at(self, elements: np.ndarray, places: np.ndarray, derivatives: int = 0) -> Tabulated:
        """At one of `places` in the cube in each of `elements`. The weights are for a unit of the cube's volume."""

    def gauss(self, elements: np.ndarray, derivatives: int) -> Tabulated:
        """At the points of a rule for products of two shape functions, one element after the other."""


@dataclass(frozen=True, eq=False)
class Renumbered:
    """Elements whose nodes have other numbers."""

    base: Elements
    indices: np.ndarray

    @property
    def dimension(self) -> int:
        return self.base.dimension

    @property
    def degree(self) -> int:
        return self.base.degree

    def at(self, elements: np.ndarray, places: np.ndarray, derivatives: int = 0) -> Tabulated:
        return self.base.at(elements, places, derivatives)

    def gauss(self, elements: np.ndarray, derivatives: int) -> Tabulated:
        return self.base.gauss(elements, derivatives)


def in_batches(count: int, points_in_each: int) -> Iterator[np.ndarray]:
    """The indices up to `count`, in runs that are tabulated together. There is always one."""
    yield from np.array_split(np.arange(count), count * points_in_each // _AT_ONCE + 1)


# From a table and the element of each of its points, to a linear operator on the shape functions: points by nodes.
type Operator = Callable[[Tabulated, np.ndarray], np.ndarray]


def value(table: Tabulated, elements: np.ndarray) -> np.ndarray:
    return table.values


class Bilinear:
    """A Site for the one integral  ∫ a test(v) trial(u)  over a region, whatever form is asked for."""

    def __init__(
        self, region: Elements, nodes: np.ndarray, size: int, test: Operator, trial: Operator, derivatives: int = 1
    ) -> None:
        """`nodes` are the region's, among `size`. The operators use so many `derivatives`."""
        self.nodes = nodes
        self._region = region
        self._size = size
        count, width = region.indices.shape
        batches = []
        for elements in in_batches(count, width):
            table = region.gauss(elements, derivatives)
            per_element = len(table.weights) // max(len(elements), 1)
            owners = np.repeat(elements, per_element)
            arrays = [table.weights[:, None] * test(table, owners), trial(table, owners), table.values]
            batches.append([array.reshape(len(elements), per_element, width) for array in arrays])
        # Elements by points by nodes.
        self._tests, self._trials, self._values = map(np.concatenate, zip(*batches, strict=True))

    def matrix(self, form: str, coefficient: np.ndarray) -> sparse.csr_array:
        at_points = self._values @ coefficient[self._region.indices][:, :, None]
        return self._gathered(self._tests.swapaxes(1, 2) @ (at_points * self._trials))

    def slope(self, form: str, field: np.ndarray) -> sparse.csr_array:
        at_points = self._trials @ field[self._region.indices][:, :, None]
        return self._gathered(self._tests.swapaxes(1, 2) @ (at_points * self._values))

    def elements(self) -> Sequence[Elements]:
        return [self._region]

    def _gathered(self, blocks: np.ndarray) -> sparse.csr_array:
        indices = self._region.indices
        rows, columns = np.broadcast_arrays(indices[:, :, None], indices[:, None, :])
        return sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), (self._size, self._size))
