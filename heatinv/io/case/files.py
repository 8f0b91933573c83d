"""Puts the contents of the files that a case names in place of their names."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.io.case.headings import seems_not_si, stem, to_si
from heatinv.io.datafile import Channel, Sheet, read_log, read_table
from heatinv.io.datafile.units import temperature_conversion
from heatinv.problem.parts import Data
from heatinv.problem.quantity import KINDS
from heatinv.problem.readings import MOST_TIMES, check_size
from heatinv.problem.record import build, record

_DEEPEST = 20  # tables and lists within each other
_LARGEST_MESH = 8 << 30  # bytes


@record
class DataFile:
    """The [data] table."""

    file: str
    time: str | tuple[str, str] | None = None
    time_unit: str | None = None
    temperature_unit: Literal["degC", "K", "degF"] | None = None
    date_order: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class Files:
    """Anything of the wrong type is left as it is, for the Problem to explain."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._unit = folder, "degC"
        self.paths: list[Path] = []
        self.warnings: list[str] = []
        self._sensors: list[tuple[int, str]] = []  # each sensor's [[sensor]] table, and its row of a file

    def resolve(self, tables: dict[str, Any]) -> None:
        if tables.get("temperature_unit") == "K":
            self._unit = "K"
        if isinstance(geometry := tables.get("geometry"), dict) and isinstance(geometry.get("mesh"), str):
            with _at(("geometry", "mesh")):
                geometry["mesh"] = mesh = self.find(geometry["mesh"]).absolute()
                if mesh.is_file() and mesh.stat().st_size > _LARGEST_MESH:
                    raise InputError(f"the file exceeds the limit of {_LARGEST_MESH >> 30} GiB. Use a coarser mesh")
        uses = []
        for key, table in _tables(tables, ()):
            if key == ("geometry", "parameters"):  # the script's own words
                continue
            # A value with a deviation, and an unknown's nominal one, stand one level down.
            kind = str(key[-2] if key[-1] in ("value", "nominal") and len(key) > 2 else key[-1])
            is_temperature = kind in KINDS and KINDS[kind].unit == "{T}"
            if isinstance(table.get("table"), str):
                with _at((*key, "table")):
                    table["table"] = self._table(table, is_temperature)
            if type(table.get("column")) in (str, int):
                is_temperature |= (
                    len(key) == 2 and key[0] == "sensor" and table.get("quantity") in (None, "temperature")
                )
                uses.append(((*key, "column"), str(table["column"]), is_temperature, "gain" in table))
        if "data" in tables:
            tables["data"] = self._data(build(DataFile, tables["data"], ("data",)), uses)
        if isinstance(tables.get("sensor"), dict):
            raise InputError("write [[sensor]], with double brackets, once for each sensor", ("sensor",))
        if isinstance(tables.get("sensor"), list):
            expanded = [
                (index, *pair)
                for index, table in enumerate(tables["sensor"])
                for pair in self._sensors_of(index, table)
            ]
            tables["sensor"] = [table for _, table, _ in expanded]
            self._sensors = [(index, row) for index, _, row in expanded]
            check_size(_rows(tables), len(expanded))

    def as_written(self, key: Key) -> tuple[Key, str]:
        """A key with its sensor counted as in the file, and the words for the row that the sensor came from."""
        if len(key) > 1 and key[0] == "sensor" and isinstance(key[1], int) and self._sensors:
            index, row = self._sensors[key[1]]
            return ("sensor", index, *key[2:]), row
        return key, ""

    def find(self, name: str) -> Path:
        """The path of a file that the case names."""
        if any(character < " " for character in name):
            # In double quotes, the \t of "C:\temp" is a tab.
            raise InputError(f"{name!r:.80} cannot be the name of a file. Write a Windows path with / for each \\")
        path = self._folder / name
        try:
            # A case written on Windows.
            return self._folder / name.replace("\\", "/") if not path.exists() else path
        except (OSError, ValueError):
            raise InputError(f"{name!r:.80} cannot be the name of a file") from None

    def _data(self, table: DataFile, uses: list[tuple[Key, str, bool, bool]]) -> Data:
        settings = {key: value for key, value in vars(table).items() if key not in ("file", "temperature_unit")}
        with _at(("data", "file")):
            self.paths.append(self.find(table.file))
            log = read_log(self.paths[-1], **settings)
        self.warnings += log.warnings
        columns: dict[str, np.ndarray] = {}
        for key, name, is_temperature, has_gain in uses:
            with _at(key):
                channel = log.column(name)
                values = self._values(channel, name, is_temperature, table.temperature_unit)
                if not np.array_equal(columns.setdefault(name, values), values, equal_nan=True):
                    raise InputError(
                        f"the column '{name}' stands for a temperature, which is converted to {self._unit}, "
                        "and for something else; check the names of the columns"
                    )
            if has_gain and values is not channel.values and not channel.unit:
                self.warnings.append(
                    f"{self.paths[-1].name}: column '{name}' was converted from {table.temperature_unit} to "
                    f"{self._unit}, as [data] asks, and its sensor's `gain` and `offset` apply to the converted values."
                )
            elif not (is_temperature or has_gain):
                self._doubt_unit(log.heading(name))
        return Data(log.times, columns)

    def _table(self, table: dict[str, Any], is_temperature: bool) -> np.ndarray:
        sheet, of = self._sheet(table["table"], table), table.get("of")
        channels = sheet.column_at(0), sheet.column_at(1)
        first, second, *unused = [*(sheet.heading(name) for name in sheet.names), *["?"] * (2 - len(sheet.names))]
        if unused:
            self.warnings.append(
                f"{self.paths[-1].name}: only the first two columns were used, '{first}' as the argument "
                f"and '{second}' as the value."
            )
        argument = str(of[0] if isinstance(of, list) and of else of)
        arguments = self._values(channels[0], first, argument == "T") * self._factor(first, argument)
        self._doubt_unit(second)
        return self._complete(sheet, np.column_stack([arguments, self._values(channels[1], second, is_temperature)]))

    def _factor(self, heading: str, argument: str) -> float:
        factor, unit = to_si(heading, argument)
        if factor != 1:
            self.warnings.append(
                f"{self.paths[-1].name}: column '{heading}' is in {unit}, "
                f"and was converted to {'seconds' if argument == 't' else 'metres'}."
            )
        return factor

    def _doubt_unit(self, heading: str) -> None:
        if seems_not_si(heading):
            self.warnings.append(
                f"{self.paths[-1].name}: column '{heading}' was used as it stands, as if in W, J, m and kg, "
                "but its heading names another unit. Convert it, or give its sensor a `gain`."
            )

    def _sensors_of(self, index: int, table: Any) -> list[tuple[Any, str]]:
        if not isinstance(table, dict) or "file" not in table:
            return [(table, "")]
        with _at(("sensor", index, "file")):
            if not isinstance(name := table.pop("file"), str):
                raise InputError("should be the name of a file, in quotes")
            if clash := table.keys() & {"name", "at", "on", "value", "column"}:
                raise InputError(f"gives each sensor's position and value, so remove `{min(clash)}`")
            sheet = self._sheet(name, table)
            stems = set(map(stem, sheet.names))
            # Asking for each axis up to the last one present refuses a file that has z but no y.
            named = "xyz"[: 3 if "z" in stems else 2 if "y" in stems else 1]
            axes = [sheet.column(axis).values * self._factor(sheet.heading(axis), axis) for axis in named]
            is_temperature = table.get("quantity") in (None, "temperature")
            values = self._values(sheet.column("value"), "value", is_temperature)
            if not np.isfinite(values).any():
                raise InputError(f"{name} has no reading in its column `value`; fill it in")
            if "gain" not in table:
                self._doubt_unit(sheet.heading("value"))
            positions = self._complete(sheet, np.column_stack(axes))
        return [
            (table | {"at": at.tolist(), "value": float(value)}, f"{name}, line {line}: ")
            for at, value, line in zip(positions, values, sheet.lines, strict=True)
            if np.isfinite(value)
        ]

    def _sheet(self, name: str, table: dict[str, Any]) -> Sheet:
        """Takes the key `decimal`, which belongs to the file, out of the table that names it."""
        self.paths.append(self.find(name))
        sheet = read_table(self.paths[-1], table.pop("decimal", None))
        self.warnings += sheet.warnings
        return sheet

    def _complete(self, sheet: Sheet, rows: np.ndarray) -> np.ndarray:
        if (gaps := np.isnan(rows).any(axis=1)).any():
            raise InputError(f"{self.paths[-1]}, line {sheet.lines[np.argmax(gaps)]}: a number is missing; fill it in")
        return rows

    def _values(self, channel: Channel, name: str, is_temperature: bool, stated: str | None = None) -> np.ndarray:
        self.warnings += channel.warnings
        if not is_temperature:
            return channel.values
        if stated and channel.unit and stated != channel.unit:
            raise InputError(
                f"{self.paths[-1].name} gives '{name}' in {channel.unit}, but [data] says {stated}; "
                "correct or remove its `temperature_unit`"
            )
        unit = stated or channel.unit or self._unit
        if unit == self._unit:
            return channel.values
        if not stated:
            self.warnings.append(
                f"{self.paths[-1].name}: column '{name}' is in {unit}, and was converted to {self._unit}."
            )
        factor, offset = temperature_conversion(unit, self._unit)
        return channel.values * factor + offset


def _rows(tables: dict[str, Any]) -> float:
    """How many times the case has, as far as that can be told before it is checked."""
    match tables:
        case {"data": Data() as data}:
            return len(data.times)
        case {"time": {"end": int() | float() as end, "step": int() | float() as step}} if step > 0:
            initial = tables.get("initial")
            start = initial.get("time", 0) if isinstance(initial, dict) else 0
            # More rows than the limit on times, and values that are no numbers, have messages of their own.
            with suppress(TypeError, OverflowError):
                return rows if (rows := (end - start) / step) <= MOST_TIMES else 0
    return 0


def _tables(item: Any, key: Key) -> Iterator[tuple[Key, dict[str, Any]]]:
    """Every table nested in `item`."""
    if len(key) > _DEEPEST:
        raise InputError(f"is nested more than {_DEEPEST} deep, which no key is; check its brackets and dots", key[:3])
    if isinstance(item, dict):
        if key:
            yield key, item
        for name, inner in item.items():
            yield from _tables(inner, (*key, name))
    elif isinstance(item, list):
        for index, inner in enumerate(item):
            yield from _tables(inner, (*key, index))


@contextmanager
def _at(key: Key) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.message, key) from None
