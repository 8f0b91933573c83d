"""Numbers with units, from text such as "10 mm" or from pint's quantities. Pint is imported when the first is met."""

import ast
import functools
import math
import re
import unicodedata
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from heatinv.errors import InputError
from heatinv.problem.expression import ARGUMENTS
from heatinv.problem.kinds import TEMPERATURE

# Where a key does not say what it holds, as in [define], any unit is taken to SI.
ANY = "{any}"
ANY_DIFFERENCE = "{any difference}"

_LONGEST_UNIT = 80  # characters; pint's parser recurses
# A result within so few roundings of a number of so few digits is that number, so "10 mm" is 0.01 to the last bit.
_DIGITS = 12
_ROUNDINGS = 8
_TEMPERATURE_DECIMALS = 12  # an offset of some hundred degrees spoils the later ones
_NUMBER_AND_UNIT = re.compile(
    r"(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?+)\s*(?P<unit>(?:[^\W\d]|[°%(]|(?<=\s)1\s*/)[^+,<>=]*)"
)
_SIGNS = str.maketrans({"º": "°", "˚": "°", "−": "-", "⁻": "-", "·": "*", "⋅": "*"})
# In this order, they turn the spellings of engineers into pint's.
_SPELLINGS = (
    (r"(?<!delta_)(?:°|(?<![A-Za-z_])deg(?:rees?)?)[ _]?(?=[CFKR](?:elsius|ahrenheit|elvin|ankine)?\b)", " deg"),
    (r"\b(?:deg)?(C)(?:elsius)?\b|\b(?:deg)?(F)(?:ahrenheit)?\b", r"deg\1\2"),
    (r"\b(?:deg)?Kelvin\b", "K"),
    (r"\s*(?:\^|\*\*)\s*(?=-?\d)", ""),
    (r"(?<=[^\W\d]|\))(-?\d)", r"**\1 "),  # m2, s-1
    (r"(?<=[\w )])[-.](?=\s*[^\W\d])", " "),  # W/m-K
    (r"([WJ]\s*/\s*\(?\s*(?:[cm]?m|k?g))K\b", r"\1 K"),  # W/mK is not per millikelvin
    (r"^([^/()]*)/([^/()]*)$", r"\1/(\2)"),  # W/m K has both below the line
)
# Names and single-digit powers alone. Pint would work out any arithmetic, however long it takes.
_PLAIN_UNIT = re.compile(r"(?:1\s*(?=/))?(?:\*\*-?\d(?!\s*\*\*)|[^\W\d]|[%/() ]|\*(?!\*))+")


@dataclass(frozen=True, repr=False)
class Measure:
    """A number with its unit, until it is known what to convert it to."""

    number: float
    unit: str
    text: str  # as the user gave it

    def __repr__(self) -> str:
        return repr(self.text)

    def to(self, target: str, temperature_unit: str) -> float:
        """The number in the unit `target`, as `conversion` takes it."""
        try:
            factor, offset = conversion(self.unit, target, temperature_unit)
        except InputError as error:
            raise InputError(f"{self.text!r:.60} {error.message}") from None
        number = self.number * factor + offset
        if math.isfinite(self.number) and not math.isfinite(number):
            raise InputError(f"should be finite; got {self.text!r:.60}")
        if offset:
            return round(number, _TEMPERATURE_DECIMALS)
        short = float(f"{number:.{_DIGITS}g}")
        return short if abs(short - number) <= _ROUNDINGS * math.ulp(number) else number


def is_quantity(value: Any) -> bool:
    """Whether it is a quantity of pint's, from whichever registry."""
    return hasattr(type(value), "to_root_units")


def parts_of_quantity(quantity: Any) -> tuple[Any, str]:
    """Its magnitude and its unit. The user's own registry converts what only it may know."""
    if dict(quantity.dimensionality) != {"[temperature]": 1}:
        quantity = quantity.to_root_units()
    return quantity.magnitude, format(quantity.units, "D")


def measured(value: Any) -> Any:
    """The value with a Measure in place of a number with a unit. An array of pint's becomes a list of them."""
    if isinstance(value, str):
        return _from_text(value) or value
    if not is_quantity(value):
        return value
    if getattr(value.magnitude, "ndim", 0):
        return [measured(entry) for entry in value]
    magnitude, unit = parts_of_quantity(value)
    try:
        return Measure(float(magnitude), unit, f"{value:~}")
    except TypeError:
        raise InputError(f"should be a plain number with a unit; got {value!r:.60}") from None


def _from_text(text: str) -> Measure | None:
    if len(text) > 2 * _LONGEST_UNIT:
        return None
    found = _NUMBER_AND_UNIT.fullmatch(" ".join(text.replace("℃", "°C").replace("℉", "°F").translate(_SIGNS).split()))
    if not found or _is_arithmetic(text):
        return None
    unit = found["unit"]
    if unit in ARGUMENTS:
        # Pint would take t for the tonne.
        raise InputError(f"cannot read {text!r:.60}. Write a product as '{found['number']}*{unit}'")
    if not math.isfinite(float(found["number"])):
        raise InputError(f"should be finite; got {text!r:.60}")
    try:
        _parsed(unit)
    except InputError as error:
        raise InputError(f"{text!r:.60} {error.message}") from None
    return Measure(float(found["number"]), unit, text)


def _is_arithmetic(text: str) -> bool:
    """What has the syntax of an expression is one, so that units never change the meaning of an expression."""
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(text.split()), mode="eval").body
    except (SyntaxError, ValueError):
        return False
    # "2 (mm)" has the syntax of a call, though no number can be called.
    return not (isinstance(tree, ast.Call) and isinstance(tree.func, ast.Constant))


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


@functools.lru_cache(maxsize=256)
def _parsed(unit: str) -> Any:
    spelt = unicodedata.normalize("NFKC", unit.translate(_SIGNS)).strip()
    for pattern, replacement in _SPELLINGS:
        spelt = re.sub(pattern, replacement, spelt)
    if spelt in ("", "1"):
        return _registry().dimensionless
    if len(unit) <= _LONGEST_UNIT and _PLAIN_UNIT.fullmatch(spelt):
        registry = _registry()
        with suppress(Exception):  # Pint raises errors of many types.
            parsed = registry.parse_units(spelt.strip())
            zero, one, two = (registry.Quantity(number, parsed).to_base_units().magnitude for number in (0.0, 1.0, 2.0))
            # No factor converts a logarithmic unit, such as the decibel.
            if one != zero and math.isclose(two - one, one - zero):
                return parsed
    raise InputError(
        f"has no known unit: {unit!r:.40}. Write one number and its unit, such as '10 mm' or '0.5 kJ/(kg K)', "
        "or else arithmetic with no units"
    )


def is_temperature(unit: str) -> bool:
    """Whether it is a unit of temperature, or of its differences."""
    return dict(_parsed(unit).dimensionality) == {"[temperature]": 1}


@functools.lru_cache(maxsize=256)
def conversion(unit: str, target: str, temperature_unit: str) -> tuple[float, float]:
    """The factor and the offset that take a number in `unit` to `target`.

    `target` is a unit, in which K means a difference; or TEMPERATURE, for one in `temperature_unit`; or ANY or
    ANY_DIFFERENCE. The message of an InputError is the end of a sentence about the number.
    """
    if unit == temperature_unit and target in (TEMPERATURE, ANY):
        return 1.0, 0.0
    given = _parsed(unit)
    zero = _registry().Quantity(0.0, given)
    # Subtracting turns a step of one degree into a difference, which converts without an offset.
    step = _registry().Quantity(1.0, given) - zero
    is_difference = "delta_" in str(given)
    if target in (ANY, ANY_DIFFERENCE):
        if target == ANY and is_temperature(unit) and not is_difference and given != _parsed(temperature_unit):
            raise InputError(
                f"may be a temperature or a difference of two. Give a temperature in {temperature_unit}, "
                "and a difference in delta_degC or delta_degF"
            )
        return float(step.to_base_units().magnitude), 0.0
    if target == TEMPERATURE:
        if not is_temperature(unit) or is_difference:
            raise InputError("is not a temperature. Use degC, K or degF")
        return float(step.m_as("K")), float(zero.m_as(temperature_unit))
    wanted = _parsed(target)
    if given.dimensionality != wanted.dimensionality:
        needed = f"a unit that converts to {target}" if target else "a plain number, or a share such as '5 %'"
        raise InputError(f"has the wrong dimension. Give {needed}")
    unit_step = _registry().Quantity(1.0, wanted) - _registry().Quantity(0.0, wanted)
    return float(step.m_as(unit_step.units)), 0.0
