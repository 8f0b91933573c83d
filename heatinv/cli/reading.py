"""The command `read`."""

import io
import sys
from pathlib import Path
from typing import Any

from heatinv.cli.exits import guarded
from heatinv.errors import InputError
from heatinv.io.datafile import Log, read_log


def print_log(path: Path, time: list[str] | None, units: list[str] | None, with_clock: bool, **keys: Any) -> None:
    """`time` names one column, or one for the date and one for the time of day. Each of `units` is COLUMN=UNIT."""
    time_columns = time[0] if time and len(time) == 1 else time

    def work() -> None:
        log = read_log(path, time=time_columns, units=_by_column(units or []), **keys)
        if with_clock and not log.clock:
            raise InputError("has no timestamps for --clock to show", source=str(path))
        warnings = log.doubts([log.column(name) for name in log.names])
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        log.to_csv(sys.stdout, with_clock=with_clock)
        sys.stdout.flush()
        print(_about_time(log), file=sys.stderr)
        for warning in warnings:
            print(f"Warning: {warning}", file=sys.stderr)

    with guarded() as ranks:
        ranks.from_first(work)


def _by_column(units: list[str]) -> dict[str, str]:
    pairs = [entry.rpartition("=") for entry in units]
    if not all(name and unit for name, _, unit in pairs):
        raise InputError("--units takes a column and its unit, as in --units T1=degF")
    return {name.strip(): unit.strip() for name, _, unit in pairs}


def _about_time(log: Log) -> str:
    words = f"Time: {log.time_source}; {len(log.times):,} rows from {log.times[0]:g} to {log.times[-1]:g} s"
    if log.clock:
        words += f", beginning at {log.clock.texts(log.times[:1])[0]}"
    return words + "."
