"""The exact response of modes, z' = -rate z + g(t), to piecewise polynomial signals."""

from collections.abc import Iterator
from math import isqrt, perm
from typing import NamedTuple

import numpy as np

from heatinv_backends.modal.signals import Signal, sampling

_CHUNK = 400_000  # numbers held at once
# A mode that decays by this exponent has forgotten all that came before.
FORGOTTEN = 36.0


class Passage(NamedTuple):
    """Some consecutive times."""

    rows: slice
    modes: np.ndarray  # times by modes by signals
    value: np.ndarray  # times by signals
    slope: np.ndarray  # from the left


class Condensed(NamedTuple):
    """A Passage in fewer numbers: a mode that forgets within a step is g / rate - g' / rate² + ..."""

    rows: slice
    terms: np.ndarray  # times by the lasting modes and then the signal's derivatives, by signals
    lasting: np.ndarray  # a mask of the modes
    following: np.ndarray  # the other modes, the value and the slope, by derivatives

    def expand(self, terms: np.ndarray) -> np.ndarray:
        """All the modes, the value and the slope, from the terms at one time or at several."""
        orders = self.following.shape[1]
        full = self.following @ terms[..., -orders:, :]
        full[..., np.flatnonzero(self.lasting), :] = terms[..., :-orders, :]
        return full


def march(rates: np.ndarray, signal: Signal, start: float, times: np.ndarray) -> Iterator[Passage]:
    """Each mode's response, from rest at `start`, to each column of `signal`. All `times` lie after `start`."""
    for passage in condensed_march(rates, signal, start, times):
        full = passage.expand(passage.terms)
        yield Passage(passage.rows, full[:, :-2], full[:, -2].real, full[:, -1].real)


def condensed_march(
    rates: np.ndarray, signal: Signal, start: float, times: np.ndarray, rests: np.ndarray | tuple[()] = ()
) -> Iterator[Condensed]:
    """The same. Just after each of `rests`, which are among the `times`, the modes are put back to rest."""
    breaks = signal.breaks[np.searchsorted(signal.breaks, start, "right") : np.searchsorted(signal.breaks, times[-1])]
    # A break within rounding of a wanted time would leave a sliver, on which the slope is noise.
    breaks = breaks[times[np.searchsorted(times, breaks)] - breaks > 1e-13 * np.abs(breaks)]
    grid = np.concatenate([[start], np.union1d(times, breaks)])
    wanted, goes_on = np.searchsorted(grid, times) - 1, np.ones(len(grid))
    goes_on[np.searchsorted(grid, rests)] = 0
    nodes, to_powers = sampling(signal.degree)
    orders = np.arange(len(nodes))
    at_end = np.array([[perm(power, order) for power in orders] for order in orders], float)
    state = np.zeros((len(rates), signal.width), rates.dtype)
    length = max(1, _CHUNK // (max(len(rates), 1) * max(signal.width, len(nodes))))
    for first in range(0, len(grid) - 1, length):
        edges = grid[first : first + length + 1]
        steps = np.diff(edges)
        samples = signal.function((edges[:-1, None] + steps[:, None] * nodes).ravel())
        powers = to_powers @ samples.reshape(len(steps), len(nodes), signal.width)
        distinct, which = np.unique(steps, return_inverse=True)
        lasting = rates.real * distinct[0] < FORGOTTEN
        exponents = distinct[:, None] * rates[lasting]
        decay, count = np.exp(-exponents), exponents.shape[1]
        kicks = distinct[:, None, None] * _moments(exponents, decay, signal.degree)
        derivatives = np.vander(1 / distinct, len(nodes), increasing=True)[:, :, None] * at_end
        terms = np.concatenate([kicks, derivatives], axis=1)[which] @ powers
        _accumulate((decay[which] * goes_on[first:][: len(steps), None])[:, :, None], terms[:, :count], state[lasting])
        following = np.zeros((len(rates) + 2, len(nodes)), rates.dtype)
        following[:-2][~lasting] = -((-1 / rates[~lasting, None]) ** (orders + 1))
        following[-2:] = np.eye(2, len(nodes))
        rows = slice(*np.searchsorted(wanted, [first, first + length]).tolist())
        picked = terms if rows.stop - rows.start == len(steps) else terms[wanted[rows] - first]
        passage = Condensed(rows, picked, lasting, following)
        state = passage.expand(terms[-1])[:-2]
        yield passage


def _moments(exponents: np.ndarray, decay: np.ndarray, degree: int) -> np.ndarray:
    """The integrals of exp(-x (1 - s)) s^j over (0, 1), by whichever direction of their recurrence is stable."""
    moments = np.empty((degree + 1, exponents.size), exponents.dtype)
    slow = np.flatnonzero(exponents.real < 2)
    large = np.where(exponents.real < 2, 2, exponents).ravel()
    moments[0] = (1 - decay.ravel()) / large
    for power in range(1, degree + 1):
        moments[power] = (1 - power * moments[power - 1]) / large
    small = exponents.ravel()[slow]
    moment = 1 / (27 + small)
    for power in range(26, 0, -1):
        moment = (1 - small * moment) / power
        if power <= degree + 1:
            moments[power - 1, slow] = moment
    return moments.T.reshape(*exponents.shape, degree + 1)


def _accumulate(decay: np.ndarray, kicks: np.ndarray, state: np.ndarray) -> None:
    """Overwrite each kick with decay × the one before + itself."""
    kicks[0] += decay[0] * state
    count = len(kicks)
    if count <= 32 or state.size > 256:
        for share, before, kick in zip(decay[1:], kicks, kicks[1:], strict=False):
            kick += share * before
        return
    # Sweep all blocks at once and then join them, which takes 2√n passes of numpy in place of n.
    block, total = isqrt(count), decay.copy()
    for step in range(1, block):
        kicks[step::block] += decay[step::block] * kicks[step - 1 : -1 : block]
        total[step::block] *= total[step - 1 : -1 : block]
    for first in range(block, count, block):
        kicks[first : first + block] += total[first : first + block] * kicks[first - 1]
