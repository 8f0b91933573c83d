"""One physical quantity at one place in a problem, with what its kind allows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.problem.expression import parse
from heatinv.problem.kinds import TEMPERATURE, Kinds
from heatinv.problem.parts import Boundary, Contact, Initial, Layer, Region, Sensor
from heatinv.problem.slope import value_and_slope
from heatinv.problem.values import Table, Unknown

KINDS = Kinds(Layer, Region, Boundary, Contact, Initial, Sensor)


@dataclass(frozen=True, eq=False)
class Quantity:
    """A physical value at its place in a problem, as `Problem.quantities` gives it.

    Call a known one to evaluate it. `Parameters.evaluate` takes known and unknown ones alike.

    Attributes:
        key: Where it stands, such as ("boundary", "left", "flux").
        value: A number, an expression, a `Table` or an `Unknown`, in SI units. A column of the data appears as a
            Table of t, and an uncertain value as its stated value.
        column: The name of the data's column, if the table is one.

    Example:
        problem.quantities["region", "wall", "conductivity"](x=np.linspace(0, 0.01, 5), T=20.0)  # shape (5,)
    """

    key: Key
    value: float | str | Table | Unknown
    column: str | None = None

    @property
    def kind(self) -> str:
        """The last word of the key, such as "flux". `Problem.unit` gives its unit."""
        word = self.key[-1]
        # str() would strip a ParameterName of its Kind.
        return word if isinstance(word, str) else str(word)

    @property
    def is_load(self) -> bool:
        """Whether the readings of a linear problem are linear in this quantity."""
        return KINDS[self.kind].is_load

    @property
    def is_temperature(self) -> bool:
        """Whether it is a temperature, in the problem's `temperature_unit`."""
        return KINDS[self.kind].unit == TEMPERATURE

    @property
    def unknown(self) -> str | None:
        """The name of the unknown that stands here, if one does."""
        return self.value.name if isinstance(self.value, Unknown) else None

    @cached_property
    def arguments(self) -> frozenset[str]:
        """Those of "x", "y", "z", "t" and "T" that it depends on."""
        if isinstance(self.value, str):
            return parse(self.value).arguments
        stated = frozenset(getattr(self.value, "of", ()))
        if "s" in stated:
            # An arc length is a function of the position.
            return stated - {"s"} | {"x", "y"}
        return stated

    def __call__(self, **arguments: Any) -> np.ndarray:
        """A known quantity's values.

        Args:
            arguments: Arrays of x, y, z (m), t (s) and T, which broadcast together. It needs all of
                `self.arguments`, and any others only shape the result.

        Returns:
            A read-only array of the arguments' common shape.

        Raises:
            InputError: If it is unknown, or a value is outside its physical range.
        """
        match self.value:
            case Unknown():
                raise InputError("is unknown, so it has no value yet", self.key)
            case Table(rows=rows, of=of):
                values = np.interp(arguments[of[0]], rows[:, 0], rows[:, 1])
            case str():
                values = parse(self.value)(arguments)
            case _:
                values = self.value
        values = np.broadcast_to(values, _common_shape(arguments))
        valid = self.allows(values)
        if not valid.all():
            raise self._out_of_range(values, valid, arguments)
        return values

    def with_slope(self, by: str, /, **arguments: Any) -> tuple[np.ndarray, np.ndarray]:
        """A known quantity's values, and their exact derivatives by the argument `by`.

        Both have the arguments' common shape. Values that vary with `by` are not checked against the physical
        range, since a solver may try temperatures that never occur; check them with `allows`.
        """
        if isinstance(self.value, str):
            values, slopes = value_and_slope(parse(self.value).root, by, arguments)
        elif isinstance(self.value, Table) and by in self.arguments:
            points, heights = self.value.rows.T
            values = np.interp(arguments[by], points, heights)
            # A table is constant beyond its ends.
            segment_slopes = np.pad(np.diff(heights) / np.diff(points), 1)
            slopes = segment_slopes[np.searchsorted(points, arguments[by], "right")]
        else:
            values = self(**arguments)
            slopes = 0.0
        shape = _common_shape(arguments)
        return np.broadcast_to(values, shape), np.broadcast_to(slopes, shape)

    def allows(self, values: np.ndarray) -> np.ndarray:
        """Which of `values` this kind of quantity can have, as a mask of their shape."""
        kind = KINDS[self.kind]
        valid = np.isfinite(values) & (values <= kind.most)
        if kind.sign == "positive":
            return valid & (values > 0)
        if kind.sign == "non-negative":
            return valid & (values >= 0)
        return valid

    def _out_of_range(self, values: np.ndarray, valid: np.ndarray, arguments: Mapping[str, Any]) -> InputError:
        kind = KINDS[self.kind]
        first = np.unravel_index(np.argmin(valid), values.shape)
        message = "must be finite" if kind.sign == "any" else f"must be {kind.sign}"
        if kind.most < np.inf:
            message += f" and at most {kind.most:g}"
        message += f", but is {values[first]:g}"
        place = [f"{name} = {np.broadcast_to(arguments[name], values.shape)[first]:g}" for name in self.arguments]
        if place:
            message += f" at {', '.join(sorted(place))}"
        return InputError(message, self.key)


def _common_shape(arguments: Mapping[str, Any]) -> tuple[int, ...]:
    return np.broadcast_shapes(*map(np.shape, arguments.values()))
