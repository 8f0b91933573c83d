"""Puts the contents of the files that a case names in place of their names."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.io.case.conversion import Converter
from heatinv.io.case.defined import Defined
from heatinv.io.case.logs import DataFile, Logs, Source
from heatinv.io.case.sheets import sensor_points, table_rows
from heatinv.io.datafile import Sheet, read_log, read_table
from heatinv.io.datafile.clock import Clock
from heatinv.problem.kinds import TEMPERATURE
from heatinv.problem.parts import SENSOR_KINDS, Data
from heatinv.problem.readings import MOST_TIMES, check_size
from heatinv.problem.record import build

type Table = dict[str, Any]  # of TOML

_DEEPEST = 20  # tables and lists within each other; far more than any key needs, and far less than overflows the stack
_LARGEST_MESH = 8 << 30  # bytes, all of which one rank must read


class _ColumnUse(NamedTuple):
    """A place where the case asks for a column of its log."""

    key: Key
    name: str
    is_sensor: bool
    is_temperature: bool
    has_gain: bool
    noise_of: str | None = None  # the column of temperatures whose standard deviations it holds


class _SensorSource(NamedTuple):
    table: int  # the index of its [[sensor]] table
    row: str  # for an error: the file and the line that it came from, if any


class Files:
    """The `paths` that a case names, and the `warnings` about their contents.

    `logs` says in JSON's types how each log was understood, and `clock` is the logs' own at t = 0, if they have one.

    Anything of the wrong type is left as it is, for the Problem to explain.
    """

    def __init__(self, folder: Path) -> None:
        self.paths: list[Path] = []
        self.warnings: list[str] = []
        self.logs: list[dict[str, Any]] = []
        self.clock: Clock | None = None
        self._folder = folder
        self._temperature_unit = "degC"
        self._sensor_sources: list[_SensorSource] = []

    def resolve(self, case: Table) -> None:
        """Change the case file's tables in place, so that a Problem can be built from them."""
        if case.get("temperature_unit") == "K":
            self._temperature_unit = "K"
        self._find_mesh(case.get("geometry"))
        uses = []
        defined = Defined(case, _nested_tables(case, ()))
        for key, table in _nested_tables(case, ()):
            if key == ("geometry", "parameters"):  # the mesh script's own words
                continue
            if isinstance(table.get("table"), str):
                with _at((*key, "table")):
                    table["table"] = self._table_rows(table, is_temperature=defined.is_temperature(key))
            if type(table.get("column")) in (str, int) and not defined.stands_for_column(key, table):
                is_sensor = len(key) == 2 and key[0] == "sensor"
                is_temperature = _reads_temperature(table) if is_sensor else defined.is_temperature(key)
                name = str(table["column"])
                uses.append(_ColumnUse((*key, "column"), name, is_sensor, is_temperature, "gain" in table))
                if is_sensor and type(table.get("noise_column")) in (str, int):
                    noise = _ColumnUse((*key, "noise_column"), str(table["noise_column"]), False, False, False)
                    uses.append(noise._replace(noise_of=name if is_temperature else None))
        if isinstance(case.get("camera"), dict):
            raise InputError("write [[camera]], with double brackets, once for each camera", ("camera",))
        for index, camera in enumerate(case["camera"] if isinstance(case.get("camera"), list) else ()):
            self._resolve_camera(camera, ("camera", index))
        if "data" in case:
            case["data"] = self._data(case["data"], uses)
        if isinstance(case.get("sensor"), dict):
            raise InputError("write [[sensor]], with double brackets, once for each sensor", ("sensor",))
        if isinstance(case.get("sensor"), list):
            case["sensor"] = self._all_sensors(case["sensor"])
            check_size(_count_of_times(case), len(case["sensor"]))

    def as_written(self, key: Key) -> tuple[Key, str]:
        """A key with its sensor counted as in the file, and the words for the row that the sensor came from."""
        match key:
            case ("sensor", int(index), *rest) if self._sensor_sources:
                source = self._sensor_sources[index]
                return ("sensor", source.table, *rest), source.row
        return key, ""

    def find(self, name: str) -> Path:
        """The path of a file that the case names."""
        if any(character < " " for character in name):
            # In double quotes, the \t of "C:\temp" is a tab.
            raise InputError(f"{name!r:.80} cannot be the name of a file. Write a Windows path with / for each \\")
        path = self._folder / name
        try:
            if path.exists():
                return path
        except (OSError, ValueError):
            raise InputError(f"{name!r:.80} cannot be the name of a file") from None
        # The case may have been written on Windows.
        return self._folder / name.replace("\\", "/")

    def _find_mesh(self, geometry: Any) -> None:
        if not isinstance(geometry, dict) or not isinstance(geometry.get("mesh"), str):
            return
        with _at(("geometry", "mesh")):
            mesh = self.find(geometry["mesh"]).absolute()
            if mesh.is_file() and mesh.stat().st_size > _LARGEST_MESH:
                raise InputError(f"the file exceeds the limit of {_LARGEST_MESH >> 30} GiB. Use a coarser mesh")
        geometry["mesh"] = mesh

    def _resolve_camera(self, table: Any, key: Key) -> None:
        from heatinv.io.case.cameras import resolve_camera

        try:
            if isinstance(table, dict):
                resolve_camera(table, self.find, self.paths, self.warnings)
        except InputError as error:
            raise InputError(error.message, (*key, *error.key)) from None

    def _data(self, tables: Any, uses: list[_ColumnUse]) -> Data:
        """The logs' times, and those of their columns that the case uses."""
        if isinstance(tables, list) and tables:
            logs = Logs([self._source(table, ("data", index)) for index, table in enumerate(tables)])
        else:
            logs = Logs([self._source(tables, ("data",))])
        columns: dict[str, np.ndarray] = {}
        for use in uses:
            with _at(use.key):
                holders, name = logs.holders(use.name)
                values = logs.joined({index: self._column(logs.sources[index], name, use) for index in holders})
                earlier = columns.setdefault(use.name, values)
                if not np.array_equal(earlier, values, equal_nan=True):
                    raise InputError(
                        f"the column '{use.name}' stands for a temperature, which is converted to "
                        f"{self._temperature_unit}, and for something else; check the names of the columns"
                    )
                if len(logs.sources) > 1 and not use.is_sensor:
                    self._warn_if_held(use.name, values, logs.times)
        self.logs = [source.understood() for source in logs.sources]
        self.clock = logs.clock
        return Data(logs.times, columns)

    def _source(self, table: Any, key: Key) -> Source:
        data_file = build(DataFile, table, key)
        with _at((*key, "file")):
            path, _ = self._use(data_file.file)
            log = read_log(path, **data_file.reading_keys())
        self.warnings += log.warnings
        return Source(data_file, path, log)

    def _column(self, source: Source, name: str, use: _ColumnUse) -> np.ndarray:
        """A column of one log in the case's units, at that log's times."""
        converter = Converter(source.path.name, self._temperature_unit, self.warnings)
        stated = source.table.temperature_unit
        channel = source.log.column(name, is_sensor=use.is_sensor)
        use = use._replace(is_temperature=True) if use.key[0] == "define" and channel.unit else use
        values = converter.values(channel, name, is_temperature=use.is_temperature, stated=stated)
        if use.noise_of:
            return converter.differences(values, channel.unit or stated or source.log.column(use.noise_of).unit)
        was_converted = values is not channel.values
        if use.has_gain and was_converted and not channel.unit:
            converter.warn(
                f"column '{name}' was converted from {stated} to {self._temperature_unit}, as [data] asks, "
                "and its sensor's `gain` and `offset` apply to the converted values."
            )
        elif not use.is_temperature and not use.has_gain:
            converter.warn_if_not_si(source.log.heading(name))
        elif not use.has_gain and not stated:
            converter.warn_of_unused_units(channel, name)
        source.used[use.name] = {
            "heading": source.log.find(name).name,
            "unit": source.log.unit(name, channel) or None,
            "read_as": (stated or channel.unit or self._temperature_unit) if use.is_temperature else None,
        }
        return values

    def _warn_if_held(self, name: str, values: np.ndarray, times: np.ndarray) -> None:
        """A load from one log may not cover the times of another."""
        known = times[~np.isnan(values)]
        if len(known) < 2:
            return
        step = np.diff(known).max()
        if known[0] - times[0] > step or times[-1] - known[-1] > step:
            self.warnings.append(
                f"The column '{name}' runs from {known[0]:g} to {known[-1]:g} s, and the logs from {times[0]:g} to "
                f"{times[-1]:g} s. Its first and last readings stand for the rest."
            )

    def _table_rows(self, table: Table, *, is_temperature: bool) -> np.ndarray:
        path, converter = self._use(table["table"])
        of = table.get("of")
        argument = of[0] if isinstance(of, list) and of else of
        return table_rows(self._sheet(path, table), path, converter, str(argument), is_temperature=is_temperature)

    def _all_sensors(self, tables: list[Any]) -> list[Any]:
        """The [[sensor]] tables, with one for each row in place of those that name a file."""
        sensors = []
        sources = []
        for index, table in enumerate(tables):
            expanded = [(table, "")]
            if isinstance(table, dict) and "file" in table:
                with _at(("sensor", index, "file")):
                    expanded = self._sensors_in_file(table)
            for sensor, row in expanded:
                sensors.append(sensor)
                sources.append(_SensorSource(index, row))
        self._sensor_sources = sources
        return sensors

    def _sensors_in_file(self, table: Table) -> list[tuple[Table, str]]:
        """A sensor for each row with a reading, and the words for that row."""
        name = table.pop("file")
        if not isinstance(name, str):
            raise InputError("should be the name of a file, in quotes")
        clashing = table.keys() & {"name", "at", "on", "value", "column"}
        if clashing:
            raise InputError(f"gives each sensor's position and value, so remove `{min(clashing)}`")
        path, converter = self._use(name)
        sheet = self._sheet(path, table)
        is_temperature = _reads_temperature(table)
        points = sensor_points(sheet, path, converter, is_temperature=is_temperature, has_gain="gain" in table)
        return [
            (table | {"at": at.tolist(), "value": float(value)}, f"{name}, line {line}: ")
            for at, value, line in zip(points.positions, points.values, sheet.lines, strict=True)
            if np.isfinite(value)
        ]

    def _use(self, name: str) -> tuple[Path, Converter]:
        """Find a file and count it among the case's inputs."""
        path = self.find(name)
        self.paths.append(path)
        return path, Converter(path.name, self._temperature_unit, self.warnings)

    def _sheet(self, path: Path, table: Table) -> Sheet:
        """Takes the key `decimal`, which belongs to the file, out of the table that names it."""
        sheet = read_table(path, table.pop("decimal", None))
        self.warnings += sheet.warnings
        return sheet


def _reads_temperature(sensor: Table) -> bool:
    kind = SENSOR_KINDS.get(str(sensor.get("quantity", "temperature")))
    return kind is not None and kind.unit == TEMPERATURE


def _count_of_times(case: Table) -> float:
    """How many times the case has, as far as that can be told before it is checked; otherwise 0."""
    match case:
        case {"data": Data() as data}:
            return len(data.times)
        case {"time": {"end": int() | float() as end, "step": int() | float() as step}} if step > 0:
            initial = case.get("initial")
            start = initial.get("time", 0) if isinstance(initial, dict) else 0
            # Values that are no numbers, and more times than their own limit, have messages of their own.
            try:
                count = (end - start) / step
            except (TypeError, OverflowError):
                return 0
            return count if count <= MOST_TIMES else 0
    return 0


def _nested_tables(item: Any, key: Key) -> Iterator[tuple[Key, Table]]:
    """Every table nested in `item`, with its key."""
    if len(key) > _DEEPEST:
        raise InputError(f"is nested more than {_DEEPEST} deep, which no key is; check its brackets and dots", key[:3])
    if isinstance(item, dict):
        if key:
            yield key, item
        for name, inner in item.items():
            yield from _nested_tables(inner, (*key, name))
    elif isinstance(item, list):
        for index, inner in enumerate(item):
            yield from _nested_tables(inner, (*key, index))


@contextmanager
def _at(key: Key) -> Iterator[None]:
    """Blame this key for an error in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(error.message, key) from None
