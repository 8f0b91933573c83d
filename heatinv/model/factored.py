"""A Jacobian as a few products of a matrix in time and one in space, as a body with constant properties has."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heatinv.model.jacobian import Jacobian, Stage
from heatinv.model.qr import triangle


class Factors(NamedTuple):
    """One unknown's columns: the sum over the first axis of the Kronecker products of `time` and `space`."""

    time: np.ndarray  # terms by times by time functions
    space: np.ndarray  # terms by sensors by shapes

    @property
    def size(self) -> int:
        return self.time.shape[2] * self.space.shape[2]

    def apply(self, change: np.ndarray) -> np.ndarray:
        """From time functions by shapes to times by sensors."""
        readings = np.zeros((self.time.shape[1], self.space.shape[1]))
        rows, shapes = np.flatnonzero(change.any(axis=1)), np.flatnonzero(change.any(axis=0))
        if len(rows):
            used, own = slice(rows[0], rows[-1] + 1), shapes if 2 * len(shapes) < change.shape[1] else slice(None)
            for time, space in zip(self.time[:, :, used], self.space[:, :, own], strict=True):
                readings += np.linalg.multi_dot([time, change[used, own], space.T])
        return readings

    def apply_transposed(self, weights: np.ndarray) -> np.ndarray:
        terms = (np.linalg.multi_dot([time.T, weights, space]) for time, space in zip(*self, strict=True))
        return sum(terms, np.zeros((self.time.shape[2], self.space.shape[2])))

    def compressed(self, tolerance: float, weights: np.ndarray) -> "Factors":
        """With the fewest terms that keep it, under the sensors' `weights`, to a share `tolerance`."""
        time, space = (own.reshape(len(own), -1) for own in self)
        left, right = triangle(time.T), triangle((self.space * weights[:, None]).reshape(len(space), -1).T)
        one, sizes, other = np.linalg.svd(left @ right.T, full_matrices=False)
        count = max(1, (sizes > tolerance * sizes[0]).sum())
        return Factors(
            (other[:count] @ right / np.maximum(sizes[:count, None], 1e-300) @ time).reshape(-1, *self.time.shape[1:]),
            (one.T[:count] @ left @ space).reshape(-1, *self.space.shape[1:]),
        )


class FactoredJacobian(Jacobian):
    """`factors` has an entry for each unknown. The stages, which are far larger, are made only on demand."""

    def __init__(self, factors: Sequence[Factors], staged: Callable[[], Jacobian]) -> None:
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
