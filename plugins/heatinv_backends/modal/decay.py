"""The exact response of modes, z' = −rate z + g(t), to piecewise polynomial signals.

Over a step of length h in which g = Σ_j p_j s^j, with s running from 0 to 1,

    z(end) = exp(−x) z(start) + h Σ_j p_j ∫ exp(−x (1 − s)) s^j ds,    x = rate h.

A fast mode, which forgets its start within the step, just follows the signal: z = g / rate − g' / rate² + ...
"""

from collections.abc import Iterator
from math import isqrt, perm
from typing import NamedTuple

import numpy as np

from heatinv_backends.breaks import sampling
from heatinv_backends.modal.signals import Signal
from heatinv_jit import is_worth_compiling

_CHUNK = 400_000  # numbers held at once; more would leave the cache
# A mode that decays by this exponent has forgotten all that came before, to the last digit.
FORGOTTEN = 36.0
_SLIVER = 1e-13  # a step this short, relative to its time, is rounding
# The moments' recurrence is stable upward above this exponent. Below it, it runs downward from the power after,
# which is high enough for the error of its first value to die out.
_UPWARD_ABOVE = 2
_DOWNWARD_FROM = 26
# A recurrence with fewer steps, or with more numbers in each, is as quick in a plain loop as in blocks.
_FEWEST_FOR_BLOCKS = 32
_WIDEST_FOR_BLOCKS = 256
_STEPS_WORTH_COMPILING = 20_000  # a run's few marches then take longer than loading the compiled loops


class Passage(NamedTuple):
    """The responses at some consecutive times."""

    rows: slice
    modes: np.ndarray  # times by modes by signals
    value: np.ndarray  # of the signals: times by signals
    slope: np.ndarray  # the same, from the left


class Condensed(NamedTuple):
    """A Passage in fewer numbers: the signal's derivatives stand for all the fast modes."""

    rows: slice
    terms: np.ndarray  # times by the slow modes and then the signal's derivatives, by signals
    slow: np.ndarray  # a mask of the modes
    from_derivatives: np.ndarray  # the modes, the value and the slope, by derivatives; zero for the slow modes

    def expand(self, terms: np.ndarray) -> np.ndarray:
        """All the modes, the value and the slope, from the terms at one time or at several."""
        orders = self.from_derivatives.shape[1]
        full = self.from_derivatives @ terms[..., -orders:, :]
        full[..., np.flatnonzero(self.slow), :] = terms[..., :-orders, :]
        return full


def march(rates: np.ndarray, signal: Signal, start: float, times: np.ndarray) -> Iterator[Passage]:
    """Each mode's response, from rest at `start`, to each column of `signal`. All `times` lie after `start`."""
    for passage in condensed_march(rates, signal, start, times):
        full = passage.expand(passage.terms)
        yield Passage(passage.rows, modes=full[:, :-2], value=full[:, -2].real, slope=full[:, -1].real)


def condensed_march(
    rates: np.ndarray, signal: Signal, start: float, times: np.ndarray, rests: np.ndarray | tuple[()] = ()
) -> Iterator[Condensed]:
    """The same. Just after each of `rests`, which are among the `times`, the modes are put back to rest."""
    grid = step_edges(signal.breaks, start, times)
    step_of_time = np.searchsorted(grid, times) - 1
    carried = np.ones(len(grid))  # the share of the state that each step takes over
    carried[np.searchsorted(grid, rests)] = 0
    orders = signal.degree + 1
    is_compiled = np.isrealobj(rates) and not len(rests) and is_worth_compiling(len(grid), _STEPS_WORTH_COMPILING)
    if is_compiled:
        from heatinv_backends.modal.compiled import terms_at

    state = np.zeros((len(rates), signal.width), rates.dtype)
    steps_at_once = max(1, _CHUNK // (max(len(rates), 1) * max(signal.width, 1 if is_compiled else orders)))
    for first in range(0, len(grid) - 1, steps_at_once):
        edges = grid[first : first + steps_at_once + 1]
        steps = len(edges) - 1
        slow = rates.real * np.diff(edges).min() < FORGOTTEN
        if is_compiled:
            terms = terms_at(rates[slow], signal, edges, state[slow])
        else:
            terms = _terms_at(rates[slow], signal, edges, state[slow], carried[first : first + steps])
        rows = slice(*np.searchsorted(step_of_time, [first, first + steps_at_once]).tolist())
        every_step_is_wanted = rows.stop - rows.start == steps
        wanted = terms if every_step_is_wanted else terms[step_of_time[rows] - first]
        passage = Condensed(rows, wanted, slow, _from_derivatives(rates, slow, orders))
        state = passage.expand(terms[-1])[:-2]
        yield passage


def _terms_at(
    rates: np.ndarray, signal: Signal, edges: np.ndarray, state: np.ndarray, carried: np.ndarray
) -> np.ndarray:
    """From `state` at the first edge: the later edges, by the modes and then the signal's derivatives, by signals."""
    nodes, to_powers = sampling(signal.degree)
    steps = np.diff(edges)
    samples = signal.function((edges[:-1, None] + steps[:, None] * nodes).ravel())
    powers = to_powers @ samples.reshape(len(steps), len(nodes), signal.width)
    # Orders of derivative by powers: the derivatives of s^j at s = 1.
    at_end = np.array([[perm(power, order) for power in range(len(nodes))] for order in range(len(nodes))], float)

    # Most records have few different lengths of step, so the weights are worked out once for each.
    lengths, length_of_step = np.unique(steps, return_inverse=True)
    exponents = lengths[:, None] * rates
    decay = np.exp(-exponents)
    to_modes = lengths[:, None, None] * _moments(exponents, decay, signal.degree)
    to_derivatives = np.vander(1 / lengths, len(nodes), increasing=True)[:, :, None] * at_end
    terms = np.concatenate([to_modes, to_derivatives], axis=1)[length_of_step] @ powers
    kept = decay[length_of_step] * carried[:, None]
    _accumulate(kept[:, :, None], terms[:, : len(rates)], state)
    return terms


def step_edges(breaks: np.ndarray, start: float, times: np.ndarray) -> np.ndarray:
    """The start, the wanted times, and a signal's breaks between them."""
    first = np.searchsorted(breaks, start, "right")
    last = np.searchsorted(breaks, times[-1])
    breaks = breaks[first:last]
    # A break within rounding of a wanted time would leave a sliver, on which the slope is noise.
    to_next_time = times[np.searchsorted(times, breaks)] - breaks
    breaks = breaks[to_next_time > _SLIVER * np.abs(breaks)]
    return np.concatenate([[start], np.union1d(times, breaks)])


def _from_derivatives(rates: np.ndarray, slow: np.ndarray, orders: int) -> np.ndarray:
    matrix = np.zeros((len(rates) + 2, orders), rates.dtype)
    matrix[:-2][~slow] = -((-1 / rates[~slow, None]) ** np.arange(1, orders + 1))
    matrix[-2:] = np.eye(2, orders)
    return matrix


def _moments(exponents: np.ndarray, decay: np.ndarray, degree: int) -> np.ndarray:
    """m_j = ∫ exp(−x (1 − s)) s^j ds over (0, 1), along a new last axis; from  x m_j = 1 − j m_(j−1)."""
    moments = np.empty((degree + 1, exponents.size), exponents.dtype)
    is_small = exponents.real < _UPWARD_ABOVE
    # The small ones get a harmless stand-in here, and are overwritten below.
    large = np.where(is_small, _UPWARD_ABOVE, exponents).ravel()
    moments[0] = (1 - decay.ravel()) / large
    for power in range(1, degree + 1):
        moments[power] = (1 - power * moments[power - 1]) / large
    places = np.flatnonzero(is_small)
    small = exponents.ravel()[places]
    moment = 1 / (_DOWNWARD_FROM + 1 + small)
    for power in range(_DOWNWARD_FROM, 0, -1):
        moment = (1 - small * moment) / power
        if power <= degree + 1:
            moments[power - 1, places] = moment
    return moments.T.reshape(*exponents.shape, degree + 1)


def _accumulate(decay: np.ndarray, gains: np.ndarray, state: np.ndarray) -> None:
    """Overwrite `gains` with the solution of  z_n = decay_n z_(n−1) + gain_n,  which starts from `state`."""
    gains[0] += decay[0] * state
    count = len(gains)
    if count <= _FEWEST_FOR_BLOCKS or state.size > _WIDEST_FOR_BLOCKS:
        for share, before, gain in zip(decay[1:], gains, gains[1:], strict=False):
            gain += share * before
        return
    # Sweep all blocks at once and then join them, which takes 2√n passes of numpy in place of n.
    block = isqrt(count)
    since_block_began = decay.copy()
    for step in range(1, block):
        gains[step::block] += decay[step::block] * gains[step - 1 : -1 : block]
        since_block_began[step::block] *= since_block_began[step - 1 : -1 : block]
    for first in range(block, count, block):
        gains[first : first + block] += since_block_began[first : first + block] * gains[first - 1]
