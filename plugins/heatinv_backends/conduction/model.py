"""The Model of a problem on one fixed Space."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from heatinv.plugin import Context, InputError, Jacobian, Parameters, Problem, Quantity
from heatinv_backends.conduction.linear import Reduce, Steady, Transient
from heatinv_backends.conduction.space import Space
from heatinv_backends.conduction.terms import Balance
from heatinv_backends.instruments import Instruments

FEATURES = frozenset(
    {
        "steady",
        "several regions",
        "graded properties",
        "transient",
        "temperature sensors",
        "flux sensors",
        "conductivity sensors",
        "unknown loads",
        "unknown properties",
    }
)


class ConductionModel:
    def __init__(
        self,
        problem: Problem,
        parameters: Parameters,
        space: Space,
        reduce: Reduce,
        context: Context,
        tolerance: np.ndarray | None = None,
    ) -> None:
        """`tolerance` is each sensor's bearable error in time; by default a tenth of its noise, if it has readings."""
        self.problem, self.parameters, self.space = problem, parameters, space
        with context.progress("Assembling"):
            balance = Balance(problem, space)
        self._instruments = Instruments(problem, parameters, _sampled_conductivities(problem, balance))
        if problem.transient:
            if tolerance is None:
                known = np.isfinite(problem.readings.values).any(axis=0) & bool(problem.unknowns)
                tolerance = np.where(known, 0.1 * problem.readings.rough_noise, np.nan)
            tolerance = tolerance / np.abs(self._instruments.gains(parameters.guess))
            self.physics: Steady | Transient = Transient(balance, parameters, context, reduce, tolerance)
        else:
            self.physics = Steady(balance, parameters, context)

    @property
    def choices(self) -> Mapping[str, Any]:
        return self.physics.choices

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self._instruments.readings(self.physics.predict(coefficients), coefficients)

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        values = self.physics.predict(coefficients) if self._instruments.gain_unknown else None
        return self._instruments.jacobian(self.physics.jacobian(coefficients), coefficients, values)

    def sharpen(self, coefficients: np.ndarray, noise: np.ndarray) -> bool:
        """Make the error that is not the grid's small beside `noise`, and say whether that changed anything."""
        # The estimate adds up all the loads' errors at their worst, so half the noise is a wide margin.
        return self.physics.sharpen(coefficients, 0.5 * noise / np.abs(self._instruments.gains(coefficients)))


def _sampled_conductivities(problem: Problem, balance: Balance) -> dict[int, Quantity]:
    sampled = {}
    for index, sensor in enumerate(problem.sensor):
        if sensor.quantity != "conductivity":
            continue
        weights = balance.weights[[index]].toarray()[0]
        shares = {
            name: balance.space.ranks.sum(np.abs(weights[balance.space.region(name).nodes]).sum())
            for name in problem.region
        }
        holders = [name for name, share in shares.items() if share > (1 - 1e-9) * max(shares.values())]
        if sensor.region not in holders and (sensor.region or len(holders) > 1):
            raise InputError(f"lies in {' and '.join(holders)}; say which it samples with `region`", ("sensor", index))
        sampled[index] = problem.quantities["region", sensor.region or holders[0], "conductivity"]
    return sampled
