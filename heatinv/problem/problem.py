"""The one Problem type."""

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, field
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator

from heatinv.errors import InputError, Key, suggest
from heatinv.problem.consistency import check_consistency
from heatinv.problem.parts import Boundary, Contact, Data, Geometry, Initial, Name, Region, Sensor, Time
from heatinv.problem.quantity import KINDS, Quantity
from heatinv.problem.readings import Readings, gather_readings
from heatinv.problem.record import FrozenDict, record
from heatinv.problem.values import Column, Table, Uncertain, Unknown

# The features under which the equations' coefficients change as time goes on, so that no modes describe the body.
CHANGING = frozenset({"temperature dependence", "radiation", "time-dependent properties", "moving face"})


def _named(sensors: tuple[Sensor, ...]) -> tuple[Sensor, ...]:
    return tuple(
        sensor if sensor.name else dataclasses.replace(sensor, name=sensor.column or f"s{number}")
        for number, sensor in enumerate(sensors, 1)
    )


def _replaced(part: Any, key: Key, value: Any, done: int = 0) -> Any:
    if done == len(key):
        return value
    step: Any = key[done]
    inner = vars(part) if dataclasses.is_dataclass(part) else part
    steps = range(len(inner)) if isinstance(inner, tuple) else inner if isinstance(inner, Mapping) else ()
    if step not in steps:
        raise InputError(f"the key {key} leads nowhere at {step!r}. {suggest(str(step), map(str, steps))}")
    value = _replaced(inner[step], key, value, done + 1)
    if isinstance(part, Mapping):
        return {**part, step: value}
    if isinstance(part, tuple):
        return (*part[:step], value, *part[step + 1 :])
    return dataclasses.replace(part, **{step: value})


@record
class Problem:
    """A body, its loads, its sensors and their readings. The fields are the tables of the case file."""

    _: KW_ONLY
    geometry: Geometry
    region: Annotated[Mapping[Name, Region], AfterValidator(FrozenDict)]
    boundary: Annotated[Mapping[Name, Boundary], AfterValidator(FrozenDict)] = field(default_factory=FrozenDict)
    contact: Annotated[Mapping[Name, Contact], AfterValidator(FrozenDict)] = field(default_factory=FrozenDict)
    initial: Initial | None = None
    sensor: Annotated[tuple[Sensor, ...], AfterValidator(_named)] = ()
    data: Data | None = None
    time: Time | None = None
    title: str = ""
    temperature_unit: Literal["degC", "K"] = "degC"

    def __post_init__(self) -> None:
        check_consistency(self)

    @property
    def transient(self) -> bool:
        return self.initial is not None

    @property
    def start(self) -> float:
        """The time of the initial state."""
        if self.initial is not None and self.initial.time is not None:
            return self.initial.time
        return 0.0 if self.data is None else float(self.data.times[0])

    @cached_property
    def readings(self) -> Readings:
        """What the sensors read, as arrays of times by sensors."""
        return gather_readings(self)

    @cached_property
    def typical_temperature(self) -> float:
        """A temperature near the body's first one, from what is known before any solving."""
        stated = [quantity.value for quantity in self.quantities.values() if KINDS[quantity.kind].unit == "{T}"]
        if self.initial is not None and isinstance(self.initial.temperature, float):
            return self.initial.temperature
        first = [
            (column[np.isfinite(column)][0] - sensor.offset) / sensor.gain
            for sensor, column in zip(self.sensor, self.readings.values.T, strict=True)
            if sensor.quantity == "temperature" and np.isfinite(column).any()
            if isinstance(sensor.gain, float) and isinstance(sensor.offset, float)
        ]
        tabled = [value.rows[0, 1] for value in stated if isinstance(value, Table)]
        return float(np.mean(first or [value for value in stated if isinstance(value, float)] + tabled or [0.0]))

    @cached_property
    def unknowns(self) -> Mapping[str, Unknown]:
        """Each unknown by name, with the options from all the places where it stands."""
        merged: dict[str, Unknown] = {}
        for key, value in self._values():
            if isinstance(value, Unknown):
                try:
                    merged[value.name] = merged.get(value.name, value).merged(value)
                except InputError as error:
                    raise InputError(error.message, key) from None
        return FrozenDict(merged)

    @cached_property
    def quantities(self) -> Mapping[Key, Quantity]:
        """Every quantity that was given, by its key, such as ("region", "wall", "conductivity")."""
        found = {}
        for key, value in self._values():
            value = value.value if isinstance(value, Uncertain) else value
            name = value.name if isinstance(value, Column) else None
            if isinstance(value, Unknown):
                value = self.unknowns[value.name]
            elif isinstance(value, Column):
                times, column = self._column(value.name, key)
                value = Table(np.column_stack([times, column])[np.isfinite(column)], of=("t",))
            found[key] = Quantity(key, value, name)
        return FrozenDict(found)

    @cached_property
    def features(self) -> frozenset[str]:
        """What a plugin must declare in `handles` to be given this problem."""
        found = {"layers" if self.geometry.layers else "mesh", "transient" if self.transient else "steady"}
        found |= {f"{sensor.quantity} sensors" for sensor in self.sensor}
        found |= {"contact"} if self.contact else set()
        found |= {"several regions"} if len(self.region) > 1 else set()
        if any(sensor.time_constant is not None for sensor in self.sensor):
            found.add("time constants")
        if any(sensor.at_deviation for sensor in self.sensor) or any(
            isinstance(value, Uncertain) for _, value in self._values()
        ):
            found.add("uncertain inputs")
        for quantity in self.quantities.values():
            if quantity.unknown:
                found.add("unknown loads" if quantity.is_load else "unknown properties")
            if quantity.arguments & set("xyz") and not quantity.is_load:
                found.add("graded properties")
            if quantity.kind == "emissivity":
                found.add("radiation")
            if "T" in quantity.arguments:
                found.add("temperature dependence")
            if "t" in quantity.arguments and not quantity.is_load:
                found.add("moving face" if quantity.kind == "thickness" else "time-dependent properties")
        return frozenset(found)

    @property
    def is_linear(self) -> bool:
        """Whether the heat equation is linear: nothing radiates, and no quantity depends on T.

        The temperature is then linear in the loads, but not in an unknown property such as a conductivity.
        To ask about the inverse problem, use `is_linear_in_unknowns`.
        """
        return not self.features & {"radiation", "temperature dependence"}

    @property
    def is_linear_in_unknowns(self) -> bool:
        """Whether one linearisation is exact: predict(c) = predict(c₀) + jacobian(c₀) (c − c₀), for any c and c₀.

        That holds when the heat equation is linear and every unknown is a load: a flux, a source, a temperature or
        a sensor's offset.
        """
        return self.is_linear and "unknown properties" not in self.features

    def unit(self, kind: str) -> str:
        """The unit of a kind of quantity, such as "flux"."""
        return KINDS[kind].unit.format(T="°C" if self.temperature_unit == "degC" else "K")

    def with_values(self, values: Mapping[Key, Any]) -> "Problem":
        """A copy with other values at some keys, such as {("boundary", "left", "flux"): 1e4}."""
        tables = {own.name: getattr(self, own.name) for own in dataclasses.fields(self)}
        for key, value in values.items():
            if not isinstance(key, tuple) or not key:
                raise InputError(f'a key should be a tuple, such as ("boundary", "left", "flux"); got {key!r:.60}')
            tables = _replaced(tables, key, value)
        return dataclasses.replace(self, **tables)

    def _sensor_keys(self) -> list[Key]:
        return [("sensor", index) for index in range(len(self.sensor))]

    def _values(self) -> Iterator[tuple[Key, Any]]:
        parts: list[tuple[Key, Any]] = [
            *((("geometry", "layers", index), layer) for index, layer in enumerate(self.geometry.layers)),
            *(
                ((table, name), part)
                for table in ("region", "boundary", "contact")
                for name, part in getattr(self, table).items()
            ),
            *([(("initial",), self.initial)] if self.initial else []),
            *((("sensor", index), sensor) for index, sensor in enumerate(self.sensor)),
        ]
        for key, part in parts:
            for kind, value in vars(part).items():
                if kind in KINDS and value is not None:
                    yield (*key, kind), value

    def _column(self, name: str, key: Key) -> tuple[np.ndarray, np.ndarray]:
        if self.data is None:
            raise InputError(f"uses the column '{name}', but there is no [data]", key)
        if name not in self.data.columns:
            raise InputError(f"the data have no column '{name}'. {suggest(name, self.data.columns)}", key)
        if np.isnan(self.data.columns[name]).all():
            raise InputError(f"the column '{name}' holds no readings", key)
        return self.data.times, self.data.columns[name]
