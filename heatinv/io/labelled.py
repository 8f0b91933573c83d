"""A result as a DataFrame of pandas or a Dataset of xarray. Each library is imported when it is asked for."""

from collections.abc import Collection, Mapping
from importlib import import_module
from typing import Any

import numpy as np

from heatinv.analysis.record import ResultRecord
from heatinv.errors import InputError

_BAND = {"": "value", "_lower": "lower", "_upper": "upper"}  # by the ending of a variable's name


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(f"this needs {name}, which cannot be imported ({error}). Run: pip install {name}") from None


def _units_of_arguments(result: ResultRecord) -> dict[str, str]:
    return dict.fromkeys("xyzs", "m") | {"t": "s", "T": "°C" if result.temperature_unit == "degC" else "K"}


def as_frame(result: ResultRecord, name: str | None, table: Mapping[str, np.ndarray]) -> Any:
    """`table` is that of this name. Its arguments become the index."""
    pandas = _library("pandas")
    of_arguments = _units_of_arguments(result)
    if name is None:
        index = list(table)[:1]
        units = {
            heading: trace.unit for trace in result.sensors.values() for heading in (trace.name, f"{trace.name}_model")
        }
    else:
        index = []
        for heading in table:
            if heading not in of_arguments:
                break
            index.append(heading)
        units = dict.fromkeys(_BAND.values(), result[name].unit) if name in result.unknowns else {}
    units |= {heading: of_arguments[heading] for heading in index if heading in of_arguments}
    frame = pandas.DataFrame(dict(table))
    if index:
        frame = frame.set_index(index)
    frame.attrs["units"] = {heading: units[heading] for heading in table if units.get(heading)}
    return frame


def as_dataset(result: ResultRecord) -> Any:
    """It shares the result's arrays, since a camera's maps may take gigabytes."""
    xarray = _library("xarray")
    contents = _Contents(result)
    for name, unknown in result.unknowns.items():
        dimensions = contents.dimensions(name, unknown.axes)
        for ending, key in _BAND.items():
            about = unknown.quantity if key == "value" else f"{key} end of the 95 % band of {name}"
            contents.add(name + ending, dimensions, getattr(unknown, key), unknown.unit, about)
    for name, trace in result.sensors.items():
        dimensions = () if result.times is None else contents.dimensions("sensors", {"t": result.times})
        shape = () if result.times is None else result.times.shape
        lines = trace.measured.reshape(shape), trace.model.reshape(shape)
        contents.add_readings(name, dimensions, *lines, trace.unit, trace.quantity)
    for name, film in result.cameras.items():
        dimensions = contents.dimensions(name, {"t": film.times, **film.axes})
        contents.add_readings(name, dimensions, film.measured, film.model, film.unit, "temperature")
    for name, figure in result.derived.items():
        for ending, key in _BAND.items():
            contents.add(name + ending, (), getattr(figure, key), figure.unit, name + ending)
    # Only text and numbers, so that the Dataset can be written as NetCDF.
    attributes = {
        "title": result.title,
        "backend": result.backend,
        "strategy": result.strategy or "",
        "converged": int(result.converged),
        "warnings": "\n".join(result.warnings),
    }
    return xarray.Dataset(contents.variables, contents.coordinates, attributes)


class _Contents:
    """A Dataset's variables and coordinates. They share one set of names, in which the unknowns come first."""

    def __init__(self, result: ResultRecord) -> None:
        self.variables: dict[str, tuple[Any, ...]] = {}
        self.coordinates: dict[str, tuple[Any, ...]] = {}
        self._result = result
        self._of_unknowns = {name + ending for name in result.unknowns for ending in _BAND}

    def dimensions(self, owner: str, axes: Mapping[str, np.ndarray]) -> tuple[str, ...]:
        """An axis is named after its argument, and after its owner too if others have other points."""
        return tuple(self._dimension(argument, owner, points) for argument, points in axes.items())

    def _dimension(self, argument: str, owner: str, points: np.ndarray) -> str:
        name = argument
        while name in self.coordinates or name in self._of_unknowns or name in self.variables:
            if name in self.coordinates and np.array_equal(self.coordinates[name][1], points):
                return name
            name += f"_{owner}"
        unit = _units_of_arguments(self._result).get(argument)
        self.coordinates[name] = (name, points, {"units": unit} if unit else {})
        return name

    def add(self, name: str, dimensions: Collection[str], values: Any, unit: str, about: str) -> None:
        while name in self.variables or name in self.coordinates:
            name += "_"
        self.variables[name] = (dimensions, values, {"long_name": about} | ({"units": unit} if unit else {}))

    def add_readings(
        self, name: str, dimensions: Collection[str], measured: np.ndarray, model: np.ndarray, unit: str, about: str
    ) -> None:
        """Named as the columns of fit.csv and sensors.csv are."""
        if not self._result.strategy:
            self.add(name, dimensions, model, unit, about)
            return
        is_taken = name in self.variables or name in self.coordinates
        self.add(f"{name}_measured" if is_taken else name, dimensions, measured, unit, f"measured {about}")
        self.add(f"{name}_model", dimensions, model, unit, f"modelled {about}")
