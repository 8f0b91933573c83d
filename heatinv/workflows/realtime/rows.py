"""A logger's lines, read one at a time, as times and values in the case's units."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from heatinv.errors import InputError
from heatinv.io.datafile import units
from heatinv.io.datafile.channel import LOGGER_CODES
from heatinv.io.datafile.columns import find_column
from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.numbers import CellError, is_missing, is_number, parse_numbers, proven_marks
from heatinv.io.datafile.stamps import parse_stamps, stamp_kind
from heatinv.io.datafile.timeaxis import are_packed, unit_of_times, unpacked
from heatinv.io.datafile.timecolumn import STAMPS, time_columns

SOURCE = Path("standard input")
_LATEST_HEADER = 200  # line
_CODES = frozenset(LOGGER_CODES.tolist())

type Row = tuple[int, float, list[float]]  # the line, the time and the values


class Rows:
    """`header` is a prepared file's, and `wanted` the columns to read. `skip` hears of each line that is left out."""

    def __init__(
        self,
        header: Mapping[str, Any],
        wanted: Sequence[str],
        skip: Callable[[int, str], None],
        warn: Callable[[str], None],
    ) -> None:
        self._header, self._data, self._wanted, self._skip, self._warn = header, header["data"], wanted, skip, warn
        self._separator, self._mark, self._count = ",", "", 0
        self._last = [math.nan] * len(wanted)

    def read(self, lines: Iterable[str]) -> Iterator[Row]:
        numbered = ((number, line.strip("\r\n\ufeff")) for number, line in enumerate(lines, 1))
        numbered = ((number, line) for number, line in numbered if line.strip() and not line.startswith("#"))
        headings, labels, clock = self._headings(numbered), [], None
        for number, line in numbered:
            try:
                cells = self._cells(line, self._separator)
                if cells == headings:
                    continue
                if clock is None and self._count < 4 and not any(is_number(cell) or stamp_kind(cell) for cell in cells):
                    # Rows of units, under the header.
                    self._count += 1
                    labels.append(cells)
                    if not any(map(units.is_unit, cells)):
                        raise ValueError("it holds no number")
                    continue
                if any(cells[len(headings) :]):
                    raise ValueError(f"it has {len(cells)} cells, and the header {len(headings)}")
                clock = clock or self._lay_out(headings, labels, cells)
                if len(cells) < self._width:
                    # Its last cell may have been cut in the middle of a number.
                    raise ValueError("it is cut short")
                values = self._values(cells)
                yield number, clock(cells), values
            except InputError:
                raise
            except (ValueError, csv.Error) as error:
                self._skip(number, str(error))

    def _headings(self, numbered: Iterator[tuple[int, str]]) -> list[str]:
        """The first line that names all the wanted columns. If there is none, the nearest miss explains why."""
        fault, most = InputError("there is no header; the first line should name the columns", source=str(SOURCE)), 1
        for number, line in numbered:
            numeric = False
            for separator in self._data.get("separator") or ",;\t":
                try:
                    cells = self._cells(line, separator)
                except csv.Error:
                    continue
                grid, faults = _grid(cells, [], [""] * len(cells)), []
                for name in self._wanted:
                    try:
                        find_column(grid, name, [column.name for column in grid.columns])
                    except InputError as error:
                        faults.append(error)
                if not faults:
                    self._separator = separator
                    return cells
                if len(cells) > 1 and all(is_number(cell) or stamp_kind(cell) for cell in cells):
                    numeric = True
                elif len(cells) > most and not numeric:
                    fault, most = faults[0], len(cells)
            if numeric or number > _LATEST_HEADER:
                break
        raise fault

    def _lay_out(self, headings: list[str], labels: list[list[str]], first: list[str]) -> Callable[[list[str]], float]:
        grid = _grid(headings, labels, first)
        names = [column.name for column in grid.columns]
        columns = [find_column(grid, name, names) for name in self._wanted]
        parts = [part for part in time_columns(grid, self._data.get("time")) if part not in columns]
        if not parts and self._header["transient"]:
            raise InputError("no column holds times. Name it with `time` under [data]", source=str(SOURCE))
        self._places, places = ([names.index(column.name) for column in group] for group in (columns, parts))
        self._width = max(self._places + places) + 1
        if len(first) < self._width or (parts and parts[0].kind in ("text", "blank")):
            raise ValueError("it is cut short or has no time")
        self._conversions = [self._conversion(*pair) for pair in zip(self._wanted, columns, strict=True)]
        for warning in grid.warnings:
            self._warn(warning)
        if not parts:
            counter = iter(range(10**18))
            return lambda _: float(next(counter))
        if parts[0].kind in STAMPS:
            return _Stamps(places, self._data.get("date_order"), self._data.get("time_unit"))
        given = self._data.get("time_unit")
        unit = unit_of_times(grid, parts[0], given and (units.time_unit(given) or given))
        origin, factor = 0.0, units.SECONDS[unit or "s"]
        opening = self._number(first[places[0]])
        if unit is None and are_packed(opening, opening):
            stamps = _Stamps([0], self._data.get("date_order"), None)
            return lambda cells: stamps([unpacked(self._number(cells[places[0]]))])
        for clock in (unit,) if unit else ("s", "ms", "us", "ns"):
            # A Unix clock and a spreadsheet's day numbers count from the first row, as in a file.
            if (30000 < opening < 60000) if clock == "d" else (9e8 < opening * units.SECONDS[clock] < 4.2e9):
                origin, factor = opening, units.SECONDS[clock]
        return lambda cells: self._seconds((self._number(cells[places[0]]) - origin) * factor, 6 if origin else 12)

    @staticmethod
    def _seconds(time: float, digits: int) -> float:
        if not abs(time) < 1e30:
            raise ValueError("it has no time")
        return round(time, digits)

    def _conversion(self, name: str, column: Column) -> tuple[float, float]:
        header, target = self._header, self._header["temperature_unit"]
        is_temperature = any(s["column"] == name and s["quantity"] == "temperature" for s in header["sensors"])
        if not is_temperature and not any(c["column"] == name and c["is_temperature"] for c in header["columns"]):
            return 1.0, 0.0
        stated, own = self._data.get("temperature_unit"), units.stated_temperature_unit(column.heading, column.labels)
        if stated and own and stated != own:
            raise InputError(f"'{name}' is in {own}, but the case's [data] says {stated}", source=str(SOURCE))
        if (unit := own or stated or self._data.get("units", {}).get(name) or target) == target:
            return 1.0, 0.0
        if not stated:
            self._warn(f"'{name}' is taken to be in {unit}, and is converted to {target}.")
        return units.temperature_conversion(unit, target)

    def _values(self, cells: list[str]) -> list[float]:
        values = []
        for index, (place, (factor, offset)) in enumerate(zip(self._places, self._conversions, strict=True)):
            value = self._number(cells[place])
            # A code such as -9999 is a real reading only where the last one was near it.
            if value in _CODES and not abs(value - self._last[index]) < abs(value) / 4:
                value = math.nan
            elif value == value:
                self._last[index] = value
            values.append(value * factor + offset)
        return values

    def _number(self, cell: str) -> float:
        decimal = self._data.get("decimal") or ("," if self._separator != "," and "," in cell else ".")
        if self._separator != "," and decimal in cell and "decimal" not in self._data:
            if self._mark not in ("", decimal) and not proven_marks([cell]):
                raise ValueError(f"{cell!r:.40} may have a thousands mark. Set `decimal` under [data]")
            self._mark = decimal
        if decimal == "." and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        if is_missing(cell):
            return math.nan
        try:
            values, unit = parse_numbers([cell], decimal, decimal)
        except CellError:
            raise ValueError(f"{cell!r:.40} is not a number") from None
        if unit not in (None, self._data.get("temperature_unit") or self._header["temperature_unit"]):
            raise InputError(
                f"{cell!r:.40} is in {unit}; say so with `temperature_unit` under [data]", source=str(SOURCE)
            )
        return float(values[0])

    @staticmethod
    def _cells(line: str, separator: str) -> list[str]:
        cells = next(csv.reader([line], delimiter=separator)) if '"' in line else line.split(separator)
        return [cell.strip() for cell in cells]


class _Stamps:
    """Seconds since the first row, summed from row to row so that a clock may pass midnight."""

    def __init__(self, places: list[int], date_order: str | None, leading: str | None) -> None:
        self._places, self._date_order, self._leading = places, date_order, leading
        self._last, self._time = "", 0.0

    def __call__(self, cells: list[str]) -> float:
        stamp = " ".join(cells[place] for place in self._places)
        try:
            time = round(self._time + parse_stamps([self._last or stamp, stamp], self._date_order, self._leading)[1], 9)
        except CellError as error:
            raise ValueError(f"{stamp!r:.40} {error}") from None
        if time >= self._time:
            self._last, self._time = stamp, time
        return float(time)


def _grid(headings: list[str], labels: list[list[str]], first: list[str]) -> Grid:
    columns = [
        Column(
            heading if heading and heading not in headings[:place] else f"{heading} #{place + 1}",
            heading,
            [row[place] for row in labels if place < len(row) and row[place]],
            [first[place] if place < len(first) else ""],
        )
        for place, heading in enumerate(headings)
    ]
    return Grid(SOURCE, columns, np.ones(1, int), [], None, None)
