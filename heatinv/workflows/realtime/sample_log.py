"""What a prepared file takes from the case's own log, which is only a sample of the readings to come."""

import tomllib
from typing import Any, NamedTuple

from heatinv.errors import InputError
from heatinv.io.case.load import Case
from heatinv.io.case.logs import DataFile
from heatinv.io.datafile import read_log
from heatinv.io.datafile.timeaxis import ADDED_UP
from heatinv.problem.record import build


class SampleLog(NamedTuple):
    settings: dict[str, Any]  # how the case reads it, so that a stream from the same logger is read alike
    flaws: set[str]  # the warnings about its own rows and readings, such as gaps, which say nothing of a stream


def sample_log(case: Case) -> SampleLog:
    origin = case._origin
    table = tomllib.loads(origin.text).get("data") if origin else None
    if not origin or not table:
        return SampleLog({}, set())
    if isinstance(table, list):
        raise InputError("a stream is one log, so give one [data] table", ("data",))
    if "names" in table:
        raise InputError("does not apply to a stream, whose header names its columns", ("data", "names"))
    # The record converts any units, as in rate = "25 Hz".
    settings = {key: value for key, value in build(DataFile, table).reading_keys().items() if value is not None}
    path = origin.files.find(table["file"])
    log = read_log(path, **settings)
    if ADDED_UP in log.time_source:
        message = "the time is spread over several columns, which a stream does not add up; log it in one column"
        raise InputError(message, ("data", "file"))
    names = case.problem.data.columns if case.problem.data else {}
    channels = {name: log.column(name) for name in names}

    if log.time_unit_apart:
        settings["time_unit"] = log.time_unit_apart
    settings["temperature_unit"] = table.get("temperature_unit")
    settings["units"] = {name: channel.unit for name, channel in channels.items()}
    # The log's other warnings are about how it was understood, such as which column is the time.
    skipped_rows = {warning for warning in log.warnings if warning.startswith(f"{path.name}: skipped ")}
    bad_readings = {warning for channel in channels.values() for warning in channel.warnings}
    # The case words these anew for its sensors' windows.
    gaps = {warning for warning in origin.files.warnings if " missing reading" in warning}
    return SampleLog(settings, skipped_rows | bad_readings | gaps)
