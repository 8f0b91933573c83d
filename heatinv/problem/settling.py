"""The conversions of units that only a whole Problem can make. `record` runs them before the Problem's checks."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.problem.dimensions import INSTRUMENTS, at_key, converted, difference_of, holds_units
from heatinv.problem.kinds import TEMPERATURE, kinds_in, names_a_temperature
from heatinv.problem.measure import ANY, Measure, conversion, is_temperature


class ColumnUse(NamedTuple):
    """A place that asks for a column of the data."""

    key: Key
    name: str
    unit: str  # that the place needs
    sensor: Any = None  # whose readings, or whose noise, the column holds


def settled_fields(problem: Any) -> dict[str, Any]:
    """New values for those of a Problem's fields that hold units."""
    changes = {}
    for name, value in vars(problem).items():
        if not holds_units(value):
            continue
        with at_key(name):
            if name == "sensor":
                changes[name] = tuple(_sensors(problem))
            elif name == "region":
                changes[name] = type(value)(_regions(problem))
            elif name != "define":
                changes[name] = converted(value, None, problem.temperature_unit)
    if holds_units(problem.define):
        changes["define"] = type(problem.define)(_definitions(problem))
    if problem.data is not None:
        changes["data"] = _data(problem)
    return changes


def _sensors(problem: Any) -> Iterator[Any]:
    for index, sensor in enumerate(problem.sensor):
        with at_key(index):
            yield converted(sensor, _unit_of_readings(problem, sensor), problem.temperature_unit)


def _unit_of_readings(problem: Any, sensor: Any) -> str:
    gain = getattr(sensor.gain, "value", sensor.gain)  # of an Uncertain
    if gain not in (1, -1):
        return INSTRUMENTS
    unit: str = problem.unit(sensor.quantity)
    return TEMPERATURE if unit == problem.unit("temperature") else unit


def _regions(problem: Any) -> Iterator[tuple[str, Any]]:
    for name, region in problem.region.items():
        parameters = {}
        for parameter, value in region.parameters.items():
            with at_key(name, "parameters", parameter):
                parameters[parameter] = converted(
                    value, _unit_of_parameter(problem, parameter), problem.temperature_unit
                )
        with at_key(name):
            yield name, converted(dataclasses.replace(region, parameters=parameters), None, problem.temperature_unit)


def _unit_of_parameter(problem: Any, name: str) -> str:
    if names_a_temperature(name):
        return TEMPERATURE
    # The Problem's checks explain one that is not declared.
    return problem.parameter[name].unit if name in problem.parameter else ANY


def _places(problem: Any) -> Iterator[tuple[Key, str, Any]]:
    """The key, the unit and the value of each physical quantity. An uncertain one gives its stated value."""
    for key, part in problem._parts():
        if key[0] == "sensor" and _has_plain_values(part):
            continue
        units = {name: kind.unit for name, kind in kinds_in(part).items()}
        if key[0] == "sensor":
            units["offset"] = str(difference_of(_unit_of_readings(problem, part)))
        places = [((*key, name), unit, getattr(part, name)) for name, unit in units.items()]
        for name, value in getattr(part, "parameters", {}).items():
            places.append(((*key, "parameters", name), _unit_of_parameter(problem, name), value))
        for own_key, unit, values in places:
            for value in values if isinstance(values, tuple) else (values,):
                yield own_key, unit, getattr(value, "value", value)


def _has_plain_values(sensor: Any) -> bool:
    """Nearly all sensors have, and there may be thousands."""
    return all(isinstance(getattr(sensor, name), (float, type(None))) for name in kinds_in(sensor))


def _units_of_names(problem: Any) -> dict[str, list[tuple[Key, str]]]:
    """For each name of [define], the keys at which it stands alone, with their units."""
    found: dict[str, list[tuple[Key, str]]] = {name: [] for name in problem.define}
    for key, unit, value in _places(problem) if found else ():
        if isinstance(value, str) and value.strip() in found:
            found[value.strip()].append((key, unit))
    return found


def _definitions(problem: Any) -> Iterator[tuple[str, Any]]:
    """A name that stands alone at a key must have that key's dimension. Any other is taken to SI."""
    for name, places in _units_of_names(problem).items():
        value = problem.define[name]
        if isinstance(value, Measure) and value.unit in problem.define and value.unit != name:
            message = f"'{value.unit}' is a unit and a name here. Write a product with *, or spell the unit out"
            raise InputError(message, ("define", name))
        for key, unit in places:
            try:
                number = converted(value, unit, problem.temperature_unit)
            except InputError as error:
                raise InputError(f"is '{name}' of [define], and {error.message}", key) from None
        if not places:
            with at_key("define", name):
                number = converted(value, ANY, problem.temperature_unit)
        yield name, number


def column_uses(problem: Any) -> Iterator[ColumnUse]:
    """Every place that asks for a column."""
    for index, sensor in enumerate(problem.sensor):
        if sensor.column is None:
            continue
        unit = _unit_of_readings(problem, sensor)
        if sensor.column not in problem.define:
            yield ColumnUse(("sensor", index, "column"), sensor.column, unit, sensor)
        if sensor.noise_column is not None and sensor.noise_column not in problem.define:
            yield ColumnUse(("sensor", index, "noise_column"), sensor.noise_column, str(difference_of(unit)), sensor)
    places = list(_places(problem))
    for name, alone in _units_of_names(problem).items():
        value = getattr(problem.define[name], "value", problem.define[name])
        places += [(("define", name), unit, value) for _, unit in alone or [((), ANY)]]
    for key, unit, value in places:
        if type(value).__name__ == "Column":
            yield ColumnUse(key, value.name, unit)


def _data(problem: Any) -> Any:
    """The data, in which each column in use has the name and the unit that its places ask for."""
    data = problem.data
    columns: dict[str, np.ndarray] = {}
    for use in column_uses(problem) if data.units else ():
        heading = data._heading(use.name)
        unit = _stated_unit(data, use)
        if heading is None or (heading == use.name and not unit):
            continue
        try:
            factor, offset = _conversion_of_column(unit, use, problem.temperature_unit)
        except InputError as error:
            remedy = "or correct the column's unit with `units` of Data"
            raise InputError(f"the column '{heading}', in {unit}, {error.message}, {remedy}", use.key) from None
        values = data.columns[heading] * factor + offset
        if not np.array_equal(columns.setdefault(use.name, values), values, equal_nan=True):
            raise InputError(f"the column '{use.name}' stands for a temperature, and for something else", use.key)
    if not columns:
        return data
    units = {name: unit for name, unit in data.units.items() if name not in columns}
    return dataclasses.replace(data, columns={**data.columns, **columns}, units=units)


def _stated_unit(data: Any, use: ColumnUse) -> str:
    unit: str = data.units.get(data._heading(use.name), "")
    if not unit and use.key[-1] == "noise_column":
        return data.units.get(data._heading(use.sensor.column), "")
    return unit


def _conversion_of_column(unit: str, use: ColumnUse, temperature_unit: str) -> tuple[float, float]:
    """As in a case file, a column in degrees is a temperature, also behind a gain or in a formula."""
    if not unit:
        return 1.0, 0.0
    target = use.unit
    if target == INSTRUMENTS:
        if not _is_known_temperature(unit):
            return 1.0, 0.0
        target = "K" if use.key[-1] == "noise_column" else TEMPERATURE
    elif target == ANY and is_temperature(unit) and "delta_" not in unit:
        target = TEMPERATURE
    return conversion(unit, target, temperature_unit)


def _is_known_temperature(unit: str) -> bool:
    try:
        return is_temperature(unit)
    except InputError:
        return False  # such as "counts" or "raw"
