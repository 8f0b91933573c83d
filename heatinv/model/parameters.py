"""The vector of unknown coefficients: each unknown's basis, its place in the vector, its guess and its bounds."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from heatinv.errors import InputError
from heatinv.model.default_basis import default_basis
from heatinv.model.plausible import plausible_value
from heatinv.problem.basis import Basis, grid_points
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import KINDS, Quantity

# A positive unknown that is not held as its logarithm stays above this share of its guess, and so clear of zero.
_LEAST_SHARE_OF_GUESS = 1e-6
# Without a guess, a sensor's time constant starts at so many steps of the log: long enough for the readings to show it.
_LAG_IN_STEPS = 2
_LAST_STEPS = 100  # whose median is the log's step


class Parameters:
    """Lays out a problem's unknowns as one vector of coefficients, on default bases where the problem states none.

    Args:
        problem: The problem whose unknowns these are.
        extent: Gives the bounding box of the place where a quantity stands: [low, high] rows for x, y and z, shape
            (3, 2), in metres.
        temperatures: The [low, high] that each function of T meets, by name, once that is known.
        path: Gives the vertices, in order, of a place that is a curve: shape (corners, 2), in metres. Without it no
            unknown can depend on the arc length.
        bases: Those that are settled already, by name.

    Attributes:
        size: The number of coefficients.
        bases: Each unknown's `Basis`, by name, in the order of `problem.unknowns`.
        slices: Where each unknown's coefficients stand in the vector.
        places: The quantities at which each unknown stands. There are several if its name is used more than once.

    Example:
        parameters = Parameters(problem, lambda quantity: np.array([[0, 0.01], [0, 0], [0, 0]]))
        flux = parameters.evaluate(problem.quantities["boundary", "left", "flux"], parameters.guess, {"t": times})
    """

    def __init__(
        self,
        problem: Problem,
        extent: Callable[[Quantity], np.ndarray],
        temperatures: Mapping[str, np.ndarray] = {},
        *,
        path: Callable[[Quantity], np.ndarray] | None = None,
        bases: Mapping[str, Basis] = {},
    ) -> None:
        self._problem = problem
        self._extent = extent
        self._path = path
        self.places: Mapping[str, list[Quantity]] = {
            name: [quantity for quantity in problem.quantities.values() if quantity.unknown == name]
            for name in problem.unknowns
        }
        self.bases: Mapping[str, Basis] = {
            name: bases.get(name)
            or default_basis(problem, unknown, self.places[name], extent, temperatures.get(name), path)
            for name, unknown in problem.unknowns.items()
        }
        self.size: int = 0
        slices = {}
        for name, basis in self.bases.items():
            slices[name] = slice(self.size, self.size + int(basis.size))
            self.size = slices[name].stop
        self.slices: Mapping[str, slice] = slices

    def over_temperatures(self, temperatures: Mapping[str, np.ndarray]) -> "Parameters":
        """The layout in which each function of T spans its [low, high] in `temperatures`, unless it has a `range`."""
        return Parameters(self._problem, self._extent, temperatures, path=self._path)

    def widened(self, problem: Problem) -> "Parameters":
        """The layout of a problem that has these unknowns and some more."""
        return Parameters(problem, self._extent, path=self._path, bases=self.bases)

    def columns(self, part: "Parameters") -> np.ndarray:
        """Where each coefficient of `part`, whose unknowns are among these, stands here: shape (part.size,)."""
        spans = [self.slices[name] for name in part.bases]
        return np.concatenate([np.zeros(0, int), *(np.arange(span.start, span.stop) for span in spans)])

    def adopted(self, other: "Parameters", coefficients: np.ndarray) -> np.ndarray:
        """The coefficients here of the functions that `coefficients` describe in `other`, kept within the bounds."""
        if other is self:
            return coefficients
        adopted = np.zeros(self.size)
        for name, basis in self.bases.items():
            sites = grid_points({axis.argument: axis.sites for axis in basis.axes})
            values = other.bases[name].values(coefficients[other.slices[name]], sites)
            adopted[self.slices[name]] = basis.interpolate(values.reshape([axis.size for axis in basis.axes]))
        return np.clip(adopted, *self.bounds)

    def evaluate(self, quantity: Quantity, coefficients: np.ndarray, points: Mapping[str, np.ndarray]) -> np.ndarray:
        """The values of any quantity, known or not, in its own unit.

        Args:
            quantity: One of `problem.quantities`.
            coefficients: The whole vector, shape (size,).
            points: An array of shape (n,) for each argument that it depends on, such as `{"x": x, "t": t}`.

        Returns:
            Shape (n,). A constant may be asked with no points, and is then an array of one number.
        """
        name = quantity.unknown
        if name is None:
            return quantity(**points, **self._operands(quantity, coefficients, points))
        return self.bases[name].values(coefficients[self.slices[name]], points)

    def slopes(
        self, quantity: Quantity, name: str, coefficients: np.ndarray, points: Mapping[str, np.ndarray]
    ) -> sparse.csr_array:
        """The derivatives of `evaluate` by the coefficients of `name`, one of `quantity.unknowns`: points by those."""
        slopes = self.bases[name].slopes(coefficients[self.slices[name]], points)
        if quantity.unknown:
            return slopes
        arguments = {**points, **self._operands(quantity, coefficients, points)}
        words = [word for word, operand in quantity.operands.items() if operand.unknown == name]
        by_unknown = np.sum([quantity.with_slope(word, **arguments)[1] for word in words], axis=0)
        return sparse.csr_array(sparse.diags_array(by_unknown) @ slopes)

    def _operands(
        self, quantity: Quantity, coefficients: np.ndarray, points: Mapping[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """The values of the unknowns in a formula, by their names there."""
        return {
            word: self.evaluate(own, coefficients, points) for word, own in quantity.operands.items() if own.unknown
        }

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper limits of the coefficients, each of shape (size,); infinite where there is none.

        A spline lies within the range of its coefficients, so these bound the unknowns too.
        """
        lower, upper = np.zeros((2, self.size))
        for name, unknown in self._problem.unknowns.items():
            kind = KINDS[self.places[name][0].kind]
            low, high = unknown.bounds or (-np.inf, np.inf)
            high = min(high, kind.most)
            if self.bases[name].logarithmic:
                low = np.log(low) if low > 0 else -np.inf
                high = np.log(high)
            elif kind.sign != "any":
                low = max(low, _LEAST_SHARE_OF_GUESS * float(np.abs(self._guessed(name)).mean()))
            lower[self.slices[name]] = low
            upper[self.slices[name]] = high
        return lower, upper

    @cached_property
    def _may_be_zero(self) -> np.ndarray:
        """Marks the constants that are held as their logarithm, though they may truly be zero."""
        marks = np.zeros(self.size, bool)
        for name, basis in self.bases.items():
            is_non_negative = KINDS[self.places[name][0].kind].sign == "non-negative"
            marks[self.slices[name]] = basis.logarithmic and is_non_negative and not basis.axes
        return marks

    @cached_property
    def guess(self) -> np.ndarray:
        """The coefficients of the user's guesses, or of a plausible start: shape (size,)."""
        guess = np.zeros(self.size)
        for name, basis in self.bases.items():
            values = self._guessed(name).reshape([axis.size for axis in basis.axes])
            guess[self.slices[name]] = basis.interpolate(values)
        return np.clip(guess, *self.bounds)

    def _guessed(self, name: str) -> np.ndarray:
        """The guess at its basis's sites."""
        basis = self.bases[name]
        place = self.places[name][0]
        guess = self._problem.unknowns[name].guess
        if guess is None and place.kind == "time_constant":
            steps = np.diff([self._problem.start, *self._problem.readings.times])
            guess = _LAG_IN_STEPS * float(np.median(steps[-_LAST_STEPS:]))
        # A guess of zero has no logarithm.
        if guess is None or (guess == 0 and KINDS[place.kind].sign == "non-negative"):
            return np.full(basis.size, plausible_value(self._problem, place, self._extent))
        sites = grid_points({axis.argument: axis.sites for axis in basis.axes})
        try:
            return np.broadcast_to(Quantity(place.key, guess)(**sites), basis.size)
        except InputError as error:
            raise InputError(error.message, (*place.key, "guess")) from None


def on_bases(problem: Problem, bases: Mapping[str, Basis]) -> Problem:
    """The problem with these bases fixed, so that coefficients mean the same in any variation of it."""
    fixed = {}
    for name, basis in bases.items():
        if not basis.axes:
            continue
        unknown = problem.unknowns[name]
        ranges = unknown.range
        if "T" in unknown.of:
            # Without a `range`, a model would move a function of T to the temperatures that it meets.
            ends = {axis.argument: (float(axis.breaks[0]), float(axis.breaks[-1])) for axis in basis.axes}
            ranges = tuple(ends[argument] for argument in unknown.of)
        fixed[name] = replace(unknown, basis=basis, range=ranges)
    values = {key: fixed[quantity.unknown] for key, quantity in problem.quantities.items() if quantity.unknown in fixed}
    return problem.with_values(values) if values else problem
