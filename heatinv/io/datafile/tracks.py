"""From a grid to tracks: channels that share their times."""

import re
from dataclasses import dataclass, replace

import numpy as np

from heatinv.errors import InputError
from heatinv.io.datafile import units, waveforms
from heatinv.io.datafile.clock import Clock
from heatinv.io.datafile.columns import numbers_of
from heatinv.io.datafile.crosscheck import agree, doubts_of_columns, doubts_of_settings, other_clock, usual_step
from heatinv.io.datafile.grid import Cells, Column, Grid, keep_rows
from heatinv.io.datafile.messages import MOST_NAMES, fault
from heatinv.io.datafile.options import Options
from heatinv.io.datafile.preamble import Pace, paces_in, place_of
from heatinv.io.datafile.timeaxis import Axis, from_columns, increasing, timed_rows
from heatinv.io.datafile.timecolumn import STAMPS, first_filled, formatted_columns, time_columns
from heatinv.io.datafile.timeparts import leading_part, with_calendar_date
from heatinv.io.datafile.timeunits import stated_time_unit

_ENDS_IN_A_UNIT = re.compile(r"(?:[,/]| in )\s*([^\W\d]+)\.?$")  # "Time, ticks"
_DIGITS = 15  # of a rate, which makes 1 / 5e-6 a whole rate


class NoTimes(InputError):
    """A table has nothing that gives its times."""


@dataclass(frozen=True)
class Track:
    grid: Grid  # with one row for each time
    times: np.ndarray  # in seconds, strictly increasing
    names: list[str]  # of the channels
    source: str  # where the times come from, in words
    clock: Clock | None
    unit_apart: str | None = None  # of times whose heading does not state it


def tracks_of(grid: Grid, options: Options) -> list[Track]:
    """One track, unless the channels were sampled at different rates."""
    if options.time is None and not options.time_format:
        grid = with_calendar_date(grid)
    if options.rate:
        return [_at_given_rate(grid, options.rate, options)]
    segments = waveforms.segments_of(grid)
    paces = paces_in(grid.preamble)
    parts = _time_parts(grid, options, paces, may_guess=not segments)
    if parts and parts[0].kind != "blank":
        track = _by_columns(grid, parts, options)
        shares_x = segments and parts[0] is grid.columns[0] and parts[0].name == parts[0].heading
        return _with_own_rates(track, grid, segments) if shares_x else [track]
    if segments:
        waveforms.warn_of_unstated_steps(grid, segments)
        return _by_waveforms(grid, segments, _channels(grid, []))
    return [_at_stated_rate(grid, paces, options)]


def _time_parts(grid: Grid, options: Options, paces: list[Pace], *, may_guess: bool) -> list[Column]:
    if options.time_format:
        return formatted_columns(grid, options.time, options.time_format)
    if options.time is not None:
        return time_columns(grid, options.time)
    leading = leading_part(grid)
    if leading:
        return [leading]
    parts = time_columns(grid, None, may_guess=False)
    if parts:
        return parts
    first = first_filled(grid)
    values = _finite_numbers(grid, first)
    is_counter = units.is_counter(first.heading, first.labels)
    if values is not None and not is_counter and any(agree(usual_step(values), pace.seconds) for pace in paces):
        return [first]
    has_rate = any(pace.is_sure for pace in paces) and not options.time_unit
    # Named arrays stand in no order, so the first is no likelier to be the time. A matrix's first column is.
    is_in_no_order = grid.table and (paces or not first.heading.endswith(" 1"))
    return time_columns(grid, None) if may_guess and not has_rate and not is_in_no_order else []


def _finite_numbers(grid: Grid, column: Column) -> np.ndarray | None:
    try:
        values = numbers_of(grid, column)[0] if column.kind == "number" else None
    except InputError:
        return None
    return values if values is not None and (np.abs(values) < units.OVERLOAD).all() else None


def _by_columns(grid: Grid, parts: list[Column], options: Options) -> Track:
    if not options.time_format:
        grid = keep_rows(grid, timed_rows(grid, parts[0]))
        shortened = {column.name: column.cells for column in grid.columns}
        parts = [replace(part, cells=shortened[part.name]) for part in parts]
    axis = from_columns(grid, parts, options)
    used = axis.columns + _on_other_clocks(grid, parts[0])
    clock, doubts = other_clock(grid, used, axis.times, options)
    is_settled = options.time is not None and not axis.is_unit_assumed
    if is_settled:
        doubts = []
    else:
        doubts += doubts_of_columns(grid, used, axis.times, axis.resolution)
    doubts += doubts_of_settings(grid, axis.times, is_unit_assumed=axis.is_unit_assumed)
    if axis.is_unit_assumed and units.is_counter(parts[0].heading, parts[0].labels):
        doubts.append(f"column {parts[0].name!r} looks like a counter, and was taken for seconds. Set `rate`.")
    ending = _ENDS_IN_A_UNIT.search(units.fold(parts[0].heading))
    if axis.is_unit_assumed and ending and not units.mentions_time(ending[1]):
        doubts.append(
            f"column {parts[0].name!r} was taken for seconds, as {ending[1]!r} is no known unit. Set `time_unit`."
        )
    grid.warnings.extend(f"{grid.path.name}: {doubt}" for doubt in doubts)
    track = _track(grid, axis._replace(clock=axis.clock or clock, columns=used))
    is_in_heading = stated_time_unit(replace(parts[0], labels=[], given_unit=""))
    if parts[0].kind != "number" or is_in_heading:
        return track
    return replace(track, unit_apart=stated_time_unit(parts[0]))


def _track(grid: Grid, axis: Axis) -> Track:
    grid, times = increasing(grid, axis.times)
    return Track(grid, times, _channels(grid, axis.columns), axis.source, axis.clock)


def _channels(grid: Grid, left_out: list[str]) -> list[str]:
    names = [column.name for column in grid.columns if column.name not in left_out and column.kind == "number"]
    if not names:
        remedy = "Check that the file holds readings, and set `separator` or `decimal` if it does."
        raise NoTimes(
            fault(grid.path, f"there is no column of numbers beside the time. {remedy}", grid.lines[0]).message
        )
    return names


def _at_given_rate(grid: Grid, rate: float, options: Options) -> Track:
    """`time` may name the column that counts the samples."""
    named = time_columns(grid, options.time) if options.time is not None else []
    counter = _counter(grid)
    if named and named[0].kind not in STAMPS:
        counter = named[0]
        if _finite_numbers(grid, counter) is None:
            raise fault(grid.path, f"beside `rate`, column {counter.name!r} must give every row's number.")
    return _at_rate(grid, counter, rate, None, options, "as `rate` says")


def _at_stated_rate(grid: Grid, paces: list[Pace], options: Options) -> Track:
    sure = [pace for pace in paces if pace.is_sure]
    if not sure or not all(agree(pace.seconds, sure[0].seconds) for pace in sure):
        names = ", ".join(column.name for column in grid.columns[:MOST_NAMES])
        message = f"no column holds times. Set `rate` to the rows per second, or `time` to one of: {names}."
        if paces:
            lines = " and ".join(dict.fromkeys(place_of(pace.line) for pace in paces))
            message += f" The rate in {lines} can be read in more than one way."
        raise NoTimes(fault(grid.path, message).message)
    # A rounded rate may stand beside a precise interval.
    pace = max(sure, key=lambda pace: pace.start is not None)
    rate = 1 / pace.seconds
    if rate > 1:
        rate = float(f"{rate:.{_DIGITS}g}")
    Options(rate=rate).checked(grid.path)
    return _at_rate(grid, _counter(grid), rate, pace.start, options, f"as {place_of(pace.line)} says")


def _counter(grid: Grid) -> Column | None:
    """The first column that numbers the samples. It shows where some are missing."""
    for column in grid.columns:
        if units.is_counter(column.heading, column.labels):
            values = _finite_numbers(grid, column)
            if values is not None and (values == np.round(values)).all() and (np.diff(values) > 0).all():
                return column
    return None


def _at_rate(
    grid: Grid, counter: Column | None, rate: float, start: float | None, options: Options, authority: str
) -> Track:
    counts = numbers_of(grid, counter)[0] if counter else np.arange(len(grid.lines), dtype=float)
    times = (counts - counts[0]) / rate if start is None else (start * rate + counts) / rate
    used = [counter.name] if counter else []
    clock, doubts = other_clock(grid, used, times, options)
    doubts += doubts_of_columns(grid, used, times, 0)
    gaps = np.flatnonzero(np.diff(grid.lines) > 1)
    if len(gaps) and not counter and not grid.restarts:
        doubts.append(f"line {grid.lines[gaps[0]] + 1} holds no reading, and no time was counted for it.")
    grid.warnings.extend(f"{grid.path.name}: {doubt}" for doubt in doubts)
    counted = f"column {counter.name!r}" if counter else "the rows"
    return _track(grid, Axis(times, used, f"{counted} at {rate:g} Hz, {authority}", clock))


def _with_own_rates(track: Track, grid: Grid, segments: list[waveforms.Segment]) -> list[Track]:
    """LabVIEW's one column of times holds only for its first channel, and for those sampled like it."""
    places = {column.name: index for index, column in enumerate(grid.columns)}
    first = waveforms.pace_of(segments, 1)
    paces = {name: waveforms.pace_of(segments, places[name]) for name in track.names}
    others = [name for name, pace in paces.items() if pace != first and pace[0][1] is not None]
    if not others:
        return [track]
    alike = replace(track, names=[name for name in track.names if name not in others])
    return [alike, *_by_waveforms(grid, segments, others)]


def _by_waveforms(grid: Grid, segments: list[waveforms.Segment], names: list[str]) -> list[Track]:
    places = {column.name: index for index, column in enumerate(grid.columns)}
    groups: dict[object, list[str]] = {}
    for name in names:
        samples = tuple(segment.number("samples", places[name]) for segment in segments)
        groups.setdefault((waveforms.pace_of(segments, places[name]), samples), []).append(name)
    tracks = []
    for group in groups.values():
        rows, times = waveforms.sampling_of(grid, segments, places[group[0]])
        own, times = increasing(keep_rows(grid, np.isin(np.arange(len(grid.lines)), rows)), times)
        tracks.append(Track(own, times, group, "X0 and Delta_X", None))
    return tracks


def _on_other_clocks(grid: Grid, time: Column) -> list[str]:
    """Where each channel follows a time column of its own: those columns, and the channels whose times differ."""
    clocks: list[str] = []
    left_out = []
    on_same_clock = True
    follows_the_time = False
    for column in grid.columns:
        if time.heading and column.heading == time.heading:
            is_the_time = column.name == time.name
            # Two columns of times side by side are one clock in two forms.
            on_same_clock = is_the_time or follows_the_time or _same_cells(column.cells, time.cells)
            follows_the_time = is_the_time
            clocks.append(column.name)
            continue
        follows_the_time = False
        if not on_same_clock and column.kind == "number":
            left_out.append(column.name)
    if left_out:
        grid.warnings.append(
            f"{grid.path.name}: left out {', '.join(map(repr, left_out))}, logged at other times than {time.name!r}. "
            f"Set `time` to choose among {', '.join(map(repr, clocks))}."
        )
    return clocks + left_out


def _same_cells(one: Cells, other: Cells) -> bool:
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return np.array_equal(one, other, equal_nan=True)
    return list(one) == list(other)
