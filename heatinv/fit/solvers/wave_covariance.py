"""The covariance of a fit in the penalty's waves."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack

from heatinv.fit.solvers.staircase import Staircase
from heatinv.model.covariance import Covariance
from heatinv.problem.basis import Basis, grid_points


class Waves(NamedTuple):
    """One unknown's coefficients are time @ amplitudes @ space.T."""

    span: slice
    time: np.ndarray
    space: np.ndarray


class WaveCovariance(Covariance):
    """The waves on the `stairs` have the covariance rootᵀ root; the others are independent, with their `variances`."""

    def __init__(
        self,
        waves: Sequence[Waves],
        stairs: Sequence[Staircase],
        root: np.ndarray,
        variances: np.ndarray,
        extra: np.ndarray | None = None,
    ) -> None:
        for own, stair in zip(waves, stairs, strict=True):
            variances[own.span][stair.places] = 0
        extra = np.zeros((len(variances), 0)) if extra is None else extra
        vars(self).update(_waves=waves, _stairs=stairs, _root=root, _variances=variances, _extra=extra)

    _waves: Sequence[Waves]
    _stairs: Sequence[Staircase]
    _root: np.ndarray
    _variances: np.ndarray
    _extra: np.ndarray  # more columns of the coefficients' root

    @cached_property
    def upper(self) -> np.ndarray:
        """The upper triangle of the covariance of the waves on the stairs."""
        return lapack.dlauum(self._root, lower=True)[0].T

    @cached_property
    def windows(self) -> Sequence[tuple[np.ndarray, np.ndarray]]:
        columns = np.arange(len(self._variances))
        return [(columns, self.root_at(columns))]

    def root_at(self, columns: np.ndarray) -> np.ndarray:
        rows, places = [], []
        for own, stair in zip(self._waves, self._stairs, strict=True):
            held = columns[(columns >= own.span.start) & (columns < own.span.stop)] - own.span.start
            times, shapes = np.divmod(held, len(own.space))
            rows.append(
                (own.time[times, :, None] * own.space[shapes, None]).reshape(len(held), own.span.stop - own.span.start)
            )
            places.append(own.span.start + stair.places)
        mix, solved = block_diag(*rows), np.concatenate(places)
        root = mix * np.sqrt(self._variances)
        root[:, solved] = mix[:, solved] @ self._root.T
        return np.hstack([root, self._extra[columns]])

    def widened(self, shifts: np.ndarray) -> Covariance:
        return WaveCovariance(self._waves, self._stairs, self._root, self._variances, np.hstack([self._extra, shifts]))

    def deviation(self, basis: Basis, span: slice, axes: Mapping[str, np.ndarray]) -> np.ndarray:
        number = [own.span for own in self._waves].index(span)
        waves, stair, first = self._waves[number], self._stairs[number], sum(own.size for own in self._stairs[:number])
        at_points = basis.space.design(grid_points({axis.argument: axes[axis.argument] for axis in basis.space.axes}))
        at_times = basis.time.design(axes["t"]) if basis.time else np.ones((1, 1))
        time, space = at_times @ waves.time, at_points @ waves.space
        variance = time**2 @ self._variances[span].reshape(time.shape[1], -1) @ space.T**2
        for shift in self._extra[span].T:
            variance += (at_points @ (at_times @ shift.reshape(time.shape[1], -1)).T).T ** 2
        matrix, space = self.upper[first:, first:][: stair.size, : stair.size], space[:, stair.shapes]
        along, count = time[:, np.nonzero(stair.mask)[1]], len(stair.shapes)
        # At each time, the shapes' covariance as an upper triangle that counts twice.
        between = np.zeros((len(time), count, count))
        for shape, (start, height) in enumerate(zip(stair.starts, stair.heights, strict=False)):
            spread = time[:, :height] @ matrix[start : start + height, start:] * along[:, start:]
            between[:, shape, shape:] = 2 * np.add.reduceat(spread, stair.starts[shape:-1] - start, axis=1)
            between[:, shape, shape] -= time[:, :height] ** 2 @ np.diag(matrix)[start : start + height]
        for row, own in zip(variance, between, strict=True):
            row += np.einsum("ps,ps->p", space @ own, space)
        return np.sqrt(np.abs(variance))
