"""The forms that a date or a clock time may have.

They are written for a cell's shape, which is the cell with every digit as 0: "14.03.24" has the shape "00.00.00".
"""

import re
from functools import cache, lru_cache

_ZEROS = str.maketrans("123456789", "0" * 9)
# How each month's name begins in English, German, French, Spanish, Italian and Portuguese.
_MONTHS = (
    *("jan|jän|ene|gen", "feb|f[eé]v", "mar|mär|mrz", "apr|avr|abr", "ma[yig]", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ckt]t", "nov", "de[czs]|déc|dic"),
)
_MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d]{{0,6}}"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
# The groups a, b and c are a date's fields as they stand; which is the year, the month and the day is settled later.
_DATES = (
    r"(?P<a>0000|00?)[-/.年] ?(?P<b>00?)[-/.月] ?(?P<c>0000|00?)[.日]?",  # 2024-03-14, 14.03.24
    rf"(?P<a>0000|00?)[-/. ]{{0,2}}(?P<b>{_MONTH})[-/., ]{{0,2}}(?P<c>0000|00?)",  # 14-Mar-2024
    rf"(?P<a>{_MONTH})[-/. ]{{1,2}}(?P<b>00?)(?:st|nd|rd|th)?[-/, ]{{1,2}}(?P<c>0000|00)",  # Mar 14th, 2024
)
# Before and after noon in English, Czech, German, Hungarian, Greek, Chinese, Japanese and Korean.
_MORNING = r"a\.? ?m\.?|dop\.|vorm\.|de\.|π\.?μ\.?|上午|午前|오전"
_AFTERNOON = r"p\.? ?m\.?|odp\.|nachm\.|du\.|μ\.?μ\.?|下午|午後|오후"
_HALF = f"{_MORNING}|{_AFTERNOON}"
_ZONE = r"\s*(?P<zone>z|utc|gmt|mes?z|[a-z]{1,3}t)?\s*(?:(?P<sign>[-+])(?P<zone_hours>00?):?(?P<zone_minutes>00)?)?"
_CLOCK = (
    rf"(?:(?P<early_half>{_HALF}) ?)?"
    r"(?P<hour>0{1,6}):(?P<minute>00?)(?::(?P<second>00?))?"
    r"(?:(?:[.,]|:(?=000(?!0)))(?P<fraction>0+))?"  # Some loggers put a colon before the milliseconds.
    rf"\s*(?P<half>{_HALF})?(?:uhr)?{_ZONE}"
)
# Without colons, as in a file's name: 09-30-00, 09.30.00, 09h30m00s. Only a date in front shows that it is a clock.
_COLONLESS = r"(?P<hour>00?)[-._h時时](?P<minute>00)[-._m分](?P<second>00)(?:[-._,](?P<fraction>0+))?[s秒z]?"
_DURATION = rf"(?:(?P<days>0{{1,5}}) ?(?:days?,?|d) ?)?{_CLOCK}"  # 09:30:00, 2 days 09:30:00
_COMPACT = (  # 20240314T093000
    r"(?P<a>0000)(?P<b>00)(?P<c>00)[t_ -](?P<hour>00):?(?P<minute>00):?(?P<second>00)(?:\.(?P<fraction>0+))?z?"
)
_CTIME = rf"{_WEEKDAY}(?P<a>{_MONTH}) +(?P<b>00?) {_CLOCK} (?P<c>0000)"  # Thu Mar 14 09:30:00 2024
_GAP = r"(?:[,;]?\s+|\s+-\s+|[t_,;@/-])"  # between a date and a clock
_SOURCES = (
    *(rf"{_WEEKDAY}{date}(?:{_GAP}{_CLOCK})?" for date in _DATES),
    _DURATION,
    _COMPACT,
    *(rf"{date}{_GAP}{_COLONLESS}" for date in _DATES[:2]),
    *(rf"{_CLOCK}[,;]?\s+{_WEEKDAY}{date}" for date in _DATES),
    rf"(?P<a>0000)[:_](?P<b>00)[:_](?P<c>00){_GAP}{_CLOCK}",
    rf"(?P<a>0000)_(?P<b>00)_(?P<c>00){_GAP}{_COLONLESS}",
    _CTIME,
)
_TOO_LONG = 80  # characters; no timestamp has so many, and a long note is not worth matching
_FEWEST_DIGITS = 2
_MARKS = re.compile(r"[^0].*[^0]|[^0.,]")  # Every form has these, and a plain number has not.


def shape_of(text: str) -> str:
    return text.translate(_ZEROS)


@lru_cache(maxsize=4096)
def match_shape(shape: str) -> re.Match[str] | None:
    """The fields of the first form that fits."""
    if shape.count("0") < _FEWEST_DIGITS or len(shape) >= _TOO_LONG or not _MARKS.search(shape):
        return None
    matches = (_compiled(source).fullmatch(shape) for source in _SOURCES)
    return next(filter(None, matches), None)


@cache
def _compiled(source: str) -> re.Pattern[str]:
    """On demand, as compiling every form would slow each start."""
    return re.compile(source, re.IGNORECASE)


def is_half_of_day(cell: str) -> bool:
    """Whether a cell is "AM", "PM" or the like."""
    return _compiled(_HALF).fullmatch(cell) is not None


def is_afternoon(half: str) -> bool:
    return _compiled(_AFTERNOON).fullmatch(half) is not None


def has_date(match: re.Match[str]) -> bool:
    return "a" in match.groupdict()


def stamp_kind(cell: str) -> str | None:
    """Which of "date", "clock" and "both" the cell is, if any."""
    match = match_shape(shape_of(cell)) if len(cell) < _TOO_LONG else None
    if match is None:
        return None
    if not has_date(match):
        return "clock"
    return "both" if match["hour"] else "date"


def month_number(name: str) -> int:
    """From 1 to 12, for a name that one of the forms has matched."""
    return next(number for number, beginning in enumerate(_MONTHS, 1) if re.match(beginning, name, re.IGNORECASE))
