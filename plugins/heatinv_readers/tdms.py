"""National Instruments' TDMS files, through npTDMS."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from heatinv.plugin import FileColumn, InputError
from heatinv_readers.libraries import check_size, library, reading

_UNIT_KEYS = ("unit_string", "NI_UnitDescription", "unit", "Unit", "units")
_TIME_NAME = re.compile(r"(?:t|(?i:(?:elapsed )?time(?:stamp)?|zeit|temps))(?:[ _]*[(\[].*|_m?s)?")
# LabVIEW gives a waveform with relative times its own day zero, in 1904, as the start.
_EARLIEST_START = np.datetime64("1971-01-01")


class _Waveform(NamedTuple):
    start: np.datetime64 | None  # in UTC
    offset: float
    step: float
    unit: str  # of the last two


class Tdms:
    protocol = 1
    summary = "TDMS files of LabVIEW and DIAdem: waveforms at any rates, or channels beside a time"

    def read(self, path: Path) -> list[FileColumn]:
        nptdms = library("nptdms")
        with reading("TDMS"), _complaints() as complaints, nptdms.TdmsFile.open(path) as file:
            check_size(sum(len(channel) for group in file.groups() for channel in group.channels()))
            columns = [column for group in file.groups() for column in _tables(group)] + _settings(file, "")
        # The library would go on with a channel's raw counts.
        unscaled = [complaint for complaint in complaints if "scal" in complaint.lower()]
        if unscaled:
            raise InputError(f"a channel cannot be scaled to its unit ({unscaled[0]}). Export it as text.")
        return columns


@contextmanager
def _complaints() -> Iterator[list[str]]:
    """What the library logs meanwhile."""
    messages: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        messages.append(record.getMessage())
        return True

    logger = logging.getLogger("nptdms.scaling")
    logger.addFilter(note)
    try:
        yield messages
    finally:
        logger.removeFilter(note)


def _tables(group: Any) -> Iterator[FileColumn]:
    """A table for each set of channels that were sampled together."""
    sets: dict[tuple[int, _Waveform | None], list[Any]] = {}
    for channel in group.channels():
        if len(channel) and channel.dtype.kind != "c":
            sets.setdefault((len(channel), _waveform(channel.properties)), []).append(channel)
    tables = list(_with_own_times(sets))
    for number, ((length, waveform), channels) in enumerate(tables, 1):
        table = group.name if len(tables) == 1 else f"{group.name} {number}"
        if waveform:
            yield _time_column(waveform, length, table)
        for channel in channels:
            unit = next((str(channel.properties[key]) for key in _UNIT_KEYS if channel.properties.get(key)), "")
            yield FileColumn(channel.name, _values(channel), unit, table)
        yield from _settings(group, table)


def _with_own_times(
    sets: dict[tuple[int, _Waveform | None], list[Any]],
) -> Iterator[tuple[tuple[int, _Waveform | None], list[Any]]]:
    """A channel of times overrules the waveforms of its length, whose step may only be LabVIEW's default."""
    stamped = {length for (length, _), own in sets.items() if any(map(_holds_times, own))}
    for length in sorted(stamped):
        yield (length, None), [channel for key, own in sets.items() if key[0] == length for channel in own]
    yield from (entry for entry in sets.items() if entry[0][0] not in stamped)


def _holds_times(channel: Any) -> bool:
    return channel.dtype.kind == "M" or _TIME_NAME.fullmatch(channel.name) is not None


def _waveform(properties: Any) -> _Waveform | None:
    if not properties.get("wf_increment"):
        return None
    start = properties.get("wf_start_time")
    if not isinstance(start, np.datetime64) or start < _EARLIEST_START:
        start = None
    unit = str(properties.get("wf_xunit_string") or "s")
    return _Waveform(start, float(properties.get("wf_start_offset", 0)), float(properties["wf_increment"]), unit)


def _time_column(waveform: _Waveform, length: int, table: str) -> FileColumn:
    times = waveform.offset + waveform.step * np.arange(length)
    if waveform.start is None or waveform.unit != "s":
        return FileColumn("t", times, waveform.unit, table)
    moments = waveform.start.astype("datetime64[ns]") + np.rint(times * 1e9).astype("timedelta64[ns]")
    return FileColumn("t", np.datetime_as_string(moments, timezone="UTC"), "", table)


def _values(channel: Any) -> np.ndarray:
    values: np.ndarray = channel[:]
    return np.datetime_as_string(values, timezone="UTC") if values.dtype.kind == "M" else values


def _settings(owner: Any, table: str) -> list[FileColumn]:
    simple = {key: value for key, value in owner.properties.items() if isinstance(value, str | int | float)}
    return [FileColumn(key, value, "", table) for key, value in simple.items()]
