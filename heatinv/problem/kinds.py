"""What the core knows about one kind of physical quantity. Each kind is stated beside its key, in `parts`."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, get_type_hints

import numpy as np

# The unit of a temperature, which is the case's `temperature_unit`.
TEMPERATURE = "{T}"

type Sign = Literal["any", "positive", "non-negative"]


@dataclass(frozen=True)
class Kind:
    """A kind of quantity, such as a flux or a conductivity. docs/extending.md shows how to add one.

    Attributes:
        unit: Its SI unit, or TEMPERATURE.
        is_load: Whether it drives the temperature, as a flux does, and is not a coefficient of the equation.
        sign, most: Its physical range.
        towards: For a coefficient of heat exchange, the keys that can give the far temperature. The first that
            the case gives counts.
        towards_zero: Whether the far temperature may be left out, and is then 0.
        feature: The word that a backend must have in `handles` to be given a case with it. Only the kinds that
            every backend of plugin protocol 1 knows have none.
        nonlinear: Whether it makes the heat equation nonlinear in the temperature.
        needs_guess: Whether an unknown of this kind must have a `guess`, as the core knows no plausible value.
    """

    unit: str
    is_load: bool = False
    sign: Sign = "any"
    most: float = np.inf
    towards: tuple[str, ...] = ()
    towards_zero: bool = False
    feature: str | None = None
    nonlinear: bool = False
    needs_guess: bool = False


ANY_VALUE = Kind("", is_load=True)  # of a name in [define], about which nothing more is known


def kinds_in(part: Any) -> Mapping[str, Kind]:
    """The fields of a record that are physical quantities, each with the Kind in its annotation."""
    cls: type = type(part)
    return _kinds_of_class(cls)


@cache
def _kinds_of_class(cls: type) -> Mapping[str, Kind]:
    return {
        name: note
        for name, hint in get_type_hints(cls, include_extras=True).items()
        for note in getattr(hint, "__metadata__", ())
        if isinstance(note, Kind)
    }


class ParameterName(str):
    """A backend's own parameter, or a name in a formula. It carries its Kind, since that belongs to one case alone."""

    kind: Kind

    @classmethod
    def of(cls, name: str, kind: Kind) -> "ParameterName":
        named = cls(name)
        named.kind = kind
        return named


def names_a_temperature(parameter: str) -> bool:
    """A case's data files are converted before its tables are checked, so only the name can tell this."""
    return parameter.endswith("_temperature")


class Kinds(dict[str, Kind]):
    """The kinds of some records' quantities, by key. Looking up a backend's own parameter works too."""

    def __init__(self, *parts: type) -> None:
        super().__init__()
        for part in parts:
            for name, kind in _kinds_of_class(part).items():
                if self.setdefault(name, kind) != kind:
                    raise TypeError(f"{part.__name__}.{name} is another kind of quantity elsewhere; rename it")

    def __getitem__(self, name: str) -> Kind:
        return name.kind if isinstance(name, ParameterName) else super().__getitem__(name)

    def __missing__(self, name: str) -> Kind:
        if names_a_temperature(name):
            return Kind(TEMPERATURE, is_load=True)
        raise KeyError(name)

    def __contains__(self, name: object) -> bool:
        if isinstance(name, ParameterName) or super().__contains__(name):
            return True
        return isinstance(name, str) and names_a_temperature(name)
