"""The terms of the heat balance, each as `out` @ (a function of the temperatures at some points)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from heatinv.plugin import Quantity
from heatinv_backends.conduction.space import coordinates
from heatinv_backends.stepping.instants import Instants, Setting, flattened, require_valid
from heatinv_backends.stepping.primitive import Primitive, TemperatureGrid

STEFAN_BOLTZMANN = 5.670374419e-8

type Array = np.ndarray | float
# What a moving face does to a term, from the times and the points' first positions.
type Scale = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Pointwise(NamedTuple):
    """Instants by points, or shapes that broadcast to that."""

    value: Array
    by_temperature: Array
    by_difference: Array
    # For each unknown, the derivatives by its coefficients, with a row for each instant and point.
    by_unknowns: Callable[[], Iterator[tuple[str, sparse.coo_array]]]


@dataclass(frozen=True, eq=False)
class Piece:
    out: sparse.csr_array  # nodes and then sensors, by points
    at: sparse.csr_array  # gives the temperature that the coefficients see
    across: sparse.csr_array  # gives the temperature, or the difference, that drives the heat
    points: np.ndarray
    scale: Scale | None

    def evaluate(self, instants: Instants, temperature: np.ndarray, difference: np.ndarray) -> Pointwise:
        raise NotImplementedError

    def _scale(self, instants: Instants) -> Array:
        return self.scale(instants.times, self.points[:, 0]) if self.scale else 1.0

    def _by_unknown(
        self, instants: Instants, quantity: Quantity, weight: Array, temperature: np.ndarray
    ) -> Iterator[tuple[str, sparse.coo_array]]:
        if name := quantity.unknown:
            where = flattened(instants.arguments(quantity, self.points, temperature), temperature.shape)
            slopes = instants.setting.parameters.bases[name].slopes(instants.setting.own(name), where).tocoo()
            slopes.data = slopes.data * np.broadcast_to(weight, temperature.shape).ravel()[slopes.row]
            yield name, slopes


@dataclass(frozen=True, eq=False)
class Flow(Piece):
    """A coefficient times what drives it: conduction, convection, loss, radiation, contact, or a given supply."""

    coefficient: Quantity
    level: Quantity | None  # the temperature on the far side
    kelvin: float  # what to add to a temperature

    def evaluate(self, instants: Instants, temperature: np.ndarray, difference: np.ndarray) -> Pointwise:
        kind, scale = self.coefficient.kind, self._scale(instants)
        given, given_slope = instants.value(self.coefficient, self.points, temperature)
        level, level_slope = instants.value(self.level, self.points, temperature) if self.level else (0.0, 0.0)
        drive: Array
        by_difference: Array
        by_level: Array
        if self.coefficient.is_load:
            drive, by_difference, by_level = -1.0, 0.0, 0.0
        elif kind == "emissivity":
            # Odd in the temperature, so that a trial below absolute zero is pushed back.
            own, far = (STEFAN_BOLTZMANN * np.abs(side + self.kelvin) ** 3 for side in (difference, level))
            drive, by_difference, by_level = (
                own * (difference + self.kelvin) - far * (level + self.kelvin),
                4 * own,
                -4 * far,
            )
        else:
            drive, by_difference, by_level = difference - level, 1.0, -1.0
        factor, by_given = (scale / given, -scale / given**2) if kind == "resistance" else (scale * given, scale)

        def by_unknowns() -> Iterator[tuple[str, sparse.coo_array]]:
            yield from self._by_unknown(instants, self.coefficient, by_given * drive, temperature)
            if self.level:
                yield from self._by_unknown(instants, self.level, factor * by_level, temperature)

        varies = "T" in self.coefficient.arguments or (self.level and "T" in self.level.arguments)
        by_temperature = by_given * given_slope * drive + factor * by_level * level_slope if varies else 0.0
        return Pointwise(factor * drive, by_temperature, factor * by_difference, by_unknowns)


@dataclass(frozen=True, eq=False)
class Potential(Piece):
    """The integral over temperature of a product of factors.

    For the heat capacity that is the enthalpy, whose balance holds however far a step leaps over a peak.
    """

    outer: tuple[Quantity, ...]  # the factors that do not depend on temperature
    inner: tuple[Quantity, ...]
    grid: TemperatureGrid

    def evaluate(self, instants: Instants, temperature: np.ndarray, difference: np.ndarray) -> Pointwise:
        setting = instants.setting
        values = [instants.value(factor, self.points, None)[0] for factor in self.outer]
        outer = prod(values, start=self._scale(instants))
        integral: np.ndarray = temperature - self.grid.reference
        function: Array = 1.0
        if self.inner:
            graded = any(factor.arguments - {"T"} for factor in self.inner)
            integral, function = self._primitive(setting, None)(
                temperature, np.arange(len(self.points)) if graded else 0
            )
            require_valid(self.inner[0], function, temperature)

        def by_unknowns() -> Iterator[tuple[str, sparse.coo_array]]:
            for factor, value in zip(self.outer, values, strict=True):
                yield from self._by_unknown(instants, factor, outer / value * integral, temperature)
            for factor in self.inner:
                if factor.unknown:
                    slopes = self._primitive(setting, factor)(temperature, slice(None))[0] * np.expand_dims(outer, -1)
                    yield factor.unknown, sparse.coo_array(slopes.reshape(temperature.size, slopes.shape[-1]))

        return Pointwise(outer * integral, outer * function, 0.0, by_unknowns)

    def _primitive(self, setting: Setting, varied: Quantity | None) -> Primitive:
        """Of the inner factors' product, or of its derivatives by the coefficients of one of them."""

        def product(temperature: np.ndarray) -> np.ndarray:
            total = np.ones((len(temperature), 1))
            for factor in self.inner:
                if name := factor.unknown:
                    basis, own, where = setting.parameters.bases[name], setting.own(name), {"T": temperature}
                    total = total * (
                        basis.slopes(own, where).toarray() if factor is varied else basis.values(own, where)[:, None]
                    )
                else:
                    places = {
                        axis: values for axis, values in coordinates(self.points).items() if axis in factor.arguments
                    }
                    total = total * factor.with_slope("T", T=temperature[:, None], **places)[0]
            return total

        if (key := (self, varied)) not in setting.cache:
            setting.cache[key] = Primitive(product, self.grid)
        return setting.cache[key]


@dataclass(frozen=True, eq=False)
class Prescribed(Piece):
    """A given temperature: on a held face, or at the start."""

    quantity: Quantity

    def evaluate(self, instants: Instants, temperature: np.ndarray, difference: np.ndarray) -> Pointwise:
        value = instants.value(self.quantity, self.points, None)[0]
        return Pointwise(value, 0.0, 0.0, lambda: self._by_unknown(instants, self.quantity, 1.0, temperature))
