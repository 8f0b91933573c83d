"""Which unknown a gauge measures, and whether its readings can calibrate it."""

from dataclasses import dataclass

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.problem.experiments import parts_of, within
from heatinv.problem.parts import Sensor
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import Quantity
from heatinv.problem.scatter import scatter

# Fewer readings cannot tell a gain, some lags and the size of what is left.
_FEWEST_READINGS = 20
# Readings vary if their standard deviation is so many times their noise. Noise alone stays well below it.
CLEAR_VARIATION = 2.0
_ON_THE_FACE = 1e-6  # of the body's thickness


@dataclass(frozen=True, eq=False)
class Gauge:
    """A sensor with use = "calibrate", in one experiment."""

    experiment: str  # "" if there is only one
    problem: Problem  # that experiment
    index: int
    place: Quantity  # the unknown load that it measures

    @property
    def sensor(self) -> Sensor:
        return self.problem.sensor[self.index]

    @property
    def name(self) -> str:
        return f"{self.experiment}.{self.sensor.name}" if self.experiment else str(self.sensor.name)

    @property
    def key(self) -> Key:
        return ("experiment", self.experiment, "sensor", self.index) if self.experiment else ("sensor", self.index)

    @property
    def rows(self) -> np.ndarray:
        """Those of its experiment's readings in which it has one."""
        return np.flatnonzero(np.isfinite(self.problem.readings.values[:, self.index]))

    def constant(self, key: str) -> float:
        """Its "gain", "offset" or "time_constant"; zero if it has none."""
        quantity = self.problem.quantities.get(("sensor", self.index, key))
        return 0.0 if quantity is None else float(np.ravel(quantity())[0])


def gauges_by_place(problem: Problem) -> dict[Key, list[Gauge]]:
    """The gauges under the key of what they measure, such as ("boundary", "left", "flux"). Raises if one is unfit."""
    found: dict[Key, list[Gauge]] = {}
    for label, part in parts_of(problem).items():
        for index, sensor in enumerate(part.sensor):
            if sensor.use != "calibrate":
                continue
            with within(label):
                gauge = Gauge(label, part, index, _measured_place(part, index))
                _check_readings(gauge)
            found.setdefault(gauge.place.key, []).append(gauge)
    return found


def refuse_gauges(problem: Problem, reason: str) -> None:
    """For a strategy whose answer cannot be calibrated."""
    for gauges in gauges_by_place(problem).values():
        raise InputError(f"cannot calibrate, as {reason}; use another strategy", gauges[0].key)


def at_rest(problem: Problem, place: Quantity) -> float:
    """The value of a load that leaves the body as it starts. A gain acts on the departure from it."""
    return problem.typical_temperature if place.is_temperature else 0.0


def starts_settled(problem: Problem) -> bool:
    """Whether the load acted before the record too, so that the correction's lags have caught up with it."""
    return problem.initial is not None and problem.initial.temperature in ("steady", "periodic")


def _measured_place(problem: Problem, index: int) -> Quantity:
    sensor = problem.sensor[index]
    key = ("sensor", index, "use")
    for own in ("gain", "offset", "time_constant"):
        quantity = problem.quantities.get(("sensor", index, own))
        if quantity is not None and quantity.unknown:
            raise InputError("cannot be unknown, as this sensor is the reference", ("sensor", index, own))
    loads = [own for own in problem.quantities.values() if own.unknown and own.key[0] == "boundary"]
    measured = [own for own in loads if own.kind == sensor.quantity and _is_on(problem, sensor, str(own.key[1]))]
    if not measured:
        ways = [
            f'for \'{own.unknown}\' give quantity = "{own.kind}" and on = "{own.key[1]}"'
            for own in loads
            if own.kind in ("flux", "temperature")
        ]
        advice = "; ".join(ways) or "only a boundary's unknown flux or temperature can be calibrated"
        raise InputError(f'is "calibrate", but this sensor measures no unknown: {advice}. Or set use = "check"', key)
    place = measured[0]
    if "t" not in place.arguments or "T" in place.arguments:
        raise InputError(
            f"is \"calibrate\", which needs '{place.unknown}' to depend on t, and not on T. "
            'To let this sensor help determine it, set use = "fit"',
            key,
        )
    if place.is_temperature and place.arguments != {"t"}:
        raise InputError(f"is \"calibrate\", but the temperature '{place.unknown}' must then depend on t alone", key)
    return place


def _is_on(problem: Problem, sensor: Sensor, boundary: str) -> bool:
    """A position counts only on layers, where it names a whole face."""
    if sensor.at is None or not problem.geometry.layers:
        return sensor.on == boundary
    thicknesses = [own.value for own in problem.quantities.values() if own.kind == "thickness"]
    if not all(isinstance(own, float) for own in thicknesses):
        return False
    thickness = float(np.sum(np.array(thicknesses)))
    face = problem.geometry.inner_radius + (thickness if boundary == "right" else 0)
    return abs(sensor.at[0] - face) <= _ON_THE_FACE * thickness


def _check_readings(gauge: Gauge) -> None:
    key = ("sensor", gauge.index)
    readings = gauge.problem.readings
    values = readings.values[gauge.rows, gauge.index]
    if len(values) < _FEWEST_READINGS:
        raise InputError(
            f"has {len(values)} readings to calibrate with, and needs {_FEWEST_READINGS}. "
            "Give it a `column`, and a wider `start` and `end`",
            key,
        )
    noise = np.fmax(scatter(values), np.median(readings.noise[gauge.rows, gauge.index]))
    if np.ptp(values) == 0 or values.std() <= CLEAR_VARIATION * noise:
        first, last = readings.times[gauge.rows[[0, -1]]]
        raise InputError(
            f"shows no variation beyond its noise from {first:g} to {last:g} s, so it cannot calibrate "
            f"'{gauge.place.unknown}'. Choose a `start` and `end` between which the load changes",
            key,
        )
