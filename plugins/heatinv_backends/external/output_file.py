"""output.csv: a column t and a column for each sensor, with a row for each time that was asked for."""

import csv
from pathlib import Path

import numpy as np

from heatinv.plugin import ComputationError, InputError, Problem, suggest
from heatinv_backends.external.options import option_key

OUTPUT = "output.csv"

# A row's time may be off by this share of the shortest step: room for rounding, but not for a neighbouring row.
_TIME_SLACK = 0.01
# As many digits as a plain %g prints. A step of a finite difference leaves only about two of them.
_FEW_DIGITS = 6
# With fewer distinct numbers than this, as from a body at rest, round numbers may be exact.
_LEAST_EVIDENCE = 10
_MOST_EVIDENCE = 100  # more would only take longer


def read_output(path: Path, problem: Problem) -> np.ndarray:
    """The sensors' true quantities, as times by sensors."""
    readings = problem.readings
    names = [str(sensor.name) for sensor in problem.sensor]
    table = _read_columns(path, ["t", *names])
    _check_times(table[:, 0], readings.times)
    values = table[:, 1:]
    missing = ~np.isfinite(values) & readings.active
    if missing.any():
        row, sensor = np.argwhere(missing)[0]
        raise ComputationError(
            f"the program's {OUTPUT} has no finite number for '{names[sensor]}' at t = {readings.times[row]:g} s"
        )
    return np.where(np.isfinite(values), values, np.nan)


def has_few_digits(values: np.ndarray) -> bool:
    """Whether the program seems to round what it writes."""
    distinct = np.unique(values[np.isfinite(values)])[-_MOST_EVIDENCE:]
    if len(distinct) < _LEAST_EVIDENCE:
        return False
    return all(float(f"{value:.{_FEW_DIGITS}g}") == value for value in distinct)


def _read_columns(path: Path, wanted: list[str]) -> np.ndarray:
    """Rows by `wanted` columns. Other columns and blank lines are passed over."""
    try:
        lines = csv.reader(path.read_text("utf-8-sig").splitlines(), skipinitialspace=True)
        rows = [(lines.line_num, row) for row in lines if "".join(row).strip()]
    except (UnicodeDecodeError, csv.Error) as error:
        raise _fault(f"is not CSV text in UTF-8 ({error})") from None
    if not rows:
        raise _fault("is empty")
    (_, first_row), *body = rows
    headings = [heading.strip() for heading in first_row]
    for name in wanted:
        if name not in headings:
            raise _fault(
                f"has no column '{name}' in its first row, which commas must divide. {suggest(name, headings)}"
            )
        if headings.count(name) > 1:
            raise _fault(f"has two columns '{name}'")
    columns = [headings.index(name) for name in wanted]
    table = np.zeros((len(body), len(wanted)))
    for index, (line, row) in enumerate(body):
        if len(row) != len(headings):
            raise _fault(f"has {len(row)} cells on line {line}, but {len(headings)} headings")
        table[index] = [_number(row[column], line) for column in columns]
    return table


def _number(cell: str, line: int) -> float:
    try:
        return float(cell) if cell.strip() else np.nan
    except ValueError:
        raise _fault(f"has {cell!r:.40} on line {line}, which is no number") from None


def _check_times(written: np.ndarray, asked: np.ndarray) -> None:
    if len(written) != len(asked):
        raise _fault(f"has {len(written)} rows of numbers, but needs one for each of the {len(asked)} `times`")
    slack = _TIME_SLACK * np.diff(asked).min() if len(asked) > 1 else 1e-6 * abs(asked[0])
    matches = np.abs(written - asked) <= slack
    if not matches.all():
        row = np.argmin(matches)
        raise _fault(f"has t = {written[row]:.12g} where {asked[row]:.12g} was asked for")


def _fault(words: str) -> InputError:
    return InputError(f"the program's {OUTPUT} {words}", option_key("command"))
