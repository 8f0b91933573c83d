"""What the lines above the readings say of units and of the rate."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from heatinv.io.datafile import units
from heatinv.io.datafile.rows import Row

UNIT_WORD = re.compile(r"unit[séà]*|einheit(?:en)?|unidade?s?|единиц\w*|単位|单位|\bscale\b")
_BETWEEN_PIECES = re.compile(r"=|(?<![0-9]):|:(?![0-9])|;|, ")
_NUMBER = r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:e[-+]?[0-9]{1,2})?"
# A key and its value with only a blank between them: "Interval 5 s", "Unit °F".
_SPACED_PAIR = re.compile(rf"([^0-9]+) ({_NUMBER} ?[^0-9]*)|(.*units?) ((?:deg\w* )?\S+)")
_QUANTITY = re.compile(rf"({_NUMBER}) ?([^0-9]*)")
_DURATION = re.compile(r"([0-9]{1,3}):([0-9]{2}):([0-9]{2}(?:\.[0-9]+)?)")
_LONGEST_PIECE = 200  # characters; more is prose, and slow to match

_OF_SAMPLES = r"(?:sampl(?:e|es|ing)|scan|frame|log(?:ging)?|record(?:ing)?|acquisition|data|storage|meas\w*|time) ?"
_RATE_KEY = re.compile(
    rf"{_OF_SAMPLES}(?:rate|freq(?:uency)?)|rate|fs|fps|abtastrate|abtastfrequenz|messrate|samples per second"
)
_INTERVAL_KEY = re.compile(
    rf"(?:{_OF_SAMPLES})?(?:interval+[eo]?|increment)|{_OF_SAMPLES}(?:period|step)|sampl(?:e time|ing)|dt|delta ?t"
    r"|[xt] ?inc\w*|\w+intervall|интервал"
)
_SCOPE_KEY = re.compile(r"increment|[xt] ?inc\w*")  # Oscilloscopes give these in seconds, and do not say so.
_START_KEY = re.compile(r"start|t0|x ?zero|x ?origin")
_HERTZ = re.compile(r"(k?)(?:hz|гц|fps|(?:sa?|samples?|frames?|1)? ?/ ?s(?:ec)?|sps)")
_DEGREES = re.compile(r"(?<![/·*])(?:°|\bdeg(?:rees?)?)\s?[cf](?![\w/])|fahrenheit|celsius|kelvin|[(\[][cfk][)\]]")
# A word that neither follows a number nor ends a quotient, as in "5 min" and "K/min".
_LONE_WORD = re.compile(r"(?<![\w/])(?<![0-9] )[^\W0-9]{2,}|(?<=[(\[])h(?=[)\]])")


class Setting(NamedTuple):
    line: int
    key: str  # folded, as are the next two
    value: str
    after: str  # what follows the value, which may be its unit
    written: str  # the value in its own letter case, which tells MW from mW


class Mention(NamedTuple):
    line: int
    unit: str


def place_of(line: int) -> str:
    """An installed reader's settings stand on no line."""
    return f"line {line}" if line else "a setting of the file"


class Pace(NamedTuple):
    """A line that gives the interval between rows."""

    line: int
    seconds: float
    is_sure: bool  # false if the line gives no unit, so that the seconds are a guess
    start: float | None  # the time of sample 0, if the line gives that too


def settings_in(rows: Sequence[Row]) -> Iterator[Setting]:
    """Each piece of each line as a key, with the pieces after it. A line may hold several settings."""
    for line, cells in rows:
        pieces = [*_pieces(cells), "", ""]
        text = " ".join(cells)
        lower_case = text.lower()
        for key, value, after in zip(pieces, pieces[1:], pieces[2:], strict=False):
            if value:
                place = lower_case.rfind(value) if len(lower_case) == len(text) else -1
                written = text[place : place + len(value)] if place >= 0 else value
                yield Setting(line, key.replace("_", " "), value, after, written)


def _pieces(cells: list[str]) -> Iterator[str]:
    for cell in cells:
        for piece in _BETWEEN_PIECES.split(units.fold(cell)):
            piece = piece.strip(' #%"').removeprefix("//").strip()[:_LONGEST_PIECE]
            pair = _SPACED_PAIR.fullmatch(piece)
            yield from filter(None, pair.groups() if pair and not units.is_unit(piece) else [piece])


def temperature_mentions(rows: Sequence[Row]) -> list[Mention]:
    """Every unit of temperature that the lines name, whatever they say of it."""
    found = [(row.line, word) for row in rows for word in _DEGREES.findall(units.fold(" ".join(row.cells)))]
    found += [(setting.line, setting.value) for setting in settings_in(rows) if UNIT_WORD.search(setting.key)]
    spelt = [(line, units.temperature_unit(word)) for line, word in found]
    return sorted({Mention(line, unit) for line, unit in spelt if unit})


def time_mention(rows: Sequence[Row]) -> Mention | None:
    """The first unit of time other than seconds that a line names as a unit, or in the same breath as the time."""
    for line, cells in rows:
        text = units.fold(" ".join(cells)).replace("_", " ")
        if not (units.mentions_time(text) or UNIT_WORD.search(text) or all(map(units.is_unit, filter(None, cells)))):
            continue
        for unit in map(units.time_unit, _LONE_WORD.findall(text)):
            if unit not in (None, "s"):
                return Mention(line, str(unit))
    return None


def paces_in(rows: Sequence[Row]) -> list[Pace]:
    """The lines that give a rate or an interval."""
    settings = list(settings_in(rows))
    starts = {
        setting.line: _number(setting.value)
        for setting in settings
        if _START_KEY.fullmatch(setting.key) and re.fullmatch(_NUMBER, setting.value)
    }
    paces = []
    for setting in settings:
        interval = _interval(setting)
        if interval and interval[0] > 0:
            paces.append(Pace(setting.line, *interval, starts.get(setting.line)))
    return paces


def _interval(setting: Setting) -> tuple[float, bool] | None:
    """The seconds between rows, and whether their unit is certain."""
    key, suffix = units.split_unit(setting.key)
    is_rate = bool(_RATE_KEY.fullmatch(key))
    if not is_rate and not _INTERVAL_KEY.fullmatch(key):
        return None
    duration = _DURATION.fullmatch(setting.value)
    if duration:
        hours, minutes, seconds = map(float, duration.groups())
        return 3600 * hours + 60 * minutes + seconds, True
    quantity = _QUANTITY.fullmatch(setting.value)
    number = _number(quantity[1]) if quantity else 0
    if not quantity or not 0 < number < float("inf"):
        return None
    # "1,000 Hz" may be one or a thousand.
    is_plain = not re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", quantity[1])
    labels = [quantity[2], *units.bracketed(setting.key), suffix]
    for label in [*labels, setting.after]:
        hertz = _HERTZ.fullmatch(label.strip("()[] "))
        unit = units.time_unit(label)
        if hertz:
            return 1 / (number * (1000 if hertz[1] else 1)), is_plain
        if unit:
            return number * units.SECONDS[unit], is_plain
    if any(labels) or units.is_unit(setting.after):  # such as a rate of 10 K/min
        return None
    if is_rate:
        return 1 / number, is_plain and key in ("fps", "samples per second")
    return number, is_plain and bool(_SCOPE_KEY.fullmatch(key))


def _number(text: str) -> float:
    return float(text.replace(",", "."))
