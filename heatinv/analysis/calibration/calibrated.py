"""A fit's estimate, corrected by its gauges. What the correction adds to the band joins the uncertain inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from heatinv.analysis.calibration import comparing
from heatinv.analysis.calibration.correction import Correction, Terms, terms_of
from heatinv.analysis.calibration.gauges import Gauge, at_rest, gauges_by_place, starts_settled
from heatinv.analysis.calibration.learning import Learnt, learn
from heatinv.analysis.uncertainty import Effect
from heatinv.errors import InputError, Key
from heatinv.model.joint import parts_with_models
from heatinv.model.protocols import Context, Estimate, Model
from heatinv.problem.experiments import blocks_of
from heatinv.problem.problem import Problem
from heatinv.problem.uncertain import UncertainInput

_CORRECTION = "calibration"
_UNEXPLAINED = "what the calibration leaves"
# Independent stretches of the unexplained error. Fewer make the interval of a total too wide; more cost memory.
_MOST_STRETCHES = 32
_DRAWS = 100  # for the variance of a mean over a face, which they give to a seventh


@dataclass(eq=False)
class Calibrated:
    """`effects` holds those of the uncertain inputs, less what the gauges take out of them, and the correction's."""

    estimate: Estimate
    effects: dict[str, Effect]
    findings: dict[str, Any] = field(default_factory=dict)  # by unknown


def calibrated(
    problem: Problem,
    model: Model,
    estimate: Estimate,
    predicted: np.ndarray,
    inputs: Sequence[UncertainInput],
    effects: Mapping[str, Effect],
    context: Context,
) -> Calibrated:
    """Without a gauge, nothing changes. A gauge corrects the unknown at its own place in every experiment."""
    found = Calibrated(estimate, dict(effects))
    for key, gauges in gauges_by_place(problem).items():
        with context.progress("Calibrating"):
            _Place(problem, model, estimate, key, gauges).correct(found, predicted, inputs, context)
    return found


class _History:
    """One experiment's unknown, on a grid that holds both its readings' times and its time functions' sites."""

    def __init__(self, part: Problem, key: Key, model: Model, time_constants: np.ndarray) -> None:
        self.part = part
        self.name = str(part.quantities[key].unknown)
        self.span = model.parameters.slices[self.name]
        self.basis = model.parameters.bases[self.name]
        self.rest = at_rest(part, part.quantities[key])
        assert self.basis.time
        self.axis = self.basis.time
        self.times = np.unique([part.start, *part.readings.times, *self.axis.sites])
        self._site_rows = np.searchsorted(self.times, self.axis.sites)
        self._time_constants = time_constants

    @cached_property
    def _interpolation(self) -> Any:
        from scipy.sparse.linalg import splu

        return splu(self.axis.design(self.axis.sites).tocsc())

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        """Times by spatial functions, from the whole vector of coefficients."""
        return self.axis.design(self.times) @ coefficients[self.span].reshape(self.axis.size, -1)

    def terms(self, departures: np.ndarray) -> Terms:
        return terms_of(self.times, departures, self._time_constants, settled=starts_settled(self.part))

    def at_sites(self, values: np.ndarray) -> np.ndarray:
        return values[..., self._site_rows, :]

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """Its own, from values as times by spatial functions."""
        return self._interpolation.solve(self.at_sites(values)).ravel()


class _Place:
    """The gauges of one place, and the unknowns that stand there."""

    def __init__(self, problem: Problem, model: Model, estimate: Estimate, key: Key, gauges: list[Gauge]) -> None:
        self._problem = problem
        self._estimate = estimate
        self._gauges = gauges
        self._size = model.parameters.size
        self._time_constants = comparing.time_constants_of(gauges)
        self._histories: dict[str, _History] = {}  # by experiment
        self._face_weights: dict[str, np.ndarray] = {}
        for label, (part, own) in parts_with_models(problem, model).items():
            place = part.quantities.get(key)
            if place and place.unknown and "t" in place.arguments and "T" not in place.arguments:
                self._histories[label] = _History(part, key, model, self._time_constants)
            for gauge in gauges:
                if gauge.experiment == label:
                    coefficients = estimate.coefficients[model.parameters.columns(own.parameters)]
                    self._face_weights[label] = comparing.face_weights(gauge, own, coefficients)
        # An unknown that several experiments share is corrected once.
        self._unknowns = {history.name: history for history in self._histories.values()}
        self._terms = {
            name: history.terms(history.values(estimate.coefficients) - history.rest)
            for name, history in self._unknowns.items()
        }

    def correct(
        self, found: Calibrated, predicted: np.ndarray, inputs: Sequence[UncertainInput], context: Context
    ) -> None:
        gauges = self._gauges
        comparisons = [comparing.compared(self._seen(gauge, predicted), self._time_constants) for gauge in gauges]
        # Ranks on unlike processors could end the search at different points.
        learnt = context.ranks.from_first(lambda: learn(comparisons, self._time_constants))
        correction = learnt.correction
        for gauge, comparison in zip(gauges, comparisons, strict=True):
            for warning in comparing.gauge_warnings(gauge, comparison, correction):
                context.warn(warning)
        for label, history in self._histories.items():
            for warning in comparing.transfer_warnings(gauges, label, history.part):
                context.warn(warning)
        if any(name in found.findings for name in self._unknowns):
            raise InputError("measures an unknown that a gauge on another face calibrates; keep one", gauges[0].key)

        coefficients = found.estimate.coefficients + self._change(correction.weights)
        found.estimate = replace(found.estimate, coefficients=coefficients)
        found.findings |= dict.fromkeys(self._unknowns, comparing.findings_of(gauges, comparisons, correction))
        for name, effect in found.effects.items():
            shifts = np.column_stack([self._remaining(shift, learnt) for shift in effect.shifts.T])
            found.effects[name] = effect._replace(shifts=shifts)
        for one in inputs:
            self._add(found, one.name, self._of_the_gauges(one, coefficients), independent=False)
        self._add(found, _CORRECTION, np.column_stack([self._change(weights) for weights in correction.root.T]))
        for history in self._unknowns.values():
            self._add(found, _UNEXPLAINED, self._unexplained(history, correction))

    @staticmethod
    def _add(found: Calibrated, name: str, shifts: np.ndarray, *, independent: bool = True) -> None:
        earlier = found.effects.get(name)
        if earlier is not None:
            shifts = np.hstack([earlier.shifts, shifts]) if independent else earlier.shifts + shifts
            found.effects[name] = earlier._replace(shifts=shifts)
        elif shifts.any():
            found.effects[name] = Effect(shifts, None)

    def _seen(self, gauge: Gauge, predicted: np.ndarray) -> comparing.Seen:
        history = self._histories[gauge.experiment]
        weights = self._face_weights[gauge.experiment]
        covariance = self._estimate.covariance
        if history.basis.space.axes:
            errors = covariance.draws(_DRAWS, np.random.default_rng(0))
            variances = np.mean([(history.values(error) @ weights) ** 2 for error in errors.T], axis=0)
        else:
            variances = covariance.deviation(history.basis, history.span, {"t": history.times})[:, 0] ** 2
        readings = predicted[blocks_of(self._problem)[gauge.experiment]][gauge.rows, gauge.index]
        values = history.values(self._estimate.coefficients) @ weights
        return comparing.Seen(gauge, history.times, values, variances, readings)

    def _change(self, weights: np.ndarray) -> np.ndarray:
        """Of all the coefficients, for these weights of the regressors."""
        change = np.zeros(self._size)
        for name, history in self._unknowns.items():
            change[history.span] = history.coefficients(np.tensordot(weights, self._terms[name].regressors, 1))
        return change

    def _remaining(self, shift: np.ndarray, learnt: Learnt) -> np.ndarray:
        """Of an error in the estimate: it passes through the correction, which is also learnt otherwise."""
        passed = shift.copy()
        for history in self._unknowns.values():
            regressors = history.terms(history.values(shift)).regressors
            passed[history.span] += history.coefficients(learnt.correction.change(regressors))
        read = []
        for gauge in self._gauges:
            history = self._histories[gauge.experiment]
            on_face = history.values(passed) @ self._face_weights[gauge.experiment]
            read.append(comparing.as_read(gauge, history.times, on_face[None])[0])
        return passed - self._change(learnt.influence @ np.concatenate(read))

    def _of_the_gauges(self, one: UncertainInput, coefficients: np.ndarray) -> np.ndarray:
        """The answer follows the gauges, and so takes on the mean error of their gains and offsets."""
        shift = np.zeros((self._size, 1))
        for gauge in self._gauges:
            gain = gauge.constant("gain")
            for target in one.targets:
                kind = str(target.key[-1])
                if target.key[:-1] != gauge.key or kind not in ("gain", "offset"):
                    continue
                error = (target.absolute + target.relative * gauge.constant(kind)) / gain / len(self._gauges)
                for history in self._unknowns.values():
                    shift[history.span, 0] -= error * coefficients[history.span] if kind == "gain" else error
        return shift

    def _unexplained(self, history: _History, correction: Correction) -> np.ndarray:
        """Overlapping stretches in columns, whose squares add up to the unexplained variance at every time."""
        sites = {axis.argument: axis.sites for axis in history.basis.axes}
        own_variance = self._estimate.covariance.deviation(history.basis, history.span, sites) ** 2
        activity = history.at_sites(self._terms[history.name].activity)
        deviations = np.sqrt(correction.unexplained_variance(activity, own_variance))
        # Such a process has the mean of independent stretches that last two correlation times.
        count = int(np.clip(history.axis.length / (2 * correction.correlation_time), 1, _MOST_STRETCHES))
        positions = (history.axis.sites - history.axis.breaks[0]) / history.axis.length * count
        distances = np.abs(positions[:, None] - np.arange(count + 1))
        stretches = np.where(distances < 1, np.cos(np.pi / 2 * distances), 0)
        shifts = np.zeros((self._size, count + 1))
        shifts[history.span] = (deviations[:, :, None] * stretches[:, None]).reshape(-1, count + 1)
        return shifts
