"""Where the scale of a case's temperatures begins, as radiation needs it."""

from heatinv.plugin import Problem

_ABSOLUTE_ZERO = {"K": 0.0, "degC": -273.15}


def absolute_zero(problem: Problem) -> float:
    """In the problem's unit of temperature, so that T − absolute_zero is in kelvin."""
    return _ABSOLUTE_ZERO[problem.temperature_unit]
