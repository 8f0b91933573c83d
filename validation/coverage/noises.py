"""Kinds of noise. Each takes exact readings, as times by sensors, and returns what a logger would write."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

DEVIATION = 0.05  # K
_MEMORY = 0.9
_RUN_IN = 100  # readings, after which the filter has forgotten its start
_LAST_DIGIT = 0.1  # K; twice the deviation, so the noise hardly hides it

type Noise = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def white(exact: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return exact + random.normal(0, DEVIATION, exact.shape)


def filtered(exact: np.ndarray, random: np.random.Generator) -> np.ndarray:
    fresh = random.normal(0, DEVIATION * np.sqrt(1 - _MEMORY**2), (_RUN_IN + len(exact), exact.shape[1]))
    return exact + lfilter([1], [1, -_MEMORY], fresh, axis=0)[_RUN_IN:]


def drifting(exact: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """White noise, and in each sensor a random walk that ends with the same deviation."""
    return white(exact, random) + np.cumsum(random.normal(0, DEVIATION / np.sqrt(len(exact)), exact.shape), axis=0)


def rounded(exact: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return _LAST_DIGIT * np.round(white(exact, random) / _LAST_DIGIT)


NOISES: dict[str, Noise] = {"white": white, "filtered": filtered, "drifting": drifting, "rounded": rounded}
