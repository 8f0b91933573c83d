"""The exact response of modes, z' = -rate z + g(t), to piecewise polynomial signals."""

from collections.abc import Iterator
from math import isqrt
from typing import NamedTuple

import numpy as np

from heatinv_backends.modal.signals import Signal, sampling

_CHUNK = 1_000_000  # numbers held at once


class Passage(NamedTuple):
    """Some consecutive times."""

    rows: slice
    modes: np.ndarray  # times by modes by signals
    value: np.ndarray  # times by signals
    slope: np.ndarray  # from the left


def march(rates: np.ndarray, signal: Signal, start: float, times: np.ndarray) -> Iterator[Passage]:
    """Each mode's response, from rest at `start`, to each column of `signal`. All `times` lie after `start`."""
    breaks = signal.breaks[np.searchsorted(signal.breaks, start, "right") : np.searchsorted(signal.breaks, times[-1])]
    # A break within rounding of a wanted time would leave a sliver, on which the slope is noise.
    breaks = breaks[times[np.searchsorted(times, breaks)] - breaks > 1e-13 * np.abs(breaks)]
    grid = np.concatenate([[start], np.union1d(times, breaks)])
    wanted = np.searchsorted(grid, times) - 1
    nodes, to_powers = sampling(signal.degree)
    state = np.zeros((len(rates), signal.width), rates.dtype)
    length = max(1, _CHUNK // (max(len(rates), 1) * max(signal.width, len(nodes))))
    for first in range(0, len(grid) - 1, length):
        edges = grid[first : first + length + 1]
        steps = np.diff(edges)
        samples = signal.function((edges[:-1, None] + steps[:, None] * nodes).ravel())
        powers = to_powers @ samples.reshape(len(steps), len(nodes), signal.width)
        distinct, which = np.unique(steps, return_inverse=True)
        exponents = distinct[:, None] * rates
        modes = (distinct[:, None, None] * _moments(exponents, signal.degree))[which] @ powers
        _accumulate(np.exp(-exponents)[which][:, :, None], modes, state)
        state = modes[-1]
        rows = slice(*np.searchsorted(wanted, [first, first + length]).tolist())
        picked = wanted[rows] - first
        ends = powers[picked]
        yield Passage(rows, modes[picked], ends.sum(axis=1), np.arange(len(nodes)) @ ends / steps[picked, None])


def _moments(exponents: np.ndarray, degree: int) -> np.ndarray:
    """The integrals of exp(-x (1 - s)) s^j over (0, 1), by whichever direction of their recurrence is stable."""
    moments = np.empty((*exponents.shape, degree + 1), exponents.dtype)
    slow = exponents.real < 2
    large = np.where(slow, 2, exponents)
    moments[..., 0] = (1 - np.exp(-large)) / large
    for power in range(1, degree + 1):
        moments[..., power] = (1 - power * moments[..., power - 1]) / large
    small = exponents[slow]
    moment = 1 / (27 + small)
    for power in range(26, 0, -1):
        moment = (1 - small * moment) / power
        if power <= degree + 1:
            moments[slow, power - 1] = moment
    return moments


def _accumulate(decay: np.ndarray, kicks: np.ndarray, state: np.ndarray) -> None:
    """Overwrite each kick with decay × the one before + itself."""
    kicks[0] += decay[0] * state
    count = len(kicks)
    if count <= 128:
        for step in range(1, count):
            kicks[step] += decay[step] * kicks[step - 1]
        return
    # Sweep all blocks at once and then join them, which takes 2√n passes of numpy in place of n.
    block, total = isqrt(count), decay.copy()
    for step in range(1, block):
        kicks[step::block] += decay[step::block] * kicks[step - 1 : -1 : block]
        total[step::block] *= total[step - 1 : -1 : block]
    for first in range(block, count, block):
        kicks[first : first + block] += total[first : first + block] * kicks[first - 1]
