"""The terms of the heat balance, each as `out` @ (a function of the temperatures at some points)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from heatinv.plugin import Quantity
from heatinv_backends.conduction.heat_balance import Array, Law
from heatinv_backends.conduction.space import coordinates
from heatinv_backends.stepping.instants import Instants, Setting, flattened, require_valid
from heatinv_backends.stepping.primitive import Primitive, TemperatureGrid

# What a moving face does to a term, from the times and the points' first positions.
type Scale = Callable[[np.ndarray, np.ndarray], np.ndarray]
# For each unknown, the derivatives by its coefficients, with a row for each instant and point.
type ByUnknowns = Iterator[tuple[str, sparse.coo_array]]


class Pointwise(NamedTuple):
    """A piece's function and its derivatives: instants by points, or shapes that broadcast to that."""

    value: Array
    by_temperature: Array
    by_difference: Array
    by_unknowns: Callable[[], ByUnknowns]


@dataclass(frozen=True, eq=False, kw_only=True)
class Piece:
    """The heat that leaves is  out @ f(temperature = at @ T, difference = across @ T),  with f taken point by point."""

    out: sparse.csr_array  # nodes and then sensors, by points
    at: sparse.csr_array  # gives the temperature that the coefficients see
    across: sparse.csr_array  # gives the temperature, or the difference, that drives the heat
    points: np.ndarray
    scale: Scale | None

    def evaluate(self, instants: Instants, temperature: np.ndarray, difference: np.ndarray) -> Pointwise:
        raise NotImplementedError

    def _scale(self, instants: Instants) -> Array:
        return self.scale(instants.times, self.points[:, 0]) if self.scale else 1.0

    def _by_unknown(self, instants: Instants, quantity: Quantity, weight: Array, temperature: np.ndarray) -> ByUnknowns:
        """The chain rule through a quantity's unknowns. `weight` is f's derivative by the quantity."""
        setting = instants.setting
        for name in quantity.unknowns:
            where = flattened(instants.arguments(quantity, self.points, temperature), temperature.shape)
            slopes = setting.parameters.slopes(quantity, name, setting.coefficients, where).tocoo()
            slopes.data = slopes.data * np.broadcast_to(weight, temperature.shape).ravel()[slopes.row]
            yield name, slopes


@dataclass(frozen=True, eq=False, kw_only=True)
class Supply(Piece):
    """f = −load: heat that enters."""

    load: Quantity

    def evaluate(self, instants: Instants, temperature: np.ndarray, difference: np.ndarray) -> Pointwise:
        by_load = -self._scale(instants)
        load, slope = instants.value(self.load, self.points, temperature)
        return Pointwise(
            by_load * load, by_load * slope, 0.0, lambda: self._by_unknown(instants, self.load, by_load, temperature)
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Flow(Piece):
    """f = factor^power × drive,  where the drive is (difference − far), or law(difference, far) in kelvin."""

    factor: Quantity
    power: int = 1
    far: Quantity | None = None  # the temperature on the far side
    law: Law | None = None
    to_kelvin: float = 0.0  # what to add to a temperature

    def evaluate(self, instants: Instants, temperature: np.ndarray, difference: np.ndarray) -> Pointwise:
        scale = self._scale(instants)
        factor, factor_slope = instants.value(self.factor, self.points, temperature)
        far, far_slope = instants.value(self.far, self.points, temperature) if self.far else (0.0, 0.0)
        drive, drive_by_difference, drive_by_far = self._drive(difference, far)
        if self.power == 1:
            coefficient = scale * factor
            coefficient_by_factor = scale
        else:
            coefficient = scale * factor**self.power
            coefficient_by_factor = self.power * coefficient / factor

        by_temperature: Array = 0.0
        if "T" in self.factor.arguments:
            by_temperature = coefficient_by_factor * factor_slope * drive
        if self.far and "T" in self.far.arguments:
            by_temperature = by_temperature + coefficient * drive_by_far * far_slope

        def by_unknowns() -> ByUnknowns:
            yield from self._by_unknown(instants, self.factor, coefficient_by_factor * drive, temperature)
            if self.far:
                yield from self._by_unknown(instants, self.far, coefficient * drive_by_far, temperature)

        return Pointwise(coefficient * drive, by_temperature, coefficient * drive_by_difference, by_unknowns)

    def _drive(self, difference: np.ndarray, far: Array) -> tuple[Array, Array, Array]:
        """With its derivatives by the difference and by the far temperature."""
        if self.law:
            return self.law(difference + self.to_kelvin, far + self.to_kelvin)
        return difference - far, 1.0, -1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Potential(Piece):
    """f = Π outer × ∫ Π inner dT,  from the grid's reference temperature.

    For the heat capacity that is the enthalpy, whose balance holds however far a step leaps over a peak. For the
    conductivity it is Kirchhoff's transform.
    """

    outer: tuple[Quantity, ...]  # the factors that do not depend on temperature
    inner: tuple[Quantity, ...]
    grid: TemperatureGrid

    def evaluate(self, instants: Instants, temperature: np.ndarray, difference: np.ndarray) -> Pointwise:
        setting = instants.setting
        values = [instants.value(factor, self.points, None)[0] for factor in self.outer]
        outer = prod(values, start=self._scale(instants))
        integrand: Array
        if self.inner:
            graded = any(factor.arguments - {"T"} for factor in self.inner)
            columns = np.arange(len(self.points)) if graded else 0
            integral, integrand = self._primitive(setting, None)(temperature, columns)
            require_valid(self.inner[0], integrand, temperature)
        else:
            integral = temperature - self.grid.reference
            integrand = 1.0

        def by_unknowns() -> ByUnknowns:
            for index, factor in enumerate(self.outer):
                others = prod(values[:index] + values[index + 1 :], start=self._scale(instants))
                yield from self._by_unknown(instants, factor, others * integral, temperature)
            for factor in self.inner:
                for name in factor.unknowns:
                    integrals, _ = self._primitive(setting, (factor, name))(temperature, slice(None))
                    slopes = integrals * np.expand_dims(outer, -1)
                    yield name, sparse.coo_array(slopes.reshape(temperature.size, slopes.shape[-1]))

        if not (self.outer or self.scale):
            return Pointwise(integral, integrand, 0.0, by_unknowns)
        return Pointwise(outer * integral, outer * integrand, 0.0, by_unknowns)

    def _primitive(self, setting: Setting, varied: tuple[Quantity, str] | None) -> Primitive:
        """Of the inner factors' product, or of its derivatives through one of them by an unknown's coefficients."""
        key = (self, varied)
        if key not in setting.cache:
            grid = self.grid.under(setting)
            setting.cache[key] = Primitive(lambda temperature: self._product(setting, varied, temperature), grid)
        return setting.cache[key]

    def _product(self, setting: Setting, varied: tuple[Quantity, str] | None, temperature: np.ndarray) -> np.ndarray:
        """Temperatures by columns: one column, or one for each point, or one for each coefficient that is varied."""
        parameters = setting.parameters
        at = {"T": temperature}
        total = np.ones((len(temperature), 1))
        for factor in self.inner:
            if varied and factor is varied[0]:
                values = parameters.slopes(*varied, setting.coefficients, at).toarray()
            elif factor.unknown:
                values = parameters.evaluate(factor, setting.coefficients, at)[:, None]
            else:
                given = {axis: values for axis, values in coordinates(self.points).items() if axis in factor.arguments}
                for word, operand in factor.operands.items():
                    if operand.unknown:
                        given[word] = parameters.evaluate(operand, setting.coefficients, at)[:, None]
                values, _ = factor.with_slope("T", T=temperature[:, None], **given)
            total = total * values
        return total


@dataclass(frozen=True, eq=False, kw_only=True)
class Prescribed(Piece):
    """f = a given temperature: on a Dirichlet face, or at the start."""

    quantity: Quantity

    def evaluate(self, instants: Instants, temperature: np.ndarray, difference: np.ndarray) -> Pointwise:
        value, _ = instants.value(self.quantity, self.points, None)
        return Pointwise(value, 0.0, 0.0, lambda: self._by_unknown(instants, self.quantity, 1.0, temperature))
