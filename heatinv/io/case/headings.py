"""The units, other than temperature's, that a column's heading states."""

import re

from heatinv.io.datafile.units import SECONDS, bracketed, split_unit, time_unit

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "μm": 1e-6, "in": 0.0254, "inch": 0.0254, "ft": 0.3048}
# Headings are folded to lower case, so that milli and mega look alike: these can be pointed out, but not converted.
_NOT_SI = re.compile(
    r"(?<![^\W_])(?:[km][wj]|btu|k?cal)(?![^\W_])"  # kW, MJ, Btu or cal, as a word of its own
    r"|[wjg]\s*/\s*\(?(?:[cm]m|g(?![^\W_]))"  # W/cm², J/g or g/cm³
)


def stem(heading: str) -> str:
    """The heading without its unit, folded."""
    return split_unit(heading)[0].strip("_")


def to_si(heading: str, argument: str) -> tuple[float, str]:
    """The factor that takes a column of x, y, z or t to metres or seconds, and the unit that it has."""
    suffix = split_unit(heading)[1]
    last_word = re.split(r"[\s_/,]", heading.casefold())[-1]
    for label in map(str.strip, [*bracketed(heading), suffix, last_word]):
        unit = time_unit(label) if argument == "t" else None
        if unit:
            return SECONDS[unit], unit
        if argument in ("x", "y", "z") and label in _METRES:
            return _METRES[label], label
    return 1.0, ""


def seems_not_si(heading: str) -> bool:
    return bool(_NOT_SI.search(heading.casefold()))
