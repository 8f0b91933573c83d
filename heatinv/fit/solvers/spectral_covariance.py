"""The covariance of a fit in the eigenvectors of the prior."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack

from heatinv.fit.solvers.staircase import Staircase
from heatinv.model.covariance import Covariance
from heatinv.problem.basis import Basis, grid_points


class Expansion(NamedTuple):
    """One unknown's coefficients, which stand at `span`, are time @ amplitudes @ space.T."""

    span: slice
    time: np.ndarray
    space: np.ndarray

    def amplitudes(self, vector: np.ndarray) -> np.ndarray:
        """This unknown's part of a vector, as time functions by spatial functions."""
        return vector[self.span].reshape(len(self.time), -1)


class SpectralCovariance(Covariance):
    """The amplitudes on the `stairs` have the covariance rootᵀ root; the others are independent, with `variances`."""

    def __init__(
        self,
        expansions: Sequence[Expansion],
        stairs: Sequence[Staircase],
        root: np.ndarray,
        variances: np.ndarray,
        extra: np.ndarray | None = None,
    ) -> None:
        for own, stair in zip(expansions, stairs, strict=True):
            variances[own.span][stair.places] = 0
        extra = np.zeros((len(variances), 0)) if extra is None else extra
        vars(self).update(_expansions=expansions, _stairs=stairs, _root=root, _variances=variances, _extra=extra)

    _expansions: Sequence[Expansion]
    _stairs: Sequence[Staircase]
    _root: np.ndarray
    _variances: np.ndarray
    _extra: np.ndarray  # more columns of the coefficients' root

    @cached_property
    def upper(self) -> np.ndarray:
        """The upper triangle of the covariance of the amplitudes on the stairs."""
        return lapack.dlauum(self._root, lower=True)[0].T

    @cached_property
    def windows(self) -> Sequence[tuple[np.ndarray, np.ndarray]]:
        columns = np.arange(len(self._variances))
        return [(columns, self.root_at(columns))]

    def root_at(self, columns: np.ndarray) -> np.ndarray:
        rows = []
        places = []
        for own, stair in zip(self._expansions, self._stairs, strict=True):
            held = columns[(columns >= own.span.start) & (columns < own.span.stop)] - own.span.start
            in_time, in_space = np.divmod(held, len(own.space))
            products = own.time[in_time, :, None] * own.space[in_space, None]
            rows.append(products.reshape(len(held), own.span.stop - own.span.start))
            places.append(own.span.start + stair.places)
        mix = block_diag(*rows)
        solved = np.concatenate(places)
        root = mix * np.sqrt(self._variances)
        root[:, solved] = mix[:, solved] @ self._root.T
        return np.hstack([root, self._extra[columns]])

    def widened(self, shifts: np.ndarray) -> Covariance:
        extra = np.hstack([self._extra, shifts])
        return SpectralCovariance(self._expansions, self._stairs, self._root, self._variances, extra)

    def draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        amplitudes = random.standard_normal((len(self._variances), count)) * np.sqrt(self._variances)[:, None]
        solved = [own.span.start + stair.places for own, stair in zip(self._expansions, self._stairs, strict=True)]
        amplitudes[np.concatenate(solved)] = self._root.T @ random.standard_normal((len(self._root), count))
        for own in self._expansions:
            in_space = own.space @ amplitudes[own.span].reshape(len(own.time), -1, count)
            amplitudes[own.span] = (own.time @ in_space.reshape(len(own.time), -1)).reshape(-1, count)
        return amplitudes + self._extra @ random.standard_normal((self._extra.shape[1], count))

    def deviation(self, basis: Basis, span: slice, axes: Mapping[str, np.ndarray]) -> np.ndarray:
        number = [own.span for own in self._expansions].index(span)
        own = self._expansions[number]
        at_points = basis.space.design(grid_points({axis.argument: axes[axis.argument] for axis in basis.space.axes}))
        at_times = basis.time.design(axes["t"]) if basis.time else np.ones((1, 1))
        time = at_times @ own.time
        space = at_points @ own.space
        variance = time**2 @ own.amplitudes(self._variances) @ space.T**2
        for shift in self._extra.T:
            variance += (at_points @ (at_times @ own.amplitudes(shift)).T).T ** 2
        solved = space[:, self._stairs[number].functions]
        for row, between in zip(variance, self._spatial_covariances(number, time), strict=True):
            row += np.einsum("ps,ps->p", solved @ between, solved)
        return np.sqrt(np.abs(variance))

    def _spatial_covariances(self, number: int, time: np.ndarray) -> np.ndarray:
        """At each time, the covariance of one unknown's spatial functions, as an upper triangle that counts twice."""
        stair = self._stairs[number]
        first = sum(own.size for own in self._stairs[:number])
        matrix = self.upper[first:, first:][: stair.size, : stair.size]
        along = time[:, np.nonzero(stair.mask)[1]]
        between = np.zeros((len(time), len(stair.functions), len(stair.functions)))
        for function, (start, height) in enumerate(zip(stair.starts, stair.heights, strict=False)):
            spread = time[:, :height] @ matrix[start : start + height, start:] * along[:, start:]
            between[:, function, function:] = 2 * np.add.reduceat(spread, stair.starts[function:-1] - start, axis=1)
            between[:, function, function] -= time[:, :height] ** 2 @ np.diag(matrix)[start : start + height]
        return between
