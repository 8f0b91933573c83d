"""What the residuals say about whether to trust the bands."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from heatinv.errors import InputError
from heatinv.problem.problem import Problem

# Each test fires by chance in about one sound run out of this many.
_ODDS = 1e4


def residual_warnings(problem: Problem, predicted: np.ndarray, noise: np.ndarray) -> Iterator[str]:
    readings = problem.readings
    scaled = np.where(readings.fitted, (readings.values - predicted) / noise, np.nan)
    stated = np.isfinite(readings.noise) & readings.fitted
    if count := int(stated.sum()):
        misfit = float((scaled[stated] ** 2).sum())
        if misfit > max(chdtri(count, 1 / _ODDS), 1.2**2 * count):
            yield (
                f"The readings miss the model by {np.sqrt(misfit / count):.2g} times their stated noise, so the bands "
                "are too narrow. Check the case against the test, or leave `noise` out to have it estimated."
            )
    correlated = []
    for sensor, column in zip(problem.sensor, scaled.T, strict=True):
        column = column[np.isfinite(column)]
        if len(column) >= 20 and (power := column @ column) > 0.25 * len(column):
            # Averaging shows a slow drift under strong white noise, which neighbouring residuals would hide.
            block = max(1, len(column) // 200)
            means = column[: len(column) // block * block].reshape(-1, block).mean(axis=1)
            lagged = [column[1:] @ column[:-1] / power, means[1:] @ means[:-1] / max(means @ means, 1e-300)]
            if lagged[0] > max(0.2, 4 / np.sqrt(len(column))) or lagged[1] > 4.5 / np.sqrt(len(means)):
                correlated.append(str(sensor.name))
    if correlated:
        names = ", ".join(correlated[:5]) + (f" and {len(correlated) - 5} more" if len(correlated) > 5 else "")
        yield (
            f"The residuals of {names} follow a pattern and are not random. Something is missing from the model or "
            "the logger filters its readings; either way the true error is larger than the bands show."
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
