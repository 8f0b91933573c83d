"""The CSV files of a result."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from heatinv.analysis.record import Recovered, ResultRecord
from heatinv.io.datafile import spreadsheet_text
from heatinv.problem.basis import grid_points

# A JSON encoder prints numbers several times as fast as Python does, and a map in 3D has millions.
_NUMBERS = TypeAdapter(list[float], config=ConfigDict(ser_json_inf_nan="constants"))
_POWERS = np.array([float(10**power) for power in range(23)])  # those that a double holds exactly


def write_tables(result: ResultRecord, folder: Path) -> None:
    for name, unknown in result.unknowns.items():
        _write_numbers(folder / f"{name}.csv", recovered_columns(unknown))
    for name, table in result.tables.items():
        _write_numbers(folder / f"{name}.csv", table)
    path, columns = folder / ("fit.csv" if result.strategy else "sensors.csv"), sensor_columns(result)
    if result.times is not None:
        _write_numbers(path, columns)
        return
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for name, *numbers in zip(*columns.values(), strict=True):
            writer.writerow([spreadsheet_text(name), *("" if np.isnan(n) else f"{n:.15g}" for n in numbers)])


def sensor_columns(result: ResultRecord) -> dict[str, np.ndarray]:
    """One row for each time, or in a steady problem for each sensor."""
    if result.times is None:
        measured, model = np.array([[trace.measured[0], trace.model[0]] for trace in result.sensors.values()]).T
        numbers = {"value": measured, "model": model} if result.strategy else {"value": model}
        return {"name": np.array(list(result.sensors)), **numbers}
    columns = {"t": result.times}
    for name, trace in result.sensors.items():
        columns |= {name: trace.measured, f"{name}_model": trace.model} if result.strategy else {name: trace.model}
    return columns


def recovered_columns(unknown: Recovered) -> dict[str, np.ndarray]:
    """One row for each point that lies on the unknown's region or boundary."""
    band = {"value": unknown.value.ravel(), "lower": unknown.lower.ravel(), "upper": unknown.upper.ravel()}
    known = ~np.isnan(band["value"])
    return {name: column[known] for name, column in (grid_points(unknown.axes) | band).items()}


def _write_numbers(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    table = np.column_stack(list(columns.values()))
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerow(map(spreadsheet_text, columns))
        for block in np.array_split(table, table.size // 30_000 + 1) if table.size else ():
            file.write(_lines(block.astype(float, copy=False)))


def _lines(block: np.ndarray) -> str:
    numbers = block.ravel()
    text = np.frombuffer(_NUMBERS.dump_json(_shortened(numbers).tolist()), np.uint8)[1:].copy()
    text[-1] = ord(",")
    ends = np.flatnonzero(text == ord(","))
    text[ends[block.shape[1] - 1 :: block.shape[1]]] = ord("\n")
    whole = ends[(text[ends - 2] == ord(".")) & (text[ends - 1] == ord("0"))]
    lines = np.delete(text, np.concatenate([whole - 2, whole - 1])).tobytes().decode()
    return lines if np.isfinite(numbers).all() else lines.replace("NaN", "").replace("Infinity", "inf")


def _shortened(numbers: np.ndarray) -> np.ndarray:
    """To 15 digits, so that 0.1 + 0.2 reads 0.3. The very large and the very small keep all of theirs."""
    with np.errstate(all="ignore"):
        places = 14 - np.floor(np.log10(np.abs(numbers)))
        usual = (places >= 0) & (places < len(_POWERS))
        scale = _POWERS[np.where(usual, places, 0).astype(int)]
        return np.where(usual, np.rint(numbers * scale) / scale, numbers)
