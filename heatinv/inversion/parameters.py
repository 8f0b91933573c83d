"""The vector of unknown coefficients: each unknown's basis, its place in the vector, its guess and its bounds."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from heatinv.errors import InputError
from heatinv.inversion.basis import Axis, Basis, grid_points
from heatinv.inversion.plausible import likely_temperatures, plausible_value
from heatinv.problem.problem import Problem
from heatinv.problem.quantity import KINDS, Quantity
from heatinv.problem.values import Unknown

MOST_SHAPES = 5_000  # functions of position in one unknown; their covariance is dense
MOST_COEFFICIENTS = 50_000_000
# The fewest functions along each axis through a region, by the number of such axes.
_REGION_SIZES = {1: 24, 2: 12, 3: 6}


class Parameters:
    """Lays out a problem's unknowns, with the default bases where the problem states none.

    `extent` gives the bounding box, as [low, high] rows for x, y and z, of the place where a quantity stands.
    `temperatures` gives the [low, high] that a function of T meets, once that is known.
    """

    def __init__(
        self, problem: Problem, extent: Callable[[Quantity], np.ndarray], temperatures: Mapping[str, np.ndarray] = {}
    ) -> None:
        self._problem, self._extent = problem, extent
        self.places: Mapping[str, list[Quantity]] = {
            name: [quantity for quantity in problem.quantities.values() if quantity.unknown == name]
            for name in problem.unknowns
        }
        self.bases: Mapping[str, Basis] = {
            name: _basis(problem, unknown, self.places[name], extent, temperatures.get(name))
            for name, unknown in problem.unknowns.items()
        }
        ends = np.cumsum([0, *(basis.size for basis in self.bases.values())]).tolist()
        self.slices: Mapping[str, slice] = dict(zip(self.bases, map(slice, ends, ends[1:]), strict=True))
        self.size: int = ends[-1]

    def over_temperatures(self, temperatures: Mapping[str, np.ndarray]) -> "Parameters":
        return Parameters(self._problem, self._extent, temperatures)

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
        if guess is None or (guess == 0 and KINDS[place.kind].sign == "non-negative"):
            return np.full(basis.size, plausible_value(self._problem, place, self._extent))
        sites = grid_points({axis.argument: axis.sites for axis in basis.axes})
        try:
            return np.broadcast_to(Quantity(place.key, guess)(**sites), basis.size)
        except InputError as error:
            raise InputError(error.message, (*place.key, "guess")) from None


def _basis(
    problem: Problem,
    unknown: Unknown,
    places: list[Quantity],
    extent: Callable[[Quantity], np.ndarray],
    temperatures: np.ndarray | None,
) -> Basis:
    key, times = places[0].key, problem.readings.times
    spans = {"t": (problem.start, float(times[-1]))}
    if "T" in unknown.of:
        first, last = likely_temperatures(problem) if temperatures is None else temperatures
        spans["T"] = (float(first), float(last))
    if spatial := [argument for argument in unknown.of if argument in "xyz"]:
        boxes = np.array([extent(place) for place in places])
        low, high = boxes[:, :, 0].min(axis=0), boxes[:, :, 1].max(axis=0)
        for argument in spatial:
            index = "xyz".index(argument)
            if high[index] - low[index] <= 1e-9 * (high - low).max():
                raise InputError(f"{argument} does not vary where '{unknown.name}' acts; remove it from `of`", key)
            spans[argument] = (low[index], high[index])
    for argument, (first, last) in zip(unknown.of, unknown.range or (), strict=False):
        if argument != "T" and (first >= spans[argument][1] or last <= spans[argument][0]):
            raise InputError(
                f"misses the part of {argument} that matters, {spans[argument][0]:g} to {spans[argument][1]:g}. "
                "Lengths are in metres and times in seconds",
                (*key, "range"),
            )
        spans[argument] = (first, last)
    if "t" in unknown.of and spans["t"][0] >= spans["t"][1]:
        raise InputError("depends on t, but there is no reading after the start", key)

    polynomial = unknown.basis == "polynomial"
    sizes = dict(zip(unknown.of, unknown.size or (), strict=False))
    if not sizes:
        on_face = all(place.key[0] == "boundary" for place in places)
        sizes = dict.fromkeys(unknown.of, 3) if polynomial else _spatial_sizes(problem, spatial, spans, on_face)
        if "T" in unknown.of and not polynomial:
            sizes["T"] = _REGION_SIZES[min(len(unknown.of), 3)]
    shapes = np.prod([float(size) for argument, size in sizes.items() if argument != "t"])
    if (
        shapes > MOST_SHAPES
        or shapes * sizes.get("t", 1) > MOST_COEFFICIENTS
        or (polynomial and max([0, *sizes.values()]) > 20)
    ):
        raise InputError(
            f"asks for too many functions: the limits are {MOST_SHAPES:,} of position, {MOST_COEFFICIENTS:,} in all, "
            "and 20 along each axis of a polynomial",
            (*key, "size"),
        )

    axes = []
    for argument in sorted(unknown.of, key=lambda argument: argument != "t"):
        if argument in sizes:
            degree = sizes[argument] - 1 if polynomial else min(3, sizes[argument] - 1)
            axes.append(Axis(argument, np.linspace(*spans[argument], sizes[argument] - degree + 1), degree))
        else:
            axes.append(Axis("t", _time_breaks(times[problem.readings.fitted.any(axis=1)], *spans["t"]), 3))
    positive = KINDS[places[0].kind].sign != "any"
    if positive and unknown.bounds and unknown.bounds[1] <= 0:
        raise InputError(f"leaves no room for a {places[0].kind}, which is positive", (*key, "bounds"))
    return Basis(tuple(axes), bool(axes) and not polynomial, positive and not (polynomial and axes))


def _time_breaks(times: np.ndarray, start: float, end: float) -> np.ndarray:
    """A break at every second reading, so that the basis is fine where the logger was fast."""
    inner = times[(times > start) & (times < end)]
    breaks = np.concatenate([[start], inner[1:-1:2] if len(inner) > 40 else inner, [end]])
    # Bursts of nearly equal times would give slivers, and gaps in the record would be too stiff.
    widths = np.diff(breaks)
    neighbours = np.minimum(np.append(widths[1:], 0), np.append(0, widths[:-1]))
    breaks = np.delete(breaks, np.flatnonzero(widths < 1e-2 * neighbours))
    pieces = np.ceil(np.diff(breaks) / (end - start) * 16).astype(int)
    return np.interp(np.arange(pieces.sum() + 1), np.append(0, np.cumsum(pieces)), breaks)


def _spatial_sizes(
    problem: Problem, arguments: list[str], spans: Mapping[str, tuple[float, float]], on_face: bool
) -> dict[str, int]:
    """One and a half intervals per sensor spacing; the penalty decides how much of that is used."""
    if not arguments:
        return {}
    positions = np.array([[*sensor.at, 0, 0][:3] for sensor in problem.sensor if sensor.at and sensor.use == "fit"])
    scaled = np.array(
        [
            np.clip((positions.reshape(-1, 3)[:, "xyz".index(name)] - spans[name][0]) / np.ptp(spans[name]), 0, 1)
            for name in arguments
        ]
    ).round(3)
    counts = np.array([max(len(set(row)), 1) for row in scaled], float)
    # Scattered sensors have many distinct coordinates, but no finer a spacing than their number allows.
    counts *= min(1, max(len(set(zip(*scaled, strict=True))), 1) / counts.prod()) ** (1 / len(arguments))
    covered = np.maximum(np.ptp(scaled, axis=1), 0.25) if scaled.size else 1.0
    sizes = np.ceil(1.5 * (counts - 1) / covered - 1e-6).astype(int) + 3
    fewest = 6 if on_face else _REGION_SIZES[len(arguments)]
    return dict(zip(arguments, np.clip(sizes, fewest, {1: 200, 2: 32, 3: 12}[len(arguments)]).tolist(), strict=True))
