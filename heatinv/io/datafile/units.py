"""The units that a file states, in a column's name or in a row of their own."""

import re
import unicodedata
from collections.abc import Sequence

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}

OVERLOAD = 1e37  # instruments write 9.9e37 or the like for a reading that is out of range

# Kelvin = factor × reading + offset.
_KELVIN = {"degC": (1.0, 273.15), "K": (1.0, 0.0), "degF": (5 / 9, 459.67 * 5 / 9)}
# The spellings of each unit, after `fold`.
_TIME = {
    "ns": r"ns|nsecs?|nanosec|nanos|nanose[ckg]\w*|нс",
    "us": r"[uμ]s|[uμ]secs?|micros|mi[ck]rose[ckg]\w*|мкс|微秒",
    "ms": r"ms|msecs?|millis|mill?i[s ]?se[ckg]\w*|мс|мсек|миллисекунд\w*|毫秒|ミリ秒",
    "s": r"s|se[ckg]s?|seconde?s?|sekund\w{0,2}|segundos?|second[io]|seconden|sn|saniye|с|сек|секунд\w?|秒|초",
    "min": r"mins?|minut\w{0,2}|dk|dakika|мин|минут\w?|хв|分|分钟|分鐘|분",
    "h": r"h|hrs?|hours?|std|stunden?|heures?|horas?|ore|uur|godz|hod|ч|час|часы|часов|小时|小時",
    "d": r"d|days?|tage?|jours?|d[ií]as?|giorni|сут|сутки|天",
}
# These are units, but as a column's whole name they only say that it holds times.
TIME_OR_HOURS = ("hora", "heure", "час")
# Before a Latin letter, any one odd character is a degree sign that has been through the wrong code page.
# "С" and "К" are also Cyrillic.
_DEGREE = (
    r"(?:deg(?:rees?)?|gra[dw]o?s?|град|&deg;|\^o|\^?\\?circ"
    r"|â?[°o˚øº¡\ufffd?*'`]|[âв]?[^\x00-\x7fμ](?=[cf]$)|ss|)[ ._]*"  # "ß" is folded to "ss"
)
_TEMPERATURE = {
    "degC": _DEGREE + r"(?:c|с|celsius|celcius|centigrade)|摄氏度?|摂氏",
    "degF": _DEGREE + r"(?:f|fahrenheit)|华氏度?|華氏",
    "K": _DEGREE + r"(?:k|к|kelvins?)",
}
SYMBOLS = {"degC": "°C", "degF": "°F", "K": "K"}
# Units that a column of temperatures may be in, and that heatinv does not convert.
_UNCONVERTED = re.compile(
    r"[mμu]?(?:v|volts?|a)|k?(?:ohms?|ω)|mk|counts?|adc|lsb|raw|digits?|r|ra|rankine|r[eé]aumur"
    r"|.*(?:°|\bdeg).*|[0-9.,]+ ?[*x]? ?[cf]|0[.,]0*1 ?k|[mk]?w(?:/.*)?"
)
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
    r"|χρόνοσ|date|datum|elapsed|epoch|unix|x_value|zeitstempel|horodatage|ora|orario|idő|timp|vreme|vrijeme|време|час"
    r"|laikas?|laiks|aeg|waktu|thời gian|زمان|الوقت|الزمن|זמן|fecha|дата)(?![^\W_])"
    r"|时间|時間|時刻|日時|时刻|시간|เวลา|समय"
)
# Names with the word "time" in them that hold no times.
_NO_TIME = re.compile(
    r"time[ _-]?(?:steps?|increment|interval|constant|zone|index|delta|diff\w*)(?![^\W_])"
    r"|(?:delta|exposure|integration)[ _-]?time|zeitschritt"
)
_COUNTS = (
    r"index|idx|record|rec|scan|sweep|sample|row|line|count|counter|step|point|number|frame|image|iteration|iter|cycle"
    r"|sequence|seq|increment|tick|time ?step|time index|data ?point|reading (?:no|number|#)|zeitschritt|messung|nummer"
    r"|bild|номер|кадр|отсч[её]т|序号|番号|编号"
)
_COUNTER = re.compile(rf"#|n|i|k|n[or]?\.?|n°|id|(?:lfd\.? )nr\.?|(?:{_COUNTS})s?(?:no|nr|num|number|index|id)?\b.*")
_DEGREE_SIGNS = str.maketrans(dict.fromkeys("˚ﾟ゜⁰ᵒ∘◦", "°"))
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
# A name and what may be its unit: "T, °C", "T/K", "T in K", "T_degF", "T°C".
_STEM_AND_SUFFIX = re.compile(r"(.+?)(?:\s*[,/]\s*|\s+in\s+|[\s_.-]+|(?=°))((?:deg(?:rees?)?[ _]?|°\s?)?[^\s,/_.-]+)")
_LONGEST_NAME = 300  # characters in which a suffix is sought, as that takes a time that grows with their square
# Degrees anywhere in a name, but not as a part of a unit such as W/°C.
_DEGREES_WITHIN = re.compile(r"(?<![/·*])(?:°|deg)\s?[cfkс](?![\w/])")


def fold(name: str) -> str:
    """`name` without differences of letter case, Unicode form and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name.translate(_DEGREE_SIGNS)).casefold().split())


def _lookup(label: str, patterns: dict[str, str]) -> str | None:
    label = fold(label).strip("()[]{} .")
    return next((unit for unit, pattern in patterns.items() if re.fullmatch(pattern, label)), None)


def time_unit(label: str) -> str | None:
    """The key of SECONDS that this label spells, if any."""
    return _lookup(label, _TIME)


def temperature_unit(label: str) -> str | None:
    """Which of "degC", "degF" and "K" this label spells, if any."""
    is_a_status = label in ("OK", "Ok", "ok")  # and not "oK"
    return None if is_a_status else _lookup(label, _TEMPERATURE)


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
    match = _STEM_AND_SUFFIX.fullmatch(bare) if len(bare) <= _LONGEST_NAME else None
    if match and is_unit(match[2]):
        return match[1], match[2]
    return bare, ""


def says_time(name: str, labels: Sequence[str] = ()) -> bool:
    """Whether a column of this name holds times. "t" does, and "T" only with a unit of time."""
    stem, suffix = split_unit(name)
    if stem == "t":
        has_time_unit = any(map(time_unit, [suffix, *labels, *bracketed(name)]))
        return has_time_unit or name.startswith("t")
    if _NO_TIME.search(stem):
        return False
    if _TIME_NAME.search(stem):
        return True
    # A unit alone, such as "Seconds". But "h", "d" and "min" are as likely a coefficient, a depth and a minimum.
    return time_unit(stem) is not None and stem not in ("h", "d", "min")


def mentions_time(text: str) -> bool:
    return _TIME_NAME.search(text) is not None


def is_counter(name: str, labels: Sequence[str] = ()) -> bool:
    """Whether a column of this name, or with these words under its name, numbers the rows."""
    name_is_time = says_time(name, labels)
    has_unit = any(time_unit(label) or temperature_unit(label) for label in [*labels, *bracketed(name)])
    if name_is_time or has_unit:
        return False
    is_sequence = any(fold(label) in ("sequence", "index", "samples", "rn") for label in labels)
    return is_sequence or _COUNTER.fullmatch(fold(name).replace("_", " ")) is not None


def unit_in_name(name: str) -> str:
    """What a name gives as its unit, if anything."""
    temperature = stated_temperature_unit(name, [])
    if temperature and not says_time(name):
        return SYMBOLS[temperature]
    written = [label for label in _BRACKETS.findall(name) if is_unit(label)]
    suffix = split_unit(name)[1]
    if written or not suffix:
        return written[0] if written else ""
    return "" if temperature_unit(suffix) and not time_unit(suffix) else name.strip()[-len(suffix) :]


def other_unit(name: str, labels: Sequence[str]) -> str | None:
    """A unit such as "mV" or "°R" that a column states, which a temperature cannot be converted from."""
    suffix = split_unit(name)[1]
    # A last letter, as in "Sensor A", is a label.
    candidates = [*labels, *_BRACKETS.findall(name), *([name.strip()[-len(suffix) :]] if len(suffix) > 1 else [])]
    found = (label for label in candidates if _UNCONVERTED.fullmatch(fold(label).strip("()[] ")))
    return next((label.strip("()[] ") for label in found if fold(label) not in ("a", "r")), None)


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
