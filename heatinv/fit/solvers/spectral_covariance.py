"""The covariance of a fit in the eigenvectors of the prior."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from heatinv.fit.solvers.panels import Triangle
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
    """The amplitudes on the `stairs` have the covariance rootᵀ root; the others are independent, with `variances`.

    If several ranks share the root, every method is collective.
    """

    def __init__(
        self,
        expansions: Sequence[Expansion],
        stairs: Sequence[Staircase],
        root: Triangle,
        variances: np.ndarray,
        extra: np.ndarray | None = None,
    ) -> None:
        for own, stair in zip(expansions, stairs, strict=True):
            variances[own.span][stair.places] = 0
        extra = np.zeros((len(variances), 0)) if extra is None else extra
        vars(self).update(_expansions=expansions, _stairs=stairs, _root=root, _variances=variances, _extra=extra)

    _expansions: Sequence[Expansion]
    _stairs: Sequence[Staircase]
    _root: Triangle
    _variances: np.ndarray
    _extra: np.ndarray  # more columns of the coefficients' root

    @cached_property
    def half(self) -> Triangle:
        """The covariance of the amplitudes on the stairs is this plus its transpose."""
        return self._root.half_gram()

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
        root[:, solved] = self._root.times(mix[:, solved].T).T
        return np.hstack([root, self._extra[columns]])

    def widened(self, shifts: np.ndarray) -> Covariance:
        extra = np.hstack([self._extra, shifts])
        return SpectralCovariance(self._expansions, self._stairs, self._root, self._variances, extra)

    def draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        amplitudes = random.standard_normal((len(self._variances), count)) * np.sqrt(self._variances)[:, None]
        solved = [own.span.start + stair.places for own, stair in zip(self._expansions, self._stairs, strict=True)]
        causes = random.standard_normal((self._root.layout.size, count))
        amplitudes[np.concatenate(solved)] = self._root.transposed_times(causes)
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
        functions, covariances = self._spatial_covariances(number, time)
        own_functions = solved[:, functions]
        share = np.array([np.einsum("ps,ps->p", solved @ between.T, own_functions) for between in covariances])
        return np.sqrt(np.abs(variance + 2 * self._root.layout.ranks.sum(share)))

    def _spatial_covariances(self, number: int, time: np.ndarray) -> tuple[list[int], np.ndarray]:
        """This rank's spatial functions of one unknown, and their part of `half`, as times by those by all."""
        stair = self._stairs[number]
        first = sum(own.size for own in self._stairs[:number])
        runs = dict(self.half.runs(first + stair.starts))
        along = time[:, np.nonzero(stair.mask)[1]]
        between = np.zeros((len(time), len(runs), len(stair.functions)))
        for place, (function, columns) in enumerate(runs.items()):
            start = stair.starts[function]
            spread = time[:, : columns.shape[1]] @ columns[: stair.size - start].T * along[:, start:]
            between[:, place, function:] = np.add.reduceat(spread, stair.starts[function:-1] - start, axis=1)
        return list(runs), between
