"""Integrals over temperature, as piecewise polynomials: the enthalpy, and Kirchhoff's conduction potential."""

from collections.abc import Callable, Sequence
from copy import copy

import numpy as np

from heatinv.plugin import Parameters, Quantity
from heatinv_backends.breaks import DEGREE, resolve, sampler, sampling
from heatinv_backends.conduction.formulas import shape_of
from heatinv_backends.conduction.space import coordinates
from heatinv_backends.stepping.instants import Setting, Unphysical
from heatinv_jit import is_worth_compiling

_WIDEST = 1e7  # kelvin; temperatures that span more have run away
_PIECES_OF_A_SPLINE = 3  # the exponential of a spline is no polynomial, but is close to one on a part of each interval
_TOLERANCE = 1e-9  # on an expression, relative to its size; below any error that the steps aim for
_SCAN = 2**12  # samples over each new stretch of temperature, which find a narrow peak
_ROUNDING = 1e-11  # a power whose share in a polynomial is below this is left out
# The grid grows beyond what is needed, so that it seldom has to: by shares of its span and of the reference
# temperature, and by a least amount in kelvin.
_MARGIN_OF_SPAN = 0.05
_MARGIN_OF_REFERENCE = 1e-3
_LEAST_MARGIN = 1e-6
# Compiled code repays the time of its import only on a mesh, and only for this many temperatures in one call.
_POINTS_OF_A_MESH = 130
_WORTH_COMPILING = 10_000
_MOST_DEGREE = 3  # of a function that is compiled as one polynomial


class TemperatureGrid:
    """Breaks between which some factors are polynomials. It grows to hold the temperatures that occur."""

    def __init__(
        self, factors: Sequence[Quantity], parameters: Parameters, watched: np.ndarray, reference: float
    ) -> None:
        """Expressions are resolved at the `watched` points. The `reference` temperature is always a break."""
        self.reference = reference
        self.breaks = np.array([reference])
        self._watched = coordinates(watched)
        self._expressions = [factor for factor in factors if isinstance(factor.value, str)]
        kinks = [np.zeros(0)]
        operands = [own for factor in factors for own in factor.operands.values() if "T" in own.arguments]
        for factor in (*factors, *operands):
            table_rows = getattr(factor.value, "rows", None)
            if factor.unknown:
                knots = next(axis.breaks for axis in parameters.bases[factor.unknown].axes if axis.argument == "T")
                kinks.append(np.linspace(knots[:-1], knots[1:], _PIECES_OF_A_SPLINE + 1).ravel())
            elif table_rows is not None:
                kinks.append(table_rows[:, 0])
        self._kinks = np.concatenate(kinks)

    def under(self, setting: Setting) -> "TemperatureGrid":
        """This grid; or, if unknowns can move what its expressions do, one for these values of them."""
        if not any(factor.unknowns for factor in self._expressions):
            return self
        if self not in setting.cache:
            own = setting.cache[self] = copy(self)
            own._expressions = [
                shape_of(factor, setting.parameters, setting.coefficients) for factor in self._expressions
            ]
        return setting.cache[self]

    def cover(self, temperature: np.ndarray) -> None:
        low = temperature.min(initial=self.reference)
        high = temperature.max(initial=self.reference)
        if not high - low < _WIDEST:
            raise Unphysical(f"the temperature ran away, to {low if -low > high else high:.3g}")
        margin = _MARGIN_OF_SPAN * (high - low) + _MARGIN_OF_REFERENCE * abs(self.reference) + _LEAST_MARGIN
        if low <= self.breaks[0]:
            self._add(low - margin, self.breaks[0])
        if high >= self.breaks[-1]:
            self._add(self.breaks[-1], high + margin)

    def _add(self, low: float, high: float) -> None:
        found = [self.breaks, np.array([low, high]), self._kinks[(self._kinks > low) & (self._kinks < high)]]
        for factor in self._expressions:
            found.append(resolve(factor, sampler(factor, "T", self._watched), low, high, _TOLERANCE, _SCAN, "T"))
        self.breaks = np.unique(np.concatenate(found))


def _is_worth_compiling(temperature: np.ndarray) -> bool:
    is_on_mesh = temperature.shape[1] >= _POINTS_OF_A_MESH
    return is_worth_compiling(temperature.size if is_on_mesh else 0, _WORTH_COMPILING)


class Primitive:
    """∫ function dT from the reference temperature. `function` maps temperatures to temperatures by columns."""

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], grid: TemperatureGrid) -> None:
        self._function = function
        self._grid = grid
        self._breaks = np.zeros(0)  # those that `_powers` were fitted on
        self._powers: np.ndarray  # powers of the depth into an interval, by intervals, by columns
        self._is_one_polynomial = False

    def __call__(self, temperature: np.ndarray, columns: np.ndarray | int | slice) -> tuple[np.ndarray, np.ndarray]:
        """The integral and the function, each temperature in its own column; or, for a slice, in all of those."""
        self._grid.cover(temperature)
        if self._grid.breaks is not self._breaks:
            self._fit()
        is_one_function = self._powers.shape[2] == 1 and not isinstance(columns, slice)
        if is_one_function and _is_worth_compiling(temperature):
            return self._compiled(temperature)
        interval = np.searchsorted(self._breaks, temperature, "right") - 1
        depth = temperature - self._breaks.take(interval)
        if isinstance(columns, slice):
            depth = depth[..., None]
            terms = self._powers[:, :, columns].take(interval, axis=1)
        else:
            width = self._powers.shape[2]
            places = interval if width == 1 else interval * width + columns
            terms = self._powers.reshape(len(self._powers), -1).take(places, axis=1)
        # Horner's rule, for a polynomial and its derivative together.
        function = terms[-1]
        integral = terms[-1] * depth + terms[-2]
        for term in terms[-3::-1]:
            function = function * depth + integral
            integral = integral * depth + term
        return integral, function

    def _compiled(self, temperature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        from heatinv_backends.stepping import horner

        if not self._is_one_polynomial:
            return horner.piecewise(self._breaks, self._powers[:, :, 0].T, temperature)
        return horner.quartic(self._breaks[self._widest], self._powers[:, self._widest, 0], temperature)

    @property
    def _widest(self) -> int:
        """The interval whose polynomial extends best."""
        return int(np.diff(self._breaks).argmax())

    def _fit(self) -> None:
        breaks = self._breaks = self._grid.breaks
        widths = np.diff(breaks)[:, None, None]
        nodes, to_powers = sampling(DEGREE)
        temperatures = (breaks[:-1, None] + widths[:, 0] * nodes).ravel()
        samples = self._function(temperatures)
        orders = np.arange(DEGREE + 1)[:, None]
        # Intervals by orders by columns. In an interval, the integral gains  width × Σ series_j s^(j+1).
        series = to_powers @ samples.reshape(len(widths), len(nodes), -1) / (orders + 1)
        at_left_ends = self._summed_outward(np.nan_to_num((series * widths).sum(axis=1)))
        powers = np.concatenate([at_left_ends[:, None], series / widths**orders], axis=1)
        # Exact polynomials of low degree are common, and cheaper without the terms that are only rounding.
        size = np.nanmax(np.abs(series), axis=1, keepdims=True, initial=0)
        is_rounding = (np.abs(series) <= _ROUNDING * size).all(axis=(0, 2))
        degree = int(np.flatnonzero(~is_rounding).max(initial=0))
        self._powers = np.ascontiguousarray(powers[:, : degree + 2].swapaxes(0, 1))
        may_be_one = samples.shape[1] == 1 and degree <= _MOST_DEGREE
        self._is_one_polynomial = may_be_one and self._one_serves_all(temperatures, samples)

    def _one_serves_all(self, temperatures: np.ndarray, samples: np.ndarray) -> bool:
        """Whether the widest interval's polynomial gives the function's samples in all the others too."""
        depths = temperatures - self._breaks[self._widest]
        extended = np.polyval(np.polyder(self._powers[::-1, self._widest, 0]), depths)
        return bool((np.abs(extended - samples[:, 0]) <= _ROUNDING * np.abs(samples[:, 0])).all())

    def _summed_outward(self, gains: np.ndarray) -> np.ndarray:
        """The integral at each interval's left end, from its gain over each.

        Summing outward from the reference keeps nonsense beyond the real temperatures from spoiling anything nearer.
        """
        middle = int(np.searchsorted(self._breaks, self._grid.reference))
        below = -np.cumsum(gains[:middle][::-1], axis=0)[::-1]
        above = np.cumsum(gains[middle:], axis=0) - gains[middle:]
        return np.vstack([below, above])
