"""The keys of `[data]` that say how a file is to be read. Each one that is None is detected."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from heatinv.io.datafile import units
from heatinv.io.datafile.clock import zone_named
from heatinv.io.datafile.messages import check_choice, fault
from heatinv.io.datafile.rows import SEPARATORS
from heatinv.io.datafile.stamps import DATE_ORDERS

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
# Hz. No logger is outside these, and far outside them the times would overflow.
_SLOWEST = 1e-9
_FASTEST = 1e15


@dataclass(frozen=True)
class Options:
    time: str | Sequence[str] | None = None
    time_unit: str | None = None
    time_format: str | None = None
    time_zone: str | None = None
    time_offset: float | None = None
    date_order: str | None = None
    rate: float | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_line: int | None = None  # 0 if there is none
    first_line: int | None = None
    names: Sequence[str] | None = None
    units: Mapping[str, str] | None = None
    verbatim: bool | None = None

    def checked(self, path: Path) -> "Options":
        """The same in the spellings that the reader uses. Refuses what cannot be meant."""
        time_unit = self.time_unit and (units.time_unit(self.time_unit) or self.time_unit)
        date_order = self.date_order and self.date_order.lower()
        separator = self.separator and _SEPARATOR_NAMES.get(self.separator, self.separator)
        check_choice(path, "time_unit", time_unit, units.SECONDS)
        check_choice(path, "date_order", date_order, DATE_ORDERS)
        check_choice(path, "separator", separator, SEPARATORS)
        check_choice(path, "decimal", self.decimal, ".,")
        others = [key for key, value in vars(self).items() if value and key not in ("verbatim", "time_offset")]
        if self.verbatim and others:
            raise fault(path, f"`{others[0]}` has no effect beside `verbatim`. Remove one.")
        self._check_lines(path)
        self._check_time(path)
        return replace(self, time_unit=time_unit, date_order=date_order, separator=separator)

    def _check_lines(self, path: Path) -> None:
        if self.header_line is not None and self.header_line < 0:
            raise fault(path, "`header_line` counts from 1, and is 0 for a file without names.")
        if self.first_line is not None and self.first_line <= (self.header_line or 0):
            raise fault(path, "`first_line` counts from 1, and must come after `header_line`.")

    def _check_time(self, path: Path) -> None:
        if self.rate is not None and not _SLOWEST <= self.rate <= _FASTEST:
            raise fault(path, f"`rate` is in rows per second, from {_SLOWEST:g} to {_FASTEST:g}.")
        if self.time_offset is not None and not math.isfinite(self.time_offset):
            raise fault(path, "`time_offset` must be a number of seconds.")
        if self.time_zone is not None and zone_named(self.time_zone) is None:
            examples = '"Europe/Berlin", "UTC" or "+01:00"'
            raise fault(path, f"`time_zone` cannot be {self.time_zone!r:.60}. Use a name such as {examples}.")
        for key in ("time_unit", "date_order", "time_format"):
            for other in ("rate", "time_format"):
                if key != other and getattr(self, key) and getattr(self, other):
                    raise fault(path, f"`{key}` has no effect beside `{other}`. Remove one.")
