"""One physical quantity at one place in a problem, with what its kind allows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.problem.expression import parse
from heatinv.problem.slope import value_and_slope
from heatinv.problem.values import Table, Unknown


class Kind(NamedTuple):
    unit: str  # {T} stands for the case's temperature unit
    is_load: bool  # the temperature is linear in it
    sign: Literal["any", "positive", "non-negative"] = "any"
    most: float = np.inf


KINDS = {
    "flux": Kind("W/m²", True),
    "source": Kind("W/m³", True),
    "temperature": Kind("{T}", True),
    "ambient": Kind("{T}", True),
    "offset": Kind("", True),
    "surroundings": Kind("{T}", True),
    "gain": Kind("", False),
    "time_constant": Kind("s", False, "positive"),
    "conductivity": Kind("W/(m·K)", False, "positive"),
    "heat_capacity": Kind("J/(m³·K)", False, "positive"),
    "density": Kind("kg/m³", False, "positive"),
    "specific_heat": Kind("J/(kg·K)", False, "positive"),
    "thickness": Kind("m", False, "positive"),
    "resistance": Kind("m²·K/W", False, "positive"),
    "htc": Kind("W/(m²·K)", False, "non-negative"),
    "loss": Kind("W/(m³·K)", False, "non-negative"),
    "emissivity": Kind("", False, "non-negative", 1.0),
}


@dataclass(frozen=True, eq=False)
class Quantity:
    """`key` says where it stands, such as ("boundary", "left", "flux"). A data column appears as a Table."""

    key: Key
    value: float | str | Table | Unknown
    column: str | None = None  # of the data, if the table is one

    @property
    def kind(self) -> str:
        return str(self.key[-1])

    @property
    def is_load(self) -> bool:
        """Whether the readings of a linear problem are linear in this quantity."""
        return KINDS[self.kind].is_load

    @property
    def unknown(self) -> str | None:
        """The name of the unknown that stands here, if one does."""
        return self.value.name if isinstance(self.value, Unknown) else None

    @cached_property
    def arguments(self) -> frozenset[str]:
        if isinstance(self.value, str):
            return parse(self.value).arguments
        # An arc length is a function of the position.
        return frozenset("".join(getattr(self.value, "of", ())).replace("s", "xy"))

    def __call__(self, **arguments: Any) -> np.ndarray:
        """A known quantity's values at arrays of x, y, z, t and T, which broadcast together."""
        match self.value:
            case Unknown():
                raise InputError("is unknown, so it has no value yet", self.key)
            case Table(rows=rows, of=of):
                values = np.interp(arguments[of[0]], rows[:, 0], rows[:, 1])
            case str():
                values = parse(self.value)(arguments)
            case _:
                values = self.value
        values = np.broadcast_to(values, np.broadcast_shapes(*map(np.shape, arguments.values())))
        sign, most = KINDS[self.kind][2:]
        if not (sound := self.allows(values)).all():
            first = np.unravel_index(np.argmin(sound), values.shape)
            place = [f"{name} = {np.broadcast_to(arguments[name], values.shape)[first]:g}" for name in self.arguments]
            raise InputError(
                f"must be {'finite' if sign == 'any' else sign}{f' and at most {most:g}' * (most < np.inf)}, "
                f"but is {values[first]:g}" + (f" at {', '.join(sorted(place))}" if place else ""),
                self.key,
            )
        return values

    def with_slope(self, by: str, /, **arguments: Any) -> tuple[np.ndarray, np.ndarray]:
        """A known quantity's values, unchecked, and their derivatives by one argument."""
        if isinstance(self.value, str):
            values, slopes = value_and_slope(parse(self.value).root, by, arguments)
        elif isinstance(self.value, Table) and by in self.arguments:
            points, heights = self.value.rows.T
            values = np.interp(arguments[by], points, heights)
            slopes = np.pad(np.diff(heights) / np.diff(points), 1)[np.searchsorted(points, arguments[by], "right")]
        else:
            values, slopes = self(**arguments), 0.0
        shape = np.broadcast_shapes(*map(np.shape, arguments.values()))
        return np.broadcast_to(values, shape), np.broadcast_to(slopes, shape)

    def allows(self, values: np.ndarray) -> np.ndarray:
        """Which values this kind of quantity can have."""
        sign, most = KINDS[self.kind][2:]
        signed = True if sign == "any" else values > 0 if sign == "positive" else values >= 0
        return np.isfinite(values) & signed & (values <= most)
