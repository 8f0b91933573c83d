"""Calibration in a stream: learnt from the case's log by `prepare`, and applied to each Moment."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from heatinv.analysis.calibration import comparing
from heatinv.analysis.calibration.correction import Correction, RunningTerms
from heatinv.analysis.calibration.gauges import Gauge, at_rest, gauges_by_place, starts_settled
from heatinv.analysis.calibration.learning import learn
from heatinv.errors import InputError
from heatinv.model.protocols import Context, Model
from heatinv.problem.problem import Problem
from heatinv.workflows.realtime.protocol import Estimator, Moment


class Rehearsed(NamedTuple):
    """One experiment's log, as a stream estimates it."""

    problem: Problem
    model: Model
    times: np.ndarray
    values: Mapping[str, np.ndarray]  # by unknown: times by spatial functions
    covariances: Mapping[str, np.ndarray]  # by unknown: times by spatial functions by spatial functions


def rehearsed(problem: Problem, model: Model, estimator: Estimator, context: Context) -> Rehearsed:
    """A stream's estimate lags and smooths in its own way, so that is what a gauge must be held against."""
    readings = problem.readings
    parameters = model.parameters
    guesses = {
        name: parameters.guess[parameters.slices[name]][: basis.space.size] for name, basis in parameters.bases.items()
    }
    constant = [np.tile(guesses[name], basis.size // basis.space.size) for name, basis in parameters.bases.items()]
    residuals = np.where(readings.fitted, readings.values - model.predict(np.concatenate(constant)), np.nan)

    moments: list[Moment] = []
    if readings.times[0] > problem.start:
        moments += estimator.update(problem.start, np.full(len(problem.sensor), np.nan), readings.noise[0])
    with context.progress("Streaming the gauge's log", len(readings.times)) as tick:
        for time, residual, noise in zip(readings.times, residuals, readings.noise, strict=True):
            moments += estimator.update(time, residual, noise)
            tick()
    moments += estimator.finish()

    values = {}
    covariances = {}
    first = 0
    for name, guess in guesses.items():
        span = slice(first, first + len(guess))
        first = span.stop
        values[name] = guess + np.array([moment.mean[span] for moment in moments])
        covariances[name] = np.array([moment.covariance[span, span] for moment in moments])
    return Rehearsed(problem, model, np.array([moment.time for moment in moments]), values, covariances)


def stored_calibrations(
    problem: Problem, label: str, streamed: Problem, logs: Mapping[str, Rehearsed], context: Context
) -> Iterator[dict[str, Any]]:
    """The header's entries for the experiment `streamed`, from the `logs` of the experiments that have a gauge."""
    for key, gauges in gauges_by_place(problem).items():
        place = streamed.quantities.get(key)
        if place is None or not place.unknown or "t" not in place.arguments:
            message = f"measures {'.'.join(map(str, key))}, which is no unknown of t in the streamed '{label}'"
            raise InputError(message, gauges[0].key)
        time_constants = comparing.time_constants_of(gauges)
        comparisons = [comparing.compared(_seen(own, logs[own.experiment]), time_constants) for own in gauges]
        correction = learn(comparisons, time_constants).correction
        for gauge, comparison in zip(gauges, comparisons, strict=True):
            for warning in comparing.gauge_warnings(gauge, comparison, correction):
                context.warn(warning)
        for warning in comparing.transfer_warnings(gauges, label, streamed):
            context.warn(warning)
        yield {
            "unknown": place.unknown,
            "at_rest": at_rest(streamed, place),
            "settled": starts_settled(streamed),
            **vars(correction),
        }


def _seen(gauge: Gauge, log: Rehearsed) -> comparing.Seen:
    name = str(gauge.place.unknown)
    parameters = log.model.parameters
    weights = comparing.face_weights(gauge, log.model, parameters.guess)
    coefficients = []
    for own, basis in parameters.bases.items():
        if basis.time is None:
            coefficients.append(log.values[own][-1])
            continue
        at_sites = [np.interp(basis.time.sites, log.times, history) for history in log.values[own].T]
        coefficients.append(basis.interpolate(np.transpose(at_sites).reshape([axis.size for axis in basis.axes])))
    predicted = log.model.predict(np.concatenate(coefficients))[gauge.rows, gauge.index]
    variances = log.covariances[name] @ weights @ weights
    return comparing.Seen(gauge, log.times, log.values[name] @ weights, variances, predicted)


class RunningCalibration:
    """One unknown's stored calibration, applied to one Moment after another."""

    def __init__(self, stored: Mapping[str, Any]) -> None:
        own: dict[str, Any] = {field.name: np.array(stored[field.name]) for field in fields(Correction)}
        self._correction = Correction(**own)
        self._at_rest = stored["at_rest"]
        self._terms = RunningTerms(self._correction.time_constants, settled=stored["settled"])

    def corrected(self, time: float, values: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The spatial functions' coefficients, and their covariance."""
        correction = self._correction
        regressors, activity = self._terms.advance(time, values - self._at_rest)
        unexplained = np.sqrt(correction.unexplained_variance(activity, np.abs(covariance.diagonal())[None]))
        shifts = np.vstack([correction.shifts(regressors)[:, 0], unexplained])
        return values + correction.change(regressors)[0], covariance + shifts.T @ shifts


def running_calibrations(stored: Sequence[Mapping[str, Any]]) -> dict[str, RunningCalibration]:
    return {entry["unknown"]: RunningCalibration(entry) for entry in stored}
