"""The analytic backend's Model."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from heatinv.plugin import ComputationError, Context, InputError, Jacobian, Problem, Quantity, Ranks
from heatinv_backends.accuracy import bearable, largest_gap, too_coarse
from heatinv_backends.analytic.body import Body, Face
from heatinv_backends.analytic.eigenfunctions import exact_spectrum, series_spectrum
from heatinv_backends.analytic.expansion import Expansion, quadrature
from heatinv_backends.conduction.layers import curvature, interfaces, kinks, layer_parameters, refuse_outside
from heatinv_backends.conduction.terms import FLOATING
from heatinv_backends.differences import fill_by_differences
from heatinv_backends.instruments import Instruments
from heatinv_backends.linear.loads import Loads
from heatinv_backends.modal.modes import Modes
from heatinv_backends.modal.signals import values_at
from heatinv_backends.modal.stages import staged_jacobian
from heatinv_backends.timescales import time_scales

if TYPE_CHECKING:
    from heatinv_backends.analytic import Options

_MOST_MODES = 2000


class SeriesModel:
    def __init__(self, problem: Problem, options: "Options", context: Context) -> None:
        self._problem, self._options, self._context = problem, options, context
        self.parameters = parameters = layer_parameters(problem)
        self._layer = problem.geometry.layers[0].name
        conductivity = problem.quantities["region", self._layer, "conductivity"]
        sampling = [index for index, sensor in enumerate(problem.sensor) if sensor.quantity == "conductivity"]
        self._instruments = Instruments(problem, parameters, dict.fromkeys(sampling, conductivity))
        self._properties = [name for name, basis in parameters.bases.items() if basis.logarithmic]
        self._key: tuple[float, ...] | None = None
        body = self._body(parameters.guess)
        # Enough that the first mode left out dies within a reading, and then some.
        needed = body.length / np.pi * np.sqrt(50 * body.capacity / body.conductivity / time_scales(problem)[0])
        self._count = options.modes or int(np.clip(needed, 40, _MOST_MODES))

    @property
    def choices(self) -> Mapping[str, Any]:
        if self._key is None:
            self._update(self.parameters.guess)
        return {"eigenfunctions": self._options.eigenfunctions, "modes": len(self._modes.rates)}

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self._instruments.readings(self._true(coefficients), coefficients)

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        problem, values = self._problem, self._true(coefficients)
        loads = staged_jacobian(
            self._modes, self._loads.unknown, {}, self.parameters, problem.start, problem.readings.times
        )
        return fill_by_differences(
            self._instruments.jacobian(loads, coefficients, values), self, coefficients, self._properties
        )

    def refine(self, coefficients: np.ndarray, noise: np.ndarray) -> Self | None:
        problem, best, predicted = self._problem, self, self.predict(coefficients)
        fixed = self._options.modes is not None or self._options.eigenfunctions != "exact"
        limits = bearable(problem, predicted, noise, 1e-6)
        while True:
            finer = copy.copy(best)
            finer._options, finer._key = type(self._options)(), None
            finer._count = max(2 * best._count, 200 * fixed) if best._count < _MOST_MODES else best._count // 2
            errors = largest_gap(problem, predicted, predicted := finer.predict(coefficients))
            if fixed or finer._count < best._count or (errors <= 0.1 * limits).all():
                break
            best = finer
        remedy = "Raise `modes`, or use exact eigenfunctions." if fixed else "Use the galerkin backend."
        if warning := too_coarse(
            problem, errors, noise, bearable(problem, predicted, noise, 1e-4), "The series is", remedy
        ):
            self._context.warn(warning)
        return None if best is self else best

    def poles(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `HasPencil.poles`. There is no pencil, as the eigenfunctions move with the properties."""
        if not self._problem.transient:
            raise InputError("only a transient problem has poles")
        self._update(coefficients)
        mix, signals = self._loads.at(coefficients)
        return self._modes.poles(mix @ values_at(signals, self._problem.start), 0.0)

    def _update(self, coefficients: np.ndarray) -> None:
        if (key := tuple(coefficients[self.parameters.slices[name]][0] for name in self._properties)) != self._key:
            self._key = None
            self._loads, self._modes = self._expand(coefficients)
            self._key = key

    def _true(self, coefficients: np.ndarray) -> np.ndarray:
        problem = self._problem
        self._update(coefficients)
        mix, signals = self._loads.at(coefficients)
        return self._modes.mixed(mix).respond(signals, problem.start, problem.readings.times) + self._loads.level

    def _constant(self, coefficients: np.ndarray, *key: str, default: float) -> float:
        quantity = self._problem.quantities.get(key)
        return default if quantity is None else self.parameters.evaluate(quantity, coefficients, {}).item()

    def _body(self, coefficients: np.ndarray) -> Body:
        problem, power = self._problem, curvature(self._problem)[0]
        faces = interfaces(problem, self.parameters, coefficients)
        refuse_outside(problem, faces)
        conductivity, *capacities = (
            self._constant(coefficients, "region", self._layer, kind, default=1.0)
            for kind in ("conductivity", "heat_capacity", "density", "specific_heat")
        )
        left, right = (
            Face(x, outward, 1.0, 0.0)
            if ("boundary", name, "temperature") in problem.quantities
            else Face(
                x, outward, self._constant(coefficients, "boundary", name, "htc", default=0.0) / conductivity, 1.0
            )
            for name, x, outward in zip(("left", "right"), faces.tolist(), (-1, 1), strict=True)
        )
        loss = self._constant(coefficients, "region", self._layer, "loss", default=0.0)
        return Body(
            power, left.x, left if left.x or not power else None, right, conductivity, np.prod(capacities), loss
        )

    def _expand(self, coefficients: np.ndarray) -> tuple[Loads, Modes]:
        problem, options, body = self._problem, self._options, self._body(coefficients)
        faces = np.array([body.inner, body.right.x])
        x, weights = quadrature(problem, faces, kinks(problem, self.parameters, self._layer), self._count)
        quantities = [
            quantity for key, quantity in problem.quantities.items() if quantity.is_load and key[0] != "sensor"
        ]
        if problem.region[self._layer].loss is not None and problem.region[self._layer].ambient is None:
            quantities.append(Quantity(("region", self._layer, "ambient"), 0.0))
        ends = {"left": np.array([0]), "right": np.array([1])}
        nodes = {q: ends[str(q.key[1])] if q.key[0] == "boundary" else np.arange(len(x)) for q in quantities}
        loads = Loads(problem, self.parameters, x[:, None], nodes, Ranks())
        exchange = {name: self._constant(coefficients, "boundary", name, "htc", default=0.0) for name in ends}
        expansion = Expansion(problem, body, exchange, loads, x, weights)
        if not problem.transient:
            if not body.loss and not any(face.value for face in (body.left, body.right) if face):
                raise InputError(FLOATING, ("boundary",))
            modes = expansion.steady()
        elif options.eigenfunctions == "exact":
            modes = expansion.transient(exact_spectrum(body, self._count))
        else:
            modes = expansion.transient(
                series_spectrum(body, options.terms, options.eigenfunctions != "series", self._count)
            )
        if not np.isfinite(modes.direct).all():
            raise ComputationError("the closed form overflows, as the loss is so strong. Use the galerkin backend")
        return loads, modes
