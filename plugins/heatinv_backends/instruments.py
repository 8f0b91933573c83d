"""From the true quantities at the sensors to their readings: gain, offset and sampled properties."""

from dataclasses import replace

import numpy as np

from heatinv.plugin import FactoredJacobian, Factors, InputError, Jacobian, Parameters, Problem, Quantity, StateSpace
from heatinv_backends.staging import local_columns, stage_rows


class Instruments:
    """`sampled` gives the conductivity that each conductivity sensor, by its index, reads."""

    def __init__(self, problem: Problem, parameters: Parameters, sampled: dict[int, Quantity]) -> None:
        self._problem, self._parameters, self._sampled = problem, parameters, sampled
        for index, quantity in sampled.items():
            if quantity.arguments & {"t", "T"}:
                raise InputError("samples a conductivity that depends on more than position", ("sensor", index))
        self.gain_unknown = any(
            quantity.unknown and quantity.kind == "gain" for quantity in problem.quantities.values()
        )

    def gains(self, coefficients: np.ndarray) -> np.ndarray:
        return self._setting("gain", coefficients)

    def readings(self, true: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        return self.gains(coefficients) * (true + self._samples(coefficients)) + self._setting("offset", coefficients)

    def jacobian(self, true: Jacobian, coefficients: np.ndarray, values: np.ndarray | None) -> Jacobian:
        """`values` are the true quantities, needed if a gain is unknown. The stages of `true` are used up."""
        parameters, gains = self._parameters, self.gains(coefficients)
        count = len(self._problem.readings.times)
        if isinstance(true, FactoredJacobian):
            factors = [self._read(name, own, gains) for name, own in zip(parameters.bases, true.factors, strict=True)]
            staged = true.staged
            return FactoredJacobian(factors, lambda: self.jacobian(staged(), coefficients, values))
        # The sensor, the unknown, and the derivative: times by coefficients.
        extra: list[tuple[int, str, np.ndarray]] = []
        for key, quantity in self._problem.quantities.items():
            if key[0] == "sensor" and quantity.unknown and isinstance(index := key[1], int):
                slope = np.ones(count)
                if quantity.kind == "gain" and values is not None:
                    slope = values[:, index] + self._samples(coefficients)[index]
                extra.append((index, quantity.unknown, slope[:, None]))
        for index, quantity in self._sampled.items():
            if name := quantity.unknown:
                row = parameters.bases[name].slopes(coefficients[parameters.slices[name]], self._place(index)).toarray()
                extra.append((index, name, np.broadcast_to(gains[index] * row, (count, row.size))))
        for stage, rows in zip(true.stages, stage_rows(true), strict=True):
            stage.response[:] *= gains[:, None]
            for index, name, slope in extra:
                stage.response[:, index, local_columns(stage, parameters.slices[name])] += slope[rows]
        return true

    def state_space(self, true: StateSpace) -> StateSpace:
        """For known gains. An unknown offset becomes one more load."""
        known = np.zeros(self._parameters.size)
        offsets = [name for name, places in self._parameters.places.items() if places[0].kind == "offset"]
        width, gains = true.direct.shape[1], self.gains(known)[:, None]
        shifts = np.zeros((len(gains), width + len(offsets)))
        shifts[:, 0] = self.readings(np.zeros(len(gains)), known)
        for column, name in enumerate(offsets, width):
            shifts[[int(place.key[1]) for place in self._parameters.places[name]], column] = 1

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
            unknown={**true.unknown, **{name: slice(column, column + 1) for column, name in enumerate(offsets, width)}},
        )

    def _read(self, name: str, true: Factors, gains: np.ndarray) -> Factors:
        """One unknown's factors, which are used up."""
        if (places := self._parameters.places[name])[0].kind != "offset":
            true.space[:] *= gains[:, None]
            return true
        shifted = np.isin(np.arange(len(gains)), [int(place.key[1]) for place in places])
        return Factors(np.ones((1, len(self._problem.readings.times), 1)), 1.0 * shifted[None, :, None])

    def _setting(self, kind: str, coefficients: np.ndarray) -> np.ndarray:
        settings = (self._problem.quantities["sensor", index, kind] for index in range(len(self._problem.sensor)))
        slices = self._parameters.slices
        return np.array([coefficients[slices[q.unknown]][0] if q.unknown else q.value for q in settings], float)

    def _samples(self, coefficients: np.ndarray) -> np.ndarray:
        samples = np.zeros(len(self._problem.sensor))
        for index, quantity in self._sampled.items():
            samples[index] = self._parameters.evaluate(quantity, coefficients, self._place(index))[0]
        return samples

    def _place(self, index: int) -> dict[str, np.ndarray]:
        return {
            name: np.array([value]) for name, value in zip("xyz", self._problem.sensor[index].at or (), strict=False)
        }
