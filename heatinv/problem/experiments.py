"""Several problems that are fitted as one, sharing their unknowns by name."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.problem.consistency import check_unknowns
from heatinv.problem.parts import Parameter
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import Quantity
from heatinv.problem.readings import Readings
from heatinv.problem.resolution import Quantities
from heatinv.problem.values import Unknown


class Experiments(Problem):
    """What a fit needs of a Problem. Keys start with ("experiment", NAME); the tables are the first part's.

    Both the times and the sensors of the parts follow each other, so the readings fill blocks along a diagonal.
    """

    parts: Mapping[str, Problem]

    def __init__(self, parts: Mapping[str, Problem], title: str = "") -> None:
        if not parts or not all(type(part) is Problem for part in parts.values()):
            raise InputError("should give one or more single experiments, each under its name", ("experiment",))
        first = next(iter(parts.values()))
        for name, part in parts.items():
            if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]{0,63}", name):
                raise InputError(f"{name!r} is part of file names, so use letters, digits and _", ("experiment",))
            if part.temperature_unit != first.temperature_unit:
                raise InputError("has another `temperature_unit` than the first; use one", ("experiment", name))
        sensors = tuple(
            replace(sensor, name=f"{name}.{sensor.name}") for name, part in parts.items() for sensor in part.sensor
        )
        # A Problem is frozen, so its fields are set through its dictionary.
        vars(self).update({field.name: getattr(first, field.name) for field in fields(Problem)})
        vars(self).update(parts=dict(parts), title=title, sensor=sensors, parameter=_all_parameters(parts))
        check_unknowns(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Experiments, (self.parts, self.title)

    @property
    def transient(self) -> bool:
        return any(part.transient for part in self.parts.values())

    @cached_property
    def blocks(self) -> Mapping[str, tuple[slice, slice]]:
        """Each part's rows and columns of the readings."""
        blocks = {}
        first_row = first_column = 0
        for name, part in self.parts.items():
            rows, columns = part.readings.values.shape
            blocks[name] = slice(first_row, first_row + rows), slice(first_column, first_column + columns)
            first_row += rows
            first_column += columns
        return blocks

    @cached_property
    def readings(self) -> Readings:
        own = {name: part.readings for name, part in self.parts.items()}
        times = np.concatenate([readings.times for readings in own.values()])

        def joined(field: str, fill: float | bool) -> np.ndarray:
            whole = np.full((len(times), len(self.sensor)), fill)
            for name, block in self.blocks.items():
                whole[block] = getattr(own[name], field)
            return whole

        quantities = []
        for name, readings in own.items():
            # Each log has a noise level of its own. Steady readings are too few for that.
            suffix = f" of {name}" if self.parts[name].transient else ""
            quantities += [quantity + suffix for quantity in readings.quantities]
        return Readings(
            times=times,
            values=joined("values", np.nan),
            active=joined("active", False),
            fitted=joined("fitted", False),
            noise=joined("noise", np.nan),
            quantities=tuple(quantities),
            cameras=tuple(camera for readings in own.values() for camera in readings.cameras),
            warnings=tuple(f"In '{name}': {warning}" for name in own for warning in own[name].warnings),
        )

    @cached_property
    def quantities(self) -> Mapping[Key, Quantity]:
        found: dict[Key, Quantity] = {}
        for name, part in self.parts.items():
            for own_key, quantity in part.quantities.items():
                key = ("experiment", name, *own_key)
                # An unknown takes its options from all the parts.
                value = self.unknowns[quantity.unknown] if quantity.unknown else quantity.value
                found[key] = replace(quantity, key=key, value=value)
        quantities = Quantities(found)
        quantities.defined = {
            ("experiment", name, *key): quantity
            for name, part in self.parts.items()
            for key, quantity in cast(Quantities, part.quantities).defined.items()
        }
        return quantities

    @cached_property
    def features(self) -> frozenset[str]:
        return frozenset({"several experiments"}).union(*(part.features for part in self.parts.values()))

    def with_values(self, values: Mapping[Key, Any]) -> "Experiments":
        beginnings = [("experiment", name) for name in self.parts]
        for key in values:
            if key[:2] not in beginnings:
                raise InputError(f'the key {key!r} should begin with "experiment" and one of {", ".join(self.parts)}')
        parts = {}
        for name, part in self.parts.items():
            own = {key[2:]: value for key, value in values.items() if key[1] == name}
            parts[name] = part.with_values(own) if own else part
        return Experiments(parts, self.title)

    def _sensor_keys(self) -> list[Key]:
        return [("experiment", name, *key) for name, part in self.parts.items() for key in part._sensor_keys()]

    def _stated_unknowns(self) -> Iterator[tuple[Key, Unknown]]:
        for name, part in self.parts.items():
            for key, value in part._stated_unknowns():
                yield ("experiment", name, *key), value

    def _values(self) -> Iterator[tuple[Key, Any]]:
        for name, part in self.parts.items():
            for key, value in part._values():
                yield ("experiment", name, *key), value


def _all_parameters(parts: Mapping[str, Problem]) -> dict[str, Parameter]:
    """The declarations of the backend's own parameters, on which the parts must agree."""
    declared: dict[str, Parameter] = {}
    for label, part in parts.items():
        for name, parameter in part.parameter.items():
            if vars(declared.setdefault(name, parameter)) != vars(parameter):
                key = ("experiment", label, "parameter", name)
                raise InputError("has another `unit` or `sign` in an earlier experiment; use the same", key)
    return declared


def parts_of(problem: Problem) -> Mapping[str, Problem]:
    """The experiments by name; a single one has the name ""."""
    return problem.parts if isinstance(problem, Experiments) else {"": problem}


def blocks_of(problem: Problem) -> Mapping[str, tuple[slice, slice]]:
    """Each experiment's rows and columns of the readings, by the names of `parts_of`."""
    return problem.blocks if isinstance(problem, Experiments) else {"": (slice(None), slice(None))}


@contextmanager
def within(name: str) -> Iterator[None]:
    """Say which experiment an error is about."""
    try:
        yield
    except InputError as error:
        if not name or error.key[:1] == ("solver",):
            raise
        raise InputError(error.message, ("experiment", name, *error.key)) from None
