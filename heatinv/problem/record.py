"""Immutable, validated records whose errors name the key and the remedy."""

import dataclasses
import functools
from collections.abc import Mapping, Set
from typing import Annotated, Any, NoReturn, cast, dataclass_transform, get_args, get_type_hints

import numpy as np
import pydantic.dataclasses
from pydantic import BeforeValidator, ConfigDict, Field, ValidationError

from heatinv.errors import InputError, Key, suggest

_CONFIG = ConfigDict(extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)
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


def _no_flag(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise InputError("should be a number, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_no_flag)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, BeforeValidator(_no_flag), Field(ge=1)]


class FrozenDict[K, V](dict[K, V]):
    """A mapping that cannot change and, unlike a mapping proxy, can be pickled."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("a Problem cannot change; make another with dataclasses.replace")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def frozen_array(values: Any) -> np.ndarray:
    """A private, read-only copy, so that later changes to the caller's array do not reach the Problem."""
    try:
        # Each of these would turn into floats without complaint, and into the wrong ones.
        kind = getattr(getattr(values, "dtype", None), "kind", None) or np.asarray(values).dtype.kind
        if isinstance(values, list | tuple) and bool in map(type, np.asarray(values, object).flat):
            kind = "b"
        refused = {"b": "true or false", "c": "complex ones", **dict.fromkeys("Mm", "dates; turn them into seconds")}
        array = None if kind in refused else np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError, OverflowError):
        raise InputError("should hold numbers only, in rows of equal length") from None
    if array is None:
        raise InputError(f"should hold plain numbers and not {refused[kind]}")
    array.flags.writeable = False
    return array


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def record[T](cls: type[T]) -> type[T]:
    """Make a frozen dataclass that checks and converts its fields, and raises InputError."""
    made: Any = pydantic.dataclasses.dataclass(cls, frozen=True, eq=False, config=_CONFIG)
    validate = made.__init__

    names = [field.name for field in dataclasses.fields(made) if field.init]
    positional = sum(not field.kw_only for field in dataclasses.fields(made))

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

    made.__init__, made.__reduce__ = initialise, reduce
    return made


def _check_conversion(given: Any, made: Any, key: Key) -> None:
    """Pydantic takes true for 1, and a set for a list in whatever order it has."""
    if isinstance(given, bool) and type(made) in (int, float):
        raise InputError("should be a number, not true or false", key)
    if isinstance(made, tuple | list):
        if isinstance(given, Set):
            raise InputError("should be a list, in square brackets, as a set has no order", key)
        if isinstance(given, tuple | list):
            for index, pair in enumerate(zip(given, made, strict=False)):
                _check_conversion(*pair, (*key, index))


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
    twins = [
        (field.name, hints[field.name], dataclasses.field(default=field.default, default_factory=field.default_factory))
        for field in dataclasses.fields(cast(Any, cls))
        if field.init
    ]
    checked: Any = build(record(dataclasses.make_dataclass(cls.__name__, twins, kw_only=True, frozen=True)), table, key)
    try:
        return build(cls, {name: getattr(checked, name) for name in table}, key)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(str(error), key) from None


def _explain(error: ValidationError, cls: type) -> InputError:
    # A misspelt key also makes the right one missing; the misspelling is the cause.
    fault = min(error.errors(), key=lambda fault: fault["type"] != "unexpected_keyword_argument")
    key = fault["loc"]
    if key and isinstance(key[0], int):
        key = (_keys(cls, ())[min(key[0], len(dataclasses.fields(cls)) - 1)], *key[1:])
    if isinstance(cause := fault.get("ctx", {}).get("error"), InputError):
        return InputError(cause.message, key + cause.key)
    if fault["type"] == "unexpected_keyword_argument":
        return InputError(f"is not a known key. {suggest(str(key[-1]), _keys(cls, key[:-1]))}", key)
    if (
        len(siblings := [other for other in error.errors() if other["loc"][:-1] == fault["loc"][:-1]]) > 1
        and str(key[-1]) not in _keys(cls, key[:-1])
        and len(key) > 1
        and isinstance(key[-1], str)
    ):
        # Pydantic names each member of a union that it tried.
        wanted = " or ".join(other["msg"].removeprefix("Input should be ") for other in siblings)
        return InputError(f"should be {wanted}; got {fault['input']!r:.60}", key[:-1])
    words = _PLAIN_WORDS.get(fault["type"]) or f"{fault['msg'].removeprefix('Input ')}; got {fault['input']!r:.60}"
    return InputError(words, key)


def _keys(hint: Any, path: Key) -> list[str]:
    """The field names of the record that `path` leads to."""
    if not dataclasses.is_dataclass(hint):
        return next((keys for inner in get_args(hint) if (keys := _keys(inner, path))), [])
    hints = get_type_hints(hint)
    for index, part in enumerate(path):
        if part in hints and (keys := _keys(hints[str(part)], path[index + 1 :])):
            return keys
    return [field.name for field in dataclasses.fields(hint)]
