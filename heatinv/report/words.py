"""Numbers, units and names as the reader sees them."""

import math
import re
from collections.abc import Mapping

import numpy as np

from heatinv.analysis.record import ResultRecord

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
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
    """To so many significant digits, with a power of ten only where plain digits would be long."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "−∞"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    mantissa = f"{float(mantissa):.15g}"
    if not as_power and (-4 <= int(exponent) < 6 or 0 < int(exponent) < len(mantissa.lstrip("-"))):
        return f"{float(f'{mantissa}e{exponent}') + 0.0:,.15g}".replace("-", "−")
    power = "10" + str(int(exponent)).translate(_RAISED)
    return power if mantissa == "1" else f"{mantissa}×{power}".replace("-", "−")


def quantity_name(kind: str) -> str:
    return _QUANTITIES.get(kind, kind.replace("_", " "))


def labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def difference_unit(unit: str) -> str:
    return "K" if unit == "°C" else unit


def argument_units(result: ResultRecord) -> dict[str, str]:
    return {"x": "m", "y": "m", "z": "m", "s": "m", "t": "s", "T": "K" if result.temperature_unit == "K" else "°C"}


def place_words(axes: Mapping[str, np.ndarray], point: Mapping[str, int], units: Mapping[str, str]) -> str:
    """A grid's point, to three digits of each range, which may lie far from zero."""
    places = {
        name: round(float(axes[name][index]), 2 - math.floor(math.log10(np.ptp(axes[name]) or 1e-6)))
        for name, index in point.items()
    }
    return ", ".join(f"{name} = {number(at, 12)} {units[name]}" for name, at in places.items())


def source_name(source: str) -> str:
    return re.sub(r"^sensor\.(.+)\.([xyz])$", r"position \2 of \1", source)


def short(text: str, most: int = 24) -> str:
    """One line without control characters. The middle goes, as channels often differ only at their ends."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[most // 2 - most + 1 :]}"
