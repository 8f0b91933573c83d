"""Kinds of noise. Each takes exact readings, as times by sensors, and returns what a logger would write."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

DEVIATION = 0.05  # K
_QUIET = 0.01  # K
_MEMORY = 0.9
_RUN_IN = 100  # readings, after which the filter has forgotten its start
_LAST_DIGIT = 0.1  # K; twice the deviation, so the noise hardly hides it

type Noise = Callable[[np.random.Generator, np.ndarray], np.ndarray]


def white(random: np.random.Generator, exact: np.ndarray) -> np.ndarray:
    return exact + random.normal(0, DEVIATION, exact.shape)


def quiet(random: np.random.Generator, exact: np.ndarray) -> np.ndarray:
    """White, and a thousandth of the signal, as in a good test. There a mistake outweighs the noise."""
    return exact + random.normal(0, _QUIET, exact.shape)


def filtered(random: np.random.Generator, exact: np.ndarray) -> np.ndarray:
    fresh = random.normal(0, DEVIATION * np.sqrt(1 - _MEMORY**2), (_RUN_IN + len(exact), exact.shape[1]))
    return exact + lfilter([1], [1, -_MEMORY], fresh, axis=0)[_RUN_IN:]


def drifting(random: np.random.Generator, exact: np.ndarray) -> np.ndarray:
    """White noise, and in each sensor a random walk that ends with the same deviation."""
    return white(random, exact) + np.cumsum(random.normal(0, DEVIATION / np.sqrt(len(exact)), exact.shape), axis=0)


def rounded(random: np.random.Generator, exact: np.ndarray) -> np.ndarray:
    return _LAST_DIGIT * np.round(white(random, exact) / _LAST_DIGIT)


NOISES: dict[str, Noise] = {"white": white, "filtered": filtered, "drifting": drifting, "rounded": rounded}
