"""Quantities at a batch of instants, once the unknowns have values. Arrays are instants by points."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from heatinv.plugin import ComputationError, Parameters, Quantity
from heatinv_backends.conduction.space import coordinates
from heatinv_backends.stepping.motion import Motion

SINGULAR = "the equations became singular"


class Unphysical(ComputationError):
    """A trial temperature at which some quantity has no valid value."""


@dataclass(frozen=True, eq=False)
class Setting:
    """One choice of the unknowns, with room for whatever depends on nothing else."""

    parameters: Parameters
    coefficients: np.ndarray
    motion: Motion | None
    cache: dict[Hashable, Any] = field(default_factory=dict)

    def own(self, name: str) -> np.ndarray:
        return self.coefficients[self.parameters.slices[name]]

    def curve(self, name: str, temperature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """An unknown of the temperature alone, and its slope. Newton's method asks too often to go by the Basis."""
        basis = self.parameters.bases[name]
        breaks, degree = basis.axes[0].breaks, basis.axes[0].degree
        if name not in self.cache:
            from scipy.interpolate import BSpline  # slow to import, and seldom needed

            self.cache[name] = BSpline(np.pad(breaks, degree, "edge"), self.own(name), degree)
        inside = temperature.clip(breaks[0], breaks[-1])
        values, slopes = self.cache[name](inside), self.cache[name](inside, 1) * (inside == temperature)
        return (np.exp(values), slopes * np.exp(values)) if basis.logarithmic else (values, slopes)


class Instants:
    def __init__(self, setting: Setting, times: np.ndarray) -> None:
        self.setting, self.times = setting, times
        self._cache: dict[Hashable, np.ndarray] = {}

    def opened(self, lengths: np.ndarray) -> "Instants":
        """These stages, after the instant at which their first step begins. A steady problem has none."""
        return Instants(self.setting, np.append(self.times[0] - lengths[0], self.times)) if len(lengths) > 1 else self

    def arguments(
        self, quantity: Quantity, points: np.ndarray, temperature: np.ndarray | None
    ) -> dict[str, np.ndarray]:
        """Those that the quantity depends on, in shapes that broadcast to instants by points."""
        motion, wanted = self.setting.motion, quantity.arguments
        given = {"t": self.times[:, None], "T": temperature, **coordinates(points[:, None])}
        if motion and "x" in wanted:
            given["x"] = motion.positions(self.times, points[:, 0])
        return {name: value for name, value in given.items() if name in wanted and value is not None}

    def value(
        self, quantity: Quantity, points: np.ndarray, temperature: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """The quantity and its derivative by the temperature."""
        if "T" in quantity.arguments:
            return self._evaluate(quantity, self.arguments(quantity, points, temperature))
        fixed = "t" not in quantity.arguments and not (self.setting.motion and "x" in quantity.arguments)
        cache, key = self.setting.cache if fixed else self._cache, (quantity, id(points))
        if key not in cache:
            cache[key] = self._evaluate(quantity, self.arguments(quantity, points, None))[0]
        return cache[key], 0.0

    def _evaluate(self, quantity: Quantity, arguments: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray | float]:
        if name := quantity.unknown:
            basis, own = self.setting.parameters.bases[name], self.setting.own(name)
            if [axis.argument for axis in basis.axes] == ["T"]:
                return self.setting.curve(name, arguments["T"])
            shape = np.broadcast_shapes((1, 1), *(value.shape for value in arguments.values()))
            flat = flattened(arguments, shape)
            values = basis.values(own, flat).reshape(shape)
            if "T" not in arguments:
                return values, 0.0
            slopes = (basis.design(flat, derivative="T") @ own).reshape(shape)
            return values, slopes * values if basis.logarithmic else slopes
        if "T" not in arguments:
            return quantity(**arguments), 0.0
        values, slopes = quantity.with_slope("T", **arguments)
        require_valid(quantity, values, arguments["T"])
        return values, slopes


def require_valid(quantity: Quantity, values: np.ndarray, temperature: np.ndarray) -> None:
    if not (valid := quantity.allows(values)).all():
        first = np.unravel_index(np.argmin(valid), valid.shape)
        label, there = ".".join(map(str, quantity.key)), np.broadcast_to(temperature, valid.shape)[first]
        raise Unphysical(f"{label} is {values[first]:.3g} at T = {there:.5g}")


def flattened(arguments: dict[str, np.ndarray], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """One entry for each point of `shape`, as a Basis takes them."""
    return {"point": np.empty(int(np.prod(shape)))} | {
        name: np.broadcast_to(value, shape).ravel() for name, value in arguments.items()
    }
