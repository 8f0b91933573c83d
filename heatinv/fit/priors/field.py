"""The prior on a function of time and position, whose smoothness in time may change as time goes on."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import svd

from heatinv.fit.priors.differences import Differences
from heatinv.fit.priors.increments import IncrementPrior
from heatinv.fit.priors.protocol import Cut, Eigenvectors
from heatinv.fit.priors.rules import PriorRule
from heatinv.fit.priors.scales import Scale
from heatinv.fit.priors.tikhonov import TikhonovPrior
from heatinv.model.linearised import RowStatistics
from heatinv.problem.basis import Basis

_CURVATURE = (0.0, 0.0, 1.0)  # the penalty across a face
_HIGHEST_ORDER = 3  # a higher one would widen every stage by all the spatial functions
# The spectrum of a longer record is taken in pieces of up to this many increments, which keeps the cost linear. That
# shifts the evidence by an amount which depends on the order, so such a record keeps its first.
_LONGEST_PIECE = 400


class FieldPrior(IncrementPrior):
    """With aᵢₛ the amplitude of the spatial eigenfunction s, dᵢₛ its increment in time and μₛ its curvature, it is

        time weight × Σ localᵢ × dᵢₛ²  +  Σ (space weight × μₛ + vague precision) × durationᵢ × aᵢₛ².

    The second sum keeps detail that no sensor sees from wandering off as time goes on. The eigenvalues are
    time weight × θⱼ + space weight × μₛ + vague precision, with θⱼ those of the first sum.
    """

    def __init__(self, basis: Basis, rule: PriorRule) -> None:
        super().__init__(basis, rule, _HIGHEST_ORDER)
        if self.axis.size > _LONGEST_PIECE:
            self.orders = self.orders[:1]
            self.carried = self.order
        across = TikhonovPrior(basis.space, _CURVATURE)
        self._spatial_rows, self._across = across.rows()
        self.labels += across.labels
        knots = np.pad(self.axis.breaks, self.axis.degree, "edge")
        reach = self.axis.degree + 1
        self._durations = (knots[reach:] - knots[:-reach]) / reach / self.axis.length  # each function's integral

    @property
    def log_volume(self) -> float:
        return 0.0

    @property
    def spectra(self) -> np.ndarray:
        return self._combined(np.concatenate([np.zeros(self.order), *(values for values, _ in self._pieces)]))

    @property
    def row_spectra(self) -> np.ndarray:
        """For each time function in turn: its increment's rows, then its amplitude's."""
        spectra = np.zeros((len(self.labels) + 1, self.axis.size, 2, len(self._spatial_rows)))
        spectra[0, self.order :, 0] = self.local[:, None]
        spectra[1:, :, 1] = self._durations[:, None] * self._across[:, None, :]
        return spectra.reshape(len(spectra), -1)

    @property
    def roughness(self) -> np.ndarray:
        return self._combined(self._wavenumbers ** (2 * self.order))[:-1]

    def cut(self, held: Sequence[range]) -> Cut:
        spatial = len(self._spatial_rows)
        blocks = []
        done = 0  # time functions
        for columns in held:
            first, stop = columns.start // spatial, columns.stop // spatial
            if stop <= done:
                blocks.append(np.zeros((0, len(columns))))
                continue
            increments = self.differences.block(range(done, stop), first)
            amplitudes = np.eye(stop - first)[done - first :]
            in_time = np.stack([increments, amplitudes], axis=1).reshape(-1, stop - first)
            blocks.append(np.kron(in_time, self._spatial_rows))
            done = stop
        return Cut(blocks, self.row_spectra)

    def eigenvectors(self) -> Eigenvectors:
        size, order = self.axis.size, self.order
        left, singular, right = svd(self._scaled_rows(range(order, size)), check_finite=False)
        values = np.append(singular**2, np.zeros(order))[::-1]
        time = right[::-1].T / np.sqrt(self._durations)[:, None]
        rotation = np.zeros((size, size))
        rotation[order:, order:] = left[:, ::-1]
        spectra = self._combined(values)
        of_increments = np.zeros(spectra.shape)
        of_increments[0] = spectra[0]
        return Eigenvectors(time, np.linalg.inv(self._spatial_rows), spectra, rotation, of_increments)

    def statistics(self, misfits: np.ndarray, leverages: np.ndarray, precisions: np.ndarray) -> RowStatistics:
        """The amplitudes' penalty determines part of each increment before any reading does."""
        others = precisions[1:] @ self._across
        before = [np.zeros((self.order, len(others)))]
        for values, shares in self._pieces:
            own = precisions[0] * values[:, None]
            before.append(shares @ (own / (own + others)))
        shape = (self.axis.size, 2, -1)
        return RowStatistics(misfits.reshape(shape)[:, 0], np.concatenate(before) - leverages.reshape(shape)[:, 0])

    def vagueness_cost(self, rows: RowStatistics, scale: Scale) -> float:
        """Each polynomial in time, times each spatial function without curvature, has only the vague prior."""
        flat = np.count_nonzero(~self._across[:-1].any(axis=0))
        return self.order * flat * np.log(scale.width / scale.size)

    def _copy(self, differences: Differences) -> Self:
        other = super()._copy(differences)
        vars(other).pop("_pieces", None)
        return other

    def _along_the_axis(self, coefficients: np.ndarray) -> np.ndarray:
        return coefficients.reshape(self.axis.size, -1) @ self._spatial_rows.T

    @cached_property
    def _pieces(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each run of increments: its eigenvalues θ, and the share of each increment in each."""
        pieces = []
        for rows in np.array_split(np.arange(self.order, self.axis.size), -(-self.axis.size // _LONGEST_PIECE)):
            left, singular, _ = svd(self._scaled_rows(range(rows[0], rows[-1] + 1)), False, check_finite=False)
            pieces.append((singular**2, left**2))
        return pieces

    def _scaled_rows(self, rows: range) -> np.ndarray:
        """Increments by functions of unit mean square, each times the root of its `local`."""
        first = rows.start - self.order
        local = self.local[first : rows.stop - self.order]
        return self.differences.block(rows, first) * np.sqrt(local[:, None] / self._durations[first : rows.stop])

    def _combined(self, in_time: np.ndarray) -> np.ndarray:
        """Precisions by the products of eigenfunctions in time and in space."""
        return np.vstack([in_time.repeat(len(self._spatial_rows)), np.tile(self._across, len(in_time))])
