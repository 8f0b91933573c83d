"""What a Data is made from: a frame of pandas, a Dataset of xarray, or a logger's file. No library is imported."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from heatinv.errors import InputError
from heatinv.io.case.headings import to_si
from heatinv.io.case.logs import DataFile
from heatinv.io.datafile import read_log, units
from heatinv.problem.measure import is_quantity, parts_of_quantity

_SECOND = np.timedelta64(1, "s")


class Contents(NamedTuple):
    times: np.ndarray  # in s
    columns: dict[str, np.ndarray]
    units: dict[str, str]  # of the columns that state one
    doubts: list[str]


class _Series(NamedTuple):
    name: str
    values: Any
    unit: str = ""  # from an attribute; a heading may hold one too


def contents_of(frame: Any) -> Contents:
    """Of a DataFrame or a Series, or of a Dataset or a DataArray."""
    doubts: list[str] = []
    if hasattr(frame, "dims") and hasattr(frame, "coords"):
        time, series = _of_xarray(frame, doubts)
    elif hasattr(frame, "iloc"):
        time, series = _of_pandas(frame, doubts)
    else:
        raise InputError("is required beside the times; or give a DataFrame or a Dataset alone", ("columns",))
    columns = {}
    stated = {}
    for name, values, unit in series:
        if name in columns:
            raise InputError(f"two columns are named '{name}'; rename one", ("columns",))
        numbers = _numbers(values)
        if numbers is None:
            doubts.append(f"The column '{name}' was left out, as it holds other things than numbers.")
            continue
        columns[name] = numbers
        stated[name] = units.temperature_unit(unit) or unit or _unit_in_heading(name)
    return Contents(_seconds(time), columns, {name: unit for name, unit in stated.items() if unit}, doubts)


def _of_pandas(frame: Any, doubts: list[str]) -> tuple[_Series, list[_Series]]:
    stated = frame.attrs.get("units")
    stated = stated if isinstance(stated, Mapping) else {}
    if frame.ndim == 1:
        frame = frame.to_frame()
    if frame.index.nlevels > 1 or frame.columns.nlevels > 1:
        raise InputError("the frame has several levels of labels; give it one index of times, and plain columns")
    series = [
        _Series(str(name), column, str(getattr(column.dtype, "units", stated.get(name, ""))))
        for name, column in frame.items()
    ]
    index = frame.index
    if index.name is not None or index.dtype.kind not in "iu":
        return _Series(str(index.name or ""), index, str(stated.get(index.name, ""))), series
    # Pandas numbers the rows of a frame that was given no index, and a counter is never seconds.
    timed = [one for one in series if one.values.dtype.kind in "Mm" or units.says_time(one.name)]
    if len(timed) == 1:
        return timed[0], [one for one in series if one is not timed[0]]
    if timed or (type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)):
        raise InputError(
            "the frame's index only counts its rows. Choose the times with frame.set_index(COLUMN), "
            "or say that the index is in seconds with frame.rename_axis('t')"
        )
    doubts.append("The frame's index of whole numbers was taken for seconds. Name it 't' to confirm that.")
    return _Series("", index), series


def _of_xarray(dataset: Any, doubts: list[str]) -> tuple[_Series, list[_Series]]:
    variables = dict(dataset.data_vars) if hasattr(dataset, "data_vars") else {dataset.name or "": dataset}
    dimension = _time_dimension(dataset)
    series = []
    for name, variable in variables.items():
        if dimension not in variable.dims:
            continue
        if variable.ndim > 2:
            doubts.append(f"The variable '{name}' was left out, as it has more than two dimensions.")
            continue
        variable = variable.transpose(dimension, ...)
        values = variable.data
        unit = str(variable.attrs.get("units", ""))
        if is_quantity(values):
            values, unit = parts_of_quantity(values)
        if variable.ndim == 1:
            series.append(_Series(str(name), np.asarray(values), unit))
            continue
        # One column for each label along the other dimension, such as each sensor.
        prefix = f"{name} " if len(variables) > 1 else ""
        for label, column in zip(variable[variable.dims[1]].values, np.asarray(values).T, strict=True):
            series.append(_Series(f"{prefix}{label}", column, unit))
    time = dataset.coords[dimension]
    return _Series(str(dimension), time.values, str(time.attrs.get("units", ""))), series


def _time_dimension(dataset: Any) -> Any:
    labelled = [name for name in dataset.dims if name in dataset.coords]
    timed = [name for name in labelled if dataset[name].dtype.kind in "Mm" or units.says_time(str(name))]
    if "t" in timed:
        return "t"
    candidates = labelled if len(dataset.dims) == 1 else timed
    if len(candidates) != 1:
        raise InputError("the Dataset should have one dimension with the times as its coordinate, such as 'time'")
    return candidates[0]


def _numbers(values: Any) -> np.ndarray | None:
    if values.dtype.kind in "Mmc":
        return None
    try:
        if hasattr(values, "to_numpy"):
            return values.to_numpy(dtype=float, na_value=np.nan)
        return values.astype(float)
    except (TypeError, ValueError):
        return None


def _seconds(time: _Series) -> np.ndarray:
    values = time.values
    if not len(values):
        raise InputError("the frame has no rows", ("times",))
    if values.dtype.kind == "M":
        # Subtracting first keeps a zone's summer time out, and every digit of a large date in.
        return np.asarray((values - values.min()) / _SECOND, float)
    if values.dtype.kind == "m":
        return np.asarray(values / _SECOND, float)
    numbers = _numbers(values)
    if numbers is None:
        raise InputError("should be numbers, dates or durations; convert text with pandas.to_datetime", ("times",))
    if units.is_counter(time.name, [time.unit]):
        raise InputError(f"'{time.name}' counts the rows. Divide it by the rate, and name it 't'", ("times",))
    if not time.unit:
        if _unit_in_heading(time.name) and not to_si(time.name, "t")[1]:
            raise InputError(f"'{time.name}' names no unit of time. Choose the index that holds the times", ("times",))
        return numbers * to_si(time.name, "t")[0]
    unit = units.time_unit(time.unit.partition(" since ")[0])
    if unit is None:
        raise InputError(f"{time.unit!r:.40} is no unit of time. Choose from: {', '.join(units.SECONDS)}", ("times",))
    return numbers * units.SECONDS[unit]


def _unit_in_heading(heading: str) -> str:
    """A last word, as in "Sensor A" or "T min", counts only if it is plainly a unit."""
    known = units.stated_temperature_unit(heading, []) or units.other_unit(heading, [])
    if known:
        return known
    unit = units.unit_in_name(heading)
    is_set_off = f"({unit})" in heading or f"[{unit}]" in heading
    return unit if "/" in unit or (is_set_off and len(unit) > 1) else ""


def contents_of_log(path: Path, table: DataFile, names: Sequence[str] | None) -> Contents:
    """Without `names`, a column that cannot be read is left out, since it may never be used."""
    log = read_log(path, **table.reading_keys())
    channels = {}
    doubts = []
    for name in log.names if names is None else names:
        try:
            channels[name] = log.column(name, is_sensor=True)
        except InputError as error:
            if names is not None:
                raise
            doubts.append(f"{error} The column was left out.")
    stated = {}
    for name, channel in channels.items():
        if table.temperature_unit and channel.unit not in (None, table.temperature_unit):
            message = f"{path.name} gives '{name}' in {channel.unit}; correct or remove it"
            raise InputError(message, ("temperature_unit",))
        in_file = "" if table.verbatim else channel.unit or channel.other_unit or _unit_in_heading(log.heading(name))
        stated[name] = in_file or table.temperature_unit
    return Contents(
        log.times,
        {name: channel.values for name, channel in channels.items()},
        {name: unit for name, unit in stated.items() if unit},
        log.doubts(list(channels.values())) + doubts,
    )
