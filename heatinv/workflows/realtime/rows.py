"""A logger's lines, read one at a time, as times and values in the case's units."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from heatinv.errors import InputError
from heatinv.io.datafile import units
from heatinv.io.datafile.codes import LOGGER_CODES, LiveCodes
from heatinv.io.datafile.columns import find_column
from heatinv.io.datafile.grid import Column, Grid
from heatinv.io.datafile.numbers import CellError, is_missing, is_number, parse_numbers, proven_marks
from heatinv.io.datafile.stamps import stamp_kind
from heatinv.io.datafile.timecolumn import formatted_columns, time_columns
from heatinv.problem.kinds import TEMPERATURE
from heatinv.problem.parts import SENSOR_KINDS
from heatinv.workflows.realtime.clocks import Clock, clock_of

SOURCE = Path("standard input")
_SEPARATORS = ",;\t"
# A header that has not come by this line will not come, and the user should hear of it while the logger still runs.
_LATEST_HEADER = 200
# So many rows of text under the header can be units and the like; any more are faults.
_MOST_LABEL_ROWS = 4
_UNCHANGED = (1.0, 0.0)

type Row = tuple[int, float, list[float]]  # the line, the time and the values


class _Layout(NamedTuple):
    """What the header and the first row of readings show."""

    clock: Clock
    places: list[int]  # of the wanted columns
    conversions: list[tuple[float, float]]  # for each, the factor and the offset that give the case's unit
    width: int  # how many cells a row needs


class Rows:
    """`header` is a prepared file's, and `wanted` the columns to read. `skip` hears of each line that is left out."""

    def __init__(
        self,
        header: Mapping[str, Any],
        wanted: Sequence[str],
        skip: Callable[[int, str], None],
        warn: Callable[[str], None],
    ) -> None:
        self._header = header
        self._settings = header["data"]
        self._wanted = wanted
        self._skip = skip
        self._warn = warn
        self._separator = ","
        self._decimal_seen = ""
        loads = {load["column"] for load in header["columns"]}
        self._codes = [LiveCodes(is_sensor=name not in loads) for name in wanted]
        self._codes_told: set[tuple[str, float]] = set()

    def read(self, lines: Iterable[str]) -> Iterator[Row]:
        """Each row as soon as its line is in. Below here, a ValueError skips one line and an InputError ends all."""
        numbered = _numbered(lines)
        headings = self._headings(numbered)
        labels: list[list[str]] = []
        layout = None
        for number, line in numbered:
            try:
                cells = _cells(line, self._separator)
                if cells == headings:
                    continue
                if layout is None and len(labels) < _MOST_LABEL_ROWS and not any(map(_is_reading, cells)):
                    labels.append(cells)
                    if not any(map(units.is_unit, cells)):
                        raise ValueError("it holds no number")
                    continue
                if any(cells[len(headings) :]):
                    raise ValueError(f"it has {len(cells)} cells, and the header {len(headings)}")
                layout = layout or self._layout(headings, labels, cells)
                if len(cells) < layout.width:
                    # Its last cell may have been cut in the middle of a number.
                    raise ValueError("it is cut short")
                values = self._values(cells, layout)
                yield number, layout.clock(cells), values
            except InputError:
                raise
            except (ValueError, csv.Error) as error:
                self._skip(number, str(error))

    def _headings(self, numbered: Iterator[tuple[int, str]]) -> list[str]:
        """The first line that names all the wanted columns. If there is none, the widest line of text explains why."""
        fault = InputError("there is no header; the first line should name the columns", source=str(SOURCE))
        widest = 1
        for number, line in numbered:
            readings_have_begun = False
            for separator in self._settings.get("separator") or _SEPARATORS:
                try:
                    cells = _cells(line, separator)
                except csv.Error:
                    continue
                lack = self._first_lack(cells)
                if lack is None:
                    self._separator = separator
                    return cells
                if len(cells) > 1 and all(map(_is_reading, cells)):
                    readings_have_begun = True
                elif len(cells) > widest and not readings_have_begun:
                    fault = lack
                    widest = len(cells)
            if readings_have_begun or number > _LATEST_HEADER:
                break
        raise fault

    def _first_lack(self, headings: list[str]) -> InputError | None:
        """The error for the first wanted column that these headings do not name."""
        grid = _grid(headings, [], [])
        names = [column.name for column in grid.columns]
        try:
            for name in self._wanted:
                find_column(grid, name, names)
        except InputError as error:
            return error
        return None

    def _layout(self, headings: list[str], labels: list[list[str]], first_row: list[str]) -> _Layout:
        grid = _grid(headings, labels, first_row)
        names = [column.name for column in grid.columns]
        columns = [find_column(grid, name, names) for name in self._wanted]
        times = [column for column in self._time_columns(grid) if column not in columns]
        if not times and self._header["transient"] and not self._settings.get("rate"):
            raise InputError("no column holds times. Name it with `time` under [data]", source=str(SOURCE))
        width = 1 + max(names.index(column.name) for column in columns + times)
        no_time = ("blank",) if self._settings.get("time_format") else ("text", "blank")
        if len(first_row) < width or (times and times[0].kind in no_time):
            raise ValueError("it is cut short or has no time")

        places = [names.index(column.name) for column in columns]
        conversions = [self._conversion(name, column) for name, column in zip(self._wanted, columns, strict=True)]
        for warning in grid.warnings:
            self._warn(warning)
        return _Layout(clock_of(grid, times, self._settings, self._number), places, conversions, width)

    def _time_columns(self, grid: Grid) -> list[Column]:
        """Beside a `rate`, this is the column that counts the rows, if there is one."""
        named = self._settings.get("time")
        if self._settings.get("time_format"):
            return formatted_columns(grid, named, self._settings["time_format"])
        if not self._settings.get("rate"):
            return time_columns(grid, named)
        counters = [column for column in grid.columns if units.is_counter(column.heading, column.labels)]
        candidates = [*(time_columns(grid, named) if named else []), *counters]
        return [column for column in candidates if column.kind == "number"][:1]

    def _is_temperature(self, name: str) -> bool:
        thermometers = [quantity for quantity, kind in SENSOR_KINDS.items() if kind.unit == TEMPERATURE]
        sensors = [sensor["column"] for sensor in self._header["sensors"] if sensor["quantity"] in thermometers]
        loads = [load["column"] for load in self._header["columns"] if load["is_temperature"]]
        return name in sensors or name in loads

    def _conversion(self, name: str, column: Column) -> tuple[float, float]:
        if not self._is_temperature(name):
            return _UNCHANGED
        of_case = self._header["temperature_unit"]
        stated = self._settings.get("temperature_unit")
        in_stream = units.stated_temperature_unit(column.heading, column.labels)
        if stated and in_stream and stated != in_stream:
            raise InputError(f"'{name}' is in {in_stream}, but the case's [data] says {stated}", source=str(SOURCE))
        in_sample_log = self._settings.get("units", {}).get(name)
        unit = in_stream or stated or in_sample_log or of_case
        if unit == of_case:
            return _UNCHANGED
        if not stated:
            self._warn(f"'{name}' is taken to be in {unit}, and is converted to {of_case}.")
        return units.temperature_conversion(unit, of_case)

    def _values(self, cells: list[str], layout: _Layout) -> list[float]:
        values = []
        for index, (place, (factor, offset)) in enumerate(zip(layout.places, layout.conversions, strict=True)):
            value = self._number(cells[place])
            if self._codes[index].is_code(value):
                self._tell_of_code(self._wanted[index], value)
                value = math.nan
            values.append(value * factor + offset)
        return values

    def _tell_of_code(self, name: str, code: float) -> None:
        """A logger's code is plainly no reading, but a sensor's could be one."""
        if code not in LOGGER_CODES and (name, code) not in self._codes_told:
            self._codes_told.add((name, code))
            self._warn(f"'{name}' gave {code:g}, which is taken for a code for a fault and left out.")

    def _number(self, cell: str) -> float:
        decimal = self._decimal_mark(cell)
        # Most cells are plain, and Python reads those far sooner. It would also take 1_000, which is no reading.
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
        expected_unit = self._settings.get("temperature_unit") or self._header["temperature_unit"]
        if unit not in (None, expected_unit):
            raise InputError(
                f"{cell!r:.40} is in {unit}; say so with `temperature_unit` under [data]", source=str(SOURCE)
            )
        return float(values[0])

    def _decimal_mark(self, cell: str) -> str:
        """Unless it is stated, the one in the cell. A change of mark is believed only where it can be nothing else."""
        stated = self._settings.get("decimal")
        if stated:
            return stated
        if self._separator == ",":
            return "."
        mark = "," if "," in cell else "."
        if mark in cell:
            if self._decimal_seen not in ("", mark) and not proven_marks([cell]):
                raise ValueError(f"{cell!r:.40} may have a thousands mark. Set `decimal` under [data]")
            self._decimal_seen = mark
        return mark


def _numbered(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """The lines that are neither blank nor comments, with their numbers."""
    for number, raw in enumerate(lines, 1):
        line = raw.strip("\r\n\ufeff")
        if line.strip() and not line.startswith("#"):
            yield number, line


def _cells(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=separator)) if '"' in line else line.split(separator)
    return [cell.strip() for cell in cells]


def _is_reading(cell: str) -> bool:
    return bool(is_number(cell) or stamp_kind(cell))


def _grid(headings: list[str], labels: list[list[str]], first_row: list[str]) -> Grid:
    """A table of one row, on which the data files' own rules can find the columns."""
    columns = []
    for place, heading in enumerate(headings):
        is_unique = heading and heading not in headings[:place]
        name = heading if is_unique else f"{heading} #{place + 1}"
        own_labels = [row[place] for row in labels if place < len(row) and row[place]]
        cell = first_row[place] if place < len(first_row) else ""
        columns.append(Column(name, heading, own_labels, [cell]))
    return Grid(SOURCE, columns, np.ones(1, int), [], None, None)
