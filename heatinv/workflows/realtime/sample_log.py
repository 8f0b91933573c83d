"""What a prepared file takes from the case's own log, which is only a sample of the readings to come."""

import tomllib
from typing import Any, NamedTuple

from heatinv.io.case.load import Case
from heatinv.io.datafile import read_log


class SampleLog(NamedTuple):
    settings: dict[str, Any]  # how the case reads it, so that a stream from the same logger is read alike
    flaws: set[str]  # the warnings about its own rows and readings, such as gaps, which say nothing of a stream


def sample_log(case: Case) -> SampleLog:
    origin = case._origin
    table = tomllib.loads(origin.text).get("data") if origin else None
    if not origin or not table:
        return SampleLog({}, set())
    settings = {key: value for key, value in table.items() if key not in ("file", "temperature_unit")}
    path = origin.files.find(table["file"])
    log = read_log(path, **settings)
    names = case.problem.data.columns if case.problem.data else {}
    channels = {name: log.column(name) for name in names}

    settings["temperature_unit"] = table.get("temperature_unit")
    settings["units"] = {name: channel.unit for name, channel in channels.items()}
    # The log's other warnings are about how it was understood, such as which column is the time.
    skipped_rows = {warning for warning in log.warnings if warning.startswith(f"{path.name}: skipped ")}
    bad_readings = {warning for channel in channels.values() for warning in channel.warnings}
    return SampleLog(settings, skipped_rows | bad_readings)
