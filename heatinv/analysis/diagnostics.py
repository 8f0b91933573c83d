"""What the residuals say about whether to trust the bands."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri, fdtri

from heatinv.errors import InputError
from heatinv.model.linearised import Linearised
from heatinv.problem.problem import Problem

# Each test fires by chance in about one sound run out of this many.
_ODDS = 1e4
_MOST_SUSPECTS = 4
_MOST_SPIKES = 1000  # of one sensor that are looked at closely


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
    outliers = _outliers(scaled)
    spikes = _spikes(problem, outliers, scaled, noise)

    def largest(marked: np.ndarray) -> str:
        row, sensor = np.unravel_index(np.argmax(np.where(marked, np.abs(scaled), 0)), scaled.shape)
        return f"'{problem.sensor[sensor].name}' at {readings.times[row]:g} s"

    if spikes.any() and not robust:
        yield (
            f"The readings hold spikes ({spikes.sum()}), the largest in {largest(spikes)}, and they bend the answer. "
            'Remove them, or give the strategy loss = "robust".'
        )
    if outliers.any() and not spikes.any():
        yield (
            f"The readings turn more suddenly than the model follows, most in {largest(outliers)}. Near that time "
            "the answer is smeared, and its band too narrow."
        )
    scaled[outliers] = np.nan
    yield from _missed_checks(problem, residual, noise)
    if causal:
        yield from _too_large(problem, np.diff(scaled, axis=0, prepend=np.nan) / np.sqrt(2))
        if readings.fitted.any(axis=0).sum() > 1 and _patterned(problem, scaled):
            yield (
                "The residuals drift, as a short look-ahead makes them do. To see whether they follow a pattern "
                "of their own, which the bands would not allow for, fit the whole record with the default strategy."
            )
        return
    warnings = [*_too_large(problem, scaled), *_correlated(_patterned(problem, scaled))]
    yield from _odd_sensor(problem, scaled, noise, linear, suspect=bool(warnings))
    yield from warnings


def _missed_checks(problem: Problem, residual: np.ndarray, noise: np.ndarray) -> Iterator[str]:
    """A check sensor also carries the answer's own error, so only a miss that is large beside the signal counts."""
    readings = problem.readings
    spans = readings.span(readings.values)
    for index, sensor in enumerate(problem.sensor):
        if sensor.use == "check" and (read := np.isfinite(readings.values[:, index])).any():
            miss = np.sqrt(np.mean(residual[read, index] ** 2))
            if miss > max(0.03 * spans[index], 4 * np.fmax(noise[read, index].mean(), readings.rough_noise[index])):
                yield (
                    f"The model misses the check sensor '{sensor.name}' by {miss:.2g} (rms), far more than its noise. "
                    "A position, property or boundary is wrong, and then so is the answer."
                )


def unexplained(problem: Problem, residual: np.ndarray, noise: np.ndarray, traces: list[np.ndarray]) -> np.ndarray:
    """The residual less what the uncertain inputs can have left in it, which the bands already allow for."""
    if not traces:
        return residual
    fitted, shapes, rest = problem.readings.fitted, np.column_stack(traces), residual.copy()
    # Each input's error is a standard normal one.
    rows = np.vstack([shapes / noise[fitted][:, None], np.eye(len(traces))])
    errors = np.linalg.lstsq(rows, np.pad((residual / noise)[fitted], (0, len(traces))))[0]
    rest[fitted] -= shapes @ np.clip(errors, -4, 4)
    return rest


def _outliers(scaled: np.ndarray) -> np.ndarray:
    """Residuals far off both zero and their neighbours."""
    outliers = np.zeros(scaled.shape, bool)
    for sensor in np.flatnonzero((np.abs(scaled) > 4).any(axis=0)):
        if len(rows := np.flatnonzero(np.isfinite(scaled[:, sensor]))) >= 20:
            column = scaled[rows, sensor]
            around = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(column, 3, "reflect"), 7), axis=1)
            limit = np.sqrt(2 * np.log(_ODDS * scaled.size)) * np.median(np.abs(column)) / 0.6745
            outliers[rows, sensor] = np.minimum(np.abs(column), np.abs(column - around)) > max(limit, 4)
    return outliers


def _spikes(problem: Problem, outliers: np.ndarray, scaled: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The outliers after which the readings go on as before. At a load's sudden change they do not."""
    readings, spikes = problem.readings, outliers.copy()
    for sensor in np.flatnonzero(outliers.any(axis=0)):
        sound, rows = (
            np.flatnonzero(readings.fitted[:, sensor] & ~outliers[:, sensor]),
            outliers[:, sensor].nonzero()[0],
        )
        for row in rows[np.argsort(-np.abs(scaled[rows, sensor]))][:_MOST_SPIKES] if len(sound) >= 8 else ():
            near = sound[np.clip(np.searchsorted(sound, row) - 4, 0, len(sound) - 8) :][:8]
            delays = readings.times[near] - readings.times[row]
            powers = np.vander(delays / np.abs(delays).max(), 4, increasing=True)
            rises = (readings.values[near, sensor] - readings.values[row, sensor]) / noise[row, sensor]
            course = np.linalg.lstsq(powers, rises)[0]
            scatter = np.linalg.norm(powers @ course - rises) / 2
            spikes[row, sensor] = abs(course[0]) > (3 if scatter < 1.8 else 8 * scatter)
    return spikes


def _too_large(problem: Problem, scaled: np.ndarray) -> Iterator[str]:
    stated = np.isfinite(problem.readings.noise) & np.isfinite(scaled)
    if count := int(stated.sum()):
        misfit = float((scaled[stated] ** 2).sum())
        if misfit > max(chdtri(count, 1 / _ODDS), 1.2**2 * count):
            yield (
                f"The readings miss the model by {np.sqrt(misfit / count):.2g} times their stated noise, so the bands "
                "are too narrow. Check the case against the test, or leave `noise` out to have it estimated."
            )


def _patterned(problem: Problem, scaled: np.ndarray) -> list[str]:
    """The sensors whose residuals are not those of white noise."""
    correlated = []
    for sensor, column in zip(problem.sensor, scaled.T, strict=True):
        column = column[np.isfinite(column)]
        if len(column) >= 20 and (power := column @ column) > 0.25 * len(column):
            # Averaging shows a slow drift under strong white noise, which neighbouring residuals would hide.
            block = max(1, len(column) // 200)
            means = column[: len(column) // block * block].reshape(-1, block).mean(axis=1)
            lagged = [column[1:] @ column[:-1] / power, means[1:] @ means[:-1] / max(means @ means, 1e-300)]
            if (
                lagged[0] > max(0.2, 4 / np.sqrt(len(column)))
                or lagged[1] > 4.5 / np.sqrt(len(means))
                or _muffled(column)
            ):
                correlated.append(str(sensor.name))
    return correlated


def _muffled(column: np.ndarray) -> bool:
    """Whether the fastest waves are too weak.

    A fit takes the slow part of filtered noise for signal, and what it leaves may show no correlation. But of white
    noise it leaves no band stronger than the fastest.
    """
    if not (width := len(column) // 16) >= 4:
        return False
    bands = (np.abs(np.fft.rfft(column))[-8 * width :] ** 2).reshape(8, width).mean(axis=1)
    return bool(bands[:6].max() > max(2, fdtri(2 * width, 4 * width, 1 - 0.1 / _ODDS)) * bands[6:].mean())


def _correlated(correlated: list[str]) -> Iterator[str]:
    if correlated:
        names = ", ".join(correlated[:5]) + (f" and {len(correlated) - 5} more" if len(correlated) > 5 else "")
        yield (
            f"The residuals of {names} follow a pattern and are not random. Something is missing from the model or "
            "the logger filters its readings; either way the true error is larger than the bands show."
        )


def _odd_sensor(
    problem: Problem, scaled: np.ndarray, noise: np.ndarray, linear: Linearised | None, *, suspect: bool
) -> Iterator[str]:
    """The fit spreads one sensor's fault over all, so leave out the likeliest in turn and see if the rest agree."""
    used = np.isfinite(scaled)
    counts, squares = used.sum(axis=0), np.nansum(scaled**2, axis=0)
    if len(sensors := np.flatnonzero(counts)) < 3:
        return
    ranked = sensors[np.argsort(-squares[sensors] / counts[sensors])]
    worst, chance = ranked[0], chdtri(counts, 1 / (_ODDS * len(sensors)))
    if not suspect and squares[worst] < max(chance[worst], 1.3**2 * counts[worst]):
        return
    trials = []
    for sensor in ranked[:_MOST_SUSPECTS]:
        own, left = used & (np.arange(len(counts)) == sensor), scaled
        if linear:
            left = scaled - linear.jacobian.apply(linear.without(own, scaled * noise)) / noise
        trials.append((np.mean(left[used & ~own] ** 2), np.mean(left[own] ** 2), sensor, (left * noise)[own]))
    (rest, alone, sensor, misses), (second, *_) = sorted(trials, key=lambda trial: trial[0])[:2]
    floor = max(rest, float(np.isfinite(problem.readings.noise[:, sensor]).any()))
    clear = (second - rest) * (counts.sum() - counts[sensor]) > rest * max(counts[sensor], 10)
    if clear and alone > floor * max(4, chance[sensor] / counts[sensor]):
        yield (
            f"'{problem.sensor[sensor].name}' disagrees with the other sensors: fitted without it, they miss it "
            f"by {np.sqrt(np.mean(misses**2)):.2g} (rms). Check its position, contact and calibration, and the "
            'model near it, or set its use = "check".'
        )


def check_start(problem: Problem, predicted: np.ndarray) -> Iterator[str]:
    """A wrong initial state is absorbed by a huge first flux, and so leaves almost no other trace in the residuals."""
    readings = problem.readings
    if not problem.transient or readings.times[0] > problem.start:
        return
    gaps = np.abs(np.where(readings.fitted[0], readings.values[0] - predicted[0], 0))
    gaps *= (np.array(readings.quantities) == "temperature") & (gaps > 6 * readings.rough_noise)
    shares = gaps / readings.span(readings.values)
    if shares[worst := int(np.argmax(shares))] < 0.005:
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
    yield f"{finding}. That distorts the start of the answer; correct [initial], or give the sensor an `offset`."
