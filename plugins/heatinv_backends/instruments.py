"""From the true quantities at the sensors to their readings: reading = gain × (true + sample) + offset."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from heatinv.plugin import FactoredJacobian, Factors, InputError, Jacobian, Parameters, Problem, Quantity, StateSpace
from heatinv_backends.staging import local_columns, stage_rows


class Instruments:
    """`sampled` gives the material property that a sensor, by its index, reads at its point."""

    def __init__(self, problem: Problem, parameters: Parameters, sampled: dict[int, Quantity]) -> None:
        self._problem = problem
        self._parameters = parameters
        self._sampled = sampled
        for index, quantity in sampled.items():
            if quantity.arguments & {"t", "T"}:
                raise InputError(f"samples a {quantity.kind} that depends on more than position", ("sensor", index))
        self.gain_unknown = any(
            quantity.unknown and quantity.kind == "gain" for quantity in problem.quantities.values()
        )

    def gains(self, coefficients: np.ndarray) -> np.ndarray:
        return self._setting("gain", coefficients)

    def readings(self, true: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return self.gains(coefficients) * (true + self._samples(coefficients)) + self._setting("offset", coefficients)

    def jacobian(self, true: Jacobian, coefficients: np.ndarray, values: np.ndarray | None) -> Jacobian:
        """`values` are the true quantities, needed if a gain is unknown. The arrays of `true` are overwritten."""
        parameters = self._parameters
        gains = self.gains(coefficients)
        if isinstance(true, FactoredJacobian):
            factors = [self._read(name, own, gains) for name, own in zip(parameters.bases, true.factors, strict=True)]
            staged = true.staged
            return FactoredJacobian(factors, lambda: self.jacobian(staged(), coefficients, values))
        own_slopes = list(self._own_slopes(coefficients, gains, values))
        for stage, rows in zip(true.stages, stage_rows(true), strict=True):
            stage.response[:] *= gains[:, None]
            for index, name, slope in own_slopes:
                stage.response[:, index, local_columns(stage, parameters.slices[name])] += slope[rows]
        return true

    def state_space(self, true: StateSpace) -> StateSpace:
        """For known gains. An unknown offset becomes one more load."""
        zeros = np.zeros(self._parameters.size)
        gains = self.gains(zeros)[:, None]
        offsets = [name for name, places in self._parameters.places.items() if places[0].kind == "offset"]
        width = true.direct.shape[1]
        shifts = np.zeros((len(gains), width + len(offsets)))
        # The first load is the constant one.
        shifts[:, 0] = self.readings(np.zeros(len(gains)), zeros)
        unknown = dict(true.unknown)
        for column, name in enumerate(offsets, width):
            shifts[self._sensors_with(name), column] = 1
            unknown[name] = slice(column, column + 1)

        def widened(matrix: np.ndarray) -> np.ndarray:
            return np.pad(matrix, ((0, 0), (0, len(offsets))))

        return replace(
            true,
            output=gains * true.output,
            forcing=widened(true.forcing),
            initial=widened(true.initial),
            direct=widened(gains * true.direct) + shifts,
            direct_rate=widened(gains * true.direct_rate),
            at_start=widened(gains * true.at_start) + shifts,
            unknown=unknown,
        )

    def _own_slopes(
        self, coefficients: np.ndarray, gains: np.ndarray, values: np.ndarray | None
    ) -> Iterator[tuple[int, str, np.ndarray]]:
        """The derivatives that bypass the body: a sensor, an unknown, and an array of times by coefficients."""
        parameters = self._parameters
        count = len(self._problem.readings.times)
        for key, quantity in self._problem.quantities.items():
            if key[0] != "sensor" or not quantity.unknown:
                continue
            index = int(key[1])
            if quantity.kind == "gain" and values is not None:
                slope = values[:, index] + self._samples(coefficients)[index]
            else:
                slope = np.ones(count)
            yield index, quantity.unknown, slope[:, None]
        for index, quantity in self._sampled.items():
            name = quantity.unknown
            if name:
                row = parameters.bases[name].slopes(coefficients[parameters.slices[name]], self._place(index)).toarray()
                yield index, name, np.broadcast_to(gains[index] * row, (count, row.size))

    def _read(self, name: str, true: Factors, gains: np.ndarray) -> Factors:
        """One unknown's factors, which are overwritten."""
        if self._parameters.places[name][0].kind != "offset":
            true.space[:] *= gains[:, None]
            return true
        shifted = np.zeros((1, len(gains), 1))
        shifted[0, self._sensors_with(name)] = 1
        return Factors(np.ones((1, len(self._problem.readings.times), 1)), shifted)

    def _sensors_with(self, offset: str) -> list[int]:
        return [int(place.key[1]) for place in self._parameters.places[offset]]

    def _setting(self, kind: str, coefficients: np.ndarray) -> np.ndarray:
        """Every sensor's gain, or offset."""
        settings = (self._problem.quantities["sensor", index, kind] for index in range(len(self._problem.sensor)))
        slices = self._parameters.slices
        return np.array([coefficients[slices[own.unknown]][0] if own.unknown else own.value for own in settings], float)

    def _samples(self, coefficients: np.ndarray) -> np.ndarray:
        samples = np.zeros(len(self._problem.sensor))
        for index, quantity in self._sampled.items():
            samples[index] = self._parameters.evaluate(quantity, coefficients, self._place(index))[0]
        return samples

    def _place(self, index: int) -> dict[str, np.ndarray]:
        at = self._problem.sensor[index].at or ()
        return {name: np.array([value]) for name, value in zip("xyz", at, strict=False)}
