"""Immutable, validated records whose errors name the key and the remedy."""

import dataclasses
import functools
from collections.abc import Collection, Mapping, Set
from typing import Annotated, Any, NoReturn, cast, dataclass_transform, get_args, get_type_hints

import numpy as np
import pydantic.dataclasses
from pydantic import BeforeValidator, ConfigDict, Field, ValidationError, field_validator

from heatinv.errors import InputError, Key, suggest
from heatinv.problem.dimensions import ARRAY_UNITS, array_in, converted_fields, keys_of_numbers, validated_with_units
from heatinv.problem.measure import is_quantity
from heatinv.problem.settling import settled_fields

_CONFIG = ConfigDict(extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)
# In place of pydantic's messages, by its types of error.
_PLAIN_WORDS = {
    "missing": "is required; add it",
    "missing_argument": "is required; add it",
    "string_type": "should be text, in quotes",
    "dataclass_type": "should be a table of keys",
    "dict_type": "should be a table of keys",
    "tuple_type": "should be a list, in square brackets",
    "too_short": "has too few entries",
    "too_long": "has too many entries",
}
# By numpy's kinds of dtype. Each of these would turn into floats without complaint, and into the wrong ones.
_NOT_PLAIN_NUMBERS = {
    "b": "true or false",
    "c": "complex ones",
    "M": "dates; turn them into seconds",
    "m": "dates; turn them into seconds",
}


def _no_flag(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise InputError("should be a number, not true or false")
    return value


def _number_as_name(name: Any) -> Any:
    """A mesh's groups may be given by number."""
    return str(name) if type(name) is int else name


Number = Annotated[float, BeforeValidator(_no_flag)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, BeforeValidator(_no_flag), Field(ge=1)]
Name = Annotated[str, BeforeValidator(_number_as_name), Field(min_length=1)]


class FrozenDict[K, V](dict[K, V]):
    """A mapping that cannot change and, unlike a mapping proxy, can be pickled."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a Problem cannot change; make another with dataclasses.replace")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def frozen_array(values: Any) -> np.ndarray:
    """A private, read-only copy, so that later changes to the caller's array do not reach the Problem."""
    if is_quantity(values):
        raise InputError("should hold plain numbers here, and numpy would drop the unit; convert it with `m_as`")
    try:
        refused = _NOT_PLAIN_NUMBERS.get(_dtype_kind(values))
        if not refused:
            array = np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError, OverflowError):
        raise InputError("should hold numbers only, in rows of equal length") from None
    if refused:
        raise InputError(f"should hold plain numbers and not {refused}")
    array.flags.writeable = False
    return array


def _dtype_kind(values: Any) -> str:
    """Numpy's letter for the type of the values. One flag among the numbers of a list counts as flags."""
    own_dtype = getattr(values, "dtype", None)
    kind = getattr(own_dtype, "kind", None) or np.asarray(values).dtype.kind
    if isinstance(values, list | tuple) and bool in map(type, np.asarray(values, object).flat):
        return "b"
    return kind


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def record[T](cls: type[T]) -> type[T]:
    """Make a frozen dataclass that checks and converts its fields, and raises InputError."""
    _take_units(cls)
    made: Any = pydantic.dataclasses.dataclass(cls, frozen=True, eq=False, config=_CONFIG)
    validate = made.__init__
    names = [field.name for field in dataclasses.fields(made) if field.init]
    positional = len([field for field in dataclasses.fields(made) if not field.kw_only])

    @functools.wraps(validate)
    def initialise(self: Any, /, *args: Any, **kwargs: Any) -> None:
        if len(args) > positional:
            raise InputError(f"give these to {cls.__name__} by name: {', '.join(names[positional:]) or 'no more'}")
        try:
            validate(self, *args, **kwargs)
        except ValidationError as error:
            raise _explain(error, made) from None
        for name, given in (dict(zip(names, args, strict=False)) | kwargs).items():
            _check_conversion(given, getattr(self, name), (name,))

    def reduce(self: Any) -> tuple[Any, ...]:
        # A copy is built like the original, since numpy's own copies of read-only arrays can be written to.
        return build, (type(self), {name: getattr(self, name) for name in names})

    made.__init__ = initialise
    made.__reduce__ = reduce
    return made


def _take_units(cls: Any) -> None:
    """Let a record's keys have units, which are converted before its own checks.

    Pydantic makes a nested record without calling its `__init__`, so this uses the hooks that it does call.
    """
    keys = keys_of_numbers(cls)
    if keys:
        cls._with_units = field_validator(*keys, mode="wrap")(staticmethod(validated_with_units))
    for key, unit in ARRAY_UNITS.get(cls.__name__, {}).items():
        if key in cls.__annotations__:
            setattr(cls, f"_{key}_with_units", field_validator(key, mode="before")(_array_converter(unit)))
    check = getattr(cls, "__post_init__", None)
    is_problem = cls.__name__ == "Problem"

    def convert_and_check(self: Any) -> None:
        vars(self).update(settled_fields(self) if is_problem else converted_fields(self, None, None))
        if check:
            check(self)

    cls.__post_init__ = convert_and_check


def _array_converter(unit: str | None) -> Any:
    return staticmethod(lambda value: array_in(value, unit))


def _check_conversion(given: Any, made: Any, key: Key) -> None:
    """Pydantic takes true for 1, and a set for a list in whatever order it has."""
    if isinstance(given, bool) and type(made) in (int, float):
        raise InputError("should be a number, not true or false", key)
    if not isinstance(made, tuple | list):
        return
    if isinstance(given, Set):
        raise InputError("should be a list, in square brackets, as a set has no order", key)
    if isinstance(given, tuple | list):
        for index, (given_item, made_item) in enumerate(zip(given, made, strict=False)):
            _check_conversion(given_item, made_item, (*key, index))


def build[T](cls: type[T], table: Any, key: Key = ()) -> T:
    """Make a record from a table of keys that stands at `key`."""
    if not isinstance(table, Mapping):
        raise InputError(_PLAIN_WORDS["dict_type"], key)
    try:
        return cls(**{str(name): value for name, value in table.items()})
    except InputError as error:
        raise InputError(error.message, key + error.key) from None


def build_options[T](cls: type[T], table: Mapping[str, Any], key: Key) -> T:
    """Make a plugin's own dataclass, with the checks and the errors of a record."""
    # The checks run on a twin, so that the class need not be frozen and the plugin gets an instance of its very own.
    hints = get_type_hints(cls, include_extras=True)
    twin_fields = [
        (field.name, hints[field.name], dataclasses.field(default=field.default, default_factory=field.default_factory))
        for field in dataclasses.fields(cast(Any, cls))
        if field.init
    ]
    twin: type = record(dataclasses.make_dataclass(cls.__name__, twin_fields, kw_only=True, frozen=True))
    checked: Any = build(twin, table, key)
    try:
        return build(cls, {name: getattr(checked, name) for name in table}, key)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(str(error), key) from None


def replaced_at(part: Any, key: Key, value: Any, depth: int = 0) -> Any:
    """A copy of nested records, mappings and tuples, with `value` at `key`. The first `depth` steps are taken."""
    if depth == len(key):
        return value
    step: Any = key[depth]
    children = vars(part) if dataclasses.is_dataclass(part) else part
    steps: Collection[Any] = ()
    if isinstance(children, tuple):
        steps = range(len(children))
    elif isinstance(children, Mapping):
        steps = children.keys()
    if step not in steps:
        raise InputError(f"the key {key} leads nowhere at {step!r}. {suggest(str(step), map(str, steps))}")
    child = replaced_at(children[step], key, value, depth + 1)
    if isinstance(part, Mapping):
        return {**part, step: child}
    if isinstance(part, tuple):
        return (*part[:step], child, *part[step + 1 :])
    return dataclasses.replace(part, **{step: child})


def _explain(error: ValidationError, cls: type) -> InputError:
    """The one of pydantic's faults that is the cause, in plain words."""
    faults = error.errors()
    # A misspelt key also makes the right one missing; the misspelling is the cause.
    misspelt = [fault for fault in faults if fault["type"] == "unexpected_keyword_argument"]
    fault = (misspelt or faults)[0]
    key = fault["loc"]
    if key and isinstance(key[0], int):
        # Pydantic gives a positional argument by its number.
        names = _keys(cls, ())
        key = (names[min(key[0], len(names) - 1)], *key[1:])
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return InputError(cause.message, key + cause.key)
    if misspelt:
        return InputError(f"is not a known key. {suggest(str(key[-1]), _keys(cls, key[:-1]))}", key)
    got = f"got {fault['input']!r:.60}"
    # For a union, pydantic gives one fault for each member that it tried, with the member's name as the last key.
    siblings = [other for other in faults if other["loc"][:-1] == fault["loc"][:-1]]
    ends_in_a_type = len(key) > 1 and isinstance(key[-1], str) and key[-1] not in _keys(cls, key[:-1])
    if len(siblings) > 1 and ends_in_a_type:
        wanted = " or ".join(other["msg"].removeprefix("Input should be ") for other in siblings)
        return InputError(f"should be {wanted}; {got}", key[:-1])
    return InputError(_PLAIN_WORDS.get(fault["type"]) or f"{fault['msg'].removeprefix('Input ')}; {got}", key)


def _keys(hint: Any, path: Key) -> list[str]:
    """The field names of the record that `path` leads to; none if it leads to no record."""
    if not dataclasses.is_dataclass(hint):
        for inner in get_args(hint):
            keys = _keys(inner, path)
            if keys:
                return keys
        return []
    hints = get_type_hints(hint)
    for index, part in enumerate(path):
        keys = _keys(hints[str(part)], path[index + 1 :]) if part in hints else []
        if keys:
            return keys
    return [field.name for field in dataclasses.fields(hint)]
