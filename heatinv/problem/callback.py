"""A Python function that no expression can stand for. An expression calls it by a name that only this process knows."""

import itertools
import os
import re
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from heatinv.errors import InputError

PREFIX = "python_"
_NAME = re.compile(rf"\b{PREFIX}\w+(?=\s*\()")
# Of central differences, as a share of the argument: it balances their truncation against rounding.
_STEP = 1e-6
# An argument near zero is stepped as if it had this size. A temperature's zero is arbitrary, so its size is larger.
_LEAST_SIZE = 1e-3
_LEAST_TEMPERATURE = 100.0
_AGREEMENT = 1e-6  # between two calls for one point, which leaves room for single precision

# These errors show a fault in the function. Any other may be its way to refuse a point.
_FAULTS = (NameError, TypeError, AttributeError, ImportError)

# They are kept for good, since any text may still name them.
REGISTERED: dict[str, "Callback"] = {}


class Callback:
    """`call(values)` calls the user's function with numbers or arrays, in the order of `arguments`."""

    def __init__(self, label: str, arguments: Sequence[str], call: Callable[[Any], Any]) -> None:
        self.label = label
        self.arguments = tuple(arguments)
        self._call = call
        self._is_pointwise = False  # whether that has been confirmed

    def register(self) -> str:
        """Returns the expression that calls it. No stored text, and no case file, can hit on the name."""
        name = f"{PREFIX}{re.sub('[^A-Za-z0-9_]', '', self.label)}_{os.urandom(4).hex()}"
        REGISTERED[name] = self
        return f"{name}({', '.join(self.arguments)})"

    def __call__(self, *values: Any, may_be_outside: bool = False) -> Any:
        """With `may_be_outside`, a point that the function refuses gives NaN."""
        # A solver may try temperatures that never occur.
        may_be_outside = may_be_outside or "T" in self.arguments
        arrays = np.broadcast_arrays(*values)
        points = np.array([array.ravel() for array in arrays], float)
        results = self._at_once(points)
        if results is None:
            results = np.array([self.at(point, may_be_outside=may_be_outside) for point in points.T.tolist()])
        return results.reshape(arrays[0].shape)[()]

    def _at_once(self, points: np.ndarray) -> np.ndarray | None:
        """None if the function takes no arrays, or not these."""
        count = points.shape[1]
        try:
            results = self._call(points.copy())
        except Exception:
            return None
        if type(results) is not np.ndarray or results.shape != (count,) or results.dtype.kind not in "biuf":
            return None
        if not self._is_pointwise and count > 1:
            chosen = [0, count // 2, count - 1]
            alone = [self._alone(points[:, [index]]) for index in chosen]
            if not agree(results[chosen], alone):
                raise InputError(
                    f"the function {self.label} gives a point another value in an array than alone. "
                    "Each value must depend on its own arguments only"
                )
            self._is_pointwise = True
        return results.astype(float)

    def _alone(self, point: np.ndarray) -> float:
        results = self._at_once(point)
        return self.at(point.ravel().tolist(), may_be_outside=True) if results is None else float(results[0])

    def at(self, point: Sequence[float], *, may_be_outside: bool) -> float:
        """The value at one point."""
        try:
            try:
                result = self._call(point)
            except (TypeError, AttributeError):  # It may take nothing but arrays.
                result = self._call(np.array(point)[:, None])
        except ArithmeticError:
            return np.nan
        except Exception as error:
            if may_be_outside and not isinstance(error, _FAULTS):
                return np.nan
            place = ", ".join(f"{name} = {value:g}" for name, value in zip(self.arguments, point, strict=True))
            raise InputError(f"the function {self.label} raised {error!r:.200} at {place}") from error
        if isinstance(result, np.ndarray) and result.size == 1:
            result = result.item()
        if isinstance(result, complex):  # Python's root of a negative number
            return np.nan
        if not isinstance(result, Real | np.bool_):
            raise InputError(f"the function {self.label} should return a plain number, in SI units; got {result!r:.60}")
        return float(result)

    def partial(self, index: int, values: Sequence[Any]) -> Any:
        """∂f/∂a ≈ (f(a + h) − f(a − h)) / 2h for the argument a of this index; one-sided at the end of its domain."""
        least = _LEAST_TEMPERATURE if self.arguments[index] == "T" else _LEAST_SIZE
        step = _STEP * np.maximum(np.abs(values[index]), least)

        def shifted(shift: Any) -> Any:
            return self(*values[:index], values[index] + shift, *values[index + 1 :], may_be_outside=True)

        above = shifted(step)
        below = shifted(-step)
        central = (above - below) / (2 * step)
        if np.isfinite(central).all():
            return central
        here = shifted(0.0)
        one_sided = np.where(np.isfinite(above), above - here, here - below) / step
        return np.where(np.isfinite(central), central, one_sided)

    def bounds(self, *ranges: tuple[Any, Any]) -> tuple[Any, Any]:
        """The extremes among the ends and the middles of the ranges. Unlike an expression's, they can miss a pulse."""
        places = [(low, (low + high) / 2, high) for low, high in ranges]
        samples = np.broadcast_arrays(*(self(*point, may_be_outside=True) for point in itertools.product(*places)))
        return np.fmin.reduce(samples), np.fmax.reduce(samples)


def agree(one: Any, other: Any) -> bool:
    """Whether two lists of values are the same wherever the second is finite."""
    known = np.isfinite(other)
    return bool(np.allclose(np.asarray(one, float)[known], np.asarray(other)[known], rtol=_AGREEMENT, atol=0))


def callbacks_in(text: str) -> list[Callback]:
    """The Python functions that an expression calls."""
    return [REGISTERED[name] for name in _NAME.findall(text) if name in REGISTERED]
