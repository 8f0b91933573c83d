"""One physical quantity at one place in a problem, with what its kind allows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from heatinv.errors import InputError, Key
from heatinv.problem.expression import Node, names_in_slope, parse
from heatinv.problem.intervals import Interval, bounds_of, switches_in, table_bounds
from heatinv.problem.kinds import TEMPERATURE, Kinds
from heatinv.problem.parts import Boundary, Contact, Initial, Layer, Region, Sensor
from heatinv.problem.slope import value_and_slope
from heatinv.problem.values import Table, Unknown

KINDS = Kinds(Layer, Region, Boundary, Contact, Initial, Sensor)
# A switch is located to within this share of the range, or so many roundings of its ends.
_SWITCH_WIDTH = 1e-12
_SWITCH_ROUNDINGS = 16
_MOST_SWITCHES = 1_000_000  # an expression that has more has a slip of unit in it


def kind_in(key: Key) -> str:
    """The last word of a key. An entry of a list has its index after that."""
    return next(word for word in reversed(key) if isinstance(word, str))


@dataclass(frozen=True, eq=False)
class Quantity:
    """A physical value at its place in a problem, as `Problem.quantities` gives it.

    Call a known one to evaluate it. `Parameters.evaluate` takes known and unknown ones alike.

    Attributes:
        key: Where it stands, such as ("boundary", "left", "flux").
        value: A number, an expression, a `Table` or an `Unknown`, in SI units. A column of the data appears as a
            Table of t, and an uncertain value as its stated value.
        column: The name of the data's column, if the table is one.
        operands: What the names in its expression stand for: tables, columns and unknowns from `Problem.define`.
            The names of numbers and expressions are written out already.

    Example:
        problem.quantities["region", "wall", "conductivity"](x=np.linspace(0, 0.01, 5), T=20.0)  # shape (5,)
    """

    key: Key
    value: float | str | Table | Unknown
    column: str | None = None
    operands: Mapping[str, "Quantity"] = field(default_factory=dict)

    @property
    def kind(self) -> str:
        """The last word of the key, such as "flux". `Problem.unit` gives its unit."""
        return kind_in(self.key)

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
    def unknowns(self) -> tuple[str, ...]:
        """The names of all the unknowns that it depends on: the one that stands here, or those in its formula."""
        names = (own.unknown for own in (self, *self.operands.values()))
        return tuple(dict.fromkeys(filter(None, names)))

    @cached_property
    def arguments(self) -> frozenset[str]:
        """Those of "x", "y", "z", "t" and "T" that it depends on."""
        if isinstance(self.value, str):
            return parse(self.value).arguments.union(*(operand.arguments for operand in self.operands.values()))
        stated = frozenset(getattr(self.value, "of", ()))
        if "s" in stated:
            # An arc length is a function of the position.
            return stated - {"s"} | {"x", "y"}
        return stated

    def __call__(self, **arguments: Any) -> np.ndarray:
        """A known quantity's values.

        Args:
            arguments: Arrays of x, y, z (m), t (s) and T, which broadcast together. It needs all of
                `self.arguments`, and any others only shape the result. A formula also needs the values of its
                unknown `operands`, by their names there.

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
                known = {name: own(**arguments) for name, own in self.operands.items() if name not in arguments}
                values = parse(self.value)(arguments | known)
            case _:
                values = self.value
        values = np.broadcast_to(values, _common_shape(arguments))
        valid = self.allows(values)
        if not valid.all():
            raise self._out_of_range(values, valid, arguments)
        return values

    def with_slope(self, by: str, /, **arguments: Any) -> tuple[np.ndarray, np.ndarray]:
        """A known quantity's values, and their exact derivatives by the argument, or the operand, `by`.

        Both have the arguments' common shape. Values that vary with `by` are not checked against the physical
        range, since a solver may try temperatures that never occur; check them with `allows`.
        """
        if isinstance(self.value, str):
            known = {}
            seeds: dict[str, Any] = {by: 1.0}
            for name, operand in self.operands.items():
                if name in arguments:
                    continue
                known[name], slope = operand.with_slope(by, **arguments)
                if by in operand.arguments:
                    seeds[name] = slope
            values, slopes = value_and_slope(parse(self.value).root, seeds, arguments | known)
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

    def slope_depends_on(self, operand: str) -> frozenset[str]:
        """The arguments, and the unknown `operands`, on which a formula's derivative by one operand may depend."""
        found: set[str] = set()
        for name in names_in_slope(parse(str(self.value)).root, operand):
            own = self.operands.get(name)
            found |= {name} if own is None or own.unknown else own.arguments
        return frozenset(found)

    def bounds(self, **ranges: Interval) -> tuple[np.ndarray, np.ndarray]:
        """Values that a known quantity stays between. They show a pulse or a spot that samples would miss.

        Args:
            ranges: For each of its arguments, an array of lows and an array of highs. All broadcast together.

        Returns:
            The lows and the highs, of the common shape. They may lie beyond the true extremes, or be infinite.
        """
        if isinstance(self.value, str):
            low, high = self._bounds_of(parse(self.value).root, ranges)
        elif isinstance(self.value, Table):
            low, high = table_bounds(self.value.rows, *ranges[self.value.of[0]])
        else:
            low = high = self()
        shape = np.broadcast_shapes(*(np.shape(end) for ends in ranges.values() for end in ends))
        return np.broadcast_to(low, shape), np.broadcast_to(high, shape)

    def switches(self, start: float, end: float) -> np.ndarray:
        """The times between `start` and `end`, in s, at which a comparison or a `mod` of the time alone jumps.

        Returns:
            Shape (switches, 2): for each, a time just before it and a time just after.
        """
        found = [np.zeros(0)]
        of_time = {"t", *(name for name, own in self.operands.items() if own.arguments <= {"t"})}
        width = max(_SWITCH_WIDTH * (end - start), _SWITCH_ROUNDINGS * np.spacing(max(abs(start), abs(end))))
        if isinstance(self.value, str):
            for node, names in switches_in(parse(self.value).root):
                if names <= of_time:
                    found.append(self._jumps_of(node, names, start, end, width))
        times = np.unique(np.concatenate(found))
        # Neighbours are one switch.
        is_first = np.diff(times, prepend=-np.inf) > 3 * width
        is_last = np.diff(times, append=np.inf) > 3 * width
        return np.column_stack([times[is_first] - width, times[is_last] + width]).clip(start, end)

    def _bounds_of(self, node: Node, ranges: Mapping[str, Interval], names: set[str] | None = None) -> Interval:
        operands = {name: own for name, own in self.operands.items() if names is None or name in names}
        return bounds_of(node, {**ranges, **{name: own.bounds(**ranges) for name, own in operands.items()}})

    def _jumps_of(self, node: Node, names: set[str], start: float, end: float, width: float) -> np.ndarray:
        """Bisect the times over which a part that is constant between its jumps may not be."""
        lows = np.array([start], float)
        highs = np.array([end], float)
        while len(lows) and (highs - lows).max() > width:
            middles = (lows + highs) / 2
            lows = np.column_stack([lows, middles]).ravel()
            highs = np.column_stack([middles, highs]).ravel()
            least, most, _ = np.broadcast_arrays(*self._bounds_of(node, {"t": (lows, highs)}, names), lows)
            lows = lows[least != most]
            highs = highs[least != most]
            if len(lows) > _MOST_SWITCHES:
                raise InputError("switches too often to be followed; check the expression's units", self.key)
        return (lows + highs) / 2

    def allows(self, values: np.ndarray) -> np.ndarray:
        """Which of `values` this kind of quantity can have, as a mask of their shape."""
        kind = KINDS[self.kind]
        if self.kind == "conductivity" and isinstance(self.value, float) and self.value == np.inf:
            return np.ones(np.shape(values), bool)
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
