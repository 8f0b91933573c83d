"""Gauges against the estimates that they measure, and what the user is told of the outcome."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from heatinv.analysis.calibration.correction import Correction, lagged, terms_of
from heatinv.analysis.calibration.gauges import CLEAR_VARIATION, Gauge, at_rest, starts_settled
from heatinv.analysis.calibration.learning import Comparison, time_constants_for
from heatinv.errors import InputError
from heatinv.model.capabilities import HasSurfaces
from heatinv.model.protocols import Model
from heatinv.problem.problem import Problem

# A correction that changes the load's size by more than this factor is more likely a slip than a property of the body.
_LARGE_FACTOR = 2.0
# If this share of the gauge's variation is left, the estimate does not follow the gauge, however it is filtered.
_MUCH_LEFT = 0.3


class Seen(NamedTuple):
    """An estimate as a gauge would see it: the mean over its face, from the start on."""

    gauge: Gauge
    times: np.ndarray
    values: np.ndarray
    variances: np.ndarray
    predicted: np.ndarray  # the model's readings of the gauge, in its `rows`


def face_weights(gauge: Gauge, model: Model, coefficients: np.ndarray) -> np.ndarray:
    """The share of each spatial function in the mean over the gauge's face."""
    if not model.parameters.bases[str(gauge.place.unknown)].space.axes:
        return np.ones(1)
    if not isinstance(model, HasSurfaces):
        raise InputError("cannot calibrate a function of position with this backend; use another", gauge.key)
    areas = model.surface(gauge.place, coefficients).areas
    return areas / areas.sum()


def time_constants_of(gauges: Sequence[Gauge]) -> np.ndarray:
    step = min(float(np.median(np.diff(gauge.problem.readings.times))) for gauge in gauges)
    length = max(float(np.ptp(gauge.problem.readings.times[gauge.rows])) for gauge in gauges)
    return time_constants_for(step, length)


def as_read(gauge: Gauge, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Histories in rows, at the gauge's own times and behind its own lag."""
    time_constant = gauge.constant("time_constant")
    if time_constant:
        values = lagged(times, values.T, time_constant, values[:, 0]).T
    return values[:, np.searchsorted(times, gauge.problem.readings.times[gauge.rows])]


def compared(seen: Seen, time_constants: np.ndarray) -> Comparison:
    gauge = seen.gauge
    readings = gauge.problem.readings
    times = readings.times[gauge.rows]
    rows = np.searchsorted(seen.times, times)
    if seen.values[rows].std() <= CLEAR_VARIATION * np.sqrt(np.median(seen.variances[rows])):
        raise InputError(
            f"cannot calibrate '{gauge.place.unknown}', whose estimate shows no variation beyond its band from "
            f"{times[0]:g} to {times[-1]:g} s. Choose a `start` and `end` between which the fitted sensors respond",
            gauge.key,
        )
    departures = seen.values[:, None] - at_rest(gauge.problem, gauge.place)
    terms = terms_of(seen.times, departures, time_constants, settled=starts_settled(gauge.problem))
    gain = gauge.constant("gain")
    return Comparison(
        times=times,
        differences=(readings.values[gauge.rows, gauge.index] - seen.predicted) / gain,
        regressors=as_read(gauge, seen.times, terms.regressors[:, :, 0]),
        activity=terms.activity[:, rows, 0],
        own_variance=seen.variances[rows],
        noise=readings.noise[gauge.rows, gauge.index] / abs(gain),
    )


def findings_of(gauges: Sequence[Gauge], comparisons: Sequence[Comparison], correction: Correction) -> dict[str, Any]:
    """The root mean square of gauge less estimate, before and after, and the correction itself."""
    differences = np.concatenate([own.differences for own in comparisons])
    regressors = np.hstack([own.regressors for own in comparisons])
    return {
        "gauges": [gauge.name for gauge in gauges],
        "misfit_before": _rms(differences),
        "misfit_after": _rms(differences - correction.change(regressors)),
        "gain": 1 + float(correction.weights[0]),
        "time_constants": correction.time_constants.tolist(),
        "weights": correction.weights[1:].tolist(),
    }


def gauge_warnings(gauge: Gauge, comparison: Comparison, correction: Correction) -> Iterator[str]:
    name = gauge.place.unknown
    estimate = comparison.regressors[0]
    measured = estimate + comparison.differences
    left = comparison.differences - correction.change(comparison.regressors)
    # Neighbours' products leave out the gauge's white noise.
    lasting = np.sqrt(max(np.mean(left[1:] * left[:-1]), 0))
    factor = measured @ estimate / (estimate @ estimate)
    if lasting > _MUCH_LEFT * measured.std():
        yield (
            f"Even when calibrated, '{name}' misses the gauge '{gauge.name}' by {lasting / measured.std():.0%} of its "
            "variation. Check that the gauge is on that face, and that its clock is that of the other sensors."
        )
    elif not 1 / _LARGE_FACTOR < factor < _LARGE_FACTOR:
        yield (
            f"The gauge '{gauge.name}' reads {factor:.3g} times the uncalibrated '{name}', and the answer follows the "
            "gauge. Check its unit and its sign; a flux is positive into the body."
        )


def transfer_warnings(gauges: Sequence[Gauge], experiment: str, part: Problem) -> Iterator[str]:
    """A correction belongs to one body with one set of sensors."""

    def fitted_places(problem: Problem) -> set[tuple[Any, ...]]:
        return {(sensor.quantity, sensor.at, sensor.on) for sensor in problem.sensor if sensor.use == "fit"}

    if all(fitted_places(gauge.problem) != fitted_places(part) for gauge in gauges):
        yield (
            f"The experiment '{experiment}' has other fitted sensors than that of the gauge '{gauges[0].name}', so "
            "the calibration may not hold for it. Fit the same sensors in both."
        )


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
