"""Numbers, units and names as the reader sees them."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from heatinv.analysis.prefixes import scale_for
from heatinv.analysis.record import Recovered, ResultRecord

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_PLAIN_EXPONENTS = range(-4, 6)  # from 0.0001 to 999,999, plain digits are no longer than a power of ten
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_WITH_EXPONENT = re.compile(r"\d[\d.]*e[-+]\d+")
_SINGLE_POINT_RANGE = 1e-6  # stands in for the range of an axis of one point, which is then given to 1e-8
_QUANTITIES = {
    "flux": "heat flux",
    "source": "heat source",
    "htc": "heat transfer coefficient",
    "ambient": "ambient temperature",
    "surroundings": "temperature of the surroundings",
    "resistance": "contact resistance",
    "loss": "loss coefficient",
}


def number(value: float, digits: int = 3, *, as_power: bool = False) -> str:
    """To so many significant digits, with a power of ten only where plain digits would be long or if asked for."""
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    scientific = f"{value:.{digits - 1}e}"
    mantissa, _, exponent_text = scientific.partition("e")
    mantissa = f"{float(mantissa):.15g}"  # without its trailing zeros
    exponent = int(exponent_text)
    power_saves_nothing = 0 < exponent < len(mantissa.lstrip("-"))
    if not as_power and (exponent in _PLAIN_EXPONENTS or power_saves_nothing):
        rounded = float(scientific) + 0.0  # Adding zero turns -0 into 0.
        return f"{rounded:,.15g}".replace("-", "−")
    power = "10" + str(exponent).translate(_SUPERSCRIPTS)
    if mantissa == "1":
        return power
    return f"{mantissa}×{power}".replace("-", "−")


def quantity_name(kind: str) -> str:
    return _QUANTITIES.get(kind, kind.replace("_", " "))


class Label(str):
    """The text "name (unit) tail" of an axis. It keeps its parts, so that the page can give it another unit."""

    name: str
    unit: str
    tail: str

    def in_unit(self, unit: str) -> "Label":
        return labelled(self.name, unit, self.tail)


def labelled(name: str, unit: str, tail: str = "") -> Label:
    """Without a name, the unit stands alone."""
    label = Label((f"{name} ({unit})" if name and unit else name or unit) + tail)
    label.name = name
    label.unit = unit
    label.tail = tail
    return label


def unknown_label(unknown: Recovered, tail: str = "") -> Label:
    return labelled(short(unknown.name), unknown.unit, tail)


def function_name(unknown: Recovered) -> str:
    """Such as "q(x, t)", or just "k" for a constant."""
    return f"{unknown.name}({', '.join(unknown.axes)})" if unknown.axes else unknown.name


def amounts(values: Sequence[float], unit: str, between: str = ", ", digits: int = 6) -> str:
    """SI values in one engineering unit, such as "60 × 8 mm"."""
    scale = scale_for(values, unit)
    return f"{between.join(number(value / scale.factor, digits) for value in values)} {scale.unit}".rstrip()


def amount(value: float, unit: str, digits: int = 3) -> str:
    """An SI value in an engineering unit, such as "1.06 ms"."""
    return amounts([value], unit, digits=digits)


def typeset(text: str) -> str:
    """Numbers for a terminal, with their powers of ten and minus signs as a page has them. No digit changes."""
    with_powers = _WITH_EXPONENT.sub(lambda found: number(float(found[0]), 10), text)
    return with_powers.replace("-", "−").replace("inf", "∞")


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def difference_unit(unit: str) -> str:
    """The unit of a difference between two values in this unit."""
    return "K" if unit == "°C" else unit


def difference(value: float, unit: str, digits: int = 3) -> str:
    """A difference between two values in this unit, such as "0.25 K"."""
    return amount(value, difference_unit(unit), digits)


def argument_units(result: ResultRecord) -> dict[str, str]:
    degrees = "K" if result.temperature_unit == "K" else "°C"
    return {"x": "m", "y": "m", "z": "m", "s": "m", "t": "s", "T": degrees}


def place_words(axes: Mapping[str, np.ndarray], point: Mapping[str, int], units: Mapping[str, str]) -> str:
    """A grid's point, given by an index for each argument, to three digits of each range."""
    words = []
    for name, index in point.items():
        scale = scale_for(axes[name][[0, -1]], units[name])
        span = np.ptp(axes[name]) or _SINGLE_POINT_RANGE
        decimals = 2 - math.floor(math.log10(span / scale.factor))
        place = round(float(axes[name][index]) / scale.factor, decimals)
        # A range may lie far from zero, so all the digits that are left count.
        words.append(f"{name} = {number(place, 12)} {scale.unit}".rstrip())
    return ", ".join(words)


def source_name(source: str) -> str:
    """A source of uncertainty in words: "sensor.TC1.x" is "position x of TC1"."""
    return re.sub(r"^sensor\.(.+)\.([xyz])$", r"position \2 of \1", source)


def short(text: str, most: int = 24) -> str:
    """One line of at most so many characters. The middle goes, as channels often differ only at their ends."""
    text = _UNPRINTABLE.sub(" ", text)
    if len(text) <= most:
        return text
    head = most // 2
    tail = most - head - 1
    return f"{text[:head]}…{text[len(text) - tail :]}"
