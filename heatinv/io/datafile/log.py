"""Readings against time."""

import csv
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from heatinv.io.datafile import units
from heatinv.io.datafile.channel import Channel, Gaps, read_channel
from heatinv.io.datafile.columns import find_column, fitting_columns, full_heading, own_unit
from heatinv.io.datafile.formats import read_grids
from heatinv.io.datafile.grid import MAX_CELLS, Column, Grid
from heatinv.io.datafile.merging import merged_times, spread
from heatinv.io.datafile.messages import MOST_NAMES, fault
from heatinv.io.datafile.options import Options
from heatinv.io.datafile.preamble import place_of
from heatinv.io.datafile.text import spreadsheet_text
from heatinv.io.datafile.tracks import NoTimes, Track, tracks_of
from heatinv.io.datafile.verbatim import read_verbatim

_ROWS_A_WRITE = 10_000  # formatted in one call, which is quick and keeps the text small


class Log:
    """A file's channels on one axis of time.

    Attributes:
        times: In seconds, strictly increasing.
        names: Of the numeric columns beside the time.
        time_source: Where the times come from, in words.
        time_unit_apart: The unit of the times, if it is stated apart from their heading, as in a line of settings.
        clock: What the file's own clock showed at t = 0; None if it has no timestamps.
        shift: The seconds that take its times to those of a case with several logs.
    """

    def __init__(self, tracks: list[Track], warnings: list[str], offset: float) -> None:
        self._tracks = tracks
        self.times, self._rows = merged_times([track.times + offset if offset else track.times for track in tracks])
        self.names = [name for track in tracks for name in track.names]
        self.warnings = warnings
        self.shift = 0.0
        self.time_source = "; ".join(dict.fromkeys(track.source for track in tracks))
        self.time_unit_apart = tracks[0].unit_apart
        self.clock = tracks[0].clock and tracks[0].clock.later(-offset)
        columns = {column.name: column for track in tracks for column in track.grid.columns}
        for track in tracks:
            channels = set(track.names)
            columns |= {column.name: column for column in track.grid.columns if column.name in channels}
        self._by_name = columns
        self._all = replace(tracks[0].grid, columns=list(columns.values()))
        self._track_of = {name: index for index, track in enumerate(tracks) for name in track.names}
        if offset and not np.diff(self.times).all():
            raise fault(self._all.path, "`time_offset` is so large that the times can no longer be told apart.")

    def find(self, name: str) -> Column:
        """The channel that a case means by this name."""
        # A search for each of thousands of columns would take a time that grows with their square.
        column = self._by_name.get(name) or find_column(self._all, name, self.names)
        if column.name not in self._track_of:
            listed = ", ".join(self.names[:MOST_NAMES])
            raise fault(self._all.path, f"column {name!r} holds no readings for these times. Choose from: {listed}.")
        return column

    def has(self, name: str) -> bool:
        """Whether any channel fits this name."""
        return any(column.name in self.names for column in fitting_columns(self._all, name, self.names))

    def column(self, name: str, *, is_sensor: bool = False) -> Channel:
        """The readings of one column, one for each time. Only now are its cells read and checked."""
        column = self.find(name)
        index = self._track_of[column.name]
        channel = read_channel(self._tracks[index].grid, column, series=True, is_sensor=is_sensor)
        for gaps in channel.warnings:
            if isinstance(gaps, Gaps):
                gaps.name = name
                gaps.times = self.times[self._rows[index][np.isnan(channel.values)]] + self.shift
        return replace(channel, values=spread(channel.values, self._rows[index], len(self.times)))

    def doubts(self, channels: list[Channel]) -> list[str]:
        """The warnings about the file and these channels, and about units that it names and none of them states."""
        stated = {channel.unit for channel in channels}
        unused = {mention for channel in channels for mention in channel.mentions if mention.unit not in stated}
        return [
            *self.warnings,
            *(str(warning) for channel in channels for warning in channel.warnings),
            *(
                f"{self._all.path.name}: {place_of(mention.line)} names {mention.unit}, which no column states. "
                "Set `units` for those that are in it."
                for mention in sorted(unused)
            ),
        ]

    def heading(self, name: str) -> str:
        """The column's name in the file, with any unit that stands under it."""
        return full_heading(self.find(name))

    def unit(self, name: str, channel: Channel) -> str:
        """Whatever unit the file states for the `channel` of this name; empty if it states none."""
        if channel.unit:
            return units.SYMBOLS[channel.unit]
        return channel.other_unit or own_unit(self.find(name)).strip("()[] ")

    def to_csv(self, stream: TextIO, *, with_clock: bool = False) -> None:
        """Writes the file as understood: one header row with the units, `t` first, and missing readings empty."""
        if len(self.times) * len(self.names) > MAX_CELLS:
            raise fault(self._all.path, f"the table exceeds the limit of {MAX_CELLS:,} cells. Choose one `sheet`.")
        channels = [self.column(name) for name in self.names]
        headings = [self._written_heading(name, channel) for name, channel in zip(self.names, channels, strict=True)]
        stamps = self.clock.texts(self.times) if with_clock and self.clock else []
        csv.writer(stream, lineterminator="\n").writerow(["t", *(["clock"] if stamps else []), *headings])
        table = np.column_stack([self.times, *(channel.values for channel in channels)])
        cells = ",%.15g" * len(headings) + "\n"
        for start in range(0, len(table), _ROWS_A_WRITE):
            block = table[start : start + _ROWS_A_WRITE]
            rows = [f"%.15g,{stamp}{cells}" for stamp in stamps[start : start + _ROWS_A_WRITE]]
            row_formats = "".join(rows) or f"%.15g{cells}" * len(block)
            stream.write((row_formats % tuple(block.ravel().tolist())).replace("nan", ""))

    def _written_heading(self, name: str, channel: Channel) -> str:
        """With the unit, wherever the file stated it, so that the output is a log that means the same."""
        heading = "t #2" if name == "t" else spreadsheet_text(name)
        in_name = units.stated_temperature_unit(heading, [])
        if channel.unit and channel.unit == in_name:
            return heading
        unit = self.unit(name, channel)
        if in_name:  # Another unit overrules it.
            heading = units.split_unit(heading)[0]
        elif not unit or unit in (units.unit_in_name(heading), units.other_unit(heading, [])):
            return heading
        return f"{heading} [{unit}]"


def read_log(path: Path, **keys: Any) -> Log:
    """Reads a logger's export. Each keyword is the `[data]` key of that name, and is detected when left out."""
    options = Options(**keys).checked(path)
    if options.verbatim:
        return Log([read_verbatim(path)], [], options.time_offset or 0.0)
    grids = read_grids(path, options)
    tracks, left_out = _tracks(grids, options)
    if options.time_zone and not any(track.clock and track.clock.kind == "utc" for track in tracks):
        raise fault(path, "`time_zone` needs times with dates, and this file has none. Remove it.")
    tracks, apart = _on_one_clock(tracks)
    warnings = [warning for grid in grids for warning in grid.warnings] + left_out + apart
    return Log(tracks, list(dict.fromkeys(warnings)), options.time_offset or 0.0)


def _tracks(grids: list[Grid], options: Options) -> tuple[list[Track], list[str]]:
    """The tracks of a file's tables, and a warning for each table that gives none."""
    tracks = []
    failures = []
    for grid in grids:
        wanted = [options.time] if isinstance(options.time, str) else options.time or []
        if len(grids) > 1 and not all(fitting_columns(grid, name, grid.names) for name in wanted):
            failures.append((grid, NoTimes(f"{grid.path}: no table has the column that `time` names.")))
            continue
        try:
            tracks += tracks_of(grid, options)
        except NoTimes as error:
            failures.append((grid, error))
    if not tracks:
        raise failures[0][1]
    return tracks, [
        f"{grid.path.name}: left out the table {grid.table!r}, which has no readings against time."
        for grid, _ in failures
    ]


def _on_one_clock(tracks: list[Track]) -> tuple[list[Track], list[str]]:
    """The tracks with their times counted from the first one's t = 0, and a warning for each that cannot be."""
    first, *others = tracks
    joined = [first]
    warnings = []
    for track in others:
        shift = 0.0 if track.grid.table == first.grid.table or not (track.clock or first.clock) else None
        if track.clock and first.clock:
            shift = track.clock.seconds_after(first.clock)
        if shift is None:
            warnings.append(
                f"{track.grid.path.name}: left out the table {track.grid.table!r}, whose clock cannot be compared "
                f"with that of {first.grid.table!r}. Set `sheet` to choose one."
            )
        else:
            joined.append(replace(track, times=track.times + shift))
    return joined, warnings
