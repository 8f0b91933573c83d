"""Quantities at a batch of instants, once the unknowns have values. Arrays are instants by points."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from heatinv.plugin import Axis, ComputationError, Parameters, Quantity
from heatinv_backends.conduction.space import coordinates
from heatinv_backends.stepping.motion import Motion

SINGULAR = "the equations became singular"

# A quantity's values, and their derivatives by the temperature.
type WithSlope = tuple[np.ndarray, np.ndarray | float]


class Unphysical(ComputationError):
    """A trial temperature at which some quantity has no valid value."""


@dataclass(frozen=True, eq=False)
class Setting:
    """One choice of the unknowns, with a `cache` for whatever depends on nothing else."""

    parameters: Parameters
    coefficients: np.ndarray
    motion: Motion | None
    cache: dict[Hashable, Any] = field(default_factory=dict)

    def own(self, name: str) -> np.ndarray:
        """One unknown's coefficients."""
        return self.coefficients[self.parameters.slices[name]]

    def curve(self, name: str, temperature: np.ndarray) -> WithSlope:
        """An unknown of the temperature alone. Newton's method asks too often to go by the Basis."""
        basis = self.parameters.bases[name]
        axis = basis.axes[0]
        if name not in self.cache:
            from scipy.interpolate import BSpline  # slow to import, and seldom needed

            self.cache[name] = BSpline(np.pad(axis.breaks, axis.degree, "edge"), self.own(name), axis.degree)
        spline = self.cache[name]
        # It is constant beyond its range.
        inside = temperature.clip(axis.breaks[0], axis.breaks[-1])
        values = spline(inside)
        slopes = np.where(inside == temperature, spline(inside, 1), 0)
        if not basis.logarithmic:
            return values, slopes
        values = np.exp(values)
        return values, slopes * values


class Instants:
    """Some times under one Setting. Values that do not depend on the temperature are worked out once."""

    def __init__(self, setting: Setting, times: np.ndarray, begin: float = np.nan) -> None:
        """If the times are the stages of some steps, the first of those starts at `begin`."""
        self.begin = begin
        self.setting = setting
        self.times = times
        self._cache: dict[Hashable, np.ndarray] = {}

    def opened(self, lengths: np.ndarray) -> "Instants":
        """These stages, after the instant at which their first step begins. A steady problem has none."""
        if len(lengths) == 1:
            return self
        return Instants(self.setting, np.append(self.begin, self.times))

    def arguments(
        self, quantity: Quantity, points: np.ndarray, temperature: np.ndarray | None
    ) -> dict[str, np.ndarray]:
        """Those that the quantity depends on, in shapes that broadcast to instants by points."""
        motion = self.setting.motion
        wanted = quantity.arguments
        given = {"t": self.times[:, None], "T": temperature, **coordinates(points[:, None])}
        if motion and "x" in wanted:
            given["x"] = motion.positions(self.times, points[:, 0])
        return {name: value for name, value in given.items() if name in wanted and value is not None}

    def value(self, quantity: Quantity, points: np.ndarray, temperature: np.ndarray | None) -> WithSlope:
        """The quantity and its derivative by the temperature."""
        if "T" in quantity.arguments:
            return self._evaluate(quantity, self.arguments(quantity, points, temperature))
        varies_in_time = "t" in quantity.arguments or (self.setting.motion and "x" in quantity.arguments)
        cache = self._cache if varies_in_time else self.setting.cache
        key = (quantity, id(points))
        if key not in cache:
            cache[key], _ = self._evaluate(quantity, self.arguments(quantity, points, None))
        return cache[key], 0.0

    def _evaluate(self, quantity: Quantity, arguments: dict[str, np.ndarray]) -> WithSlope:
        if quantity.unknown:
            return self._evaluate_unknown(quantity.unknown, arguments)
        unknown = {}
        for word, operand in quantity.operands.items():
            if operand.unknown:
                own_arguments = {name: values for name, values in arguments.items() if name in operand.arguments}
                unknown[word] = self._evaluate_unknown(operand.unknown, own_arguments)
        given = arguments | {word: values for word, (values, _) in unknown.items()}
        if "T" not in arguments:
            return quantity(**given), 0.0
        values, slopes = quantity.with_slope("T", **given)
        for word, (_, own_slopes) in unknown.items():
            if "T" in quantity.operands[word].arguments:
                slopes = slopes + quantity.with_slope(word, **given)[1] * own_slopes
        require_valid(quantity, values, arguments["T"])
        return values, slopes

    def _evaluate_unknown(self, name: str, arguments: dict[str, np.ndarray]) -> WithSlope:
        basis = self.setting.parameters.bases[name]
        if [axis.argument for axis in basis.axes] == ["T"]:
            return self.setting.curve(name, arguments["T"])
        depends_on = {axis.argument for axis in basis.axes}
        if len(depends_on) > 1 and len(depends_on & {"t", "T"}) == 1 and not self.setting.motion:
            return self._evaluate_at_fixed_points(name, arguments)
        own = self.setting.own(name)
        shape = np.broadcast_shapes((1, 1), *(value.shape for value in arguments.values()))
        flat = flattened(arguments, shape)
        values = basis.values(own, flat).reshape(shape)
        if "T" not in arguments:
            return values, 0.0
        slopes = (basis.design(flat, derivative="T") @ own).reshape(shape)
        return values, (slopes * values if basis.logarithmic else slopes)

    def _evaluate_at_fixed_points(self, name: str, arguments: dict[str, np.ndarray]) -> WithSlope:
        """An unknown of position and of either t or T. At each point it is a spline in that one argument."""
        basis = self.setting.parameters.bases[name]
        (axis,) = (own for own in basis.axes if own.argument in ("t", "T"))
        across = replace(basis, axes=tuple(own for own in basis.axes if own is not axis))
        positions = {word: values.ravel() for word, values in arguments.items() if word != axis.argument}
        coefficients = self.setting.own(name).reshape([own.size for own in basis.axes])
        coefficients = np.moveaxis(coefficients, basis.axes.index(axis), -1).reshape(across.size, axis.size)
        splines = across.design(positions) @ coefficients  # points by the functions along the axis
        slopes: np.ndarray | float = 0.0
        if axis.argument == "t":
            values = axis.design(arguments["t"].ravel()) @ splines.T
        else:
            values, slopes = _splines_at(axis, splines, arguments["T"])
        if basis.logarithmic:
            values = np.exp(values)
            slopes = slopes * values
        return values, slopes


def _splines_at(axis: Axis, splines: np.ndarray, temperature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each point's own spline, given as a row of coefficients, at its temperatures; and the derivatives."""
    indices, functions = axis.local(temperature.ravel())
    _, derivatives = axis.local(temperature.ravel(), 1)
    points = np.broadcast_to(np.arange(len(splines)), temperature.shape).reshape(-1, 1)
    coefficients = splines.take(points * axis.size + indices)
    values, slopes = (np.einsum("ij,ij->i", coefficients, own) for own in (functions, derivatives))
    return values.reshape(temperature.shape), slopes.reshape(temperature.shape)


def require_valid(quantity: Quantity, values: np.ndarray, temperature: np.ndarray) -> None:
    valid = quantity.allows(values)
    if valid.all():
        return
    first = np.unravel_index(np.argmin(valid), valid.shape)
    label = ".".join(map(str, quantity.key))
    there = np.broadcast_to(temperature, valid.shape)[first]
    raise Unphysical(f"{label} is {values[first]:.3g} at T = {there:.5g}")


def flattened(arguments: dict[str, np.ndarray], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """One entry for each point of `shape`, as a Basis takes them."""
    # A constant has no arguments, so a dummy one tells the Basis how many points there are.
    dummy = {"each point": np.empty(int(np.prod(shape)))}
    return dummy | {name: np.broadcast_to(value, shape).ravel() for name, value in arguments.items()}
