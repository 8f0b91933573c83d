"""The CSV files of a result."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from heatinv.datafile import spreadsheet_text
from heatinv.inversion.basis import grid_points
from heatinv.result import Recovered, Result


def write_tables(result: Result, folder: Path) -> None:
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


def sensor_columns(result: Result) -> dict[str, np.ndarray]:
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
    return {name: column[~np.isnan(band["value"])] for name, column in (grid_points(unknown.axes) | band).items()}


def _write_numbers(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    table = np.column_stack(list(columns.values()))
    pattern = ",".join(["%.15g"] * len(columns)) + "\n"
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, lineterminator="\n").writerow(map(spreadsheet_text, columns))
        for block in np.array_split(table, table.size // 100_000 + 1):
            file.write((pattern * len(block) % tuple(block.ravel().tolist())).replace("nan", ""))
