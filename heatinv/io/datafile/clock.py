"""A log's own clock: what it showed at t = 0, and in which time zone."""

import datetime
import re
import zoneinfo
from dataclasses import dataclass
from typing import Literal

import numpy as np

from heatinv.io.datafile.numbers import CellError

HOUR = 3600
DAY = 24 * HOUR

_EPOCH = datetime.datetime(1970, 1, 1)
_FIXED_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])([01]?[0-9])(?::?([0-5][0-9]))?", re.IGNORECASE)
_QUARTER = HOUR // 4  # Clocks change only at whole quarters of an hour.
# Seconds since 1970, from the year 100 to 9900: safely inside what Python's dates can hold.
_EARLIEST = -5.9e10
_LATEST = 2.5e11


@dataclass(frozen=True)
class Clock:
    """`kind` says what `start`, the clock's seconds at t = 0, counts from.

    - "utc": 1970 in UTC. The clock is shown in `zone`.
    - "local": 1970, in a zone that is not known.
    - "day": midnight, as the log has no dates.
    - "unsure day": midnight, as the log's one date can be read in several orders.
    """

    start: float
    kind: Literal["utc", "local", "day", "unsure day"]
    zone: str = "UTC"

    def later(self, seconds: float) -> "Clock":
        """The same clock, for a t = 0 that is so much later."""
        return Clock(self.start + float(seconds), self.kind, self.zone)

    def seconds_after(self, other: "Clock") -> float | None:
        """How much later this clock's t = 0 is than the other's; None if they cannot be compared."""
        if self.kind != other.kind or self.kind == "unsure day":
            return None
        gap = self.start - other.start
        if self.kind == "day":
            # Two logs of one test begin within half a day of each other, on whichever side of midnight.
            gap = (gap + DAY / 2) % DAY - DAY / 2
        return round(gap, 6)  # a double holds a date to no better than a microsecond

    def texts(self, times: np.ndarray) -> list[str]:
        """What the clock showed at these times, in ISO 8601, with as many decimals as any of them needs."""
        seconds = np.clip(self.start + np.asarray(times, float), _EARLIEST, _LATEST)
        zone = zone_named(self.zone) if self.kind == "utc" else None
        offsets = _offsets_at(seconds, zone) if zone else np.zeros(len(seconds), int)
        micro = np.rint((seconds + offsets) * 1e6).astype(np.int64)
        precision: Literal["s", "ms", "us"] = "us"
        if not (micro % 1000).any():
            precision = "ms" if (micro % 1_000_000).any() else "s"
        texts: list[str] = np.datetime_as_string(micro.astype("datetime64[us]"), precision).tolist()
        if self.kind in ("day", "unsure day"):
            return [text.partition("T")[2] for text in texts]
        if not zone:
            return texts
        suffixes = {offset: offset_text(offset) for offset in np.unique(offsets).tolist()}
        return [text + suffixes[offset] for text, offset in zip(texts, offsets.tolist(), strict=True)]


def offset_text(seconds: int) -> str:
    """Such as "+01:00"."""
    hours, minutes = divmod(abs(seconds) // 60, 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"


def zone_named(name: str) -> datetime.tzinfo | None:
    """The zone for a name such as "Europe/Berlin", "UTC" or "+01:00"; None if there is none."""
    if name.upper() in ("UTC", "GMT", "Z"):
        return datetime.UTC
    fixed = _FIXED_OFFSET.fullmatch(name)
    if fixed:
        offset = datetime.timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return datetime.timezone(-offset if fixed[1] == "-" else offset)
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _quarters(seconds: np.ndarray) -> tuple[list[datetime.datetime], np.ndarray]:
    """The distinct quarters of an hour among these times, and which one each is in."""
    numbers, which = np.unique(np.clip(seconds, _EARLIEST, _LATEST) // _QUARTER, return_inverse=True)
    return [_EPOCH + datetime.timedelta(seconds=number * _QUARTER) for number in numbers.tolist()], which


def _ahead(moment: datetime.datetime) -> int:
    return int((moment.utcoffset() or datetime.timedelta()).total_seconds())


def _offsets_at(utc: np.ndarray, zone: datetime.tzinfo) -> np.ndarray:
    quarters, which = _quarters(utc)
    return np.array([_ahead(quarter.replace(tzinfo=datetime.UTC).astimezone(zone)) for quarter in quarters], int)[which]


def local_offsets(local: np.ndarray, zone: datetime.tzinfo) -> np.ndarray:
    """The seconds by which each row's local time, given in seconds since 1970, is ahead of UTC."""
    quarters, which = _quarters(local)
    # The two differ only in the hour at which the clocks change.
    before = np.array([_ahead(quarter.replace(tzinfo=zone)) for quarter in quarters])[which]
    after = np.array([_ahead(quarter.replace(tzinfo=zone, fold=1)) for quarter in quarters])[which]
    remedy = 'If the logger ignores summer time, give `time_zone` as a fixed offset such as "+01:00".'
    is_skipped = after > before
    if is_skipped.any():
        raise CellError(int(is_skipped.argmax()), f"lies in the hour that the clocks skip in {zone}. {remedy}")
    repeated = np.flatnonzero(after < before)
    offsets = before.copy()
    for rows in np.split(repeated, np.flatnonzero(np.diff(repeated) > 1) + 1) if len(repeated) else []:
        second_pass = _second_pass(local, rows)
        if second_pass is None:
            raise CellError(int(rows[0]), f"lies in the hour that {zone} repeats, and the log does not. {remedy}")
        offsets[second_pass] = after[second_pass]
    return offsets


def _second_pass(local: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """Which of the rows in a repeated hour come after the clocks went back; None if that cannot be told."""
    steps = np.diff(local[rows])
    if (steps < 0).any():
        return rows[np.argmax(steps < 0) + 1 :]
    if len(rows) == 2 and steps[0] == 0:  # an hourly log
        return rows[1:]
    if rows[-1] == len(local) - 1:
        return rows[:0]
    if rows[0] == 0:
        return rows
    # A log with longer steps than an hour has only one row here. Choose the pass that keeps its steps even.
    step_in = local[rows[0]] - local[rows[0] - 1]
    step_out = local[rows[-1] + 1] - local[rows[-1]]
    if len(rows) > 1 or max(step_in, step_out) <= HOUR:
        return None
    return rows if step_in < step_out else rows[:0]
