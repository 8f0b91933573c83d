"""Single figures that follow from the unknowns, each with a 95 % interval from draws of the posterior."""

from collections.abc import Iterator, Mapping

import numpy as np

from heatinv.analysis.bands import NORMAL, quantile
from heatinv.analysis.extremes import Peak, peak_of
from heatinv.analysis.means import mean_over
from heatinv.analysis.record import Derived, Recovered
from heatinv.model.parameters import Parameters
from heatinv.model.protocols import Estimate
from heatinv.model.sampled import SampledCovariance
from heatinv.problem.basis import Basis, grid_points
from heatinv.problem.problem import Problem

# So many draws give the end of an interval to about a fifth of a deviation. A large map gets fewer.
_DRAWS = 200
_FEWEST_DRAWS = 40
_NUMBERS = 10_000_000
# A small problem gets more, while they take no time to speak of. They give the width of an interval to 3 %.
_MOST_DRAWS = 1000
_CHEAP_NUMBERS = 400_000
_LARGEST_EXPONENT = 300
_NARROW = 0.05  # of a function's range: a band that is no wider determines it, however much it has grown
_BOILING_POINTS = 401
# A boiling curve has a Leidenfrost point if its flux falls to this share of the critical one and then rises again.
_FILM_SHARE = 0.7
_RISES_AGAIN = 1.02

type Stretches = Mapping[str, list[list[float]]]


def posterior_draws(estimate: Estimate, unknowns: Mapping[str, Recovered]) -> np.ndarray:
    """Seeded draws of the coefficients, one in each column, as wide as Student's t makes the bands."""
    assert estimate.covariance
    largest = max(len(estimate.coefficients), *(unknown.value.size for unknown in unknowns.values()))
    count = int(np.clip(_NUMBERS // largest, _FEWEST_DRAWS, _DRAWS))
    count = max(count, min(_CHEAP_NUMBERS // largest, _MOST_DRAWS))
    if isinstance(estimate.covariance, SampledCovariance):
        # Mirrored, as below, they would lose their skew.
        return estimate.coefficients[:, None] + estimate.covariance.evenly_spaced(max(count, _NUMBERS // largest))
    errors = estimate.covariance.draws(count // 2, np.random.default_rng(0)) * quantile(estimate) / NORMAL
    return estimate.coefficients[:, None] + np.hstack([errors, -errors])


def function_figures(
    problem: Problem,
    parameters: Parameters,
    unknown: Recovered,
    coefficients: np.ndarray,
    draws: np.ndarray,
    undetermined: Stretches,
    noise_draws: np.ndarray | None = None,
) -> Iterator[tuple[str, Derived]]:
    """A function's named means, its extremes where the readings determine it, and the points of a boiling curve."""
    basis, span = parameters.bases[unknown.name], parameters.slices[unknown.name]
    if not basis.axes:
        return
    axes = {axis.argument: unknown.axes[axis.argument] for axis in basis.axes}
    order = [list(unknown.axes).index(argument) for argument in axes]
    value, lower, upper = (np.transpose(own, order) for own in (unknown.value, unknown.lower, unknown.upper))
    narrow = _NARROW * np.ptp(value[np.isfinite(value)]) if np.isfinite(value).any() else 0.0
    known = np.isfinite(value) & _determined(axes, upper - lower, undetermined, narrow)
    drawn = _values(basis, draws[span], axes)
    for label, window in (problem.unknowns[unknown.name].means or {}).items():
        if mean := mean_over(window, axes, value, drawn, unknown.unit, problem.geometry.axisymmetric):
            yield f"{unknown.name}.mean.{label}", mean
    if not known.any():
        return
    limits = problem.unknowns[unknown.name].bounds or (-np.inf, np.inf)
    of_noise = None if noise_draws is None else _values(basis, noise_draws[span], axes)
    for word, sign in (("highest", 1), ("lowest", -1)):
        signed = sign * value
        # Only points within reach of the extreme can hold that of a draw.
        reach = upper - lower
        within_reach = ~(signed + reach < np.max((signed - reach)[known]))
        signed_draws = drawn if sign > 0 else np.negative(drawn, out=drawn)
        peak = peak_of(signed, signed_draws, known & within_reach, of_noise)
        ends = np.clip(sorted([sign * peak.lower, sign * peak.upper]), *limits)
        if basis.logarithmic:
            ends[0] = max(ends[0], 0)
        place = {argument: float(line[index]) for (argument, line), index in zip(axes.items(), peak.place, strict=True)}
        yield f"{unknown.name}.{word}", Derived(sign * peak.value, float(ends[0]), float(ends[1]), unknown.unit, place)
    if list(axes) == ["T"]:
        yield from _boiling_figures(problem, parameters, unknown.name, coefficients, draws, undetermined, noise_draws)


def _values(basis: Basis, draws: np.ndarray, axes: Mapping[str, np.ndarray]) -> np.ndarray:
    """The unknown on a grid, with one more axis for the draws."""
    count = draws.shape[1]
    spatial = basis.space.design(grid_points({axis.argument: axes[axis.argument] for axis in basis.space.axes}))
    if basis.time:
        draws = basis.time.design(axes["t"]) @ draws.reshape(basis.time.size, -1)
    by_time = draws.reshape(-1, spatial.shape[1], count)
    if basis.space.axes:
        by_time = np.array([(spatial @ own).astype(np.float32 if basis.time else float) for own in by_time])
    values = by_time.reshape(*map(len, axes.values()), count)
    return np.exp(np.minimum(values, _LARGEST_EXPONENT, dtype=float)) if basis.logarithmic else values


def _determined(
    axes: Mapping[str, np.ndarray], widths: np.ndarray, undetermined: Stretches, narrow: float = 0.0
) -> np.ndarray:
    """Outside the undetermined stretches, and before the end of the record that the sensors have hardly felt."""
    known = np.ones(widths.shape, bool)
    for number, (argument, line) in enumerate(axes.items()):
        kept = np.ones(len(line), bool)
        for low, high in undetermined.get(argument, ()):
            kept &= (line < low) | (line > high)
        if argument == "t":
            kept[_last_felt(np.nan_to_num(widths).reshape(len(line), -1).mean(axis=1), narrow) + 1 :] = False
        known &= kept.reshape([-1 if axis == number else 1 for axis in range(known.ndim)])
    return known


def _last_felt(widths: np.ndarray, narrow: float) -> int:
    """Where the band, as it flares towards the end, has doubled and is no longer `narrow`."""
    flaring = np.logical_and.accumulate(np.diff(widths[::-1]) < 0)
    narrowest = len(widths) - 1 - int(flaring.sum())
    return narrowest + int(np.count_nonzero(widths[narrowest:] <= max(2 * widths[narrowest], narrow))) - 1


def _boiling_figures(
    problem: Problem,
    parameters: Parameters,
    name: str,
    coefficients: np.ndarray,
    draws: np.ndarray,
    undetermined: Stretches,
    noise_draws: np.ndarray | None,
) -> Iterator[tuple[str, Derived]]:
    """For a flux of T, or a coefficient of T towards a constant ambient, whose flux has a peak inside its range."""
    basis, span, place = parameters.bases[name], parameters.slices[name], parameters.places[name][0]
    temperatures = np.linspace(basis.axes[0].breaks[0], basis.axes[0].breaks[-1], _BOILING_POINTS)
    ambient = problem.quantities.get((*place.key[:-1], "ambient"))
    if place.kind == "htc" and ambient and isinstance(ambient.value, float):
        difference = temperatures - ambient.value
    elif place.kind == "flux":
        difference = np.ones(len(temperatures))
    else:
        return

    def fluxes(columns: np.ndarray) -> np.ndarray:
        return np.abs(_values(basis, columns[span], {"T": temperatures}) * difference[:, None])

    flux = fluxes(coefficients[:, None])[:, 0]
    drawn = fluxes(draws)
    of_noise = None if noise_draws is None else fluxes(noise_draws)
    known = _determined({"T": temperatures}, flux, undetermined)
    critical = peak_of(flux, drawn, known, of_noise) if known.any() else None
    if critical is None or critical.place[0] in np.flatnonzero(known)[[0, -1]]:
        return
    unit = problem.unit("temperature")
    at = {"T": float(temperatures[critical.place])}
    yield f"{name}.critical_flux", Derived(critical.value, critical.lower, critical.upper, problem.unit("flux"), at)
    yield f"{name}.critical_temperature", _place_of(critical, temperatures, unit)
    film = _film_boiling(flux, known, critical)
    if film.any():
        yield f"{name}.leidenfrost_temperature", _place_of(peak_of(-flux, -drawn, film, of_noise), temperatures, unit)


def _film_boiling(flux: np.ndarray, known: np.ndarray, critical: Peak) -> np.ndarray:
    """The temperatures above the critical one, up to the greatest flux after the first clear minimum; or none.

    Near the starting temperature a delay before immersion lowers the flux again, which is no film boiling.
    """
    places = np.flatnonzero(known & (np.arange(len(flux)) > critical.place[0]))
    least_so_far = np.minimum.accumulate(flux[places])
    has_risen = (flux[places] > _RISES_AGAIN * least_so_far) & (least_so_far < _FILM_SHARE * critical.value)
    film = np.zeros(len(flux), bool)
    if has_risen.any():
        first = int(np.argmax(has_risen))
        film[places[: first + int(np.argmax(flux[places[first:]])) + 1]] = True
    return film


def _place_of(peak: Peak, line: np.ndarray, unit: str) -> Derived:
    low, high = line[peak.first[0]], line[peak.last[0]]
    return Derived(float(line[peak.place]), float(low), float(high), unit, {})
