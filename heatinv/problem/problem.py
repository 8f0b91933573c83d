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
from heatinv.problem.definitions import check_definitions, defined_name, expanded
from heatinv.problem.expression import parse
from heatinv.problem.features import CHANGING as CHANGING
from heatinv.problem.features import features_of, is_linear
from heatinv.problem.kinds import kinds_in
from heatinv.problem.own_parameters import with_kind
from heatinv.problem.parts import (
    SENSOR_KINDS,
    Boundary,
    Camera,
    Contact,
    Data,
    Geometry,
    Initial,
    Name,
    Parameter,
    Region,
    Sensor,
    Time,
)
from heatinv.problem.parts.about import About
from heatinv.problem.parts.terms import NamedValues
from heatinv.problem.quantity import KINDS, Quantity
from heatinv.problem.readings import Readings, gather_readings
from heatinv.problem.record import FrozenDict, record, replaced_at
from heatinv.problem.resolution import Resolver, unknowns_in
from heatinv.problem.values import Column, Table, Unknown


def _named(sensors: tuple[Sensor, ...]) -> tuple[Sensor, ...]:
    return tuple(
        sensor if sensor.name else dataclasses.replace(sensor, name=sensor.column or f"s{number}")
        for number, sensor in enumerate(sensors, 1)
    )


def _named_cameras(cameras: tuple[Camera, ...]) -> tuple[Camera, ...]:
    return tuple(
        camera if camera.name else dataclasses.replace(camera, name="camera" if number == 1 else f"camera{number}")
        for number, camera in enumerate(cameras, 1)
    )


@record
class Problem:
    """A body, its loads, its sensors and their readings. The fields are the tables of the case file.

    It is checked when it is made, and cannot change; `with_values` and `dataclasses.replace` give variations.
    Units are SI, but for temperatures. A dictionary of a part's arguments may stand for the part.

    Args:
        geometry: The layers or the mesh.
        region: The material of each layer, or of each region of the mesh, by its name.
        boundary: The conditions on the faces, by name. Layers have "left" and "right". Other faces are insulated.
        contact: Thermal resistances between regions, by names of your choice.
        initial: The state at the start. Without it the problem is steady.
        sensor: The instruments, in the order of the columns of all readings.
        data: The logged readings. A transient problem has either this or `time`.
        time: When a simulation without data reports.
        parameter: Declares the material parameters that only some backend knows, as in
            {"perfusion": {"unit": "1/s", "sign": "non-negative"}}. `Region.parameters` gives their values.
        define: Gives names to values of any form, for use in any expression, as in {"P": Unknown("P", guess=200)}.
            A sensor's `column` may be a name that depends on columns alone.
        camera: Infrared cameras. A transient problem that has one needs no `data`.
        title: For the summary and the report.
        test: For the report: the test's `number`, `author`, `date` and `notes`.
        temperature_unit: Of all temperatures, of T in expressions and tables, and of the results.

    Raises:
        InputError: Its `key` leads to the value at fault.

    Example:
        Problem(
            geometry=Geometry(layers=[Layer("wall", 0.01)]),
            region={"wall": Region(conductivity=15, heat_capacity=4e6)},
            boundary={"left": Boundary(flux=Unknown("q", of=["t"]))},
            initial=Initial(20),
            sensor=[Sensor(column="TC1", at=[0.002])],
            data=Data(times, {"TC1": temperatures}),
        )
    """

    _: KW_ONLY
    geometry: Geometry
    region: Annotated[Mapping[Name, Region], AfterValidator(FrozenDict)]
    boundary: Annotated[Mapping[Name, Boundary], AfterValidator(FrozenDict)] = field(default_factory=FrozenDict)
    contact: Annotated[Mapping[Name, Contact], AfterValidator(FrozenDict)] = field(default_factory=FrozenDict)
    initial: Initial | None = None
    sensor: Annotated[tuple[Sensor, ...], AfterValidator(_named)] = ()
    data: Data | None = None
    time: Time | None = None
    parameter: Annotated[Mapping[str, Parameter], AfterValidator(FrozenDict)] = field(default_factory=FrozenDict)
    define: NamedValues = field(default_factory=FrozenDict)
    camera: Annotated[tuple[Camera, ...], AfterValidator(_named_cameras)] = ()
    title: str = ""
    test: About | None = None
    temperature_unit: Literal["degC", "K"] = "degC"

    def __post_init__(self) -> None:
        check_definitions(self.define)
        check_consistency(self)

    @property
    def transient(self) -> bool:
        """Whether it has an initial state, and so is not steady."""
        return self.initial is not None

    @property
    def start(self) -> float:
        """The time of the initial state, in s."""
        if self.initial is not None and self.initial.time is not None:
            return self.initial.time
        clocks = [camera._clock for camera in self.camera]
        if self.data is not None:
            clocks.append(self.data.times)
        return float(min((times[0] for times in clocks), default=0.0))

    @cached_property
    def readings(self) -> Readings:
        """What the sensors read, as arrays of times by sensors."""
        return gather_readings(self)

    @cached_property
    def typical_temperature(self) -> float:
        """A temperature near the body's first one, from what is known before any solving."""
        if self.initial is not None and isinstance(self.initial.temperature, float):
            return self.initial.temperature
        return float(np.mean(self._first_temperatures_read() or self._temperatures_stated() or [0.0]))

    @cached_property
    def unknowns(self) -> Mapping[str, Unknown]:
        """Each unknown by name, with the options from all the places where it stands."""
        merged: dict[str, Unknown] = {}
        for key, value in self._stated_unknowns():
            try:
                merged[value.name] = merged.get(value.name, value).merged(value)
            except InputError as error:
                raise InputError(error.message, key) from None
        return FrozenDict(merged)

    @cached_property
    def quantities(self) -> Mapping[Key, Quantity]:
        """Every quantity that was given, by its key, such as ("region", "wall", "conductivity").

        A backend's own parameter has a key such as ("region", "tissue", "parameters", "perfusion"), an entry of a list
        one such as ("region", "cell", "conductivity", 1), and an unknown within a formula one such as
        ("boundary", "top", "flux", "define.P").
        """
        return Resolver(self.define, self.unknowns, self._logged).quantities(dict(self._physical_values()))

    @cached_property
    def features(self) -> frozenset[str]:
        """What a plugin must declare in `handles` to be given this problem, such as "mesh" or "radiation"."""
        return features_of(self)

    @property
    def is_linear(self) -> bool:
        """Whether the heat equation is known to be linear: nothing radiates, and no quantity depends on T.

        The temperature is then linear in the loads, but not in an unknown property such as a conductivity.
        To ask about the inverse problem, use `is_linear_in_unknowns`. A problem with a backend's own parameter
        counts as nonlinear, as only the backend knows its term.
        """
        return is_linear(self)

    @property
    def is_linear_in_unknowns(self) -> bool:
        """Whether one linearisation is exact: predict(c) = predict(c₀) + jacobian(c₀) (c − c₀), for any c and c₀.

        That holds when the heat equation is linear and every unknown is a load: a flux, a source, a temperature or
        a sensor's offset.
        """
        return self.is_linear and "unknown properties" not in self.features

    def unit(self, kind: str) -> str:
        """The unit of a `Quantity.kind` or a `Sensor.quantity`, such as "W/m²" for "flux"; "" if it has none."""
        if kind in self.parameter:
            kind = with_kind(kind, self.parameter[kind])
        unit = SENSOR_KINDS[kind].unit if kind in SENSOR_KINDS else KINDS[kind].unit
        return unit.format(T="°C" if self.temperature_unit == "degC" else "K")

    def selects(self, boundary: str, points: np.ndarray) -> np.ndarray:
        """Which points meet the `where` of a boundary that has one.

        Args:
            boundary: Its name.
            points: In m, with the body's dimensions along the last axis.

        Returns:
            A mask of the points' shape, less its last axis.
        """
        key = ("boundary", boundary, "where")
        test = parse(str(expanded(str(self.boundary[boundary].where), self.define, key)))
        if test.names:
            raise InputError("may use only the names of numbers and expressions", key)
        coordinates = dict(zip("xyz", np.moveaxis(points, -1, 0), strict=False))
        absent = test.arguments - coordinates.keys()
        if absent:
            raise InputError(f"depends on {min(absent)}, but the body is {len(coordinates)}D", key)
        return np.broadcast_to(test(coordinates) != 0, points.shape[:-1])

    def with_values(self, values: Mapping[Key, Any]) -> "Problem":
        """A checked copy with other values at some keys, such as {("boundary", "left", "flux"): 1e4}."""
        tables = {own.name: getattr(self, own.name) for own in dataclasses.fields(self)}
        for key, value in values.items():
            if not isinstance(key, tuple) or not key:
                raise InputError(f'a key should be a tuple, such as ("boundary", "left", "flux"); got {key!r:.60}')
            name = defined_name(key)
            tables = replaced_at(tables, ("define", name) if name else key, value)
        return dataclasses.replace(self, **tables)

    def _sensor_keys(self) -> list[Key]:
        return [("sensor", index) for index in range(len(self.sensor))]

    def _parts(self) -> Iterator[tuple[Key, Any]]:
        """The records that hold physical values."""
        for index, layer in enumerate(self.geometry.layers):
            yield ("geometry", "layers", index), layer
        for table in ("region", "boundary", "contact"):
            for name, part in getattr(self, table).items():
                yield (table, name), part
        if self.initial and not self.initial.rule:
            yield ("initial",), self.initial
        for index, sensor in enumerate(self.sensor):
            yield ("sensor", index), sensor

    def _values(self) -> Iterator[tuple[Key, Any]]:
        """Every physical value and every definition, in the form in which it was given."""
        yield from self._physical_values()
        for name, value in self.define.items():
            yield ("define", name), value

    def _stated_unknowns(self) -> Iterator[tuple[Key, Unknown]]:
        """A definition that nothing uses is not among them."""
        for key, value in self._physical_values():
            yield from unknowns_in(key, value, self.define)

    def _physical_values(self) -> Iterator[tuple[Key, Any]]:
        for key, part in self._parts():
            for kind in kinds_in(part):
                value = getattr(part, kind)
                if isinstance(value, tuple):
                    yield from (((*key, kind, index), entry) for index, entry in enumerate(value))
                elif value is not None:
                    yield (*key, kind), value
            if isinstance(part, Region):
                for name, value in part.parameters.items():
                    yield (*key, "parameters", with_kind(name, self.parameter[name])), value

    def _column(self, name: str, key: Key) -> tuple[np.ndarray, np.ndarray]:
        """The data's times and a sensor's readings: a column, or a name that depends on columns alone."""
        if name not in self.define or self.data is None:
            return self._logged(name, key)
        formula = parse(str(expanded(name, self.define, key)))
        sources = {own: self.define[own] for own in formula.names}
        if formula.arguments - {"t"} or not sources or not all(isinstance(own, Column) for own in sources.values()):
            raise InputError(f"'{name}' should depend on columns alone, to be a sensor's readings", key)
        columns = {own: self._logged(column.name, ("define", own))[1] for own, column in sources.items()}
        values = formula(columns | {"t": self.data.times})
        is_read = np.isfinite([values, *columns.values()]).all(axis=0)
        return self.data.times, np.where(is_read, values, np.nan)

    def _logged(self, name: str, key: Key) -> tuple[np.ndarray, np.ndarray]:
        """The data's times and one of its columns, which the value at `key` asks for."""
        if self.data is None:
            raise InputError(f"uses the column '{name}', but there is no [data]", key)
        if name not in self.data.columns:
            raise InputError(f"the data have no column '{name}'. {suggest(name, self.data.columns)}", key)
        if np.isnan(self.data.columns[name]).all():
            raise InputError(f"the column '{name}' holds no readings", key)
        return self.data.times, self.data.columns[name]

    def _first_temperatures_read(self) -> list[float]:
        """By the thermometers whose gain and offset are known."""
        found = []
        for sensor, column in zip(self.sensor, self.readings.values.T, strict=True):
            read = column[np.isfinite(column)]
            if sensor.quantity != "temperature" or not len(read):
                continue
            if isinstance(sensor.gain, float) and isinstance(sensor.offset, float):
                found.append((read[0] - sensor.offset) / sensor.gain)
        return found

    def _temperatures_stated(self) -> list[float]:
        stated = [quantity.value for quantity in self.quantities.values() if quantity.is_temperature]
        numbers = [value for value in stated if isinstance(value, float)]
        first_rows = [value.rows[0, 1] for value in stated if isinstance(value, Table)]
        return numbers + first_rows
