"""The regions in real time: each steady row is fitted by itself, and a transient record is filtered."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.special import stdtrit

from heatinv.plugin import Estimator, InputError, Model, Moment, Problem, StateSpace
from heatinv_strategies.regional.steady import fit_steady
from heatinv_strategies.sequential import Sequential
from heatinv_strategies.sequential.setup import Options, Setup


def stored(
    problem: Problem, model: Model, system: StateSpace, reductions: Sequence[Mapping[str, np.ndarray]], tolerance: float
) -> dict[str, np.ndarray]:
    if problem.transient:
        # A filter cannot change its shapes on the way, so it takes the most that the sensors can tell apart.
        sensors = sum(sensor.use == "fit" for sensor in problem.sensor)
        within = [own for own in reductions if sum(mix.shape[1] for mix in own.values()) <= sensors] or reductions[:1]
        return Setup(problem, model, within[-1]).stored(system, Options())
    parameters = model.parameters
    arrays = {
        "tolerance": np.array(tolerance),
        "quantities": np.array(problem.readings.quantities),
        "names": np.array(list(parameters.bases)),
        "counts": np.array(len(reductions)),
        "guess": parameters.guess,
    }
    arrays |= {f"responses/{name}": system.direct[:, system.unknown[name]] for name in parameters.bases}
    return arrays | {
        f"regions/{number}/{name}": mix for number, own in enumerate(reductions) for name, mix in own.items()
    }


def estimator(arrays: Mapping[str, np.ndarray], warn: Callable[[str], None]) -> Estimator:
    return _Steady(arrays, warn) if "tolerance" in arrays else Sequential().estimator(arrays, warn)


class _Steady:
    def __init__(self, arrays: Mapping[str, np.ndarray], warn: Callable[[str], None]) -> None:
        names = arrays["names"].tolist()
        self._responses = {name: arrays[f"responses/{name}"] for name in names}
        self._reductions = [
            {name: arrays[key] for name in names if (key := f"regions/{number}/{name}") in arrays}
            for number in range(int(arrays["counts"]))
        ]
        self._guess, self._warn, self._last_fault = arrays["guess"], warn, ""
        self._at_guess = np.hstack(list(self._responses.values())) @ self._guess
        self._tolerance, self._quantities = float(arrays["tolerance"]), arrays["quantities"].tolist()

    def update(self, time: float, residuals: np.ndarray, noise: np.ndarray) -> list[Moment]:
        count, missing = len(self._guess), int(np.isnan(residuals).sum())
        try:
            fit = fit_steady(
                self._responses, residuals + self._at_guess, noise, self._reductions, self._tolerance, self._quantities
            )
        except InputError as error:
            self._tell(time, f"there is no estimate: {error.message}")
            return [Moment(time, np.full(count, np.nan), np.zeros((count, count)))]
        self._tell(
            time, "" if fit.determined else f"the {len(residuals) - missing} readings do not determine every region"
        )
        widening = stdtrit(min(fit.freedom, 1e9), 0.975) / 1.959964
        return [Moment(time, fit.coefficients - self._guess, widening**2 * fit.root @ fit.root.T)]

    def finish(self) -> list[Moment]:
        return []

    def _tell(self, time: float, fault: str) -> None:
        if fault and fault != self._last_fault:
            self._warn(f"From t = {time:g} s {fault}.")
        self._last_fault = fault
