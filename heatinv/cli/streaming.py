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

_LONGEST_LINE = 1_000_000
_TOLD_IN_FULL = 20  # skipped lines; after that only every tenfold count is told
# A step this many times the usual one is believed only when the next row confirms it.
_LEAP = 20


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
    def __init__(self, prepared: Prepared) -> None:
        self._prepared, self._stream, self._skipped = prepared, prepared.stream(_warn), 0

    def run(self) -> None:
        header, stream = self._prepared._header, self._stream
        for warning in self._prepared.warnings:
            _warn(warning)
        csv.writer(sys.stdout, lineterminator="\n").writerow(self._headings())
        sys.stdout.flush()
        rows = Rows(header, stream.columns, self._skip, _warn).read(_lines(header["data"].get("encoding")))
        taken = 0
        for line, time, values in self._confirmed(rows, header["step"]) if header["step"] else rows:
            try:
                instants, taken = stream.update(time, values), taken + 1
            except InputError as error:
                self._skip(line, error.message)
            else:
                _write(instants)
        _write(stream.finish())
        if not taken:
            raise InputError("no row of readings could be used", source=str(SOURCE))
        if self._skipped > _TOLD_IN_FULL:
            _warn(f"{self._skipped:,} lines were skipped in all.")

    def _headings(self) -> list[str]:
        headings = ["t"]
        for name, points in self._prepared.points.items():
            places = zip(*([f"{key}={value:.9g}" for value in line] for key, line in points.items()), strict=True)
            for label in [f"{name}({' '.join(place)})" for place in places] or [name]:
                headings += [label, f"{label}_lower", f"{label}_upper"]
        return headings

    def _confirmed(self, rows: Iterable[Row], step: float) -> Iterator[Row]:
        """One garbled time, far ahead, would otherwise put every later row in the past."""
        times: list[float] = []
        held, last, usual = None, math.inf, step
        for row in rows:
            if held and row[1] > held[1]:
                last, usual = held[1], max(usual, min(held[1] - last, row[1] - held[1]))
                yield held
            elif held:
                self._skip(held[0], f"its time, {held[1]:.12g} s, is later than the next row's")
            held = row if row[1] - last > _LEAP * usual else None
            if not held:
                last = row[1] if last == math.inf else max(last, row[1])
                yield row
            if len(times) < 10:
                times.append(row[1])
                if len(times) == 10 and not 1 / 3 < (seen := float(np.median(np.diff(times)))) / step < 3:
                    _warn(
                        f"The rows come every {seen:g} s, but the file was prepared for {step:g} s. "
                        "Check the unit of time, or prepare it again with a log like this one."
                    )
        if held:
            yield held

    def _skip(self, line: int, reason: str) -> None:
        self._skipped += 1
        if self._skipped <= _TOLD_IN_FULL or math.log10(self._skipped).is_integer():
            so_far = f" That makes {self._skipped:,}." if self._skipped >= _TOLD_IN_FULL else ""
            _warn(f"Skipped line {line}: {reason.rstrip('.')}.{so_far}")


def _lines(encoding: str | None) -> Iterator[str]:
    if isinstance(sys.stdin, io.TextIOWrapper):
        opening = sys.stdin.buffer.peek(2)[:2] if isinstance(sys.stdin.buffer, io.BufferedReader) else b""
        marked = "utf-16" if opening in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else None
        sys.stdin.reconfigure(encoding=marked or encoding or "utf-8", errors="replace", newline=None)
    while line := sys.stdin.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            while len(sys.stdin.readline(_LONGEST_LINE)) == _LONGEST_LINE:
                pass
            line = "too long"
        yield ascii_digits(line)


def _write(instants: Iterable[Instant]) -> None:
    for time, *bands in instants:
        cells = np.concatenate([np.column_stack([band[name] for band in bands]).ravel() for name in bands[0]])
        print((f"{time:.15g}" + ",%.9g" * len(cells) % tuple(cells.tolist())).replace("nan", ""), flush=True)


def _warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr, flush=True)
