"""Immutable, validated records whose errors name the key and the remedy."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Annotated, Any, NoReturn, dataclass_transform, get_args, get_type_hints

import numpy as np
import pydantic.dataclasses
from pydantic import BeforeValidator, ConfigDict, Field, ValidationError

from heatinv.errors import InputError, Key, suggest

_CONFIG = ConfigDict(extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)
_PLAIN_WORDS = {
    "missing": "is required",
    "missing_argument": "is required",
    "dataclass_type": "should be a table of keys",
    "dict_type": "should be a table of keys",
    "tuple_type": "should be a list, in square brackets",
    "too_short": "has too few entries",
    "too_long": "has too many entries",
}


def _no_flag(value: Any) -> Any:
    if isinstance(value, bool):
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
        array = np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError):
        raise InputError("should hold numbers only, in rows of equal length") from None
    if getattr(getattr(values, "dtype", None), "kind", "") in ("M", "m"):
        raise InputError("should hold plain numbers; turn dates and durations into seconds first")
    array.flags.writeable = False
    return array


@dataclass_transform(frozen_default=True, field_specifiers=(dataclasses.field,))
def record[T](cls: type[T]) -> type[T]:
    """Make a frozen dataclass that checks and converts its fields, and raises InputError."""
    made: Any = pydantic.dataclasses.dataclass(cls, frozen=True, eq=False, config=_CONFIG)
    validate = made.__init__

    @functools.wraps(validate)
    def initialise(self: Any, /, *args: Any, **kwargs: Any) -> None:
        try:
            validate(self, *args, **kwargs)
        except ValidationError as error:
            raise _explain(error, made) from None

    made.__init__ = initialise
    return made


def build[T](cls: type[T], table: Any, key: Key = ()) -> T:
    """Make a record from a table of keys that stands at `key`."""
    if not isinstance(table, Mapping):
        raise InputError(_PLAIN_WORDS["dict_type"], key)
    try:
        return cls(**table)
    except InputError as error:
        raise InputError(error.message, key + error.key) from None


def build_options[T](cls: type[T], table: Mapping[str, Any], key: Key) -> T:
    """Make a plugin's own dataclass, with the checks and the errors of a record."""
    checked: Any = cls
    if not pydantic.dataclasses.is_pydantic_dataclass(checked):
        checked = record(type(cls.__name__, (cls,), {"__module__": cls.__module__}))
    return build(checked, table, key)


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
