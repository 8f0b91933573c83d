"""The units that a file states, in a column's name or in a row of their own."""

import re
import unicodedata
from collections.abc import Sequence

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

# Kelvin = factor × reading + offset.
_KELVIN = {"degC": (1.0, 273.15), "K": (1.0, 0.0), "degF": (5 / 9, 459.67 * 5 / 9)}
# The spellings of each unit, after `fold`.
_TIME = {
    "ns": r"ns|nsecs?|nanoseconds?",
    "us": r"[uμ]s|[uμ]secs?|micros|microseconds?",
    "ms": r"ms|msecs?|millis|millise[ck]\w*|мс|毫秒",
    "s": r"s|se[ckg]s?|seconde?s?|sekunden?|segundos?|secondi|с|сек|秒",
    "min": r"mins?|minut(?:es?|en|os?|i)|мин|分|分钟",
    "h": r"h|hrs?|hours?|std|stunden?|heures?|horas?|ч|час|小时",
    "d": r"d|days?|tage?|jours?|d[ií]as?|сут|天",
}
# A degree sign that has been through the wrong code page is still one. "С" and "К" are also Cyrillic.
_DEGREE = r"(?:deg(?:rees?)?|gra[dw]|â?[°o˚øº¡\ufffd?*]|)[ ._]*"
_TEMPERATURE = {
    "degC": _DEGREE + r"(?:c|с|celsius|centigrade)",
    "degF": _DEGREE + r"(?:f|fahrenheit)",
    "K": _DEGREE + r"(?:k|к|kelvins?)",
}
# Whatever else may stand in a row of units.
_OTHER_UNIT = re.compile(
    r"[mμuk]?(?:v|a|w|j|pa|n|g|m|hz|ohms?)|volts?|[mh]pa|m?bar|psi|cm|rpm|%|-|units?:?|utc"
    r"|ts|rn|avg|smp|max|tot|tmn|tmx"  # Campbell's words for a timestamp, a record number and how a value was formed
    r"|[\w°μ]{1,5}(?:/[\w^()·*. -]{1,8})+"  # a quotient, such as W/m^2
    r"|[(\[].*[)\]]"  # anything in brackets
    r"|[ymdhs]{1,4}(?:[-/:. ][ymdhs]{1,4})+"  # the form of a time, such as hh:mm:ss
)
_TIME_NAME = re.compile(
    r"(?<![^\W_])(?:(?:run|date|test)?time(?:stamp)?|\w*zeit|temps|tiempo|tempo|tijd|tid|czas|čas|aika|zaman|время"
    r"|χρόνοσ|date|datum|elapsed|epoch|unix|x_value)(?![^\W_])|时间|時間|時刻|시간"
)
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
# A name and what may be its unit: "T, °C", "T/K", "T in K", "T_degF", "T°C".
_STEM_AND_SUFFIX = re.compile(r"(.+?)(?:\s*[,/]\s*|\s+in\s+|[\s_.-]+|(?=°))((?:deg(?:rees?)?[ _]?|°\s?)?[^\s,/_.-]+)")
# Degrees anywhere in a name, but not as a part of a unit such as W/°C.
_DEGREES_WITHIN = re.compile(r"(?<![/·*])(?:°|deg)\s?[cfkс](?![\w/])")


def fold(name: str) -> str:
    """`name` without differences of letter case, Unicode form and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name.replace("˚", "°")).casefold().split())


def _lookup(label: str, patterns: dict[str, str]) -> str | None:
    label = fold(label).strip("()[]{} .")
    return next((unit for unit, pattern in patterns.items() if re.fullmatch(pattern, label)), None)


def time_unit(label: str) -> str | None:
    """The key of SECONDS that this label spells, if any."""
    return _lookup(label, _TIME)


def temperature_unit(label: str) -> str | None:
    """Which of "degC", "degF" and "K" this label spells, if any."""
    return _lookup(label, _TEMPERATURE)


def temperature_conversion(unit: str, target: str) -> tuple[float, float]:
    """The factor and the offset that take a reading in `unit` to a case's `target`, which is "degC" or "K"."""
    factor, offset = _KELVIN[unit]
    return factor, offset - _KELVIN[target][1]


def is_unit(label: str) -> bool:
    return bool(time_unit(label) or temperature_unit(label) or _OTHER_UNIT.fullmatch(fold(label)))


def bracketed(name: str) -> list[str]:
    """What stands in each pair of brackets, folded."""
    return _BRACKETS.findall(fold(name))


def without_brackets(name: str) -> str:
    return " ".join(_BRACKETS.sub(" ", fold(name)).split())


def split_unit(name: str) -> tuple[str, str]:
    """The folded name without its unit suffix, and that suffix where it is not in brackets."""
    bare = without_brackets(name)
    match = _STEM_AND_SUFFIX.fullmatch(bare)
    if match and is_unit(match[2]):
        return match[1], match[2]
    return bare, ""


def says_time(name: str, labels: Sequence[str] = ()) -> bool:
    """Whether a column of this name holds times. "t" does, and "T" only with a unit of time."""
    stem, suffix = split_unit(name)
    if stem == "t":
        has_time_unit = any(map(time_unit, [suffix, *labels, *bracketed(name)]))
        return has_time_unit or name.startswith("t")
    if _TIME_NAME.search(stem):
        return True
    # A unit alone, such as "Seconds". But "h", "d" and "min" are as likely a coefficient, a depth and a minimum.
    return time_unit(stem) is not None and stem not in ("h", "d", "min")


def stated_temperature_unit(name: str, labels: list[str]) -> str | None:
    """The unit of temperature that a column's name or its rows of units state, if any."""
    for label in [*labels, *bracketed(name)]:
        # "TC1 (K)" and "Probe (C)" are units, but "Temp (Type K)" is not.
        unit = temperature_unit(label)
        if unit:
            return unit
    bare = without_brackets(name)
    stem, suffix = split_unit(name)
    if len(suffix) == 1 and not _letter_is_unit(bare, stem, suffix):
        return None
    if suffix:
        return temperature_unit(suffix)
    degrees = _DEGREES_WITHIN.search(bare)
    if degrees:
        return temperature_unit(degrees[0])
    # The whole name may be a unit, such as "Celsius", but a column "C" is only the third.
    return temperature_unit(bare) if len(bare) > 1 else None


def _letter_is_unit(name: str, stem: str, letter: str) -> bool:
    """A name's last letter may also be a label ("Sensor C") or a thermocouple's type ("Type K", "TC_K")."""
    if re.search(r"type?$", stem):
        return False
    is_set_off = re.search(r"(?:[,/]| in)\s*.$", name)  # "Wall/K", "Wall in C"
    ends_longer_unit = re.search(r"\b[km]?[wj]\b|m[23]", stem)  # "W/m2/K"
    if is_set_off and not ends_longer_unit:
        return True
    # Otherwise the stem must name a temperature, and more plainly before K, which is also the commonest type.
    names_temperature = r"temp|t(?:$|[\W_\d])" if letter == "k" else r"t|.*temp"
    return re.match(names_temperature, stem) is not None
