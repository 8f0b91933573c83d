"""Several problems that are fitted as one, sharing their unknowns by name."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.problem.consistency import check_unknowns
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import Quantity
from heatinv.problem.readings import Readings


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
        vars(self).update({field.name: getattr(first, field.name) for field in fields(Problem)})
        vars(self).update(parts=dict(parts), title=title, sensor=sensors)
        check_unknowns(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Experiments, (self.parts, self.title)

    @property
    def transient(self) -> bool:
        return any(part.transient for part in self.parts.values())

    @cached_property
    def blocks(self) -> Mapping[str, tuple[slice, slice]]:
        """Each part's rows and columns of the readings."""
        corners = np.cumsum([(0, 0), *(part.readings.values.shape for part in self.parts.values())], axis=0).tolist()
        return {
            name: (slice(low[0], high[0]), slice(low[1], high[1]))
            for name, (low, high) in zip(self.parts, pairwise(corners), strict=True)
        }

    @cached_property
    def readings(self) -> Readings:
        own = {name: part.readings for name, part in self.parts.items()}
        times = np.concatenate([readings.times for readings in own.values()])

        def joined(field: str, fill: float | bool) -> np.ndarray:
            whole = np.full((len(times), len(self.sensor)), fill)
            for name, block in self.blocks.items():
                whole[block] = getattr(own[name], field)
            return whole

        # Each log has a noise level of its own. Steady readings are too few for that.
        pools = [kind + f" of {name}" * self.parts[name].transient for name in own for kind in own[name].quantities]
        warnings = [f"In '{name}': {warning}" for name in own for warning in own[name].warnings]
        values, active, fitted = joined("values", np.nan), joined("active", False), joined("fitted", False)
        return Readings(times, values, active, fitted, joined("noise", np.nan), tuple(pools), tuple(warnings))

    @cached_property
    def quantities(self) -> Mapping[Key, Quantity]:
        return {
            ("experiment", name, *key): replace(
                quantity,
                key=("experiment", name, *key),
                value=self.unknowns[quantity.unknown] if quantity.unknown else quantity.value,
            )
            for name, part in self.parts.items()
            for key, quantity in part.quantities.items()
        }

    @cached_property
    def features(self) -> frozenset[str]:
        return frozenset({"several experiments"}).union(*(part.features for part in self.parts.values()))

    def with_values(self, values: Mapping[Key, Any]) -> "Experiments":
        if stray := [key for key in values if key[:2] not in [("experiment", name) for name in self.parts]]:
            raise InputError(f'the key {stray[0]!r} should begin with "experiment" and one of {", ".join(self.parts)}')
        parts = {}
        for name, part in self.parts.items():
            own = {key[2:]: value for key, value in values.items() if key[1] == name}
            parts[name] = part.with_values(own) if own else part
        return Experiments(parts, self.title)

    def _sensor_keys(self) -> list[Key]:
        return [("experiment", name, *key) for name, part in self.parts.items() for key in part._sensor_keys()]

    def _values(self) -> Iterator[tuple[Key, Any]]:
        for name, part in self.parts.items():
            yield from ((("experiment", name, *key), value) for key, value in part._values())


def parts_of(problem: Problem) -> Mapping[str, Problem]:
    """The experiments by name; a single one has the name ""."""
    return problem.parts if isinstance(problem, Experiments) else {"": problem}


def blocks_of(problem: Problem) -> Mapping[str, tuple[slice, slice]]:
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
