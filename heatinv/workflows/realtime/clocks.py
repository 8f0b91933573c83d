"""A row's time in seconds, by the rules for a data file, but with no more than the first row to judge by."""

import datetime
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from heatinv.io.datafile import units
from heatinv.io.datafile.clock import zone_named
from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.numbers import CellError
from heatinv.io.datafile.stamps import Stamps, read_stamps
from heatinv.io.datafile.timeaxis import SPREADSHEET_DAYS, UNIX_SECONDS, are_packed, unit_of_times, unpacked
from heatinv.io.datafile.timecolumn import STAMPS
from heatinv.io.datafile.timeformat import parse_formatted

_UNIX_UNITS = ("s", "ms", "us", "ns")
_LATEST = 1e30  # seconds; a larger number is a logger's code for an overload
# Decimals of a second that are kept, so that a change of unit or origin leaves even steps even.
# A date is a large number, and carries no more than microseconds.
_DECIMALS_OF_DATES = 6
_DECIMALS_OF_STAMPS = 9
_DECIMALS = 12
_EPOCH = datetime.datetime(1970, 1, 1)
_NO_TIME = datetime.timedelta()

# From a row's cells to its time. It raises ValueError if the row has none.
type Clock = Callable[[list[str]], float]


def clock_of(
    grid: Grid, time_columns: Sequence[Column], settings: Mapping[str, Any], number: Callable[[str], float]
) -> Clock:
    """`grid` holds the first row. `settings` are the case's [data] table, and `number` reads a cell."""
    clock = _without_offset(grid, time_columns, settings, number)
    offset = settings.get("time_offset")
    return (lambda cells: clock(cells) + offset) if offset else clock


def _without_offset(
    grid: Grid, time_columns: Sequence[Column], settings: Mapping[str, Any], number: Callable[[str], float]
) -> Clock:
    rate = settings.get("rate")
    if not time_columns:
        counter = itertools.count()
        return lambda _: next(counter) / (rate or 1.0)
    names = [column.name for column in grid.columns]
    places = [names.index(column.name) for column in time_columns]
    given_unit = settings.get("time_unit")
    if rate:
        first_count = number(time_columns[0].cells[0])
        return lambda cells: _rounded((number(cells[places[0]]) - first_count) / rate, _DECIMALS)
    if settings.get("time_format") or time_columns[0].kind in STAMPS:
        stamps = _Stamps(settings, given_unit)
        return lambda cells: stamps.seconds(" ".join(cells[place] for place in places))

    if given_unit:
        given_unit = units.time_unit(given_unit) or given_unit
    unit = unit_of_times(grid, time_columns[0], given_unit)
    place = places[0]
    first = number(time_columns[0].cells[0])
    if unit is None and are_packed(first, first):
        stamps = _Stamps(settings, None)
        return lambda cells: stamps.seconds(unpacked(number(cells[place])))
    date_unit = _unit_as_date(first, unit)
    if date_unit:
        # A date counts from the first row.
        factor = units.SECONDS[date_unit]
        return lambda cells: _rounded((number(cells[place]) - first) * factor, _DECIMALS_OF_DATES)
    factor = units.SECONDS[unit or "s"]
    return lambda cells: _rounded(number(cells[place]) * factor, _DECIMALS)


def _unit_as_date(value: float, stated: str | None) -> str | None:
    """The unit in which a number is a Unix clock or a spreadsheet's day number, if there is one."""
    if stated == "d":
        return stated if SPREADSHEET_DAYS[0] < value < SPREADSHEET_DAYS[1] else None
    for unit in (stated,) if stated else _UNIX_UNITS:
        if UNIX_SECONDS[0] < value * units.SECONDS[unit] < UNIX_SECONDS[1]:
            return unit
    return None


def _rounded(time: float, decimals: int) -> float:
    if not abs(time) < _LATEST:
        raise ValueError("it has no time")
    return round(time, decimals)


class _Stamps:
    """Seconds since the first timestamp, summed from row to row so that a clock may pass midnight."""

    def __init__(self, settings: Mapping[str, Any], leading_unit: str | None) -> None:
        self._date_order = settings.get("date_order")
        self._form = settings.get("time_format")
        self._zone = zone_named(settings["time_zone"]) if settings.get("time_zone") else None
        self._last_offset: float | None = None  # the seconds by which the last stamp was ahead of UTC
        self._leading_unit = leading_unit  # says whether 12:30 is hours and minutes, or minutes and seconds
        self._last_stamp = ""
        self._last_time = 0.0

    def seconds(self, stamp: str) -> float:
        try:
            pair = self._read([self._last_stamp or stamp, stamp])
        except CellError as error:
            raise ValueError(f"{stamp!r:.40} {error}") from None
        offset = self._offset(pair)
        change_of_clocks = 0.0 if self._last_offset is None else offset - self._last_offset
        time = round(self._last_time + pair.times[1] - change_of_clocks, _DECIMALS_OF_STAMPS)
        # A row that goes back in time will be skipped, so later ones must not count from it.
        if time >= self._last_time:
            self._last_stamp = stamp
            self._last_time = time
            self._last_offset = offset
        return float(time)

    def _read(self, stamps: list[str]) -> Stamps:
        if self._form:
            return parse_formatted(stamps, self._form)
        return read_stamps(stamps, self._date_order, self._leading_unit, is_zone_known=bool(self._zone))

    def _offset(self, pair: Stamps) -> float:
        """The seconds by which the second stamp is ahead of UTC in the case's zone; 0 if that plays no part."""
        if not self._zone or not pair.clock or pair.clock.kind in ("utc", "day"):
            return 0.0
        if pair.clock.kind == "unsure day":
            raise ValueError("its date can be read in several orders, and `time_zone` needs it. Set `date_order`")
        step = float(pair.times[1])
        local = (_EPOCH + datetime.timedelta(seconds=pair.clock.start + step)).replace(tzinfo=self._zone)
        # The two differ only in the hour at which the clocks change.
        before, after = ((local.replace(fold=fold).utcoffset() or _NO_TIME).total_seconds() for fold in (0, 1))
        if after > before:
            raise ValueError("its time lies in the hour that the clocks skip. Give `time_zone` as a fixed offset")
        # In the hour that comes twice, a clock that has gone back by most of the change is in the second.
        has_gone_back = self._last_offset == after or step <= (after - before) / 2
        return after if has_gone_back else before
