"""Starter cases: a template, filled in with what a data file tells. A ? marks what only the user knows."""

import json
import os
import re
from dataclasses import dataclass, replace
from importlib.resources import files
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from heatinv.errors import InputError, suggest
from heatinv.io.datafile import Log, read_log
from heatinv.io.datafile.units import fold

# Columns that a logger adds, or that belong to a boundary, and so are no sensors in the body.
_NO_SENSOR = re.compile(
    r"(?<![a-z])(?:amb(?:ient)?|air|room|bath|oil|water|fluid|gas|cjc?|batt\w*|volt\w*|rh|alarm|record|scan|index|flux"
    r"|power|current|pressure|ptemp|panel)(?![a-z])|^#$|w/m"
)
# An error that names one of these is cured by a key of the very case that is being written.
_DATA_KEY = re.compile("`(time|time_\\w+|rate|date_order|separator|decimal|encoding|sheet|names)`")
_UNIFORM_START = 2  # K; first readings that differ by more than sensors' errors do show no uniform start


@dataclass(frozen=True)
class _Column:
    name: str
    is_sensor: bool
    unit: str | None = None
    first: float = np.nan  # reading


def template_names() -> list[str]:
    """A file whose name begins with _ is only a part of the others."""
    names = [entry.name for entry in files(__name__).iterdir()]
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml") and not name.startswith("_"))


def write_starter(path: Path, template: str, data: Path | None) -> str:
    """Write a new case file from a template and, if given, a log. Returns what to tell the user."""
    if template not in template_names():
        raise InputError(f"there is no template '{template}'. {suggest(template, template_names())}")
    columns, warnings = _columns(data) if data else ([], [])
    sensors = [column for column in columns if column.is_sensor]
    unit = "K" if sensors and all(column.unit == "K" for column in sensors) else "degC"
    environment = Environment(loader=PackageLoader(__name__, ""), undefined=StrictUndefined, trim_blocks=True)
    environment.filters["quoted"] = _quoted
    text = environment.get_template(f"{template}.toml").render(
        file=_quoted(_relative(data, path.parent)) if data else "?",
        sensors=[_quoted(column.name) for column in sensors] or ["?"],
        others=[column.name for column in columns if not column.is_sensor],
        unit=unit,
        start=_initial_temperature(sensors, unit),
    )
    _create(path, text.rstrip() + "\n")
    advice = f"Wrote {path}. Replace each ? in it, check the rest, and then: heatinv run {path}"
    return "\n".join([*(f"Warning: {warning}" for warning in warnings), advice])


def _initial_temperature(sensors: list[_Column], unit: str) -> str:
    # A reading in another unit would need converting.
    if not sensors or any(sensor.unit not in (None, unit) for sensor in sensors):
        return "?"
    firsts = [sensor.first for sensor in sensors]
    return f"{np.mean(firsts):.5g}" if np.ptp(firsts) < _UNIFORM_START else "?"


def _columns(data: Path) -> tuple[list[_Column], list[str]]:
    """The log's columns, and warnings."""
    try:
        log = read_log(data)
    except InputError as error:
        if not _DATA_KEY.search(error.message):
            raise
        return [], [f"the sensors are left for you to fill in, because: {error}"]
    columns = []
    warnings = list(log.warnings)
    for name in log.names:
        try:
            columns.append(_column(log, name))
        except InputError as error:
            warnings.append(str(error))
            columns.append(_Column(name, is_sensor=False))
    # Where some sensors state a unit of temperature, a column that states none is something else.
    if any(column.is_sensor and column.unit for column in columns):
        columns = [column if column.unit else replace(column, is_sensor=False) for column in columns]
    return columns, warnings


def _column(log: Log, name: str) -> _Column:
    channel = log.column(name)
    present = channel.values[np.isfinite(channel.values)]
    if not len(present):
        return _Column(name, is_sensor=False)
    is_sensor = not _NO_SENSOR.search(fold(log.heading(name)))
    return _Column(name, is_sensor, channel.unit, present[0])


def _quoted(text: str) -> str:
    """JSON's strings are TOML's too, but for one character."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _relative(data: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(data.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return data.resolve().as_posix()


def _create(path: Path, text: str) -> None:
    """Write a new file whole, or leave none."""
    if os.path.lexists(path):
        raise InputError("exists already, and is left as it is. Choose another name", source=str(path))
    try:
        content = text.encode()
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("xb")
        try:
            with file:
                file.write(content)
        except BaseException:
            path.unlink()
            raise
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or "the data file's name is not UTF-8"
        raise InputError(f"cannot be written ({cause}). Choose another place", source=str(path)) from None
