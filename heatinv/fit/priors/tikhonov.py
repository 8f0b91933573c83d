"""Tikhonov penalties: mean squares of an unknown's derivatives, with one smoothness everywhere."""

from collections.abc import Sequence
from functools import cache, cached_property, reduce

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular, svd

from heatinv.fit.priors.protocol import Cut, Eigenvectors
from heatinv.problem.basis import Axis, Basis

# Up to this size an axis's spectrum is computed; beyond it Weyl's law is as good and costs no more than linear.
_LARGEST_EXACT = 300
# A spectrum that spans less than this ratio survives being squared, and only that of a short run of intervals does.
_NARROW_SPECTRUM = 1e8
_SHORT_RUN = 64


def weight_label(axis: Axis) -> str:
    """The name of the weight that smooths along an axis."""
    return {"t": "time", "T": "temperature"}.get(axis.argument, "space")


class TikhonovPrior:
    """The penalty Σ weight × mean square of a derivative, with one weight each for time, space and temperature.

    `orders` mixes the mean squares of the value, the slope and the curvature. Time and temperature are measured in
    lengths of their ranges, and position in lengths of the longest spatial range. The vague precision multiplies the
    mean square of the unknown itself. The rows are chosen so that the weights only scale them.
    """

    carried = 0
    log_volume = 0.0  # it is the same for all weights, so no comparison needs it

    def __init__(self, basis: Basis, orders: Sequence[float]) -> None:
        self._basis = basis
        self._orders = orders
        longest = max((axis.length for axis in basis.axes if weight_label(axis) == "space"), default=1.0)
        self._units = [longest if weight_label(axis) == "space" else axis.length for axis in basis.axes]
        axes_by_label: dict[str, list[int]] = {}
        for number, axis in enumerate(basis.axes):
            if basis.penalised and any(orders[: axis.degree + 1]):
                axes_by_label.setdefault(weight_label(axis), []).append(number)
        if axes_by_label and not any(orders[1:]):
            axes_by_label = {"value": [0]}
        self._axes_of_weights = list(axes_by_label.values())
        self.labels = list(axes_by_label)
        self._samples: dict[tuple[int, int], np.ndarray] = {}
        first_spatial = 1 if basis.time else 0
        self._space = [self._diagonalise(number) for number in range(first_spatial, len(basis.axes))]
        self._last_cut: tuple[Sequence[range], Cut] | None = None

    @cached_property
    def spectra(self) -> np.ndarray:
        values = [values for _, values in self._space]
        if time := self._basis.time:
            values.insert(0, self._time[1] if time.size <= _LARGEST_EXACT else self._weyl(time))
        return self._combine(values)

    @property
    def roughness(self) -> np.ndarray:
        return self.spectra[:-1]

    def rows(self, first: int = 0, last: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The rows and their spectra on time intervals `first` to `last` - 1, or all if time is no argument."""
        factors = ([self._diagonalise(0, first, last)] if self._basis.time else []) + self._space
        rows = reduce(np.kron, [rows for rows, _ in factors]) if factors else np.ones((1, 1))
        return rows, self._combine([values for _, values in factors])

    def cut(self, held: Sequence[range]) -> Cut:
        # An iteration asks for the same cut at every step.
        if self._last_cut is None or self._last_cut[0] != held:
            self._last_cut = held, self._cut(held)
        return self._last_cut[1]

    def _cut(self, held: Sequence[range]) -> Cut:
        spatial = self._basis.space.size
        overlap = self._basis.time.degree if self._basis.time else 0
        blocks = []
        spectra = []
        done = 0  # intervals of time
        for columns in held:
            reach = columns.stop // spatial - overlap
            if reach <= done:
                blocks.append(np.zeros((0, len(columns))))
                continue
            rows, own = self.rows(done, reach)
            untouched = np.zeros((len(rows), done * spatial - columns.start))
            blocks.append(np.hstack([untouched, rows]))
            spectra.append(own)
            done = reach
        return Cut(blocks, np.hstack(spectra))

    def eigenvectors(self) -> Eigenvectors:
        space = reduce(np.kron, [np.eye(1), *self.axial_eigenvectors])
        values = [values for _, values in self._space]
        if not self._basis.time:
            return Eigenvectors(np.ones((1, 1)), space, self._combine(values))
        rows, in_time = self._time
        return Eigenvectors(np.linalg.inv(rows), space, self._combine([in_time, *values]))

    @cached_property
    def axial_eigenvectors(self) -> list[np.ndarray]:
        """In columns, along each axis other than time. Each has a mean square of one."""
        return [np.linalg.inv(rows) for rows, _ in self._space]

    @cached_property
    def _time(self) -> tuple[np.ndarray, np.ndarray]:
        return self._diagonalise(0)

    def _combine(self, values: list[np.ndarray]) -> np.ndarray:
        """From each axis's eigenvalues to the spectra of their products."""
        grids = np.meshgrid(*values, indexing="ij") if len(values) > 1 else values
        size = grids[0].size if grids else 1
        weighted = [np.ravel(sum(grids[number] for number in axes)) for axes in self._axes_of_weights]
        return np.array([*weighted, np.ones(size)])

    def _diagonalise(self, number: int, first: int = 0, last: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Rows W and rising values a, such that the Gram matrix is WᵀW and the penalty is Wᵀ diag(a) W."""
        degree = self._basis.axes[number].degree
        plain = self._sampled(number, 0, slice(first, last))
        gram = plain.T @ plain
        size = len(gram)
        orders = [order for order, mix in enumerate(self._orders) if mix and order <= degree]
        if not orders or not self._basis.penalised:
            return cholesky(gram, check_finite=False), np.zeros(size)
        rough = np.concatenate(
            [self._orders[order] ** 0.5 * self._sampled(number, order, slice(first, last)) for order in orders]
        )
        unpenalised = orders[0]  # polynomials below the lowest order
        if size <= _SHORT_RUN:
            values, vectors, failed = lapack.dsygvd(rough.T @ rough, gram)
            if not failed and values[-1] < _NARROW_SPECTRUM * values[unpenalised]:
                values[:unpenalised] = 0
                return vectors.T @ gram, values
        # Square roots, as the penalty itself spans too many orders of magnitude on a fine or uneven axis.
        root = cholesky(gram, check_finite=False)
        scaled = solve_triangular(root, np.linalg.qr(rough, mode="r").T, trans="T", check_finite=False).T
        _, singular, rotation = svd(scaled, check_finite=False)
        singular[size - unpenalised :] = 0
        return rotation[::-1] @ root, singular[::-1] ** 2

    def _sampled(self, number: int, order: int, intervals: slice) -> np.ndarray:
        """Rows whose sum of squares is a derivative's share of its mean square, by the functions on `intervals`."""
        axis = self._basis.axes[number]
        count = axis.degree + 1
        if (number, order) not in self._samples:
            nodes, weights = _gauss(count)
            widths = np.diff(axis.breaks)[:, None]
            points = axis.breaks[:-1, None] + widths * nodes
            values = axis.local(points.ravel(), order)[1].reshape(-1, count, count)
            roots = np.sqrt(widths * weights / axis.length) * self._units[number] ** order
            self._samples[number, order] = values * roots[:, :, None]
        samples = self._samples[number, order][intervals]
        own = np.arange(len(samples))[:, None]
        matrix = np.zeros((len(samples), count, len(samples) + axis.degree))
        matrix[own, :, own + np.arange(count)] = samples.swapaxes(1, 2)
        return matrix.reshape(-1, matrix.shape[2])

    def _weyl(self, axis: Axis) -> np.ndarray:
        """Weyl's law: an interval carries wavenumbers up to its own Nyquist number; count them to find the k-th."""
        widths = np.sort(np.diff(axis.breaks) / axis.length)[::-1]
        nyquist = np.pi / widths
        counts = np.arange(len(widths)) + np.cumsum(widths[::-1])[::-1] / widths
        lowest = next(order for order, mix in enumerate(self._orders) if mix)
        ranks = np.arange(axis.size) - max(lowest - 1, 0) / 2
        ranks[:lowest] = 0
        wavenumbers = np.interp(ranks, [0, *counts], [0, *nyquist])
        return np.sum([mix * wavenumbers ** (2 * order) for order, mix in enumerate(self._orders)], axis=0)


@cache
def _gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
