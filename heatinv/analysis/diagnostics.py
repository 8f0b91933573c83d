"""What the residuals say about whether to trust the bands."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from heatinv.analysis.causes import LIKELIEST, WRONG_START
from heatinv.analysis.instruments import Instrument, instrument_of, instruments_of, worst_first
from heatinv.analysis.patterns import FILTERED_NOISE, has_filtered_steps, outliers_in, patterned
from heatinv.fit.filtered import ENOUGH_INDEPENDENT
from heatinv.fit.noise.spikes import find_spikes
from heatinv.model.linearised import Linearised
from heatinv.model.protocols import Estimate
from heatinv.problem.problem import Problem
from heatinv.problem.scatter import ODDS, expected_noise

# From the residuals, in deviations, to sentences on their likeliest cause; or to nothing if none stands out.
type Explain = Callable[[np.ndarray], str]

SET_ASIDE = "they were set aside"
# Residuals within so many times the scatter may be white noise and a drift of the sensors.
_DRIFTING_NOISE = 2.0
# A camera shows a pattern if more than so many of its pixels do, and this share of them. A few will by chance.
_STRAY_PIXELS = 2
_STRAY_SHARE = 0.01
_FIRST_ROWS = 10  # in which a wrong start leaves sudden residuals
_MOST_NAMED = 5
_MOST_SUSPECTS = 4  # instruments that are left out in turn
_MOST_INPUT_ERROR = 4.0  # deviations by which an uncertain input may be off
_TOO_LARGE = 1.2  # times the stated noise; less hardly matters to a band
_ODD = 1.3  # times the noise, at which a sensor is looked into though the whole fit is sound
_FEWEST_TO_TELL_APART = 10  # readings' worth of χ² by which one suspect must lead the next
# A check sensor also carries the answer's own error, so it must miss by this share of the signal and these deviations.
_CHECK_SHARE = 0.03
_CHECK_DEVIATIONS = 4.0


def residual_warnings(
    problem: Problem,
    residual: np.ndarray,
    noise: np.ndarray,
    linear: Linearised | None,
    estimate: Estimate,
    explain: Explain,
    *,
    allows_for_drift: bool,
    start_is_off: bool,
) -> Iterator[str]:
    """`allows_for_drift` says whether the band has been widened for a drift that the residuals show.

    If the `start_is_off`, a warning has said so, and what follows from that is not told again.
    """
    robust = estimate.robust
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
    if start_is_off:
        sudden[:_FIRST_ROWS] = False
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
    yield from missed_checks(problem, residual, noise)
    if estimate.causal:
        yield from _causal_warnings(problem, scaled, noise, "innovation_correlation" in estimate.choices)
        return
    warnings = [*_too_large(problem, scaled), *_patterns(problem, scaled, noise, linear, explain, allows_for_drift)]
    odd = _odd_instrument(problem, scaled, noise, linear, suspect=bool(warnings))
    if odd:
        warnings = _with_odd_instrument(warnings, *odd)
    yield from (text for text in warnings if not (start_is_off and f"{LIKELIEST} {WRONG_START}" in text))


def _with_odd_instrument(warnings: list[str], instrument: Instrument, of_instrument: str) -> list[str]:
    """A pattern whose likeliest cause lies in this very instrument is the same finding, so only its cause is added."""
    for text in warnings:
        _, likeliest, rest = text.partition(LIKELIEST)
        if instrument.quoted in rest.partition(", which would")[0]:
            return [f"{of_instrument} {likeliest}{rest}", *(other for other in warnings if other != text)]
    return [of_instrument, *warnings]


def _largest(problem: Problem, scaled: np.ndarray, marked: np.ndarray) -> str:
    row, sensor = np.unravel_index(np.argmax(np.where(marked, np.abs(scaled), -1)), scaled.shape)
    return f"{instrument_of(problem, int(sensor)).quoted} at {problem.readings.times[row]:g} s"


def _causal_warnings(problem: Problem, scaled: np.ndarray, noise: np.ndarray, allows_for_filter: bool) -> Iterator[str]:
    """A causal estimate never corrects its past, so the heat that it has missed stays in the residuals as a drift."""
    yield from _too_large(problem, np.diff(scaled, axis=0, prepend=np.nan) / np.sqrt(2))
    if problem.readings.fitted.any(axis=0).sum() < 2:
        return
    instruments = _patterned_instruments(problem, scaled)
    if not instruments:
        return
    limit = FILTERED_NOISE if allows_for_filter and has_filtered_steps(scaled) else _DRIFTING_NOISE
    # Missed heat shows in all the sensors alike, and is in the band. It is what sets them apart that matters.
    counts = np.maximum(np.isfinite(scaled).sum(axis=1, keepdims=True), 1)
    apart = (scaled - np.nansum(scaled, axis=1, keepdims=True) / counts) * np.sqrt(counts / np.maximum(counts - 1, 1))
    if _size_of(problem, instruments, apart * noise).in_scatters > limit:
        yield (
            "The residuals drift, as a short look-ahead makes them do. To see whether they follow a pattern "
            "of their own, which the bands would not allow for, fit the whole record with the default strategy."
        )


def missed_checks(problem: Problem, residual: np.ndarray, noise: np.ndarray) -> Iterator[str]:
    """A warning for each check sensor that the model misses. The arrays are times by sensors."""
    readings = problem.readings
    spans = readings.span(readings.values)
    for instrument in instruments_of(problem):
        columns = instrument.sensors
        if problem.sensor[columns[0]].use != "check":
            continue
        read = np.isfinite(readings.values[:, columns] + residual[:, columns])
        if not read.any():
            continue
        miss = np.sqrt(np.mean(residual[:, columns][read] ** 2))
        own_noise = np.fmax(noise[:, columns][read].mean(), np.median(readings.rough_noise[columns]))
        if miss > max(_CHECK_SHARE * spans[columns[0]], _CHECK_DEVIATIONS * own_noise):
            name = instrument.quoted if instrument.is_camera else f"sensor {instrument.quoted}"
            yield (
                f"The model misses the check {name} by {miss:.2g} (rms), far more than its noise. "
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


def _patterns(
    problem: Problem,
    scaled: np.ndarray,
    noise: np.ndarray,
    linear: Linearised | None,
    explain: Explain,
    allows_for_drift: bool,
) -> Iterator[str]:
    """Noise that the band allows for needs no warning, unless a mistake in the case explains it far better."""
    instruments = _patterned_instruments(problem, scaled)
    if not instruments and not allows_for_drift:
        return
    cause = explain(scaled)
    if not instruments and not cause:
        return
    instruments = instruments or worst_first(instruments_of(problem), scaled)[:1]
    size = _size_of(problem, instruments, scaled * noise)
    if not cause and size.in_scatters < _noise_allowed_for(linear, allows_for_drift):
        return
    names = [own.quoted if own.is_camera else own.name for own in instruments]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    cause = cause or (
        "Something is missing from the model, most often a sensor's true position, a property or a loss; "
        "make it unknown, or give it a deviation."
    )
    yield (
        f"The residuals of {', '.join(names[:_MOST_NAMED])}{more} follow a pattern, of up to "
        f"{100 * size.of_signal:.2g} % of the signal. {cause} The bands miss any part of it that the fit has absorbed."
    )


def _noise_allowed_for(linear: Linearised | None, allows_for_drift: bool) -> float:
    """The size, in the readings' scatter, up to which correlated residuals are noise that is in the band."""
    if linear and (linear.memories.any() or ENOUGH_INDEPENDENT < linear.independent < np.inf):
        return FILTERED_NOISE
    return _DRIFTING_NOISE if allows_for_drift else 0.0


def _patterned_instruments(problem: Problem, scaled: np.ndarray) -> list[Instrument]:
    marked = np.zeros(scaled.shape[1], bool)
    marked[patterned(scaled)] = True
    found = []
    for instrument in instruments_of(problem):
        strays = max(_STRAY_PIXELS, _STRAY_SHARE * len(instrument.sensors)) if instrument.is_camera else 0
        if marked[instrument.sensors].sum() > strays:
            found.append(instrument)
    return found


class _Size(NamedTuple):
    """The root mean square of the worst instrument's residuals."""

    in_scatters: float
    of_signal: float


def _size_of(problem: Problem, instruments: list[Instrument], residual: np.ndarray) -> _Size:
    readings = problem.readings

    def greatest(unit: np.ndarray) -> float:
        return max(
            float(np.sqrt(np.nanmean((residual[:, own.sensors] / unit[own.sensors]) ** 2))) for own in instruments
        )

    return _Size(greatest(expected_noise(readings)), greatest(readings.span(readings.values)))


class _LeftOut(NamedTuple):
    """A fit without one instrument. The squares are means, in deviations."""

    instrument: Instrument
    squares_of_the_rest: float
    own_squares: float
    miss: float  # root mean square, in its own unit


def _odd_instrument(
    problem: Problem, scaled: np.ndarray, noise: np.ndarray, linear: Linearised | None, *, suspect: bool
) -> tuple[Instrument, str] | None:
    """The fit spreads one sensor's fault over all, so leave out the likeliest in turn and see if the rest agree."""
    ranked = worst_first(instruments_of(problem), scaled)
    if len(ranked) < 3:
        return None
    counts = np.isfinite(scaled).sum(axis=0)
    memory = linear.memories.max() if linear else 0.0
    independent_share = (1 - memory**2) / (1 + memory**2)  # of the squares of filtered noise

    def by_chance(instrument: Instrument) -> float:
        """The mean square that noise alone may reach."""
        count = max(independent_share * counts[instrument.sensors].sum(), 1)
        return float(chdtri(count, 1 / (ODDS * len(ranked))) / count)

    if not suspect and np.nanmean(scaled[:, ranked[0].sensors] ** 2) < max(by_chance(ranked[0]), _ODD**2):
        return None
    trials = [_left_out(instrument, scaled, noise, linear) for instrument in ranked[:_MOST_SUSPECTS]]
    best, second = sorted(trials, key=lambda trial: trial.squares_of_the_rest)[:2]
    instrument = best.instrument
    count = counts[instrument.sensors].sum()
    lead = (second.squares_of_the_rest - best.squares_of_the_rest) * (counts.sum() - count)
    is_clear = lead > best.squares_of_the_rest * max(count, _FEWEST_TO_TELL_APART)
    is_stated = np.isfinite(problem.readings.noise[:, instrument.sensors]).any()
    usual = max(best.squares_of_the_rest, 1.0) if is_stated else best.squares_of_the_rest
    # It must be missed by twice as much as the others, and beyond chance.
    if is_clear and best.own_squares > usual * max(2**2, by_chance(instrument)):
        what = "position and calibration" if instrument.is_camera else "position, contact and calibration"
        return instrument, (
            f"{instrument.subject} disagrees with the other sensors: fitted without it, they miss it "
            f'by {best.miss:.2g} (rms). Check its {what}, and the model near it, or set its use = "check".'
        )
    return None


def _left_out(instrument: Instrument, scaled: np.ndarray, noise: np.ndarray, linear: Linearised | None) -> _LeftOut:
    used = np.isfinite(scaled)
    own = used & np.isin(np.arange(scaled.shape[1]), instrument.sensors)
    left = scaled
    if linear:
        left = scaled - linear.jacobian.apply(linear.without(own, np.nan_to_num(scaled * noise))) / noise
    miss = np.sqrt(np.mean((left * noise)[own] ** 2))
    return _LeftOut(instrument, float(np.mean(left[used & ~own] ** 2)), float(np.mean(left[own] ** 2)), float(miss))
