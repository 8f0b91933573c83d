"""Tikhonov penalties: mean squares of an unknown's derivatives, in a form in which the weights only scale rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular, svd

from heatinv.problem.basis import Axis, Basis

# Up to this size an axis's spectrum is computed; beyond it Weyl's law is as good and costs no more than linear.
_LARGEST_EXACT = 300
# A spectrum that spans less than this survives being squared, and only that of a short run of intervals does.
_NARROW, _SHORT = 1e8, 64


@dataclass(frozen=True, eq=False)
class Block:
    """Part of a penalty: the sum over rows i of (weights @ spectra[:, i]) × (rows[i] @ coefficients)².

    With spectra of one, that is the mean square of the unknown itself.
    """

    rows: np.ndarray
    spectra: np.ndarray  # one row for each weight


class Penalty:
    """The penalty on one unknown, with one weight each for time, space and temperature.

    `orders` mixes the mean squares of the value, the slope and the curvature. Time and temperature are measured in
    lengths of their ranges, and position in lengths of the longest spatial range.
    """

    def __init__(self, basis: Basis, orders: Sequence[float]) -> None:
        self._basis, self._orders = basis, orders
        longest = max((axis.length for axis in basis.axes if axis.argument in "xyzs"), default=1.0)
        self._units = [longest if axis.argument in "xyzs" else axis.length for axis in basis.axes]
        groups: dict[str, list[int]] = {}
        for number, axis in enumerate(basis.axes):
            if basis.penalised and any(orders[: axis.degree + 1]):
                groups.setdefault({"t": "time", "T": "temperature"}.get(axis.argument, "space"), []).append(number)
        if groups and not any(orders[1:]):
            groups = {"value": [0]}
        self._groups = list(groups.values())
        self.labels = list(groups)
        self._samples: dict[tuple[int, int], np.ndarray] = {}
        self._space = [self._diagonalise(number) for number in range(bool(basis.time), len(basis.axes))]

    def block(self, first: int = 0, last: int = 0) -> Block:
        """The penalty on time intervals `first` to `last` - 1, or the whole one if time is no argument."""
        factors = ([self._diagonalise(0, first, last)] if self._basis.time else []) + self._space
        rows = reduce(np.kron, [rows for rows, _ in factors]) if factors else np.ones((1, 1))
        return Block(rows, self._combine([values for _, values in factors]))

    def spectra(self, exact: bool = False) -> np.ndarray:
        """The eigenvalues of the whole penalty, for each weight."""
        values = [values for _, values in self._space]
        if time := self._basis.time:
            values.insert(0, self._time[1] if exact or time.size <= _LARGEST_EXACT else self._weyl(time))
        return self._combine(values)

    def waves(self) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients in time and in space, as columns, of the functions that have the exact spectra."""
        space = reduce(np.kron, [np.eye(1), *(np.linalg.inv(rows) for rows, _ in self._space)])
        return np.linalg.inv(self._time[0]) if self._basis.time else np.ones((1, 1)), space

    @cached_property
    def _time(self) -> tuple[np.ndarray, np.ndarray]:
        return self._diagonalise(0)

    def _combine(self, values: list[np.ndarray]) -> np.ndarray:
        grids = np.meshgrid(*values, indexing="ij") if len(values) > 1 else values
        size = grids[0].size if grids else 1
        return np.array([sum(grids[number] for number in group) for group in self._groups]).reshape(-1, size)

    def _diagonalise(self, number: int, first: int = 0, last: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Rows W and values a, such that the Gram matrix is WᵀW and the penalty is Wᵀ diag(a) W; a rises."""
        degree = self._basis.axes[number].degree
        plain = self._sampled(number, 0, slice(first, last))
        gram, size = plain.T @ plain, plain.shape[1]
        orders = [order for order, mix in enumerate(self._orders) if mix and order <= degree]
        if not orders or not self._basis.penalised:
            return cholesky(gram, check_finite=False), np.zeros(size)
        rough = np.concatenate(
            [self._orders[order] ** 0.5 * self._sampled(number, order, slice(first, last)) for order in orders]
        )
        if size <= _SHORT:
            values, vectors, failed = lapack.dsygvd(rough.T @ rough, gram)
            if not failed and values[-1] < _NARROW * values[orders[0]]:
                values[: orders[0]] = 0
                return vectors.T @ gram, values
        gram = cholesky(gram, check_finite=False)
        # Square roots, as the penalty itself spans too many orders of magnitude on a fine or uneven axis.
        scaled = solve_triangular(gram, np.linalg.qr(rough, mode="r").T, trans="T", check_finite=False).T
        _, singular, turn = svd(scaled, check_finite=False)
        singular[size - orders[0] :] = 0
        return turn[::-1] @ gram, singular[::-1] ** 2

    def _sampled(self, number: int, order: int, intervals: slice) -> np.ndarray:
        """Rows whose sum of squares is a derivative's share of its mean square, by the functions on `intervals`."""
        axis = self._basis.axes[number]
        count = axis.degree + 1
        if (number, order) not in self._samples:
            (nodes, weights), widths = _gauss(count), np.diff(axis.breaks)[:, None]
            values = axis.local((axis.breaks[:-1, None] + widths * nodes).ravel(), order)[1].reshape(-1, count, count)
            roots = np.sqrt(widths * weights / axis.length) * self._units[number] ** order
            self._samples[number, order] = values * roots[:, :, None]
        samples = self._samples[number, order][intervals]
        own = np.arange(len(samples))[:, None]
        matrix = np.zeros((len(samples), count, len(samples) + axis.degree))
        matrix[own, :, own + np.arange(count)] = samples.swapaxes(1, 2)
        return matrix.reshape(-1, matrix.shape[2])

    def _weyl(self, axis: Axis) -> np.ndarray:
        """An interval carries waves up to its own Nyquist number; count them to find the k-th wavenumber."""
        widths = np.sort(np.diff(axis.breaks) / axis.length)[::-1]
        nyquist = np.pi / widths
        counts = np.arange(len(widths)) + np.cumsum(widths[::-1])[::-1] / widths
        lowest = next(order for order, mix in enumerate(self._orders) if mix)
        ranks = np.arange(axis.size) - max(lowest - 1, 0) / 2
        waves = np.interp(np.where(np.arange(axis.size) < lowest, 0, ranks), [0, *counts], [0, *nyquist])
        return np.sum([mix * waves ** (2 * order) for order, mix in enumerate(self._orders)], axis=0)


@cache
def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
