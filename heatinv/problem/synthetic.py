"""A problem's truth, and readings made from it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.problem.dimensions import at_key, converted
from heatinv.problem.experiments import Experiments, parts_of
from heatinv.problem.kinds import TEMPERATURE
from heatinv.problem.measure import measured
from heatinv.problem.parts import SENSOR_KINDS, Data
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import KINDS
from heatinv.problem.values import Unknown


def at_nominal(problem: Problem) -> Problem:
    """The problem with each unknown's `nominal` value in its place."""
    values: dict[Key, Any] = {}
    for key, quantity in problem.quantities.items():
        if not quantity.unknown:
            continue
        face = key[:-1]
        if quantity.kind == "flux" and not _exchanges_with_ambient(problem, face):
            # There it only serves to turn the unknown flux into an htc, and a known flux would refuse it.
            values[*face, "ambient"] = None
        values[key] = problem.unknowns[quantity.unknown].nominal
        if values[key] is None:
            raise InputError("is unknown. Give it a `nominal` value to simulate, or estimate it with `run`", key)
    for key, value in problem._values():
        if key[-2] == "define" and isinstance(value, Unknown) and value.name in problem.unknowns:
            values[key] = problem.unknowns[value.name].nominal
    return problem.with_values(values) if values else problem


def _exchanges_with_ambient(problem: Problem, face: Key) -> bool:
    return any((*face, name) in problem.quantities for name, kind in KINDS.items() if "ambient" in kind.towards)


def with_sensors(problem: Problem, changes: Mapping[int, Mapping[str, Any]]) -> Problem:
    """With other settings for some sensors, by their index."""
    keys = problem._sensor_keys()
    # The parts' own sensors, whose names do not begin with their experiment's.
    sensors = [sensor for part in parts_of(problem).values() for sensor in part.sensor]
    return problem.with_values({keys[index]: replace(sensors[index], **own) for index, own in changes.items()})


def without_readings(problem: Problem) -> Problem:
    nothing = {"column": None, "noise_column": None, "value": None}
    return with_sensors(problem, dict.fromkeys(range(len(problem.sensor)), nothing))


def with_noise(problem: Problem, noise: float | None) -> Problem:
    """Gives `noise` to the temperature sensors that state none. Any other that is fitted has to state it."""
    with at_key("noise"):
        noise = converted(measured(noise), "K", None)
    is_number = isinstance(noise, int | float) and not isinstance(noise, bool)
    if noise is not None and not (is_number and 0 < noise < np.inf):
        raise InputError(f"the noise should be a positive number; got {noise!r:.60}")
    changes = {}
    for index, (key, sensor) in enumerate(zip(problem._sensor_keys(), problem.sensor, strict=True)):
        if sensor.noise or sensor.relative_noise:
            continue
        if noise and SENSOR_KINDS[sensor.quantity].unit == TEMPERATURE:
            changes[index] = {"noise": noise}
        elif sensor.use == "fit":
            raise InputError("needs a `noise`; for temperatures, the option --noise will do", key)
    return with_sensors(problem, changes)


def scattered(problem: Problem, readings: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The readings with Gaussian noise of the size that the sensors state."""
    absolute = np.array([sensor.noise or 0 for sensor in problem.sensor])
    relative = np.array([sensor.relative_noise or 0 for sensor in problem.sensor])
    return readings + np.hypot(absolute, relative * readings) * random.standard_normal(readings.shape)


def with_readings(problem: Problem, values: np.ndarray) -> Problem:
    """A problem that had no readings, with these: times by sensors."""
    if isinstance(problem, Experiments):
        parts = {name: with_readings(part, values[problem.blocks[name]]) for name, part in problem.parts.items()}
        return Experiments(parts, problem.title)
    readings = problem.readings
    changes: dict[Key, Any] = {}
    data = problem.data or Data(readings.times, {})
    columns = dict(data.columns)
    for index, (sensor, column) in enumerate(zip(problem.sensor, values.T, strict=True)):
        active = readings.active[:, index]
        if problem.transient and not SENSOR_KINDS[sensor.quantity].is_sample:
            name = f"{sensor.name}, simulated"
            rows_before_start = len(data.times) - len(column)
            columns[name] = np.pad(np.where(active, column, np.nan), (rows_before_start, 0), constant_values=np.nan)
            changes["sensor", index, "column"] = name
        else:
            changes["sensor", index, "value"] = float(column[active][0])
    if problem.transient:
        changes |= {("data",): Data(data.times, columns), ("time",): None}
    return problem.with_values(changes)
