"""A prior whose smoothness may change along one axis: a derivative of the unknown is a random walk."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular, svd

from heatinv.fit.priors.differences import Differences
from heatinv.fit.priors.protocol import Cut, Eigenvectors
from heatinv.fit.priors.rules import Increments, PriorRule
from heatinv.fit.priors.scales import Scale
from heatinv.fit.priors.tikhonov import weight_label
from heatinv.model.linearised import RowStatistics
from heatinv.problem.basis import Basis

# A higher order would swing a logarithm wildly where the readings say nothing.
_HIGHEST_LOGARITHMIC_ORDER = 3
_USUAL_BEND = 0.05  # of a property's logarithm along a body, as a root mean square
# The higher derivatives at the start are as large as the walk becomes over this many degrees of freedom.
_OPENING_FREEDOM = 3.0
# Rows that differ more than this in variance lose their digits when they are factorised together.
_WIDEST_VARIANCES = 1e18


def adaptable(basis: Basis) -> bool:
    """Whether an unknown has an axis to walk along: time, or its only argument."""
    if not basis.penalised or not (basis.time or len(basis.axes) == 1):
        return False
    return basis.axes[0].degree > 0 and basis.axes[0].size > basis.axes[0].degree + 1


class IncrementPrior:
    """For a function of one argument: the increments dᵢ of one derivative are independent, with the penalty

        weight × Σ localᵢ × dᵢ².

    The value and the slope at the start have the vague precision. There are as many rows as coefficients, so the
    determinant is a plain product. A `rule` says which orders to try, and sets `local`.
    """

    def __init__(self, basis: Basis, rule: PriorRule, highest_order: int = 4) -> None:
        self.rule = rule
        self.axis = axis = basis.axes[0]
        self.labels = [weight_label(axis)]
        highest = min(highest_order, axis.degree + 1, axis.size - 2)
        if basis.logarithmic:
            highest = min(highest, _HIGHEST_LOGARITHMIC_ORDER)
        self.orders = [order for order in rule.orders if order <= highest] or [highest]
        # Of a material's profile the readings tell so little that noise alone can seem to be a strong bend.
        self.usual_bend = _USUAL_BEND if basis.logarithmic and self.labels == ["space"] else np.inf
        self.carried = max(self.orders) if basis.time else 0
        self.differences = Differences.of(axis, self.orders[0])
        self.local = np.ones(len(self.differences.widths))  # each increment's share of precision; one on average
        self.is_local = False
        self.level = 1.0  # the rule's variance at which `local` is one
        self._opening = 1.0  # the share of the range over which the walk gains its first degrees of freedom

    @property
    def order(self) -> int:
        return self.differences.order

    @property
    def is_obligatory(self) -> bool:
        """Whether the rule's variances are used whatever the evidence."""
        return self.rule.chance_gain is None

    # What the solvers ask.

    @property
    def log_volume(self) -> float:
        return 2 * self.differences.log_determinant

    @property
    def spectra(self) -> np.ndarray:
        return self.row_spectra

    @property
    def row_spectra(self) -> np.ndarray:
        """Precisions by the rows of any `cut`."""
        return self._spectra(self._row_factors)

    @property
    def roughness(self) -> np.ndarray:
        return self._wavenumbers[None] ** (2 * self.order)

    def cut(self, held: Sequence[range]) -> Cut:
        blocks = []
        done = 0
        for columns in held:
            blocks.append(
                self.differences.block(range(done, columns.stop), columns.start) if columns else np.zeros((0, 0))
            )
            done = max(done, columns.stop)
        return Cut(blocks, self.row_spectra)

    def eigenvectors(self) -> Eigenvectors:
        """The walk's principal components. Any rotation keeps the prior diagonal; this one puts the large first."""
        size, walk = self.axis.size, slice(self._vague_rows, None)
        unit_rows = solve_triangular(
            self.differences.block(range(size), 0), np.diag(self._row_factors**-0.5), lower=True
        )
        rotation = np.eye(size)
        rotation[walk, walk] = svd(unit_rows[:, walk], full_matrices=False)[2].T
        spectra = self._spectra(np.ones(size))
        return Eigenvectors(unit_rows @ rotation, np.ones((1, 1)), spectra, rotation, spectra)

    def statistics(self, misfits: np.ndarray, leverages: np.ndarray, precisions: np.ndarray) -> RowStatistics:
        """From those of the rows of a `cut`, at this prior's precisions."""
        return RowStatistics(misfits[:, None], 1 - leverages[:, None])

    # What the adaptation asks.

    def increments(self, rows: RowStatistics, weight: float) -> Increments:
        """What a solution says of the increments. `weight` is the first of this prior's precisions."""
        variances = 1 / (weight * self.local)
        freedom = rows.freedom[self.order :].clip(0, 1)
        return Increments(
            order=self.order,
            widths=self.differences.widths,
            variances=variances,
            squares=rows.misfits[self.order :].sum(axis=1) * variances,
            freedom=freedom.sum(axis=1),
            resolved=freedom.max(axis=1),
        )

    def bend(self, weight: float) -> float:
        """The root mean square that the prior gives its smoothest function, at an even smoothness."""
        return float((weight * self._wavenumbers[self.order] ** (2 * self.order)) ** -0.5)

    def gain_by_chance(self, rows: RowStatistics) -> float:
        """The log evidence that local variances gain even where the truth is evenly rough."""
        if not self.is_local or self.rule.chance_gain is None:
            return 0.0
        return float(self.rule.chance_gain[self.order] * rows.freedom[self.order :].clip(0, 1).max(axis=1).sum())

    def vagueness_cost(self, rows: RowStatistics, scale: Scale) -> float:
        """The log evidence that is lost only because the first slope's prior is far wider than it need be.

        Order 1 has no such row, and must not win by that alone.
        """
        if self.order == 1:
            return 0.0
        # The share of its prior variance that its mean square takes up. At the best width that would cost one unit.
        used = max(rows.misfits[1, 0] + 1 - rows.freedom[1, 0], np.finfo(float).eps)
        return max(-np.log(used) / 2 - 1, 0.0)

    def with_variances(self, variances: np.ndarray | None, resolved: np.ndarray) -> Self:
        """With the increments' variances in these proportions; None makes them all alike."""
        other = self._copy(self.differences)
        other.is_local = variances is not None
        if variances is not None:
            logs = np.log(np.maximum(variances, variances.max() / _WIDEST_VARIANCES))
            middle = np.average(logs, weights=resolved + np.finfo(float).tiny)
            other.local = np.exp(middle - logs)
            other.level = float(np.exp(middle))
        other._opening = float(np.interp(_OPENING_FREEDOM, np.cumsum(resolved), np.cumsum(self.differences.widths)))
        return other

    def freed_at(self, times: np.ndarray, weight: float, size: float) -> Self:
        """With room, near these times, for each coefficient to move by `size` on its own.

        A heavily smoothed fit shows a brief event only as a faint, broad bend, from which updates would find it late.
        """
        positions = self.differences.positions
        after = np.searchsorted(positions, times).clip(1, len(positions) - 1)
        near = np.union1d(after - 1, after)
        rows = self.differences.bands[self.order :][near]
        other = self._copy(self.differences)
        other.local = self.local.copy()
        other.local[near] = np.minimum(self.local[near], 1 / (weight * size**2 * np.vecdot(rows, rows)))
        return other

    def with_order(self, order: int, seen: Increments, offset: np.ndarray) -> tuple[Self, Increments]:
        """The prior of another order, and about what the same solution, at `offset`, says of its increments."""
        new = Differences.of(self.axis, order)
        squares = (new.apply(self._along_the_axis(offset))[order:] ** 2).sum(axis=1)
        freedom = np.interp(new.positions, self.differences.positions, seen.freedom)
        resolved = np.interp(new.positions, self.differences.positions, seen.resolved)
        variances = np.full(len(squares), squares.sum() / max(freedom.sum(), np.finfo(float).eps))
        return self._copy(new), Increments(order, new.widths, variances, squares, freedom, resolved)

    def like(self, earlier: "IncrementPrior") -> Self:
        """With the order and the local variances that a fit found on another basis."""
        if earlier.order not in self.orders:
            return self
        other = self._copy(Differences.of(self.axis, earlier.order))
        other.local = np.exp(
            np.interp(other.differences.positions, earlier.differences.positions, np.log(earlier.local))
        )
        other.is_local = earlier.is_local
        other.level = earlier.level
        other._opening = earlier._opening
        return other

    def _copy(self, differences: Differences) -> Self:
        """With equal variances, for the caller to change."""
        other = copy.copy(self)
        other.differences = differences
        other.local = np.ones(len(differences.widths))
        return other

    def _along_the_axis(self, coefficients: np.ndarray) -> np.ndarray:
        """As columns, the series whose increments are penalised."""
        return coefficients[:, None]

    @property
    def _wavenumbers(self) -> np.ndarray:
        """About those of the eigenfunctions of a free beam; zero for the polynomials that have no increments."""
        wavenumbers = np.pi * (np.arange(self.axis.size) + (1 - self.order) / 2)
        wavenumbers[: self.order] = 0
        return wavenumbers

    @property
    def _vague_rows(self) -> int:
        return min(self.order, 2)

    @property
    def _row_factors(self) -> np.ndarray:
        """`local`, after the same for the rows of the start."""
        integrations = self.order - np.arange(self.order)
        start = self.local[0] / self._opening ** (2 * integrations - 1)
        start[: self._vague_rows] = 1
        return np.append(start, self.local)

    def _spectra(self, factors: np.ndarray) -> np.ndarray:
        is_vague = np.arange(len(factors)) < self._vague_rows
        return np.array([np.where(is_vague, 0, factors), np.where(is_vague, 1.0, 0)])
