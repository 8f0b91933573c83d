"""A Jacobian as a few products of a matrix in time and one in space, as a body with constant properties has."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heatinv.model.jacobian import Jacobian, Stage
from heatinv.model.qr import triangle

_TINY = 1e-300


class Factors(NamedTuple):
    """One unknown's columns: the sum over the first axis of the Kronecker products of `time` and `space`."""

    time: np.ndarray  # terms by times by time functions
    space: np.ndarray  # terms by sensors by spatial functions

    @property
    def size(self) -> int:
        return self.time.shape[2] * self.space.shape[2]

    def apply(self, change: np.ndarray) -> np.ndarray:
        """Σ time @ change @ spaceᵀ: from time functions by spatial functions to times by sensors."""
        readings = np.zeros((self.time.shape[1], self.space.shape[1]))
        # A pulse changes only a few coefficients, and the others' columns need not be multiplied.
        changed_times = np.flatnonzero(change.any(axis=1))
        changed_places = np.flatnonzero(change.any(axis=0))
        if not len(changed_times):
            return readings
        rows = slice(changed_times[0], changed_times[-1] + 1)
        are_few = 2 * len(changed_places) < change.shape[1]
        columns = changed_places if are_few else slice(None)
        for time, space in zip(self.time[:, :, rows], self.space[:, :, columns], strict=True):
            readings += np.linalg.multi_dot([time, change[rows, columns], space.T])
        return readings

    def apply_transposed(self, weights: np.ndarray) -> np.ndarray:
        """Σ timeᵀ @ weights @ space."""
        terms = (np.linalg.multi_dot([time.T, weights, space]) for time, space in zip(*self, strict=True))
        return sum(terms, np.zeros((self.time.shape[2], self.space.shape[2])))

    def compressed(self, tolerance: float, weights: np.ndarray) -> "Factors":
        """With the fewest terms that keep it, under the sensors' `weights`, to a share `tolerance`.

        With each term flattened to a row, the sum is timeᵀ @ space. Its singular values are those of the product of
        the two small triangles of their QR factorisations.
        """
        terms = len(self.time)
        time = self.time.reshape(terms, -1)
        space = self.space.reshape(terms, -1)
        time_triangle = triangle(time.T)
        space_triangle = triangle((self.space * weights[:, None]).reshape(terms, -1).T)
        left, sizes, right = np.linalg.svd(time_triangle @ space_triangle.T, full_matrices=False)
        count = max(1, (sizes > tolerance * sizes[0]).sum())
        new_time = right[:count] @ space_triangle / np.maximum(sizes[:count, None], _TINY) @ time
        new_space = left.T[:count] @ time_triangle @ space
        return Factors(new_time.reshape(-1, *self.time.shape[1:]), new_space.reshape(-1, *self.space.shape[1:]))


class FactoredJacobian(Jacobian):
    """`factors` has an entry for each unknown. The stages, which are far larger, are made only on demand."""

    def __init__(self, factors: Sequence[Factors], staged: Callable[[], Jacobian]) -> None:
        # The base class is frozen, so plain assignment is refused.
        vars(self).update(factors=factors, staged=staged, size=sum(own.size for own in factors))

    factors: Sequence[Factors]
    staged: Callable[[], Jacobian]

    @cached_property
    def stages(self) -> Sequence[Stage]:
        return self.staged().stages

    def apply(self, change: np.ndarray) -> np.ndarray:
        if change.ndim == 2:
            return np.stack([self.apply(column) for column in change.T], axis=2)
        pieces = np.split(change, np.cumsum([own.size for own in self.factors])[:-1])
        return np.sum(
            [own.apply(piece.reshape(own.time.shape[2], -1)) for own, piece in zip(self.factors, pieces, strict=True)],
            axis=0,
        )

    def apply_transposed(self, weights: np.ndarray) -> np.ndarray:
        return np.concatenate([own.apply_transposed(weights).ravel() for own in self.factors])
