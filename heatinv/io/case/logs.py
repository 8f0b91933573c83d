"""A case's logs, each with its own clock and rate, on one axis of time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal

import numpy as np

from heatinv.errors import InputError, suggest
from heatinv.io.datafile import Log
from heatinv.io.datafile.clock import Clock
from heatinv.io.datafile.merging import merged_times
from heatinv.problem.record import Number, record

_WHAT_IT_HAS = {
    None: "no clock",
    "utc": "a clock whose zone is known",
    "local": "a clock whose zone is not known",
    "day": "a clock without dates",
    "unsure day": "a date whose order is in doubt",
}


@record
class DataFile:
    """The [data] table, or one of several [[data]] tables."""

    file: str
    time: str | tuple[str, str] | None = None
    time_unit: str | None = None
    temperature_unit: Literal["degC", "K", "degF"] | None = None
    date_order: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    time_format: str | None = None
    time_zone: str | None = None
    time_offset: Number | None = None
    rate: Number | None = None
    header_line: int | None = None
    first_line: int | None = None
    names: tuple[str, ...] | None = None
    units: Mapping[str, str] | None = None
    verbatim: bool | None = None

    def reading_keys(self) -> dict[str, Any]:
        """Those that `read_log` takes."""
        return {key: value for key, value in vars(self).items() if key not in ("file", "temperature_unit")}


@dataclass
class Source:
    """One log of a case."""

    table: DataFile
    path: Path
    log: Log
    used: dict[str, dict[str, str | None]] = field(default_factory=dict)  # how each column in use was understood

    def understood(self) -> dict[str, Any]:
        """In JSON's types."""
        clock = self.log.clock
        return {
            "file": self.table.file,
            "time": self.log.time_source,
            "rows": len(self.log.times),
            "from": float(self.log.times[0] + self.log.shift),
            "to": float(self.log.times[-1] + self.log.shift),
            "first_stamp": clock.texts(self.log.times[:1])[0] if clock else None,
            "columns": self.used,
        }


class Logs:
    """`times` holds those of all the logs, and `clock` is theirs at t = 0, if any has one."""

    def __init__(self, sources: list[Source]) -> None:
        self.sources = sources
        self.clock = _align(sources)
        self.times, self._rows = merged_times([source.log.times + source.log.shift for source in sources])

    def holders(self, name: str) -> tuple[list[int], str]:
        """Which logs have the column that a case means by `name`, and its name in them."""
        if len(self.sources) == 1:
            return [0], name
        candidates = range(len(self.sources))
        qualifier, _, rest = name.partition(":")
        named = [index for index in candidates if qualifier.strip() in self._names_of(index)]
        if rest and named:
            name = rest.strip()
        searched = named if rest and named else list(candidates)
        exact = [index for index in searched if name in self.sources[index].log.names]
        found = [index for index in searched if self.sources[index].log.has(name)]
        if len(searched) == 1:
            return searched, name
        if not found:
            offered = [column for index in searched for column in self.sources[index].log.names]
            raise InputError(f"no log has a column {name!r}. {suggest(name, offered)}")
        if len(found) > 1 and not self._follow_each_other(found):
            if len(exact) == 1:
                return exact, name
            choices = ", ".join(repr(f"{self._names_of(index)[0]}: {name}") for index in found)
            raise InputError(f"several logs have a column {name!r} at the same times. Choose from: {choices}")
        return found, name

    def _names_of(self, index: int) -> list[str]:
        table = self.sources[index].table
        return [name for name in (table.sheet, table.file, self.sources[index].path.name) if name]

    def _follow_each_other(self, indices: list[int]) -> bool:
        """Whether these are the parts of one record. One may begin with the very row that ends the last."""
        spans = sorted((self._rows[index][0], self._rows[index][-1]) for index in indices)
        return all(earlier[1] <= later[0] for earlier, later in pairwise(spans))

    def joined(self, parts: Mapping[int, np.ndarray]) -> np.ndarray:
        """One column at `times`, from its readings in the logs of these indices."""
        if len(self.sources) == 1:
            return parts[0]
        column = np.full(len(self.times), np.nan)
        for index, values in parts.items():
            present = ~np.isnan(values)
            column[self._rows[index][present]] = values[present]
        return column


def _align(sources: list[Source]) -> Clock | None:
    """Set each log's shift, so that their clocks agree with the first's. Returns the clock at t = 0."""
    first, *others = sources
    clock = first.log.clock
    for index, source in enumerate(others, 1):
        own = source.log.clock
        if source.table.time_offset is not None:
            clock = clock or own
            continue
        if own is None and first.log.clock is None:
            continue
        shift = own.seconds_after(clock) if own and clock else None
        if shift is None:
            theirs = _WHAT_IT_HAS[clock.kind if clock else None]
            raise InputError(
                f"{source.path.name} has {_WHAT_IT_HAS[own.kind if own else None]} and {first.path.name} {theirs}, "
                f"so their times cannot be matched. {_remedy(own, clock)}",
                ("data", index),
            )
        source.log.shift = shift
    return clock


def _remedy(one: Clock | None, other: Clock | None) -> str:
    kinds = {clock.kind if clock else None for clock in (one, other)}
    if kinds == {"utc", "local"}:
        return "Set `time_zone` for both"
    if "unsure day" in kinds:
        return "Set `date_order`"
    return "Set `time_offset` to the seconds that take this log's times to the case's"
