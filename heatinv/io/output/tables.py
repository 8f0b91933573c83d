"""The CSV files of a result."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from heatinv.analysis.record import Derived, Recovered, ResultRecord
from heatinv.io.datafile import spreadsheet_text
from heatinv.io.datafile.clock import Clock
from heatinv.io.output.netcdf import is_large
from heatinv.problem.basis import grid_points

# A JSON encoder prints numbers several times as fast as Python does, and a map in 3D has millions.
_NUMBERS = TypeAdapter(list[float], config=ConfigDict(ser_json_inf_nan="constants"))
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # those that a double holds exactly
_DIGITS = 15  # as many as a double always keeps
_SINGLE_DIGITS = 7  # as many as a camera's map has
_NUMBERS_A_WRITE = 30_000  # so that the text of one block stays in the cache


def write_tables(result: ResultRecord, folder: Path) -> None:
    """A file for each unknown and each further table, and one for the sensors. NaN is an empty cell."""
    for name, unknown in result.unknowns.items():
        if not is_large(result, unknown):
            _write_numbers(folder / f"{name}.csv", recovered_columns(unknown))
    for name, table in result.tables.items():
        _write_numbers(folder / f"{name}.csv", table)
    # An unknown may have that name, and the figures are in result.json too.
    if result.derived and "derived" not in map(str.casefold, result.unknowns):
        _write_derived(folder / "derived.csv", result.derived)
    path = folder / ("fit.csv" if result.strategy else "sensors.csv")
    if result.times is None:
        _write_named_rows(path, sensor_columns(result))
    else:
        _write_numbers(path, sensor_columns(result))
        if "clock" in result.findings:
            _write_clock(path.with_suffix(".clock.csv"), Clock(**result.findings["clock"]), result.times)


def _write_clock(path: Path, clock: Clock, times: np.ndarray) -> None:
    """In a file of its own, since programs read the other tables as numbers alone."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["t", "clock"])
        writer.writerows(zip((f"{time:.{_DIGITS}g}" for time in times), clock.texts(times), strict=True))


def sensor_columns(result: ResultRecord) -> dict[str, np.ndarray]:
    """One row for each time, or in a steady problem for each sensor. A simulation has only the model's values."""
    is_fit = bool(result.strategy)
    if result.times is None:
        names = np.array(list(result.sensors))
        measured = np.array([trace.measured[0] for trace in result.sensors.values()])
        model = np.array([trace.model[0] for trace in result.sensors.values()])
        return {"name": names, "value": measured, "model": model} if is_fit else {"name": names, "value": model}
    columns = {"t": result.times}
    for name, trace in result.sensors.items():
        if is_fit:
            columns[name] = trace.measured
            columns[f"{name}_model"] = trace.model
        else:
            columns[name] = trace.model
    return columns


def recovered_columns(unknown: Recovered) -> dict[str, np.ndarray]:
    """One row for each point that lies on the unknown's region or boundary."""
    band = {"value": unknown.value.ravel(), "lower": unknown.lower.ravel(), "upper": unknown.upper.ravel()}
    known = ~np.isnan(band["value"])
    return {name: column[known] for name, column in (grid_points(unknown.axes) | band).items()}


def _write_derived(path: Path, figures: Mapping[str, Derived]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["name", "value", "lower", "upper", "unit"])
        for name, figure in figures.items():
            cells = [f"{number:.{_DIGITS}g}" for number in (figure.value, figure.lower, figure.upper)]
            writer.writerow([spreadsheet_text(name), *cells, figure.unit])


def _write_named_rows(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    """A short table whose first column is text."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for name, *numbers in zip(*columns.values(), strict=True):
            cells = ["" if np.isnan(number) else f"{number:.{_DIGITS}g}" for number in numbers]
            writer.writerow([spreadsheet_text(name), *cells])


def _write_numbers(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    table = np.column_stack(list(columns.values()))
    digits = np.array([_SINGLE_DIGITS if np.asarray(own).dtype == np.float32 else _DIGITS for own in columns.values()])
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerow(map(spreadsheet_text, columns))
        if not table.size:
            return
        for block in np.array_split(table, min(len(table), table.size // _NUMBERS_A_WRITE + 1)):
            file.write(_lines(block.astype(float, copy=False), digits))


def _lines(block: np.ndarray, digits: np.ndarray) -> str:
    """Rows of numbers as CSV, made from one JSON list: "[1.0,2.5,3.0,4.5]" becomes "1,2.5" and "3,4.5"."""
    numbers = block.ravel()
    json_list = _NUMBERS.dump_json(_shortened(block, digits).ravel().tolist())
    text = np.frombuffer(json_list[1:-1] + b",", np.uint8).copy()
    commas = np.flatnonzero(text == ord(","))  # one after each number
    width = block.shape[1]
    text[commas[width - 1 :: width]] = ord("\n")
    ends_in_point_zero = (text[commas - 2] == ord(".")) & (text[commas - 1] == ord("0"))
    after_whole = commas[ends_in_point_zero]
    lines = np.delete(text, np.concatenate([after_whole - 2, after_whole - 1])).tobytes().decode()
    if np.isfinite(numbers).all():
        return lines
    return lines.replace("NaN", "").replace("Infinity", "inf")


def _shortened(numbers: np.ndarray, digits: np.ndarray) -> np.ndarray:
    """To each column's digits, so that 0.1 + 0.2 reads 0.3. The very large and the very small keep all of theirs."""
    with np.errstate(all="ignore"):
        decimals = digits - 1 - np.floor(np.log10(np.abs(numbers)))
        can_round = (decimals >= 0) & (decimals < len(_POWERS_OF_TEN))
        scale = _POWERS_OF_TEN[np.where(can_round, decimals, 0).astype(int)]
        return np.where(can_round, np.rint(numbers * scale) / scale, numbers)
