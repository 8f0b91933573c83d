"""The command `read`."""

import io
import sys
from pathlib import Path

from heatinv.cli.exits import guarded
from heatinv.io.datafile import read_log


def print_log(path: Path, time: list[str] | None, **settings: str | None) -> None:
    """`time` names one column, or one for the date and one for the time of day."""
    time_columns = time[0] if time and len(time) == 1 else time

    def work() -> None:
        log = read_log(path, time=time_columns, **settings)
        warnings = log.warnings + [warning for name in log.names for warning in log.column(name).warnings]
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", newline="")
        log.to_csv(sys.stdout)
        sys.stdout.flush()
        for warning in warnings:
            print(f"Warning: {warning}", file=sys.stderr)

    with guarded() as ranks:
        ranks.from_first(work)
