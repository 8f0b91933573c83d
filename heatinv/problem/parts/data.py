"""The times of a transient case: those of its logged readings, or those at which a simulation reports."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, field
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, PlainValidator

from heatinv.errors import InputError, suggest
from heatinv.problem.record import FrozenDict, Number, Positive, frozen_array, record

Array = Annotated[np.ndarray, PlainValidator(frozen_array)]


@record
class Data:
    """Logged readings: times in seconds, and one array for each column. NaN is a missing reading.

    The arrays are copied, so changing them afterwards does not change the problem.

    Args:
        times: In s, rising; shape (rows,).
        columns: Arrays of shape (rows,), by the names that `Sensor.column` and `Column` use. Temperatures are in
            the problem's `temperature_unit`, and all else is in SI units, unless `units` says otherwise.
        units: The units of some columns, such as {"TC1": "degF"}. A Problem converts the columns that it uses.

    Example:
        Data([0, 1, 2], {"TC1": [20.0, 20.4, 21.3]})
    """

    times: Array
    columns: Annotated[Mapping[str, Array], AfterValidator(FrozenDict)]
    _: KW_ONLY
    units: Annotated[Mapping[str, str], AfterValidator(FrozenDict)] = field(default_factory=FrozenDict)

    def __post_init__(self) -> None:
        if self.times.ndim != 1 or not len(self.times) or not np.isfinite(self.times).all():
            raise InputError("should be one row of finite numbers", ("times",))
        stalled = np.diff(self.times) <= 0
        if stalled.any():
            raise InputError(f"should rise, but do not after {self.times[np.argmax(stalled)]:g} s", ("times",))
        for name, column in self.columns.items():
            if column.shape != self.times.shape:
                raise InputError(f"has shape {column.shape}, but there are {len(self.times)} times", ("columns", name))
            if np.isinf(column).any():
                raise InputError("holds an infinite value; mark a missing reading with NaN", ("columns", name))
        for name in self.units:
            if name not in self.columns:
                raise InputError(f"is no column. {suggest(name, self.columns)}", ("units", name))

    def _heading(self, name: str) -> str | None:
        """The column that a sensor or a value means by this name; None if there is none."""
        return name if name in self.columns else None


@record
class Time:
    """When a simulation without data reports: from the start to `end` inclusive, every `step`.

    Args:
        end: The last time, in s.
        step: The interval between reports, in s. It does not set the solver's own steps, or its accuracy.
    """

    _: KW_ONLY
    end: Number
    step: Positive
