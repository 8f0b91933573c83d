"""What the residuals say about whether to trust the bands."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from heatinv.analysis.patterns import outliers_in, patterned
from heatinv.errors import InputError
from heatinv.fit.filtered import ENOUGH_INDEPENDENT
from heatinv.fit.noise.spikes import find_spikes
from heatinv.model.linearised import Linearised
from heatinv.problem.problem import Problem
from heatinv.problem.scatter import ODDS, expected_noise

SET_ASIDE = "they were set aside"
# Correlated residuals that are worth enough independent readings, and are within so many times the scatter, are
# filtered noise. A band that has allowed for them needs no warning.
_FILTERED_NOISE = 8.0
_MOST_NAMED = 5
_MOST_SUSPECTS = 4  # sensors that are left out in turn
_MOST_INPUT_ERROR = 4.0  # deviations by which an uncertain input may be off
_TOO_LARGE = 1.2  # times the stated noise; less hardly matters to a band
_ODD = 1.3  # times the noise, at which a sensor is looked into though the whole fit is sound
_FEWEST_TO_TELL_APART = 10  # readings' worth of χ² by which one suspect must lead the next
# A check sensor also carries the answer's own error, so it must miss by this share of the signal and these deviations.
_CHECK_SHARE = 0.03
_CHECK_DEVIATIONS = 4.0
# The same for a first reading against the initial state.
_START_SHARE = 0.005
_START_DEVIATIONS = 6.0


def residual_warnings(
    problem: Problem,
    residual: np.ndarray,
    noise: np.ndarray,
    linear: Linearised | None,
    *,
    robust: bool,
    causal: bool = False,
) -> Iterator[str]:
    """A `causal` estimate never corrects its past, so the heat that it has missed stays in the residuals as a drift."""
    readings = problem.readings
    scaled = np.where(readings.fitted, residual / noise, np.nan)
    outliers = outliers_in(scaled)
    spikes = linear.spikes if linear else outliers & find_spikes(readings, residual)
    set_aside = linear is not None and not linear.scales[spikes].any()
    if spikes.any() and not robust:
        found = f"The readings hold spikes ({spikes.sum()}), the largest in {_largest(problem, scaled, spikes)}"
        fate = f'{SET_ASIDE}. loss = "squares" keeps them' if set_aside else "they bend the answer. Remove them"
        yield f"{found}. They have no tail, so heat did not cause them, and {fate}."
    sudden = outliers & ~spikes
    if robust and linear:
        weights = linear.scales * noise
        sudden &= weights > np.fmax.reduce(weights, axis=0) / 2
    # Spikes that were kept disturb the residuals all around them.
    if sudden.any() and (set_aside or not spikes.any()):
        yield (
            f"The readings turn more suddenly than the model follows, most in {_largest(problem, scaled, sudden)}. "
            "Near that time the answer is smeared, and its band too narrow."
        )
    scaled[outliers | spikes] = np.nan
    yield from _missed_checks(problem, residual, noise)
    if causal:
        yield from _causal_warnings(problem, scaled)
        return
    warnings = [*_too_large(problem, scaled), *_patterns(problem, scaled, noise, linear)]
    yield from _odd_sensor(problem, scaled, noise, linear, suspect=bool(warnings))
    yield from warnings


def _largest(problem: Problem, scaled: np.ndarray, marked: np.ndarray) -> str:
    row, sensor = np.unravel_index(np.argmax(np.where(marked, np.abs(scaled), -1)), scaled.shape)
    return f"'{problem.sensor[sensor].name}' at {problem.readings.times[row]:g} s"


def _causal_warnings(problem: Problem, scaled: np.ndarray) -> Iterator[str]:
    yield from _too_large(problem, np.diff(scaled, axis=0, prepend=np.nan) / np.sqrt(2))
    if problem.readings.fitted.any(axis=0).sum() > 1 and patterned(scaled):
        yield (
            "The residuals drift, as a short look-ahead makes them do. To see whether they follow a pattern "
            "of their own, which the bands would not allow for, fit the whole record with the default strategy."
        )


def _missed_checks(problem: Problem, residual: np.ndarray, noise: np.ndarray) -> Iterator[str]:
    readings = problem.readings
    spans = readings.span(readings.values)
    for index, sensor in enumerate(problem.sensor):
        read = np.isfinite(readings.values[:, index])
        if sensor.use != "check" or not read.any():
            continue
        miss = np.sqrt(np.mean(residual[read, index] ** 2))
        own_noise = np.fmax(noise[read, index].mean(), readings.rough_noise[index])
        if miss > max(_CHECK_SHARE * spans[index], _CHECK_DEVIATIONS * own_noise):
            yield (
                f"The model misses the check sensor '{sensor.name}' by {miss:.2g} (rms), far more than its noise. "
                "A position, property or boundary is wrong, and then so is the answer."
            )


def unexplained(problem: Problem, residual: np.ndarray, noise: np.ndarray, traces: list[np.ndarray]) -> np.ndarray:
    """The residual less what the uncertain inputs can have left in it, which the bands already allow for.

    Each trace is what one input leaves in the fitted readings if it is off by a deviation.
    """
    if not traces:
        return residual
    fitted = problem.readings.fitted
    effects = np.column_stack(traces)
    # Each input's error is a standard normal one.
    rows = np.vstack([effects / noise[fitted][:, None], np.eye(len(traces))])
    errors = np.linalg.lstsq(rows, np.pad((residual / noise)[fitted], (0, len(traces))))[0]
    rest = residual.copy()
    rest[fitted] -= effects @ np.clip(errors, -_MOST_INPUT_ERROR, _MOST_INPUT_ERROR)
    return rest


def _too_large(problem: Problem, scaled: np.ndarray) -> Iterator[str]:
    stated = np.isfinite(problem.readings.noise) & np.isfinite(scaled)
    count = int(stated.sum())
    misfit = float((scaled[stated] ** 2).sum())
    if count and misfit > max(chdtri(count, 1 / ODDS), _TOO_LARGE**2 * count):
        yield (
            f"The readings miss the model by {np.sqrt(misfit / count):.2g} times their stated noise, so the bands "
            "are too narrow. Check the case against the test, or leave `noise` out to have it estimated."
        )


def _patterns(problem: Problem, scaled: np.ndarray, noise: np.ndarray, linear: Linearised | None) -> Iterator[str]:
    readings = problem.readings
    sensors = patterned(scaled)
    if not sensors:
        return
    misses = np.sqrt(np.nanmean((scaled * noise)[:, sensors] ** 2, axis=0))
    in_scatters = float((misses / expected_noise(readings)[sensors]).max())
    is_widened = linear is not None and (np.isfinite(linear.independent) or linear.memories.any())
    if linear and is_widened and linear.independent > ENOUGH_INDEPENDENT and in_scatters < _FILTERED_NOISE:
        return
    names = [str(problem.sensor[sensor].name) for sensor in sensors]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    share = (misses / readings.span(readings.values)[sensors]).max()
    yield (
        f"The residuals of {', '.join(names[:_MOST_NAMED])}{more} follow a pattern, of up to {100 * share:.2g} % of "
        "the signal. Something is missing from the model, most often a sensor's true position, a property or a loss; "
        "make it unknown, or give it a deviation. The bands miss any part of it that the fit has absorbed."
    )


class _LeftOut(NamedTuple):
    """A fit without one sensor. The squares are means, in deviations."""

    squares_of_the_rest: float
    own_squares: float
    sensor: int
    miss: float  # root mean square, in its own unit


def _odd_sensor(
    problem: Problem, scaled: np.ndarray, noise: np.ndarray, linear: Linearised | None, *, suspect: bool
) -> Iterator[str]:
    """The fit spreads one sensor's fault over all, so leave out the likeliest in turn and see if the rest agree."""
    counts = np.isfinite(scaled).sum(axis=0)
    squares = np.nansum(scaled**2, axis=0)
    sensors = np.flatnonzero(counts)
    if len(sensors) < 3:
        return
    ranked = sensors[np.argsort(-squares[sensors] / counts[sensors])]
    by_chance = chdtri(counts, 1 / (ODDS * len(sensors)))
    worst = ranked[0]
    if not suspect and squares[worst] < max(by_chance[worst], _ODD**2 * counts[worst]):
        return
    best, second = sorted(_left_out(sensor, scaled, noise, linear) for sensor in ranked[:_MOST_SUSPECTS])[:2]
    count = counts[best.sensor]
    lead = (second.squares_of_the_rest - best.squares_of_the_rest) * (counts.sum() - count)
    is_clear = lead > best.squares_of_the_rest * max(count, _FEWEST_TO_TELL_APART)
    is_stated = np.isfinite(problem.readings.noise[:, best.sensor]).any()
    usual = max(best.squares_of_the_rest, 1.0) if is_stated else best.squares_of_the_rest
    # It must be missed by twice as much as the others, and beyond chance.
    if is_clear and best.own_squares > usual * max(2**2, by_chance[best.sensor] / count):
        yield (
            f"'{problem.sensor[best.sensor].name}' disagrees with the other sensors: fitted without it, they miss it "
            f"by {best.miss:.2g} (rms). Check its position, contact and calibration, and the "
            'model near it, or set its use = "check".'
        )


def _left_out(sensor: int, scaled: np.ndarray, noise: np.ndarray, linear: Linearised | None) -> _LeftOut:
    used = np.isfinite(scaled)
    own = used & (np.arange(scaled.shape[1]) == sensor)
    left = scaled
    if linear:
        left = scaled - linear.jacobian.apply(linear.without(own, np.nan_to_num(scaled * noise))) / noise
    miss = np.sqrt(np.mean((left * noise)[own] ** 2))
    return _LeftOut(float(np.mean(left[used & ~own] ** 2)), float(np.mean(left[own] ** 2)), sensor, float(miss))


def check_start(problem: Problem, predicted: np.ndarray) -> Iterator[str]:
    """A wrong initial state is absorbed by a huge first flux, and so leaves almost no other trace in the residuals."""
    readings = problem.readings
    if not problem.transient or readings.times[0] > problem.start:
        return
    gaps = np.abs(np.where(readings.fitted[0], readings.values[0] - predicted[0], 0))
    counts = (np.array(readings.quantities) == "temperature") & (gaps > _START_DEVIATIONS * readings.rough_noise)
    shares = np.where(counts, gaps, 0) / readings.span(readings.values)
    worst = int(np.argmax(shares))
    if shares[worst] < _START_SHARE:
        return
    finding = (
        f"'{problem.sensor[worst].name}' reads {readings.values[0, worst]:.5g} at the start, where the initial state "
        f"gives {predicted[0, worst]:.5g}"
    )
    if shares[worst] > 1:
        raise InputError(
            f"{finding}. Correct it or its unit, or make it unknown, or give the sensor an `offset`",
            ("initial", "temperature"),
        )
    yield (
        f"{finding}. That distorts the start of the answer. Correct [initial], whose temperature may also be "
        '"steady" or "readings"; or give the sensor an `offset`.'
    )
