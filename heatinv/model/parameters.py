"""The vector of unknown coefficients: each unknown's basis, its place in the vector, its guess and its bounds."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from heatinv.errors import InputError
from heatinv.model.default_basis import default_basis
from heatinv.model.plausible import plausible_value
from heatinv.problem.basis import Basis, grid_points
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import KINDS, Quantity


class Parameters:
    """Lays out a problem's unknowns, with the default bases where the problem states none.

    `extent` gives the bounding box, as [low, high] rows for x, y and z, of the place where a quantity stands.
    `temperatures` gives the [low, high] that a function of T meets, once that is known.
    `path` gives the vertices, in order, of a place that is a curve; without it no unknown can depend on arc length.
    `bases` holds those that are settled already.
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
        self._problem, self._extent, self._path = problem, extent, path
        self.places: Mapping[str, list[Quantity]] = {
            name: [quantity for quantity in problem.quantities.values() if quantity.unknown == name]
            for name in problem.unknowns
        }
        self.bases: Mapping[str, Basis] = {
            name: bases.get(name)
            or default_basis(problem, unknown, self.places[name], extent, temperatures.get(name), path)
            for name, unknown in problem.unknowns.items()
        }
        ends = np.cumsum([0, *(basis.size for basis in self.bases.values())]).tolist()
        self.slices: Mapping[str, slice] = dict(zip(self.bases, map(slice, ends, ends[1:]), strict=True))
        self.size: int = ends[-1]

    def over_temperatures(self, temperatures: Mapping[str, np.ndarray]) -> "Parameters":
        return Parameters(self._problem, self._extent, temperatures, path=self._path)

    def widened(self, problem: Problem) -> "Parameters":
        """The layout of a problem that has these unknowns and some more."""
        return Parameters(problem, self._extent, path=self._path, bases=self.bases)

    def columns(self, part: "Parameters") -> np.ndarray:
        """Where each coefficient of `part`, whose unknowns are among these, stands here."""
        spans = [self.slices[name] for name in part.bases]
        return np.concatenate([np.zeros(0, int), *(np.arange(span.start, span.stop) for span in spans)])

    def adopted(self, other: "Parameters", coefficients: np.ndarray) -> np.ndarray:
        """The coefficients here of the functions that `coefficients` describe in `other`."""
        if other is self:
            return coefficients
        adopted = np.zeros(self.size)
        for name, basis in self.bases.items():
            sites = grid_points({axis.argument: axis.sites for axis in basis.axes})
            values = other.bases[name].values(coefficients[other.slices[name]], sites)
            adopted[self.slices[name]] = basis.interpolate(values.reshape([axis.size for axis in basis.axes]))
        return np.clip(adopted, *self.bounds)

    def evaluate(self, quantity: Quantity, coefficients: np.ndarray, points: Mapping[str, np.ndarray]) -> np.ndarray:
        """Any quantity, known or not, at points given as one array for each argument."""
        if (name := quantity.unknown) is None:
            return quantity(**points)
        return self.bases[name].values(coefficients[self.slices[name]], points)

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper limits on the coefficients. A function lies within the range of its coefficients."""
        lower, upper = np.full(self.size, -np.inf), np.full(self.size, np.inf)
        for name, unknown in self._problem.unknowns.items():
            low, high = unknown.bounds or (-np.inf, np.inf)
            high = min(high, KINDS[self.places[name][0].kind].most)
            if self.bases[name].logarithmic:
                low, high = np.log(low) if low > 0 else -np.inf, np.log(high)
            elif KINDS[self.places[name][0].kind].sign != "any":
                low = max(low, 1e-6 * self._levels[name])
            lower[self.slices[name]], upper[self.slices[name]] = low, high
        return lower, upper

    @cached_property
    def guess(self) -> np.ndarray:
        """The coefficients of the user's guesses, or of a plausible start."""
        guess = np.zeros(self.size)
        for name, basis in self.bases.items():
            values = self._guessed(name).reshape([axis.size for axis in basis.axes])
            guess[self.slices[name]] = basis.interpolate(values)
        return np.clip(guess, *self.bounds)

    @cached_property
    def _levels(self) -> dict[str, float]:
        return {name: float(np.abs(self._guessed(name)).mean()) for name in self.bases}

    def _guessed(self, name: str) -> np.ndarray:
        """The guess at its basis's sites."""
        basis, place, guess = self.bases[name], self.places[name][0], self._problem.unknowns[name].guess
        if guess is None and place.kind == "time_constant":
            guess = 2 * float(np.median(np.diff([self._problem.start, *self._problem.readings.times])[-100:]))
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
        if basis.axes:
            unknown, ends = problem.unknowns[name], {axis.argument: axis.breaks[[0, -1]] for axis in basis.axes}
            # Without a `range`, a model would move a function of T to the temperatures that it meets.
            span = [ends[argument].tolist() for argument in unknown.of] if "T" in ends else unknown.range
            fixed[name] = replace(unknown, basis=basis, range=span)  # type: ignore[arg-type]
    values = {key: fixed[quantity.unknown] for key, quantity in problem.quantities.items() if quantity.unknown in fixed}
    return problem.with_values(values) if values else problem
