"""The commands `prepare` and `stream`."""

import codecs
import csv
import io
import math
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from heatinv.cli.exits import guarded
from heatinv.cli.progress import progress_display
from heatinv.errors import InputError
from heatinv.io.datafile.text import ascii_digits
from heatinv.workflows.realtime.archive import check_destination
from heatinv.workflows.realtime.prepared import Prepared
from heatinv.workflows.realtime.rows import SOURCE, Row, Rows
from heatinv.workflows.realtime.stream import Instant

_LONGEST_LINE = 1_000_000  # characters; input without line ends must not fill the memory
_TOLD_IN_FULL = 20  # skipped lines; after that only every tenfold count is told
# A step this many times the usual one is believed only when the next row confirms it.
_LEAP = 20
# The first so many rows show the stream's step. If it is off the prepared one by this factor, the user is warned.
_FIRST_ROWS = 10
_STEP_FACTOR = 3


def prepare_file(case: Path, output: Path, backend: str | None, strategy: str | None, allow_commands: bool) -> None:
    from heatinv.model.protocols import Context
    from heatinv.workflows.pipeline import as_case
    from heatinv.workflows.realtime.preparing import prepare_case

    with guarded() as ranks:
        ranks.from_first(lambda: check_destination(output))
        with progress_display(ranks) as display:
            context = Context(ranks, allow_commands, display=display)
            prepared = prepare_case(as_case(case, ranks, backend, strategy, None), context)
            prepared.save(output)
        if ranks.rank == 0:
            for warning in prepared.warnings:
                _warn(warning)
            print(f"Prepared: {output}")


def stream_rows(path: Path) -> None:
    with guarded() as ranks:
        ranks.from_first(lambda: _Streamer(Prepared.load(path)).run())


class _Streamer:
    """Turns rows on standard input into estimates on standard output."""

    def __init__(self, prepared: Prepared) -> None:
        self._prepared = prepared
        self._stream = prepared.stream(_warn)
        self._skipped = 0

    def run(self) -> None:
        for warning in self._prepared.warnings:
            _warn(warning)
        csv.writer(sys.stdout, lineterminator="\n").writerow(self._headings())
        sys.stdout.flush()
        taken = 0
        for line, time, values in self._rows():
            try:
                instants = self._stream.update(time, values)
            except InputError as error:
                self._skip(line, error.message)
            else:
                taken += 1
                _write(instants)
        _write(self._stream.finish())
        if not taken:
            raise InputError("no row of readings could be used", source=str(SOURCE))
        if self._skipped > _TOLD_IN_FULL:
            _warn(f"{self._skipped:,} lines were skipped in all.")

    def _headings(self) -> list[str]:
        headings = ["t"]
        for name, points in self._prepared.points.items():
            coordinates = [[f"{argument}={value:.9g}" for value in line] for argument, line in points.items()]
            labels = [f"{name}({' '.join(point)})" for point in zip(*coordinates, strict=True)]
            for label in labels or [name]:
                headings += [label, f"{label}_lower", f"{label}_upper"]
        return headings

    def _rows(self) -> Iterable[Row]:
        header = self._prepared._header
        lines = _lines(header["data"].get("encoding"))
        rows = Rows(header, self._stream.columns, self._skip, _warn).read(lines)
        step = header["step"]
        if not step:
            return rows  # of a steady case, in which time plays no part
        return self._confirmed(_with_step_checked(rows, step), step)

    def _confirmed(self, rows: Iterable[Row], usual_step: float) -> Iterator[Row]:
        """Hold back a row that leaps ahead until the next is later still.

        One garbled time, far ahead, would otherwise put every later row in the past.
        """
        waiting: Row | None = None
        latest: float | None = None  # of the times that were passed on
        for row in rows:
            _, time, _ = row
            if waiting is not None and latest is not None:
                line, leap_time, _ = waiting
                if time > leap_time:
                    # Two long steps in a row mean that the logger has slowed down.
                    usual_step = max(usual_step, min(leap_time - latest, time - leap_time))
                    latest = leap_time
                    yield waiting
                else:
                    self._skip(line, f"its time, {leap_time:.12g} s, is later than the next row's")
                waiting = None
            if latest is not None and time - latest > _LEAP * usual_step:
                waiting = row
            else:
                latest = time if latest is None else max(latest, time)
                yield row
        if waiting is not None:
            yield waiting

    def _skip(self, line: int, reason: str) -> None:
        self._skipped += 1
        message = f"Skipped line {line}: {reason.rstrip('.')}."
        if self._skipped < _TOLD_IN_FULL:
            _warn(message)
        elif self._skipped == _TOLD_IN_FULL or math.log10(self._skipped).is_integer():
            _warn(f"{message} That makes {self._skipped:,}.")


def _with_step_checked(rows: Iterable[Row], prepared_step: float) -> Iterator[Row]:
    """The same rows, with a warning if the first of them come at quite another step."""
    times: list[float] = []
    for row in rows:
        yield row
        if len(times) == _FIRST_ROWS:
            continue
        _, time, _ = row
        times.append(time)
        if len(times) < _FIRST_ROWS:
            continue
        step = float(np.median(np.diff(times)))
        if not 1 / _STEP_FACTOR < step / prepared_step < _STEP_FACTOR:
            _warn(
                f"The rows come every {step:g} s, but the file was prepared for {prepared_step:g} s. "
                "Check the unit of time, or prepare it again with a log like this one."
            )


def _lines(encoding: str | None) -> Iterator[str]:
    """Those of standard input, as they arrive."""
    if isinstance(sys.stdin, io.TextIOWrapper):
        opening = sys.stdin.buffer.peek(2)[:2] if isinstance(sys.stdin.buffer, io.BufferedReader) else b""
        if opening in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            encoding = "utf-16"
        sys.stdin.reconfigure(encoding=encoding or "utf-8", errors="replace", newline=None)
    while line := sys.stdin.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            while len(sys.stdin.readline(_LONGEST_LINE)) == _LONGEST_LINE:
                pass
            line = "too long"  # holds no readings, so it is counted and skipped like any other such line
        yield ascii_digits(line)


def _write(instants: Iterable[Instant]) -> None:
    """A line for each instant: the time, then the value, lower and upper limit of each point of each unknown."""
    for time, value, lower, upper in instants:
        cells = np.concatenate([np.column_stack([value[name], lower[name], upper[name]]).ravel() for name in value])
        # One format for the whole line is much quicker than one for each cell.
        line = ("%.15g" + ",%.9g" * len(cells)) % (time, *cells.tolist())
        print(line.replace("nan", ""), flush=True)


def _warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr, flush=True)
