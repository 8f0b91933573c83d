"""A problem's truth, and readings made from it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.problem.experiments import Experiments, parts_of
from heatinv.problem.parts import Data
from heatinv.problem.problem import Problem


def at_nominal(problem: Problem) -> Problem:
    """The problem with each unknown's `nominal` value in its place."""
    values: dict[Key, Any] = {}
    for key, quantity in problem.quantities.items():
        if quantity.unknown:
            if quantity.kind == "flux" and not {(*key[:-1], "htc"), (*key[:-1], "emissivity")} & {*problem.quantities}:
                values[*key[:-1], "ambient"] = None  # It only serves to turn the unknown flux into an htc.
            values[key] = problem.unknowns[quantity.unknown].nominal
            if values[key] is None:
                raise InputError("is unknown. Give it a `nominal` value to simulate, or estimate it with `run`", key)
    return problem.with_values(values) if values else problem


def with_sensors(problem: Problem, changes: Mapping[int, Mapping[str, Any]]) -> Problem:
    """With other settings for some sensors, by their index."""
    keys, sensors = problem._sensor_keys(), [sensor for part in parts_of(problem).values() for sensor in part.sensor]
    return problem.with_values({keys[index]: replace(sensors[index], **own) for index, own in changes.items()})


def without_readings(problem: Problem) -> Problem:
    return with_sensors(problem, {index: {"column": None, "value": None} for index in range(len(problem.sensor))})


def with_noise(problem: Problem, noise: float | None) -> Problem:
    """Gives `noise` to the temperature sensors that state none. Any other that is fitted has to state it."""
    if noise is not None and (isinstance(noise, bool) or not isinstance(noise, int | float) or not 0 < noise < np.inf):
        raise InputError(f"the noise should be a positive number; got {noise!r:.60}")
    changes = {}
    for index, (key, sensor) in enumerate(zip(problem._sensor_keys(), problem.sensor, strict=True)):
        if sensor.noise or sensor.relative_noise:
            continue
        if noise and sensor.quantity == "temperature":
            changes[index] = {"noise": noise}
        elif sensor.use == "fit":
            raise InputError("needs a `noise`; for temperatures, the option --noise will do", key)
    return with_sensors(problem, changes)


def scattered(problem: Problem, readings: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The readings with Gaussian noise of the size that the sensors state."""
    absolute, relative = np.array([(sensor.noise or 0, sensor.relative_noise or 0) for sensor in problem.sensor]).T
    return readings + np.hypot(absolute, relative * readings) * random.standard_normal(readings.shape)


def with_readings(problem: Problem, values: np.ndarray) -> Problem:
    """A problem that had no readings, with these: times by sensors."""
    if isinstance(problem, Experiments):
        parts = {name: with_readings(part, values[problem.blocks[name]]) for name, part in problem.parts.items()}
        return Experiments(parts, problem.title)
    readings, changes = problem.readings, dict[Key, Any]()
    data = problem.data or Data(readings.times, {})
    columns = dict(data.columns)
    for index, (sensor, column) in enumerate(zip(problem.sensor, values.T, strict=True)):
        column = np.where(readings.active[:, index], column, np.nan)
        if problem.transient and sensor.quantity != "conductivity":
            changes["sensor", index, "column"] = name = f"{sensor.name}, simulated"
            columns[name] = np.pad(column, (len(data.times) - len(column), 0), constant_values=np.nan)
        else:
            changes["sensor", index, "value"] = float(column[readings.active[:, index]][0])
    if problem.transient:
        changes |= {("data",): Data(data.times, columns), ("time",): None}
    return problem.with_values(changes)
