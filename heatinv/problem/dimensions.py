"""The unit of each key, and the conversion of numbers with units to it.

A record converts what it can when it is made. The rest stays a Measure until the record around it is made: a `guess`
until it is known what the unknown stands for, and a temperature until the Problem gives its `temperature_unit`. So a
Problem holds plain numbers alone.
"""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.problem.kinds import TEMPERATURE, kinds_in
from heatinv.problem.measure import ANY, ANY_DIFFERENCE, Measure, conversion, is_quantity, measured, parts_of_quantity

# The unit of what the record stands for, such as an unknown's quantity or a sensor's reading; and of its differences.
OWN = "{own}"
OWN_DIFFERENCE = "{own difference}"
_BY_ARGUMENT = "{by argument}"
_ROWS = "{rows}"
# For a reading behind a gain, whose unit heatinv cannot know.
INSTRUMENTS = "{the instrument's}"

# By the record's class and the key. A key whose annotation has a Kind needs no entry. "K" is a difference.
UNITS: Mapping[str, Mapping[str, str]] = {
    "Camera": {"rate": "1/s", "x": "m", "y": "m", "z": "m", "quiet_until": "s", "noise": "K", "start": "s", "end": "s"},
    "Column": {"noise": OWN_DIFFERENCE},
    "Cylinder": {"radius": "m", "length": "m"},
    "DataFile": {"time_offset": "s", "rate": "1/s"},
    "Ply": {"thickness": "m"},
    "Geometry": {"inner_radius": "m", "box": "m", "scale": "m"},
    "Initial": {"time": "s", "period": "s"},
    "Pose": {"at": "m", "towards": "m"},
    "Sensor": {
        "value": OWN,
        "at": "m",
        "at_deviation": "m",
        "offset": OWN_DIFFERENCE,
        "noise": OWN_DIFFERENCE,
        "relative_noise": "",
        "start": "s",
        "end": "s",
    },
    "Table": {"rows": _ROWS},
    "Time": {"end": "s", "step": "s"},
    "Uncertain": {"value": OWN, "deviation": OWN_DIFFERENCE, "relative_deviation": ""},
    "Unknown": {"guess": OWN, "bounds": OWN, "nominal": OWN, "range": _BY_ARGUMENT, "means": _BY_ARGUMENT},
    "Winding": {"through": "m"},
}
# The keys that hold whole arrays. A film is too large to convert, and has its own key for its unit.
ARRAY_UNITS: Mapping[str, Mapping[str, str | None]] = {"Camera": {"times": "s", "positions": "m", "frames": None}}
ARGUMENT_UNITS = {"x": "m", "y": "m", "z": "m", "s": "m", "t": "s", "T": TEMPERATURE}
# These are values of any form, whose own validators take units.
_ANY_FORM = {
    ("Sensor", "offset"),
    ("Table", "rows"),
    ("Uncertain", "value"),
    ("Unknown", "guess"),
    ("Unknown", "nominal"),
}
_PLAIN = (float, str, type(None))
_DEEPEST = 3  # lists and tables around a number, as in an unknown's `means`


def keys_of_numbers(cls: type) -> list[str]:
    """A record's keys that hold plain numbers, or lists of them, and may be given with units."""
    keys = UNITS.get(cls.__name__, {})
    return [key for key in keys if key in cls.__annotations__ and (cls.__name__, key) not in _ANY_FORM]


def validated_with_units(value: Any, validate: Callable[[Any], Any]) -> Any:
    """Let `validate` check the bare numbers of a field, and then give them their units back."""
    if type(value) in (float, int):
        return validate(value)
    stated = _with_measures(value, _DEEPEST)
    if not holds_units(stated):
        return validate(value)
    return _restored(stated, validate(_bare(stated)))


def array_in(value: Any, unit: str | None) -> Any:
    """An array of pint's, or nested lists in which numbers have units, as plain numbers in `unit`."""
    if is_quantity(value):
        if unit is None:
            raise InputError("should hold plain numbers; give its `magnitude`, and its unit as `temperature_unit`")
        magnitude, own = parts_of_quantity(value)
        return magnitude * conversion(own, unit, "K")[0]
    if unit is None:
        return value
    if isinstance(value, list | tuple):
        return [array_in(entry, unit) for entry in value]
    stated = measured(value)
    return stated.to(unit, "K") if isinstance(stated, Measure) else value


def _with_measures(value: Any, depth: int) -> Any:
    if depth and isinstance(value, Mapping):
        return {name: _with_measures(entry, depth - 1) for name, entry in value.items()}
    if depth and isinstance(value, list | tuple):
        return [_with_measures(entry, depth - 1) for entry in value]
    return measured(value)


def _bare(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _bare(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [_bare(entry) for entry in value]
    return value.number if isinstance(value, Measure) else value


def _restored(stated: Any, checked: Any) -> Any:
    if isinstance(checked, Mapping):
        return {name: _restored(stated[name], entry) for name, entry in checked.items()}
    if isinstance(checked, tuple):
        # One number may stand for a list of one.
        entries = stated if isinstance(stated, list) else [stated]
        return tuple(map(_restored, entries, checked)) if holds_units(stated) else checked
    return stated if isinstance(stated, Measure) else checked


def holds_units(item: Any) -> bool:
    """Whether there is a Measure anywhere in it."""
    if isinstance(item, _PLAIN):
        return False
    if isinstance(item, Measure):
        return True
    if isinstance(item, np.ndarray):
        return item.dtype == object  # a table's rows, while they have units
    if dataclasses.is_dataclass(item):
        item = getattr(item, "__dict__", None)
    if not isinstance(item, (dict, list, tuple)):
        return False
    entries = item.values() if isinstance(item, dict) else item
    # Every record that is made comes through here, so plain entries are passed over without a call.
    return any(holds_units(entry) for entry in entries if not isinstance(entry, _PLAIN))


def difference_of(unit: str | None) -> str | None:
    return {TEMPERATURE: "K", ANY: ANY_DIFFERENCE}.get(unit or "", unit)


def converted_fields(part: Any, own: str | None, temperature_unit: str | None) -> dict[str, Any]:
    """New values for those of a record's fields that hold units. None stands for a unit that is not known yet."""
    changes = {}
    for name, value in vars(part).items():
        if isinstance(value, _PLAIN) or not holds_units(value):
            continue
        unit = _unit_of(part, name)
        if unit == _ROWS:
            # Without one argument, the table's own checks explain what is wrong.
            changes[name] = _converted_rows(value, part.of[0], own, temperature_unit) if part.of else value
            continue
        with at_key(name):
            if unit == _BY_ARGUMENT:
                changes[name] = _by_argument(value, part.of, temperature_unit)
            else:
                unit = {OWN: own, OWN_DIFFERENCE: difference_of(own)}.get(unit or "", unit)
                changes[name] = converted(value, unit, temperature_unit)
    return changes


def _unit_of(part: Any, key: str) -> str | None:
    listed = UNITS.get(type(part).__name__, {})
    if key in listed:
        return listed[key]
    return kinds_in(part)[key].unit if key in kinds_in(part) else None


def converted(value: Any, unit: str | None, temperature_unit: str | None) -> Any:
    """A value of any form with its Measures in `unit`, as far as that is known."""
    if not holds_units(value):
        return value
    if isinstance(value, Measure):
        return _number(value, unit, temperature_unit)
    if isinstance(value, tuple):
        items = []
        for index, entry in enumerate(value):
            # Of a list of numbers, the message shows which is meant.
            with at_key() if isinstance(entry, Measure) else at_key(index):
                items.append(converted(entry, unit, temperature_unit))
        return tuple(items)
    if isinstance(value, Mapping):
        entries = {}
        for name, entry in value.items():
            with at_key(name):
                entries[name] = converted(entry, unit, temperature_unit)
        return type(value)(entries)  # type: ignore[call-arg]
    return dataclasses.replace(value, **converted_fields(value, unit, temperature_unit))


def _number(measure: Measure, unit: str | None, temperature_unit: str | None) -> float | Measure:
    if unit is None:
        return measure
    if unit == INSTRUMENTS:
        raise InputError("is in the instrument's own unit, as the sensor has a `gain`; give a plain number")
    number = measure.to(unit, temperature_unit or "K")
    return measure if unit == TEMPERATURE and temperature_unit is None else number


def _by_argument(ranges: Any, arguments: tuple[str, ...], temperature_unit: str | None) -> Any:
    """An unknown's `range`, which follows the order of its arguments, or its `means`, which name them."""
    if isinstance(ranges, tuple):
        if len(ranges) != len(arguments):
            return ranges  # The unknown's own checks explain this.
        pairs = zip(ranges, arguments, strict=True)
        return tuple(converted(ends, ARGUMENT_UNITS[argument], temperature_unit) for ends, argument in pairs)
    return {
        label: {name: converted(ends, ARGUMENT_UNITS.get(name), temperature_unit) for name, ends in window.items()}
        for label, window in ranges.items()
    }


def _converted_rows(rows: np.ndarray, argument: str, own: str | None, temperature_unit: str | None) -> np.ndarray:
    cells = [
        [converted(point, ARGUMENT_UNITS[argument], temperature_unit), converted(value, own, temperature_unit)]
        for point, value in rows
    ]
    array = np.array(cells, object if holds_units(cells) else float)
    array.flags.writeable = False
    return array


@contextmanager
def at_key(*steps: str | int) -> Iterator[None]:
    """Put these steps before the key of an error in the block."""
    try:
        yield
    except InputError as error:
        key: Key = (*steps, *error.key)
        raise InputError(error.message, key) from None
