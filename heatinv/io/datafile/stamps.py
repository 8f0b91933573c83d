"""From dates and clock times to seconds since the first row.

Cells are grouped by shape, the cell with every digit as 0. Each shape is matched once, and its fields are then
cut from all of its cells at a stroke, which keeps a million timestamps quick.
"""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from heatinv.io.datafile.numbers import CellError

DATE_ORDERS = ("ymd", "dmy", "mdy")
DAY = 86400

_ZEROS = str.maketrans("123456789", "0" * 9)
_MONTHS = (
    *("jan|jän|ene|gen", "feb|f[eé]v", "mar|mär|mrz", "apr|avr|abr", "ma[yig]", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ckt]t", "nov", "de[czs]|déc|dic"),
)
_NAME = rf"(?:{'|'.join(_MONTHS)})[^\W\d]{{0,6}}"
_DATES = (
    r"(?P<a>0000|00?)[-/.年] ?(?P<b>00?)[-/.月] ?(?P<c>0000|00?)[.日]?",
    rf"(?P<a>0000|00?)[-/. ]{{0,2}}(?P<b>{_NAME})[-/., ]{{0,2}}(?P<c>0000|00?)",
    rf"(?P<a>{_NAME})[-/. ]{{1,2}}(?P<b>00?)(?:st|nd|rd|th)?[-/, ]{{1,2}}(?P<c>0000|00)",
)
_CLOCK = (
    r"(?P<h>0{1,6}):(?P<m>00?)(?::(?P<s>00?))?(?:(?:[.,]|:(?=000(?!0)))(?P<f>0+))?"
    r"\s*(?:(?P<half>[ap])\.? ?m\.?)?\s*(?P<zone>z|utc|gmt|[a-z]{1,3}t)?\s*(?:(?P<sign>[-+])(?P<zh>00?):?(?P<zm>00)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        *(rf"{_WEEKDAY}{date}(?:(?:,?\s+|[t_-]){_CLOCK})?" for date in _DATES),
        rf"(?:(?P<days>0{{1,5}}) ?(?:days?,?|d) ?)?{_CLOCK}",
        r"(?P<a>0000)(?P<b>00)(?P<c>00)[t_ -](?P<h>00):?(?P<m>00):?(?P<s>00)(?:\.(?P<f>0+))?z?",
    )
]
_NUMERIC = ("a", "b", "c", "days", "h", "m", "s", "zh", "zm")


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
        first = self.codes[0]
        digit = (first >= 48) & (first <= 57)
        low, spread = np.where(digit, 48, first).astype(np.uint8), np.where(digit, 9, 0).astype(np.uint8)
        # Unsigned, so that a code below the lowest allowed wraps round to a large one.
        low, spread = np.tile(low, 4096), np.tile(spread, 4096)
        parts = np.split(self.codes.ravel(), range(len(low), self.codes.size, len(low)))
        within = all((part - low[: len(part)] <= spread[: len(part)]).all() for part in parts)
        return bool(first[-1] == 0 and first[-2] != 0 and within)


@lru_cache(maxsize=4096)
def _match(shape: str) -> re.Match[str] | None:
    return next((match for form in _FORMS if (match := form.fullmatch(shape))), None)


def stamp_kind(cell: str) -> str | None:
    """Which of "date", "clock" and "both" the cell is, if any."""
    match = _match(cell.translate(_ZEROS)) if len(cell) < 80 else None
    if match is None:
        return None
    return "clock" if "a" not in match.groupdict() else "both" if match["h"] else "date"


def _integers(codes: np.ndarray, start: int, end: int) -> np.ndarray:
    total = (codes[:, start] - 48).astype(np.int64)
    for place in range(start + 1, end):
        total *= 10
        total += codes[:, place] - 48
    return total


def _shapes(cells: Sequence[str]) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """Each shape, with its rows and their characters as a matrix of codes."""
    if isinstance(cells, EvenStamps):
        return [(cells[0].translate(_ZEROS), np.arange(len(cells)), cells.codes)]
    joined = "\n".join(cells) + "\n"
    shapes = joined.translate(_ZEROS)
    codes = np.frombuffer(joined.encode("ascii", errors="replace"), dtype=np.uint8)
    starts = np.concatenate([[0], np.flatnonzero(codes == 10) + 1])
    groups: dict[str, list[int]] = {}
    for row, shape in enumerate(shapes.split("\n")[:-1]):
        groups.setdefault(shape, []).append(row)
    windows = np.lib.stride_tricks.sliding_window_view
    return [(shape, np.array(rows), windows(codes, len(shape) + 1)[starts[rows]]) for shape, rows in groups.items()]


def _refuse(bad: np.ndarray, rows: np.ndarray, reason: str) -> None:
    if bad.any():
        raise CellError(int(rows[bad.argmax()]), reason)


def parse_stamps(cells: Sequence[str], date_order: str | None, leading: str | None) -> np.ndarray:
    """Seconds since the first cell. `leading` is the unit of the first field of a clock such as 12:30."""
    count = len(cells)
    whole, fraction = np.zeros(count, dtype=np.int64), np.zeros(count)
    dates = {order: np.zeros(count, dtype=np.int64) for order in ((date_order,) if date_order else DATE_ORDERS)}
    dated = stamp_kind(cells[0]) != "clock"
    zones = set()
    failures: dict[str, int] = {}
    for shape, rows, codes in _shapes(cells):
        first = int(rows[0])
        match = _match(shape)
        if match is None or ("a" in match.groupdict()) != dated:
            raise CellError(first, "is not a time like those of the other rows. Correct or delete the row.")
        text = {name: found for name, found in match.groupdict().items() if found}
        field = {name: _integers(codes, *match.span(name)) for name in _NUMERIC if text.get(name, "").isdigit()}
        if "h" in text:
            whole[rows] = _clock(text, field, rows, leading)
            # An offset is allowed for; a zone's name says nothing that can be relied on, unless it is UTC.
            zone = text.get("zone", "").lower()
            zones.add("utc" if "sign" in text or zone in ("z", "gmt") else zone)
            if len(zones) > 1:
                raise CellError(first, "is in another time zone than the rows above. Export the times in UTC.")
        if "f" in text:
            digits = min(len(text["f"]), 15)
            fraction[rows] = _integers(codes, match.start("f"), match.start("f") + digits) / 10**digits
        if not dated:
            continue
        # The date is worked out only where it changes.
        date = {name: field[name] for name in "abc" if name in field}
        new = np.flatnonzero(np.append(True, np.any([part[1:] != part[:-1] for part in date.values()], axis=0)))
        for order in dates:
            days, valid = _days(text, {name: part[new] for name, part in date.items()}, order)
            if valid.all():
                dates[order][rows] = np.repeat(days, np.diff(new, append=len(rows)))
            else:
                failures[order] = min(failures.get(order, count), int(rows[new[valid.argmin()]]))
    if len(failures) == len(dates):
        # The order that holds out longest is the file's own.
        raise CellError(max(failures.values()), "is not a date in the order of the others. Correct it or `date_order`.")
    dates = {order: days for order, days in dates.items() if order not in failures}
    clock = (whole - whole[0]) + (fraction - fraction[0])
    return np.round(_settle(dates, clock) if dated else _past_midnight(clock, whole), 9)


def _clock(text: dict[str, str], field: dict[str, np.ndarray], rows: np.ndarray, leading: str | None) -> np.ndarray:
    hours, minutes, seconds = field["h"], field["m"], field.get("s", np.zeros_like(field["h"]))
    of_day = "a" in text or "half" in text
    _refuse((minutes > 59) | (seconds > 60) | (of_day & (hours > 24)), rows, "is not a clock time. Correct the cell.")
    if "s" not in text and not of_day:
        if "f" in text or leading == "min":
            return hours * 60 + minutes
        if leading != "h":
            remedy = 'Set `time_unit` to "h" for the former or "min" for the latter.'
            raise CellError(int(rows[0]), f"may be hours:minutes or minutes:seconds. {remedy}")
    if "half" in text:
        hours = np.where(hours > 12, hours, hours % 12 + 12 * (text["half"] in "pP"))
    offset = (field.get("zh", 0) * 3600 + field.get("zm", 0) * 60) * (-1 if text.get("sign") == "-" else 1)
    return field.get("days", 0) * DAY + hours * 3600 + minutes * 60 + seconds - offset


def _days(text: dict[str, str], field: dict[str, np.ndarray], order: str) -> tuple[np.ndarray, np.ndarray]:
    """Days since 1970 with the fields taken in this order, and where that gives a date at all."""
    y, m, d = ("abc"[order.index(part)] for part in "ymd")
    if y not in field or d not in field or len(text[y]) == 1 or len(text[d]) == 4 or text[m] == "0000":
        nothing = np.zeros_like(field["c"])
        return nothing, nothing.astype(bool)
    year = field[y] if len(text[y]) == 4 else field[y] + np.where(field[y] < 70, 2000, 1900)
    if m in field:
        month = field[m]
    else:
        month = np.full_like(year, next(n for n, name in enumerate(_MONTHS, 1) if re.match(name, text[m], re.I)))
    months = (year - 1970) * 12 + month - 1
    starts = np.arange(months.min(), months.max() + 2).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    index = months - months.min()
    days = starts[index] + field[d] - 1
    return days, (month >= 1) & (month <= 12) & (field[d] >= 1) & (days < starts[index + 1])


def _settle(dates: dict[str, np.ndarray], clock: np.ndarray) -> np.ndarray:
    """The times under the one date order that makes sense of them, or under any if they all agree."""
    times = {order: (days - days[0]) * DAY + clock for order, days in dates.items()}
    first = next(iter(times))
    if len(times) == 1:
        return times[first]
    steps = {order: np.diff(values) for order, values in times.items()}
    same_day = np.diff(dates[first]) == 0
    longest = np.abs(steps[first][same_day]).max(initial=0)
    # A log that runs through midnight at its usual pace did not skip a month there.
    steady = [order for order in times if np.abs(steps[order]).max(initial=0) <= 3 * longest]
    likely = steady or [order for order in times if (steps[order] >= 0).all()] or [first]
    for order in likely[1:]:
        choices = " or ".join(f'"{order}"' for order in likely)
        reason = f"can be read in several orders of day, month and year. Set `date_order` to {choices}."
        _refuse(times[order] != times[likely[0]], np.arange(len(clock)), reason)
    return times[likely[0]]


def _past_midnight(clock: np.ndarray, whole: np.ndarray) -> np.ndarray:
    steps = np.diff(clock)
    # Any step back could be a later day; believe it only where the step this implies is an ordinary one.
    longest = min(max(3600, 3 * steps.max(initial=0)), DAY / 2)
    wraps = (steps + DAY <= longest) & (whole[:-1] <= DAY)
    return clock + DAY * np.concatenate([[0], np.cumsum(wraps)])
