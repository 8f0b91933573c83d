"""A workbook's times as they are stored: days, as plain numbers.

The library rounds them to milliseconds, and makes a date in 1900 of a clock that has passed 24 hours.
"""

import datetime
import io
import zipfile
from collections.abc import Sequence

from heatinv.io.datafile.clock import DAY

type Values = Sequence[Sequence[object]]  # a sheet's rows

_TIMES = (datetime.date, datetime.time, datetime.timedelta)
_STYLES = "xl/styles.xml"  # alone tells a date from a number
_LONGEST_CLOCK = 1000  # days; a larger number is a date
_DAY_ZERO = datetime.datetime(1899, 12, 31)  # for the first 59 days, after which spreadsheets count a 29 February
_LAST_SURE_DAY = 59
# Spreadsheets keep 15 digits, which is 10 µs of a date. Times this near to whole milliseconds were meant as such.
_DATE_DECIMALS = 5
_NEAR_MILLISECONDS = 5e-5


def has_times(values: Values) -> bool:
    return any(isinstance(value, _TIMES) for row in values for value in row)


def without_styles(data: bytes) -> bytes | None:
    """An xlsx file in which every time is a plain number; None if this is another format."""
    packed = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(packed, "w") as copy:
        if _STYLES not in archive.namelist():
            return None
        for name in dict.fromkeys(archive.namelist()):
            if name != _STYLES:
                copy.writestr(name, archive.read(name))
    return packed.getvalue()


def with_exact_times(values: Values, serials: Values | None) -> Values:
    """`serials` is the same sheet without styles, where the format allows that."""
    rows = [list(row) for row in values]
    times = {}
    for index, row in enumerate(rows):
        for place, value in enumerate(row):
            if isinstance(value, _TIMES):
                times[index, place] = serials[index][place] if serials else _early_days(value)
    stored = {key: days for key, days in times.items() if isinstance(days, int | float) and days >= 0}
    is_finer = any(abs(_beyond_milliseconds(days)) > _NEAR_MILLISECONDS for days in stored.values())
    for (index, place), days in stored.items():
        value = rows[index][place]
        if days < _LONGEST_CLOCK:
            rows[index][place] = _clock_text(round(days * DAY, 6 if is_finer else 3))
        elif is_finer and isinstance(value, datetime.datetime):
            seconds = round(days % 1 * DAY, _DATE_DECIMALS)
            # Rounding may have carried the library's value over midnight.
            midday = value + datetime.timedelta(seconds=DAY / 2 - seconds)
            midnight = datetime.datetime.combine(midday, datetime.time())
            rows[index][place] = midnight + datetime.timedelta(seconds=seconds)
    return rows


def _early_days(value: object) -> float | None:
    """The number behind a date in the first weeks of 1900, which is a clock that has passed 24 hours."""
    if not isinstance(value, datetime.date):
        return None
    moment = value if isinstance(value, datetime.datetime) else datetime.datetime.combine(value, datetime.time())
    days = (moment - _DAY_ZERO) / datetime.timedelta(days=1)
    return days if days < _LAST_SURE_DAY + 1 else None


def _beyond_milliseconds(days: float) -> float:
    seconds = days % 1 * DAY
    return seconds - round(seconds, 3)


def _clock_text(seconds: float) -> str:
    whole, micro = divmod(round(seconds * 1e6), 1_000_000)
    minutes, second = divmod(whole, 60)
    hour, minute = divmod(minutes, 60)
    return f"{hour:02}:{minute:02}:{second:02}" + (f".{micro:06}" if micro else "")
