"""The units that an engineer would write a value in, such as MW/m², ms or mm. Files and arrays stay in SI."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class Scale(NamedTuple):
    """A unit for showing values in: divide the SI value by `factor`."""

    factor: float
    unit: str


# Each unit's alternatives, largest first: the SI size from which one is used, and its scale.
type _Steps = tuple[tuple[float, Scale], ...]

_HOUR = 3600.0
_DAY = 24 * _HOUR
_LARGEST = 1e12  # beyond this the value is a fault, and a prefix would only disguise it


def _thousands(unit: str, kilo_from: float = 1e3) -> _Steps:
    return (
        (1e9, Scale(1e9, f"G{unit}")),
        (1e6, Scale(1e6, f"M{unit}")),
        (kilo_from, Scale(1e3, f"k{unit}")),
    )


_STEPS: dict[str, _Steps] = {
    **{unit: _thousands(unit) for unit in ("W/m", "W/m²", "W/m³", "J/m", "J/m²", "J/kg", "J/(m³·K)")},
    **{unit: (*_thousands(unit), (0.1, Scale(1, unit)), (0, Scale(1e-3, f"m{unit}"))) for unit in ("W", "J")},
    # Handbooks give these with four digits.
    **{unit: _thousands(unit, kilo_from=1e4) for unit in ("W/(m²·K)", "W/(m³·K)", "J/(kg·K)")},
    "m": ((1, Scale(1, "m")), (1e-4, Scale(1e-3, "mm")), (0, Scale(1e-6, "µm"))),
    "m/s": ((0.1, Scale(1, "m/s")), (0, Scale(1e-3, "mm/s"))),
    "m²·K/W": ((1e-3, Scale(1, "m²·K/W")), (0, Scale(1e-6, "mm²·K/W"))),
    "s": (
        (10 * _DAY, Scale(_DAY, "d")),
        (3 * _HOUR, Scale(_HOUR, "h")),
        (1, Scale(1, "s")),
        (1e-3, Scale(1e-3, "ms")),
        (0, Scale(1e-6, "µs")),
    ),
}


def scale_for(values: ArrayLike, unit: str) -> Scale:
    """The unit that suits all of some values. Temperatures, and units that are not known here, stay as they are."""
    numbers = np.asarray(values, float)
    finite = numbers[np.isfinite(numbers)]
    size = float(np.abs(finite).max(initial=0))
    if not 0 < size < _LARGEST:
        return Scale(1, unit)
    if unit == "s" and size > 1 and np.ptp(finite) > 0:
        # A minute's record that begins late in the day is still read in seconds.
        size = float(np.clip(np.ptp(finite), 1, size))
    for smallest, scale in _STEPS.get(unit, ()):
        if size >= smallest or math.isclose(size, smallest):
            return scale
    return Scale(1, unit)
