"""Starter cases: a template, filled in with what a data file tells. A ? marks what only the user knows."""

import json
import os
import re
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from heatinv.errors import InputError, suggest
from heatinv.io.datafile import read_log
from heatinv.io.datafile.units import fold

# Columns that a logger adds, or that belong to a boundary, and so are no sensors in the body.
_NO_SENSOR = re.compile(
    r"(?<![a-z])(?:amb(?:ient)?|air|room|bath|oil|water|fluid|gas|cjc?|batt\w*|volt\w*|rh|alarm|record|scan|index|flux"
    r"|power|current|pressure|ptemp|panel)(?![a-z])|^#$|w/m"
)


@dataclass(frozen=True)
class _Column:
    name: str
    is_sensor: bool
    unit: str | None = None
    first: float = np.nan


def template_names() -> list[str]:
    names = (entry.name for entry in files(__name__).iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml") and name[0] != "_")


def write_starter(path: Path, template: str, data: Path | None) -> str:
    """Returns what to tell the user."""
    if template not in template_names():
        raise InputError(f"there is no template '{template}'. {suggest(template, template_names())}")
    columns, warnings = _columns(data) if data else ([], [])
    sensors = [column for column in columns if column.is_sensor]
    unit = "K" if sensors and all(column.unit == "K" for column in sensors) else "degC"
    # A reading in another unit would need converting, and sensors that differ show no uniform start.
    firsts = [column.first if column.unit in (None, unit) else np.nan for column in sensors]
    environment = Environment(loader=PackageLoader(__name__, ""), undefined=StrictUndefined, trim_blocks=True)
    environment.filters["quoted"] = _quoted
    text = environment.get_template(f"{template}.toml").render(
        file=_quoted(_relative(data, path.parent)) if data else "?",
        sensors=[_quoted(column.name) for column in sensors] or ["?"],
        others=[column.name for column in columns if not column.is_sensor],
        unit=unit,
        start=f"{np.mean(firsts):.5g}" if firsts and np.ptp(firsts) < 2 else "?",
    )
    _create(path, text.rstrip() + "\n")
    advice = f"Wrote {path}. Replace each ? in it, check the rest, and then: heatinv run {path}"
    return "\n".join([*(f"Warning: {warning}" for warning in warnings), advice])


def _columns(data: Path) -> tuple[list[_Column], list[str]]:
    try:
        log = read_log(data)
    except InputError as error:
        if not re.search("`(time|time_unit|date_order|separator|decimal|encoding|sheet)`", error.message):
            raise
        # The remedy is a key of the very case that is being written.
        return [], [f"the sensors are left for you to fill in, because: {error}"]
    columns, warnings = [], list(log.warnings)
    for name in log.names:
        try:
            channel = log.column(name)
        except InputError as error:
            warnings.append(str(error))
            columns.append(_Column(name, False))
            continue
        present = channel.values[np.isfinite(channel.values)]
        is_sensor = len(present) > 0 and not _NO_SENSOR.search(fold(log.heading(name)))
        columns.append(_Column(name, is_sensor, channel.unit, present[0] if len(present) else np.nan))
    if any(column.is_sensor and column.unit for column in columns):
        columns = [column if column.unit else _Column(column.name, False) for column in columns]
    return columns, warnings


def _quoted(text: str) -> str:
    """JSON's strings are TOML's too, but for one character."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _relative(data: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(data.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return data.resolve().as_posix()


def _create(path: Path, text: str) -> None:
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
