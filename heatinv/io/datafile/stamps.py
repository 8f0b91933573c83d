"""From dates and clock times to seconds since the first row.

Cells are grouped by shape, the cell with every digit as 0. Each shape is matched once, and its fields are then
cut from all of its cells at a stroke, which keeps a million timestamps quick.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from heatinv.io.datafile.clock import DAY, HOUR, Clock, offset_text
from heatinv.io.datafile.numbers import CellError
from heatinv.io.datafile.stampforms import has_date, is_afternoon, match_shape, month_number, shape_of, stamp_kind

DATE_ORDERS = ("ymd", "dmy", "mdy")

_ZERO = ord("0")
_CENTURY_PIVOT = 70  # a year of two digits below this is 20xx, as no logger is older than 1970
_FRACTION_DIGITS = 15  # more would not fit in a double
_ORDINARY_STEPS = 3  # a step of up to this many times the log's longest other step is no surprise
_CHECKED_ROWS = 4096  # at a time, as numpy is slow along a short axis and quick on what fits in the cache


class Stamps(NamedTuple):
    times: np.ndarray  # seconds since the first row
    clock: Clock | None  # at the first row; None for a stopwatch
    resolution: float  # the seconds of the last field; 0 where that has decimals


class EvenStamps(Sequence[str]):
    """Cells of one shape, as a matrix of ASCII codes with a NUL after each, in place of a million strings."""

    def __init__(self, codes: np.ndarray) -> None:
        self.codes = codes

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, index: Any) -> Any:
        codes = self.codes[index]
        return codes[:-1].tobytes().decode() if codes.ndim == 1 else EvenStamps(codes)

    def are_even(self) -> bool:
        """Whether all the cells do have the first one's shape, and fill their rows up to the NUL."""
        first = self.codes[0]
        if first[-1] != 0 or first[-2] == 0:
            return False
        is_digit = (first >= _ZERO) & (first <= _ZERO + 9)
        lowest = np.tile(np.where(is_digit, _ZERO, first).astype(np.uint8), _CHECKED_ROWS)
        leeway = np.tile(np.where(is_digit, 9, 0).astype(np.uint8), _CHECKED_ROWS)
        for start in range(0, len(self.codes), _CHECKED_ROWS):
            part = self.codes[start : start + _CHECKED_ROWS].ravel()
            # The codes are unsigned, so one below the lowest allowed wraps round to a large one.
            if (part - lowest[: len(part)] > leeway[: len(part)]).any():
                return False
        return True


class _Group:
    """The cells of one shape: their `rows`, and the `text` of each field that the shape has."""

    def __init__(self, match: re.Match[str], rows: np.ndarray, codes: np.ndarray) -> None:
        self.rows = rows
        self.text = {name: found for name, found in match.groupdict().items() if found}
        if "early_half" in self.text:
            self.text["half"] = self.text["early_half"]
        self._match = match
        self._codes = codes

    def field(self, name: str, most_digits: int | None = None) -> np.ndarray:
        """A numeric field of each cell; 0 if the shape lacks it."""
        total = np.zeros(len(self.rows), np.int64)
        if name in self.text:
            for place in range(*self._match.span(name))[:most_digits]:
                total *= 10
                total += self._codes[:, place] - _ZERO
        return total

    def fraction(self) -> np.ndarray:
        """Of a second."""
        digits = min(len(self.text["fraction"]), _FRACTION_DIGITS)
        return self.field("fraction", digits) / 10**digits

    def offset(self) -> np.ndarray:
        """The seconds by which each cell says that it is ahead of UTC."""
        seconds = self.field("zone_hours") * HOUR + self.field("zone_minutes") * 60
        return -seconds if self.text.get("sign") == "-" else seconds

    @property
    def resolution(self) -> float:
        if "fraction" in self.text:
            return 0
        if "second" in self.text:
            return 1
        return 60 if "hour" in self.text else DAY

    @property
    def zone(self) -> str:
        """An offset is allowed for, so it counts as UTC. Any other zone's name says nothing that can be relied on."""
        name = self.text.get("zone", "").lower()
        return "utc" if "sign" in self.text or name in ("z", "gmt") else name


class _Dates:
    """The rows' days since 1970, under each order of year, month and day that is still possible."""

    def __init__(self, count: int, orders: Sequence[str]) -> None:
        self._days = {order: np.zeros(count, np.int64) for order in orders}
        self._first_failure: dict[str, int] = {}  # by order, the first row that is no date in it

    def add(self, group: _Group) -> None:
        fields = {name: group.field(name) for name in "abc" if group.text[name].isdigit()}
        # The date is worked out only where it changes.
        changes = np.any([field[1:] != field[:-1] for field in fields.values()], axis=0)
        starts = np.flatnonzero(np.append(True, changes))
        lengths = np.diff(starts, append=len(group.rows))
        distinct = {name: field[starts] for name, field in fields.items()}
        for order, all_days in self._days.items():
            days, valid = _days(group.text, distinct, order)
            if valid.all():
                all_days[group.rows] = np.repeat(days, lengths)
            else:
                row = int(group.rows[starts[valid.argmin()]])
                self._first_failure[order] = min(row, self._first_failure.get(order, row))

    def possible(self) -> dict[str, np.ndarray]:
        possible = {order: days for order, days in self._days.items() if order not in self._first_failure}
        if not possible:
            # The order that holds out longest is the file's own.
            row = max(self._first_failure.values())
            raise CellError(row, "is not a date in the order of the others. Correct it or `date_order`.")
        return possible


def parse_stamps(cells: Sequence[str], date_order: str | None, leading: str | None) -> np.ndarray:
    """Seconds since the first cell."""
    return read_stamps(cells, date_order, leading).times


def read_stamps(
    cells: Sequence[str], date_order: str | None, leading: str | None, *, is_zone_known: bool = False
) -> Stamps:
    """`leading` is the unit of the first field of a clock such as 12:30.

    `is_zone_known` lets names such as CET and CEST alternate, as the caller will allow for summer time.
    """
    dated = stamp_kind(cells[0]) != "clock"
    whole_seconds = np.zeros(len(cells), np.int64)
    fractions = np.zeros(len(cells))
    dates = _Dates(len(cells), [date_order] if date_order else DATE_ORDERS)
    zones = set()
    groups = []
    for shape, rows, codes in _by_shape(cells):
        match = match_shape(shape)
        if match is None or has_date(match) != dated:
            raise CellError(int(rows[0]), "is not a time like those of the other rows. Correct or delete the row.")
        group = _Group(match, rows, codes)
        groups.append(group)
        if "hour" in group.text:
            whole_seconds[rows] = _clock_seconds(group, leading)
            zones.add(group.zone)
            if len(zones) > 1 and ("utc" in zones or not is_zone_known):
                raise CellError(int(rows[0]), "is in another time zone than the rows above. Set `time_zone`.")
        if "fraction" in group.text:
            fractions[rows] = group.fraction()
        if dated:
            dates.add(group)
    clock = (whole_seconds - whole_seconds[0]) + (fractions - fractions[0])
    start = float(whole_seconds[0] + fractions[0])
    first = groups[0]
    resolution = min(group.resolution for group in groups)
    own_clock: Clock | None
    if dated:
        times, first_day = _in_likeliest_order(dates.possible(), clock)
        own_clock = _dated_clock(first_day, start, int(first.offset()[0]) if "utc" in zones else None)
    else:
        times = through_midnight(clock, whole_seconds)
        is_stopwatch = "days" in first.text or ("second" not in first.text and leading == "min") or start >= DAY
        own_clock = None if is_stopwatch else Clock(start, "day")
    # To nanoseconds, which drops the rounding errors of the fractions.
    return Stamps(np.round(times, 9), own_clock, resolution)


def _dated_clock(day: int | None, seconds: float, offset: int | None) -> Clock:
    """`day` counts from 1970, and is None if it is in doubt. `offset` is None for local time."""
    if day is None:
        return Clock(seconds + (offset or 0), "unsure day")
    if offset is None:
        return Clock(day * DAY + seconds, "local")
    return Clock(day * DAY + seconds, "utc", offset_text(offset))


def _by_shape(cells: Sequence[str]) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each shape, with its rows and their characters as a matrix of codes."""
    if isinstance(cells, EvenStamps):
        yield shape_of(cells[0]), np.arange(len(cells)), cells.codes
        return
    joined = "\n".join(cells) + "\n"
    codes = np.frombuffer(joined.encode("ascii", errors="replace"), dtype=np.uint8)
    starts = np.concatenate([[0], np.flatnonzero(codes == ord("\n")) + 1])
    rows_by_shape: dict[str, list[int]] = {}
    for row, shape in enumerate(shape_of(joined).split("\n")[:-1]):
        rows_by_shape.setdefault(shape, []).append(row)
    for shape, rows in rows_by_shape.items():
        yield shape, np.array(rows), sliding_window_view(codes, len(shape) + 1)[starts[rows]]


def _clock_seconds(group: _Group, leading: str | None) -> np.ndarray:
    """The whole seconds since midnight in UTC, or those of a duration."""
    text = group.text
    hours = group.field("hour")
    minutes = group.field("minute")
    seconds = group.field("second")
    is_time_of_day = "a" in text or "half" in text
    invalid = (minutes > 59) | (seconds > 60)  # 60 is a leap second
    if is_time_of_day:
        invalid |= hours > 24
    if invalid.any():
        raise CellError(int(group.rows[invalid.argmax()]), "is not a clock time. Correct the cell.")

    if "second" not in text and not is_time_of_day:
        if "fraction" in text or leading == "min":
            # The two fields are minutes and seconds.
            return hours * 60 + minutes
        if leading != "h":
            remedy = 'Set `time_unit` to "h" for the former or "min" for the latter.'
            raise CellError(int(group.rows[0]), f"may be hours:minutes or minutes:seconds. {remedy}")
    if "half" in text:
        half_day_start = 12 if is_afternoon(text["half"]) else 0
        hours = np.where(hours > 12, hours, hours % 12 + half_day_start)
    total = hours * HOUR + minutes * 60 + seconds
    if "days" in text:
        total += group.field("days") * DAY
    if "sign" in text:
        total -= group.offset()
    return total


def _days(text: dict[str, str], fields: dict[str, np.ndarray], order: str) -> tuple[np.ndarray, np.ndarray]:
    """Days since 1970 with the fields a, b and c taken in this order, and where that gives a date at all."""
    year_at, month_at, day_at = ("abc"[order.index(part)] for part in "ymd")
    are_numbers = year_at in fields and day_at in fields
    have_fitting_lengths = len(text[year_at]) > 1 and len(text[day_at]) != 4 and text[month_at] != "0000"
    if not (are_numbers and have_fitting_lengths):
        nothing = np.zeros_like(fields["c"])
        return nothing, nothing.astype(bool)

    year = fields[year_at]
    if len(text[year_at]) == 2:
        year = year + np.where(year < _CENTURY_PIVOT, 2000, 1900)
    month = fields[month_at] if month_at in fields else np.full_like(year, month_number(text[month_at]))
    day = fields[day_at]
    months = (year - 1970) * 12 + month - 1
    days = _first_day(months) + day - 1
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (days < _first_day(months + 1))
    return days, valid


def _first_day(months: np.ndarray) -> np.ndarray:
    """Both are counted from January 1970."""
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def _in_likeliest_order(dates: dict[str, np.ndarray], clock: np.ndarray) -> tuple[np.ndarray, int | None]:
    """The times under the one date order that makes sense of them, or under any if they all agree.

    With them comes the first row's day, or None if those orders differ on it.
    """
    times = {order: (days - days[0]) * DAY + clock for order, days in dates.items()}
    first = next(iter(times))
    if len(times) == 1:
        return times[first], int(dates[first][0])
    steps = {order: np.diff(values) for order, values in times.items()}
    same_day = np.diff(dates[first]) == 0
    ordinary = _ORDINARY_STEPS * np.abs(steps[first][same_day]).max(initial=0)
    # A log that runs through midnight at its usual pace did not skip a month there.
    steady = [order for order in times if np.abs(steps[order]).max(initial=0) <= ordinary]
    forward = [order for order in times if (steps[order] >= 0).all()]
    chosen, *rivals = steady or forward or [first]
    for rival in rivals:
        differs = times[rival] != times[chosen]
        if differs.any():
            choices = " or ".join(f'"{order}"' for order in (chosen, *rivals))
            reason = f"can be read in several orders of day, month and year. Set `date_order` to {choices}."
            raise CellError(int(differs.argmax()), reason)
    first_days = {int(dates[order][0]) for order in (chosen, *rivals)}
    return times[chosen], first_days.pop() if len(first_days) == 1 else None


def through_midnight(clock: np.ndarray, whole_seconds: np.ndarray) -> np.ndarray:
    """Clock times without a date, with a day added at each midnight."""
    steps = np.diff(clock)
    # Any step back could be a later day; believe it only where the step this implies is an ordinary one.
    ordinary = np.clip(_ORDINARY_STEPS * steps.max(initial=0), HOUR, DAY / 2)
    is_time_of_day = whole_seconds[:-1] <= DAY
    passes_midnight = (steps + DAY <= ordinary) & is_time_of_day
    return clock + DAY * np.concatenate([[0], np.cumsum(passes_midnight)])
