"""The regions in real time: each steady row is fitted by itself, and a transient record is filtered."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.special import stdtrit

from heatinv.plugin import Estimator, InputError, Model, Moment, Problem, StateSpace
from heatinv_strategies.regional.steady import Reduction, fit_steady
from heatinv_strategies.sequential import Sequential
from heatinv_strategies.sequential.setup import Options, Setup

# Stands for the infinite freedom of a stated noise.
_ENDLESS_FREEDOM = 1e9
_NORMAL_BAND = 1.959964  # the standard deviations that hold 95 %


def stored(
    problem: Problem, model: Model, system: StateSpace, reductions: Sequence[Reduction], tolerance: float
) -> dict[str, np.ndarray]:
    """All that `estimator` needs. The keys are part of the prepared file."""
    if problem.transient:
        return Setup(problem, model, _finest_resolved(problem, reductions)).stored(system, Options())
    parameters = model.parameters
    arrays = {
        "tolerance": np.array(tolerance),
        "quantities": np.array(problem.readings.quantities),
        "names": np.array(list(parameters.bases)),
        "counts": np.array(len(reductions)),
        "guess": parameters.guess,
    }
    for name in parameters.bases:
        arrays[f"responses/{name}"] = system.direct[:, system.unknown[name]]
    for number, reduction in enumerate(reductions):
        for name, functions in reduction.items():
            arrays[f"regions/{number}/{name}"] = functions
    return arrays


def estimator(arrays: Mapping[str, np.ndarray], warn: Callable[[str], None]) -> Estimator:
    is_steady = "tolerance" in arrays
    return _Steady(arrays, warn) if is_steady else Sequential().estimator(arrays, warn)


def _finest_resolved(problem: Problem, reductions: Sequence[Reduction]) -> Reduction:
    """A filter cannot change its functions on the way, so it takes the most that the sensors can tell apart."""
    sensors = sum(sensor.use == "fit" for sensor in problem.sensor)
    for reduction in reversed(reductions):
        if sum(functions.shape[1] for functions in reduction.values()) <= sensors:
            return reduction
    return reductions[0]


class _Steady:
    """An Estimator that answers each row at once."""

    def __init__(self, arrays: Mapping[str, np.ndarray], warn: Callable[[str], None]) -> None:
        names = arrays["names"].tolist()
        self._responses = {name: arrays[f"responses/{name}"] for name in names}
        self._reductions = []
        for number in range(int(arrays["counts"])):
            keys = {name: f"regions/{number}/{name}" for name in names}
            self._reductions.append({name: arrays[key] for name, key in keys.items() if key in arrays})
        self._guess = arrays["guess"]
        self._rises_at_guess = np.hstack(list(self._responses.values())) @ self._guess
        self._tolerance = float(arrays["tolerance"])
        self._quantities = arrays["quantities"].tolist()
        self._warn = warn
        self._last_fault = ""

    def update(self, time: float, residuals: np.ndarray, noise: np.ndarray) -> list[Moment]:
        rises = residuals + self._rises_at_guess
        try:
            fit = fit_steady(self._responses, rises, noise, self._reductions, self._tolerance, self._quantities)
        except InputError as error:
            self._tell(time, f"there is no estimate: {error.message}")
            count = len(self._guess)
            return [Moment(time, np.full(count, np.nan), np.zeros((count, count)))]
        readings = np.count_nonzero(~np.isnan(residuals))
        self._tell(time, "" if fit.determined else f"the {readings} readings do not determine every region")
        widening = stdtrit(min(fit.freedom, _ENDLESS_FREEDOM), 0.975) / _NORMAL_BAND
        return [Moment(time, fit.coefficients - self._guess, widening**2 * fit.root @ fit.root.T)]

    def finish(self) -> list[Moment]:
        return []

    def _tell(self, time: float, fault: str) -> None:
        """Warn of a fault in the row where it begins, and not again while it lasts."""
        if fault and fault != self._last_fault:
            self._warn(f"From t = {time:g} s {fault}.")
        self._last_fault = fault
