"""The standard deviations of a problem's inputs, and the same problem with those inputs off."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from heatinv.errors import Key
from heatinv.problem.experiments import Experiments, parts_of
from heatinv.problem.problem import Problem
from heatinv.problem.values import Table, Uncertain


class Target(NamedTuple):
    """One deviation of the value at `key` is `absolute` plus `relative` times itself."""

    key: Key
    absolute: float
    relative: float = 0.0
    sensor: int | None = None  # the only one whose readings it changes
    axis: int | None = None  # of a position


@dataclass(frozen=True, eq=False)
class UncertainInput:
    """One error, independent of all others. It has several targets if its name stands in several places."""

    name: str
    targets: tuple[Target, ...]


def separated(problem: Problem) -> tuple[Problem, list[UncertainInput]]:
    """The problem with plain values, and the inputs that were uncertain in it."""
    if "uncertain inputs" not in problem.features:
        return problem, []
    sensors = [sensor for part in parts_of(problem).values() for sensor in part.sensor]
    indices = {key: index for index, key in enumerate(problem._sensor_keys())}
    targets: dict[str, list[Target]] = {}
    plain: dict[Key, Any] = {}
    for key, value in problem._values():
        if isinstance(value, Uncertain):
            plain[key] = value.value
            index = indices.get(key[:-1])
            name = value.name or _name(problem, key, None if index is None else sensors[index].name)
            targets.setdefault(name, []).append(Target(key, value.deviation or 0, value.relative_deviation or 0, index))
    for (key, index), sensor in zip(indices.items(), sensors, strict=True):
        # A deviation of zero stays, as it says that the place is exact.
        if sensor.at and sensor.at_deviation and any(sensor.at_deviation):
            plain[*key, "at_deviation"] = None
            for axis, deviation in enumerate(np.broadcast_to(sensor.at_deviation, len(sensor.at)).tolist()):
                if deviation:
                    target = Target((*key, "at"), deviation, 0, index, axis)
                    targets.setdefault(f"sensor.{sensor.name}.{'xyz'[axis]}", []).append(target)
    return problem.with_values(plain), [UncertainInput(name, tuple(own)) for name, own in targets.items()]


def _name(problem: Problem, key: Key, sensor: str | None) -> str:
    """It leaves the experiment out, as experiments share their specimen and its sensors."""
    if sensor is not None:
        return f"sensor.{sensor}.{key[-1]}"
    own_key = key[2:] if isinstance(problem, Experiments) else key
    return ".".join(str(word + 1) if isinstance(word, int) else word for word in own_key)


def moved(problem: Problem, errors: Mapping[UncertainInput, float]) -> Problem:
    """A problem of plain values, with each input off by so many of its deviations."""
    values: dict[Key, Any] = {}
    for uncertain, error in errors.items():
        for key, absolute, relative, sensor, axis in uncertain.targets:
            factor = 1 + float(error) * relative
            shift = float(error) * absolute
            if sensor is not None and axis is not None:
                values.setdefault(key, list(problem.sensor[sensor].at or ()))[axis] += shift
                continue
            match problem.quantities[key].value:
                case Table(rows=rows, of=of):
                    values[key] = Table(rows * [1, factor] + [0, shift], of=of)
                case str(formula):
                    values[key] = f"({formula}) * {factor!r} + ({shift!r})"
                case float(number):
                    values[key] = number * factor + shift
    return problem.with_values(values) if values else problem
