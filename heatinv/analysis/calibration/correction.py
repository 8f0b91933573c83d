"""A correction as a causal filter, which a finished record and a stream apply alike."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_banded

# The estimate's recent size is remembered for this share of the slowest lag, and its recent speed for so many of the
# fastest. Longer memories give smoother bands, which follow an event less closely.
_SIZE_MEMORY = 1 / 30
_SPEED_MEMORY = 3.0


class Terms(NamedTuple):
    """What a correction is made of. The last two axes are times by spatial functions."""

    regressors: np.ndarray  # u, then u - lag(u) for each time constant
    activity: np.ndarray  # the recent mean squares of u, and of its fastest changes


def lagged(times: np.ndarray, values: np.ndarray, time_constant: float, first: np.ndarray | float) -> np.ndarray:
    """The solution of τ y' = u - y from y = `first`, exact for a u that is linear between the rows of `values`."""
    decay, of_last, of_new = _step_weights(np.diff(times) / time_constant)
    forcing = np.empty(values.shape)
    forcing[0] = first
    forcing[1:] = of_last[:, None] * values[:-1] + of_new[:, None] * values[1:]
    return solve_banded((1, 0), [np.ones(len(times)), np.append(-decay, 0)], forcing, check_finite=False)


def _step_weights(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """a, b and c of y₁ = a y₀ + b u₀ + c u₁, for steps that are measured in time constants."""
    decay = np.exp(-steps)
    mean_decay = -np.expm1(-steps) / steps
    return decay, mean_decay - decay, 1 - mean_decay


def _memories(time_constants: np.ndarray) -> np.ndarray:
    return np.array([_SIZE_MEMORY * time_constants[-1], _SPEED_MEMORY * time_constants[0]])


def terms_of(times: np.ndarray, values: np.ndarray, time_constants: np.ndarray, *, settled: bool) -> Terms:
    """Of a whole record u, as times by spatial functions. Before it u was zero, or if `settled` at its first value."""
    before = values[0] if settled else 0.0
    regressors = np.array([values, *(values - lagged(times, values, own, before) for own in time_constants)])
    squares = regressors[:2] ** 2
    recent = [
        lagged(times, own, memory, own[0]) for own, memory in zip(squares, _memories(time_constants), strict=True)
    ]
    return Terms(regressors, np.maximum(squares, recent))


class RunningTerms:
    """The same as `terms_of`, one row at a time and in memory that does not grow."""

    def __init__(self, time_constants: np.ndarray, *, settled: bool) -> None:
        self._time_constants = time_constants[:, None]
        self._memories = _memories(time_constants)[:, None]
        self._settled = settled
        self._time: float | None = None
        self._values = self._lags = self._squares = self._recent = np.zeros(0)

    def advance(self, time: float, values: np.ndarray) -> Terms:
        """The terms at a later time, with one row."""
        if self._time is None:
            before = values if self._settled else np.zeros(len(values))
            self._lags = np.tile(before, (len(self._time_constants), 1))
        else:
            decay, of_last, of_new = _step_weights((time - self._time) / self._time_constants)
            self._lags = decay * self._lags + of_last * self._values + of_new * values
        regressors = np.vstack([values, values - self._lags])
        squares = regressors[:2] ** 2
        if self._time is None:
            self._recent = squares
        else:
            decay, of_last, of_new = _step_weights((time - self._time) / self._memories)
            self._recent = decay * self._recent + of_last * self._squares + of_new * squares
        self._time = time
        self._values = values
        self._squares = squares
        return Terms(regressors[:, None], np.maximum(squares, self._recent)[:, None])


def variance_parts(activity: np.ndarray, own_variance: np.ndarray, largest_square: float) -> np.ndarray:
    """What an unexplained error may be proportional to, in squares: four by the shape of `own_variance`.

    They are the estimate's own error, a constant, the load and its speed. The constant grows with a load beyond the
    largest that the gauge saw.
    """
    return np.array([own_variance, np.maximum(activity[0] / largest_square, 1), *activity])


@dataclass(frozen=True, eq=False)
class Correction:
    """truth = u + θ₀ u + Σ θₖ (u - lagₖ(u)) + an unexplained error, where u is the estimate less its value at rest.

    The fields are part of the prepared file.
    """

    time_constants: np.ndarray  # of the lags, in s, rising
    weights: np.ndarray  # θ
    root: np.ndarray  # the covariance of θ is root @ root.T
    unexplained: np.ndarray  # the factor on each of `variance_parts`
    largest_square: float  # of u, while the gauge read
    correlation_time: float  # of the unexplained error, in s

    def change(self, regressors: np.ndarray) -> np.ndarray:
        return np.tensordot(self.weights, regressors, 1)

    def shifts(self, regressors: np.ndarray) -> np.ndarray:
        """The change's independent errors, each at one deviation, along the first axis."""
        return np.tensordot(self.root.T, regressors, 1)

    def unexplained_variance(self, activity: np.ndarray, own_variance: np.ndarray) -> np.ndarray:
        """Beyond the estimate's `own_variance`."""
        return np.tensordot(self.unexplained, variance_parts(activity, own_variance, self.largest_square), 1)
