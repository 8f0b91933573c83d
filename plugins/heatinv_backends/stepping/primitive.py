"""Integrals over temperature, as piecewise polynomials: the enthalpy, and Kirchhoff's conduction potential."""

from collections.abc import Callable, Sequence

import numpy as np

from heatinv.plugin import Parameters, Quantity
from heatinv_backends.conduction.space import coordinates
from heatinv_backends.modal.signals import resolve, sampler, sampling
from heatinv_backends.stepping.instants import Unphysical

_DEGREE = 5
_WIDEST = 1e7  # kelvin


class TemperatureGrid:
    """Breaks between which some factors are polynomials. It grows to hold the temperatures that occur."""

    def __init__(
        self, factors: Sequence[Quantity], parameters: Parameters, scouts: np.ndarray, reference: float
    ) -> None:
        self.reference, self.breaks = reference, np.array([reference])
        self._scouts = coordinates(scouts)
        self._formulas = [factor for factor in factors if isinstance(factor.value, str)]
        marks = [np.zeros(0)]
        for factor in factors:
            if factor.unknown:
                knots = next(axis.breaks for axis in parameters.bases[factor.unknown].axes if axis.argument == "T")
                # The exponential of a spline is no polynomial, but is close to one on a part of each interval.
                marks.append(np.linspace(knots[:-1], knots[1:], 4).ravel())
            elif (rows := getattr(factor.value, "rows", None)) is not None:
                marks.append(rows[:, 0])
        self._marks = np.concatenate(marks)

    def cover(self, temperature: np.ndarray) -> None:
        low, high = temperature.min(initial=self.reference), temperature.max(initial=self.reference)
        if not high - low < _WIDEST:
            raise Unphysical(f"the temperature ran away, to {low if -low > high else high:.3g}")
        margin = 0.05 * (high - low) + 1e-3 * abs(self.reference) + 1e-6
        if low <= self.breaks[0]:
            self._add(low - margin, self.breaks[0])
        if high >= self.breaks[-1]:
            self._add(self.breaks[-1], high + margin)

    def _add(self, low: float, high: float) -> None:
        found = [self.breaks, np.array([low, high]), self._marks[(self._marks > low) & (self._marks < high)]]
        for factor in self._formulas:
            found.append(resolve(factor, sampler(factor, "T", self._scouts), low, high, 1e-9, 2**12, "T"))
        self.breaks = np.unique(np.concatenate(found))


class Primitive:
    """The integral from the reference temperature of `function`, which maps temperatures to temperatures by columns."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], grid: TemperatureGrid) -> None:
        self._function, self._grid, self._breaks = function, grid, np.zeros(0)

    def __call__(self, temperature: np.ndarray, columns: np.ndarray | int | slice) -> tuple[np.ndarray, np.ndarray]:
        """The integral and the function, each temperature in its own column; or, for a slice, in all of those."""
        self._grid.cover(temperature)
        if self._grid.breaks is not self._breaks:
            self._fit()
        interval = np.searchsorted(self._breaks, temperature, "right") - 1
        depth = temperature - self._breaks.take(interval)
        if isinstance(columns, slice):
            depth, terms = depth[..., None], self._powers[:, :, columns].take(interval, axis=1)
        else:
            places = interval if self._powers.shape[2] == 1 else interval * self._powers.shape[2] + columns
            terms = self._powers.reshape(len(self._powers), -1).take(places, axis=1)
        integral, function = terms[-1] * depth + terms[-2], terms[-1]
        for term in terms[-3::-1]:
            function = function * depth + integral
            integral = integral * depth + term
        return integral, function

    def _fit(self) -> None:
        breaks = self._breaks = self._grid.breaks
        widths = np.diff(breaks)[:, None, None]
        nodes, to_powers = sampling(_DEGREE)
        samples = self._function((breaks[:-1, None] + widths[:, 0] * nodes).ravel())
        orders = np.arange(_DEGREE + 1)[:, None]
        series = to_powers @ samples.reshape(len(widths), len(nodes), -1) / (orders + 1)
        gains = np.nan_to_num((series * widths).sum(axis=1))
        # Sum outward from the reference, so that nonsense beyond the real temperatures spoils nothing nearer.
        middle = int(np.searchsorted(breaks, self._grid.reference))
        below, above = (
            -np.cumsum(gains[:middle][::-1], axis=0)[::-1],
            np.cumsum(gains[middle:], axis=0) - gains[middle:],
        )
        powers = np.concatenate([np.vstack([below, above])[:, None], series / widths**orders], axis=1)
        # Exact polynomials of low degree are common, and cheaper without the terms that are only rounding.
        size = np.nanmax(np.abs(series), axis=1, keepdims=True, initial=0)
        used = np.flatnonzero(~(np.abs(series) <= 1e-11 * size).all(axis=(0, 2)))
        self._powers = np.ascontiguousarray(powers[:, : used.max(initial=0) + 2].swapaxes(0, 1))
