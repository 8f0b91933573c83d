"""The analytic backend's Model."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from heatinv.plugin import ComputationError, Context, InputError, Jacobian, Problem, Quantity, Ranks
from heatinv_backends.accuracy import SMALL_BESIDE_NOISE, WORTH_A_WARNING, bearable, largest_gap, too_coarse
from heatinv_backends.analytic.body import Body, Face
from heatinv_backends.analytic.eigenfunctions import Spectrum, exact_spectrum, series_spectrum
from heatinv_backends.analytic.expansion import FACE_POINTS, Expansion, quadrature
from heatinv_backends.conduction.intervals import Element, Intervals
from heatinv_backends.conduction.layers import (
    CAPACITY_FACTORS,
    curvature,
    interfaces,
    kinks,
    layer_parameters,
    refuse_outside,
)
from heatinv_backends.conduction.quadrature import Quadrature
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

_MOST_MODES = 2000  # the quadrature costs their square
_FEWEST_MODES = 40  # so few cost next to nothing
_DECAY_OF_THE_REST = 50  # the exponent by which the first mode that is left out dies within one reading
_FEWEST_TO_CHECK_BY = 200  # exact modes against which a user's own choice is checked
_AIM = 1e-6  # the error to aim for where no noise is known, as a share of the signal


class SeriesModel:
    """It expands the body afresh whenever a property changes, and so differentiates by those with differences."""

    def __init__(self, problem: Problem, options: "Options", context: Context) -> None:
        self._problem = problem
        self._options = options
        self._context = context
        self.parameters = layer_parameters(problem)
        self._layer = problem.geometry.layers[0].name
        conductivity = problem.quantities["region", self._layer, "conductivity"]
        sampling = [index for index, sensor in enumerate(problem.sensor) if sensor.quantity == "conductivity"]
        self._instruments = Instruments(problem, self.parameters, dict.fromkeys(sampling, conductivity))
        self._is_thermometer = np.array(problem.readings.quantities) == "temperature"
        self._properties = [name for name, basis in self.parameters.bases.items() if basis.logarithmic]
        self._expanded_at: tuple[float, ...] | None = None  # the properties' coefficients
        body = self._body(self.parameters.guess)
        shortest_time, _ = time_scales(problem)
        wavenumber = np.sqrt(_DECAY_OF_THE_REST * body.capacity / body.conductivity / shortest_time)
        self._count = options.modes or int(np.clip(body.length / np.pi * wavenumber, _FEWEST_MODES, _MOST_MODES))

    @property
    def choices(self) -> Mapping[str, Any]:
        if self._expanded_at is None:
            self._update(self.parameters.guess)
        return {"eigenfunctions": self._options.eigenfunctions, "modes": len(self._modes.rates)}

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self._instruments.readings(self._true(coefficients), coefficients)

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        values = self._true(coefficients)
        start = self._problem.start
        times = self._problem.readings.times
        by_loads = staged_jacobian(self._modes, self._loads.unknown, {}, self.parameters, start, times)
        jacobian = self._instruments.jacobian(by_loads, coefficients, values)
        return fill_by_differences(jacobian, self, coefficients, self._properties)

    def refine(self, coefficients: np.ndarray, noise: np.ndarray) -> Self | None:
        """Double the modes until that changes little. A number or a series that the user chose is only checked."""
        problem = self._problem
        chosen = self._options.modes is not None or self._options.eigenfunctions != "exact"
        best = self
        predicted = self.predict(coefficients)
        limits = bearable(problem, predicted, noise, _AIM)
        while True:
            at_limit = best._count >= _MOST_MODES
            if at_limit:
                other = best._with_exact_modes(best._count // 2)
            elif chosen:
                other = best._with_exact_modes(max(2 * best._count, _FEWEST_TO_CHECK_BY))
            else:
                other = best._with_exact_modes(2 * best._count)
            before = predicted
            predicted = other.predict(coefficients)
            errors = largest_gap(problem, before, predicted)
            if chosen or at_limit or (errors <= SMALL_BESIDE_NOISE * limits).all():
                break
            best = other
        remedy = "Raise `modes`, or use exact eigenfunctions." if chosen else "Use the galerkin backend."
        limits = bearable(problem, predicted, noise, WORTH_A_WARNING)
        warning = too_coarse(problem, errors, noise, limits, "The series is", remedy)
        if best is not self:
            return best
        for own in filter(None, (warning, self._narrow_source(coefficients))):
            self._context.warn(own)
        return None

    def _narrow_source(self, coefficients: np.ndarray) -> str | None:
        """A warning if a known source has heat between the points at which the series takes it."""
        problem = self._problem
        source = problem.quantities.get(("region", self._layer, "source"))
        if source is None or source.unknown or "x" not in source.arguments:
            return None
        faces = interfaces(problem, self.parameters, coefficients)
        x, weights = quadrature(problem, faces, kinks(problem, self.parameters, self._layer), self._count)
        power, factor = curvature(problem)
        layer = Intervals(1, np.array([[0, 1]]), Element(1), faces[None], (power, factor))
        span = (problem.start, float(problem.readings.times[-1]))
        integrator = Quadrature(source, [layer], faces[:, None], Ranks(), span, problem.typical_temperature)
        return integrator.sampling_warning(x[:, None], factor * x**power * weights)

    def poles(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `HasPencil.poles`. There is no pencil, as the eigenfunctions move with the properties."""
        if not self._problem.transient:
            raise InputError("only a transient problem has poles")
        self._update(coefficients)
        mix, signals = self._loads.at(coefficients)
        return self._modes.poles(mix @ values_at(signals, self._problem.start), 0.0)

    def _with_exact_modes(self, count: int) -> Self:
        other = copy.copy(self)
        other._options = type(self._options)()
        other._count = count
        other._expanded_at = None
        return other

    def _update(self, coefficients: np.ndarray) -> None:
        properties = tuple(coefficients[self.parameters.slices[name]][0] for name in self._properties)
        if properties != self._expanded_at:
            self._expanded_at = None  # in case that what follows fails
            self._loads, self._modes = self._expand(coefficients)
            self._expanded_at = properties

    def _true(self, coefficients: np.ndarray) -> np.ndarray:
        """The quantities at the sensors, before their gains and offsets."""
        self._update(coefficients)
        mix, signals = self._loads.at(coefficients)
        rise = self._modes.mixed(mix).respond(signals, self._problem.start, self._problem.readings.times)
        return rise + np.where(self._is_thermometer, self._loads.reference, 0)

    def _constant(self, coefficients: np.ndarray, *key: str, default: float) -> float:
        quantity = self._problem.quantities.get(key)
        return default if quantity is None else self.parameters.evaluate(quantity, coefficients, {}).item()

    def _body(self, coefficients: np.ndarray) -> Body:
        problem = self._problem

        def material(kind: str, default: float = 1.0) -> float:
            return self._constant(coefficients, "region", self._layer, kind, default=default)

        def face(name: str, x: float, outward: float) -> Face:
            if ("boundary", name, "temperature") in problem.quantities:
                return Face(x, outward, value=1.0, slope=0.0)
            htc = self._constant(coefficients, "boundary", name, "htc", default=0.0)
            return Face(x, outward, value=htc / material("conductivity"), slope=1.0)

        faces = interfaces(problem, self.parameters, coefficients)
        refuse_outside(problem, faces)
        left, right = faces.tolist()
        power, _ = curvature(problem)
        is_solid = power > 0 and left == 0
        return Body(
            power=power,
            inner=left,
            left=None if is_solid else face("left", left, -1),
            right=face("right", right, 1),
            conductivity=material("conductivity"),
            capacity=np.prod([material(kind) for kind in CAPACITY_FACTORS]),
            loss=material("loss", default=0.0),
        )

    def _expand(self, coefficients: np.ndarray) -> tuple[Loads, Modes]:
        problem = self._problem
        body = self._body(coefficients)
        faces = np.array([body.inner, body.right.x])
        x, weights = quadrature(problem, faces, kinks(problem, self.parameters, self._layer), self._count)
        loads = Loads(problem, self.parameters, x[:, None], self._load_points(len(x)), Ranks())
        htc = {name: self._constant(coefficients, "boundary", name, "htc", default=0.0) for name in FACE_POINTS}
        expansion = Expansion(problem, body, htc, loads, x, weights)
        if problem.transient:
            modes = expansion.transient(self._spectrum(body))
        elif body.is_insulated and not body.loss:
            raise InputError(FLOATING, ("boundary",))
        else:
            modes = expansion.steady()
        if not np.isfinite(modes.direct).all():
            raise ComputationError("the closed form overflows, as the loss is so strong. Use the galerkin backend")
        return loads, modes

    def _load_points(self, count: int) -> dict[Quantity, np.ndarray]:
        """Which of the `count` points each load acts at."""
        quantities = self._problem.quantities
        loads = [quantity for key, quantity in quantities.items() if quantity.is_load and key[0] != "sensor"]
        region = self._problem.region[self._layer]
        if region.loss is not None and region.ambient is None:
            loads.append(Quantity(("region", self._layer, "ambient"), 0.0))
        return {
            load: np.array([FACE_POINTS[str(load.key[1])]]) if load.key[0] == "boundary" else np.arange(count)
            for load in loads
        }

    def _spectrum(self, body: Body) -> Spectrum:
        options = self._options
        if options.eigenfunctions == "exact":
            return exact_spectrum(body, self._count)
        return series_spectrum(body, options.terms, options.eigenfunctions == "orthogonal-series", self._count)
