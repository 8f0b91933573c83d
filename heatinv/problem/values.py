"""The forms that a physical quantity can take: number, expression, column, table, uncertain or unknown.

A number may have a unit, and a Python function may stand for an expression.
"""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import KW_ONLY
from numbers import Real
from typing import Annotated, Any, Literal, cast

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from heatinv.errors import InputError, suggest
from heatinv.problem.basis import Basis
from heatinv.problem.dimensions import holds_units
from heatinv.problem.expression import ARGUMENTS, parse
from heatinv.problem.functions import as_expression, as_value
from heatinv.problem.measure import Measure, is_quantity, measured
from heatinv.problem.record import Count, Number, Positive, build, frozen_array, record
from heatinv.problem.tracing import Interpolation

# An unknown's name becomes a file name beside these.
_TAKEN_NAMES = ("fit", "sensors", "temperature_field")
_FORM_OF_ROWS = "a table is a list of [argument, value] rows, such as [[0, 1e4], [60, 0]]"


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | Real) else value


def _formula(value: Any) -> Any:
    """A number or an expression; or a Measure, which the records around it turn into a number."""
    value = as_expression(value) if callable(value) else measured(value)
    if isinstance(value, Measure):
        return value
    if isinstance(value, str):
        root = parse(value).root
        return root if isinstance(root, float) else value
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"should be a number or an expression; got {value!r:.60}")
    # Numpy would compare in the value's own precision, in which the limit may overflow.
    number = value.item() if isinstance(value, np.generic) else value
    if not abs(cast(float, number)) < 1e308:
        raise InputError(f"should be finite; got {value!r:.60}")
    return float(value)


def _rows(rows: Any) -> np.ndarray:
    """A table's rows. While any cell has a unit, they are an array of objects."""
    rows = measured(rows)
    is_listed = isinstance(rows, list | tuple) and all(
        isinstance(row, list | tuple) or is_quantity(row) for row in rows
    )
    if not is_listed and not holds_units(rows):
        return frozen_array(rows)
    try:
        cells = [[measured(cell) for cell in measured(row)] for row in rows]
    except TypeError:
        raise InputError(_FORM_OF_ROWS) from None
    if not holds_units(cells):
        return frozen_array(rows)
    numbers = frozen_array([[cell.number if isinstance(cell, Measure) else cell for cell in row] for row in cells])
    if numbers.shape[1:] != (2,):
        raise InputError(_FORM_OF_ROWS)
    has_unit = np.array([[isinstance(cell, Measure) for cell in row] for row in cells])
    if (has_unit != has_unit[0]).any():
        raise InputError("a column has a unit in some rows only; give one in every row, or in none")
    return np.where(has_unit, np.array(cells, object), numbers.astype(object))


def _argument(name: str) -> str:
    if name not in (*ARGUMENTS, "s"):
        raise InputError(f"'{name}' is no argument. {suggest(name, [*ARGUMENTS, 's'])}")
    return name


def _basis(basis: Any) -> Any:
    """A name, or the very Basis, which is how a strategy asks a backend for its own."""
    if not isinstance(basis, Basis) and basis not in ("spline", "polynomial"):
        raise InputError(f"should be 'spline' or 'polynomial'; got {basis!r:.60}")
    return basis


Arguments = Annotated[tuple[Annotated[str, AfterValidator(_argument)], ...], BeforeValidator(_listed)]
Counts = Annotated[tuple[Count, ...], BeforeValidator(_listed)]
Limit = Annotated[float, Field(allow_inf_nan=True)]


@record
class Column:
    """A column of the problem's data, linear in time between rows.

    Attributes:
        name: its heading.
        noise: for a load, the standard deviation of its readings in their own unit; 0 if they are exact. By default
            it is estimated from their scatter.
    """

    name: str
    _: KW_ONLY
    noise: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None


@record
class Table:
    """Rows of (argument, value): linear between them and constant beyond the ends.

    Args:
        rows: Shape (rows, 2). The argument must rise, or fall, from row to row. A column may have a unit in each cell.
        of: The argument: "x", "y", "z", "t" or "T".

    Example:
        Table([[20, 15.0], [500, 21.5]], of="T")
    """

    rows: Annotated[np.ndarray, PlainValidator(_rows)]
    _: KW_ONLY
    of: Arguments

    def __post_init__(self) -> None:
        if len(self.of) != 1:
            raise InputError('a table has one argument, such as of = ["t"]', ("of",))
        if self.of == ("s",):
            raise InputError("only an unknown can depend on the arc length s", ("of",))
        if self.rows.ndim != 2 or self.rows.shape[1] != 2 or not len(self.rows):
            raise InputError(_FORM_OF_ROWS)
        if holds_units(self.rows):
            return  # It is made and checked again once they are converted.
        if not (finite := np.isfinite(self.rows).all(axis=1)).all():
            raise InputError(f"row {np.argmin(finite) + 1} of the table holds something that is not a finite number")
        steps = np.diff(self.rows[:, 0])
        if len(steps) and (steps < 0).all():
            object.__setattr__(self, "rows", self.rows[::-1])
        elif (steps <= 0).any():
            row = int(np.argmax(steps <= 0)) + 1
            raise InputError(
                f"the table's {self.of[0]} must rise from row to row, but row {row + 1} has {self.rows[row, 0]:g} "
                f"after {self.rows[row - 1, 0]:g}. Write a jump as two rows a little apart"
            )


def _known(value: Any) -> float | str | Column | Table:
    if isinstance(known := _value(value), Uncertain | Unknown):
        raise InputError("should be a number, an expression or a table")
    return known


Known = Annotated[float | str | Column | Table, PlainValidator(_known)]


@record
class Uncertain:
    """A known value with a standard deviation: one error, which shifts or scales the whole of it.

    Values that have the same `name` are off together.
    """

    value: Known
    _: KW_ONLY
    deviation: Positive | None = None
    relative_deviation: Positive | None = None
    name: Annotated[str, Field(min_length=1)] | None = None

    def __post_init__(self) -> None:
        if (self.deviation is None) == (self.relative_deviation is None):
            raise InputError("give either `deviation`, in the value's unit, or `relative_deviation`, as a fraction")
        if (self.relative_deviation or 0) >= 1:
            raise InputError("is a fraction, such as 0.05 for 5 %, and must be below 1", ("relative_deviation",))
        if self.relative_deviation and self.value == 0:
            raise InputError("has no effect on a value of zero; give a `deviation`", ("relative_deviation",))


@record
class Unknown:
    """A quantity to be estimated: one constant, or a function of the arguments in `of`.

    Numbers are in the unit of the key at which it stands, unless they have their own, as in guess="2 mm".

    Args:
        name: Names it in the result, and names its file. A name that stands in several places is one unknown.
        of: Its arguments, among "x", "y", "z", "t", "T" and the arc length "s".
        guess: Where the fit starts: a number, an expression or a function.
        bounds: (low, high); either may be infinite.
        basis: "spline", cubic and smoothed, which is the default; or "polynomial", not smoothed.
        size: The number of basis functions along each argument.
        range: (low, high) for each argument. The unknown is constant beyond it.
        points: The number of output points along each argument.
        nominal: The value to assume in a simulation or a plan. A fit never uses it.
        means: Named windows over which to give its mean, such as {"plateau": {"t": [10, 20]}}.

    Example:
        Unknown("q", of=["t"], bounds=(0, "2 MW/m2"))
    """

    name: str
    _: KW_ONLY
    of: Arguments = ()
    guess: Annotated[float | str, PlainValidator(_formula)] | None = None
    bounds: tuple[Limit, Limit] | None = None
    basis: Annotated[Literal["spline", "polynomial"] | Basis, PlainValidator(_basis)] | None = None
    size: Counts | None = None
    range: tuple[tuple[Number, Number], ...] | None = None
    points: Counts | None = None
    nominal: Known | None = None  # the truth of a design or a rehearsal; never used by a fit
    means: Mapping[str, Mapping[str, tuple[Number, Number]]] | None = None  # by name, [low, high] for some arguments

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w-]{0,63}", self.name) or self.name.casefold() in _TAKEN_NAMES:
            raise InputError(
                f"{self.name!r} cannot name an unknown, as it also names a file. Use letters, digits and _, "
                f"and none of {', '.join(_TAKEN_NAMES)}"
            )
        if len(set(self.of)) < len(self.of):
            raise InputError("names an argument twice", ("of",))
        if "s" in self.of and set(self.of) & set("xyz"):
            raise InputError("the arc length s fixes the position, so remove x, y and z", ("of",))
        for key in ("size", "range", "points"):
            if (option := getattr(self, key)) is not None and len(option) != len(self.of):
                raise InputError(f"needs one entry for each argument in `of`, which has {len(self.of)}", (key,))
        if isinstance(self.guess, str) and (extra := parse(self.guess).arguments - set(self.of)):
            raise InputError(f"uses {', '.join(sorted(extra))}, which `of` does not list", ("guess",))
        if isinstance(self.nominal, Column):
            raise InputError("should be a number, an expression or a table", ("nominal",))
        used = parse(self.nominal).arguments if isinstance(self.nominal, str) else set(getattr(self.nominal, "of", ()))
        if extra := frozenset(used) - set("".join(self.of).replace("s", "xy")):
            raise InputError(f"uses {', '.join(sorted(extra))}, which `of` does not list", ("nominal",))
        # With units, it is made and checked again once they are converted.
        if not holds_units([self.guess, self.bounds, self.range]):
            self._check_limits()
        self._check_means()

    def _check_limits(self) -> None:
        if self.bounds is not None and not self.bounds[0] < self.bounds[1]:
            raise InputError("should be [low, high] with low below high", ("bounds",))
        if any(low >= high for low, high in self.range or ()):
            raise InputError("each entry should be [low, high] with low below high", ("range",))
        if isinstance(self.guess, float) and self.bounds and not self.bounds[0] <= self.guess <= self.bounds[1]:
            raise InputError("lies outside `bounds`", ("guess",))

    def _check_means(self) -> None:
        if self.means and not self.of:
            raise InputError("a constant has no means; remove them, or give it an `of`", ("means",))
        for label, window in (self.means or {}).items():
            for argument, (low, high) in window.items():
                key = ("means", label, argument)
                if argument not in self.of:
                    raise InputError(f"is not listed in `of`, which has {', '.join(self.of)}", key)
                if not holds_units([low, high]) and low >= high:
                    raise InputError("should be [low, high] with low below high", key)

    def merged(self, other: "Unknown") -> "Unknown":
        """One unknown from two uses of its name, whose options must not contradict each other."""
        options = {}
        for field in dataclasses.fields(self):
            mine, theirs = getattr(self, field.name), getattr(other, field.name)
            if field.default not in (mine, theirs) and not _are_same(mine, theirs):
                raise InputError(f"'{self.name}' has another `{field.name}` elsewhere; give its options in one place")
            options[field.name] = theirs if mine == field.default else mine
        return Unknown(**options)


def _are_same(one: Any, other: Any) -> bool:
    if isinstance(one, Table) and isinstance(other, Table):
        return one.of == other.of and np.array_equal(one.rows, other.rows)
    return bool(one == other)


def _value(value: Any) -> float | str | Column | Table | Uncertain | Unknown:
    value = as_value(value) if callable(value) else measured(value)
    if isinstance(value, Interpolation):
        return Table(value.rows, of=(value.argument,))
    if isinstance(value, Column | Table | Uncertain | Unknown):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        raise InputError('a list needs its argument: write { table = [[0, 1], [9, 2]], of = ["t"] }, or use a column')
    if not isinstance(value, Mapping):
        return _formula(value)
    forms: dict[str, Any] = {"unknown": Unknown, "table": Table, "column": Column, "value": Uncertain}
    if value.keys() & {"table", "column"} and value.keys() & {"deviation", "relative_deviation"}:
        doubt = {key: value[key] for key in ("deviation", "relative_deviation", "name") if key in value}
        return build(Uncertain, {"value": _value({key: value[key] for key in value if key not in doubt}), **doubt})
    if isinstance(value.get("value"), Mapping):
        raise InputError("should be a number or an expression; a `table` or a `column` takes its place", ("value",))
    for word, form in forms.items():
        if word in value:
            first, *others = (field.name for field in dataclasses.fields(form))
            if extra := [key for key in value if key not in (word, *others)]:
                raise InputError(f"is not a known key. {suggest(extra[0], [word, *others])}", (extra[0],))
            try:
                return build(form, {first if key == word else key: item for key, item in value.items()})
            except InputError as error:
                raise InputError(error.message, tuple(word if part == first else part for part in error.key)) from None
    given = next((key for key in value if key != "of"), "")
    raise InputError(f"needs a key that says which form of value it is. {suggest(given, forms)}")


Value = Annotated[float | str | Column | Table | Uncertain | Unknown, PlainValidator(_value)]
