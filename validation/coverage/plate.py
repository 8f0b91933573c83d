"""A steel plate under a flux on one face, by the series solution."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

THICKNESS = 0.01
CONDUCTIVITY = 15.0
CAPACITY = 4e6
START = 20.0
# The corners of the flux against time: a sharp peak, then a plateau.
CORNERS = np.array([(0, 0), (8, 0), (18, 2e4), (28, 0), (34, 0), (37, 1e4), (48, 1e4), (51, 0), (60, 0)], float)
_MODES = 200
_FINE_STEP = 0.01  # s, over which the flux is taken as constant
_BISECTIONS = 60


class Truth(NamedTuple):
    """How the real test differs from its case."""

    conductivity: float = 1.0  # as a factor
    capacity: float = 1.0  # likewise
    misplacement: float = 0.0  # m, of the first sensor
    lag: float = 0.0  # s, of the first sensor
    start_error: float = 0.0  # K
    loss: float = 0.0  # W/(m²·K), from the back to air at the start's temperature


AS_STATED = Truth()


def flux(times: np.ndarray) -> np.ndarray:
    return np.interp(times, *CORNERS.T)


def readings(depths: tuple[float, ...], rows: int, truth: Truth = AS_STATED) -> np.ndarray:
    """Without noise, as times by sensors."""
    first = rise(depths[0] + truth.misplacement, rows, truth)
    others = [rise(depth, rows, truth._replace(lag=0.0)) for depth in depths[1:]]
    return START + truth.start_error + np.column_stack([first, *others])


@lru_cache(maxsize=16)
def rise(depth: float, rows: int, truth: Truth = AS_STATED, wavenumber: float = 0.0) -> np.ndarray:
    """The rise at a depth, under the flux times a cosine along the face."""
    conductivity = CONDUCTIVITY * truth.conductivity
    capacity = CAPACITY * truth.capacity
    steps = round(CORNERS[-1, 0] / _FINE_STEP)
    gains = flux((np.arange(steps) + 0.5) * _FINE_STEP) / (capacity * THICKNESS)
    total = np.zeros(steps)
    for root in _roots(truth.loss * THICKNESS / conductivity):
        rate = conductivity / capacity * ((root / THICKNESS) ** 2 + wavenumber**2)
        kept = -np.expm1(-rate * _FINE_STEP) / rate if rate else _FINE_STEP
        mean_square = (1 + np.sinc(2 * root / np.pi)) / 2
        weight = np.cos(root * depth / THICKNESS) / mean_square
        total += weight * lfilter([kept], [1, -np.exp(-rate * _FINE_STEP)], gains)
    # The modes beyond the last follow the flux at once. They add up only on the face itself.
    if depth == 0:
        total += 2 * gains * capacity / conductivity * (THICKNESS / np.pi) ** 2 / (_MODES - 0.5)
    if truth.lag:
        remaining = np.exp(-_FINE_STEP / truth.lag)
        total = lfilter([(1 - remaining) / 2] * 2, [1, -remaining], total)
    return np.append(0, total)[:: steps // (rows - 1)]


def _roots(biot: float) -> np.ndarray:
    """Of λ tan λ = Bi."""
    low = np.pi * np.arange(_MODES)
    high = low + np.pi / 2
    for _ in range(_BISECTIONS if biot else 0):
        middle = (low + high) / 2
        is_below = middle * np.tan(middle) < biot
        low = np.where(is_below, middle, low)
        high = np.where(is_below, high, middle)
    return low
