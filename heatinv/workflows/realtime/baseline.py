"""What the sensors would read under the known loads alone, one row at a time."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.special import hyp1f1

from heatinv.problem.quantity import Quantity

# A known load is a quintic through these points of each piece of a step.
_NODES = (np.polynomial.legendre.leggauss(6)[0] + 1) / 2
_CHECKS = np.linspace(0, 1, 9)
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
_TO_CHECKS = np.vander(_CHECKS, len(_NODES), True) @ _TO_POWERS
_DEEPEST = 12

type Known = tuple[Quantity, Mapping[str, np.ndarray]]


def decay_moments(exponents: np.ndarray, count: int) -> np.ndarray:
    """The integrals of exp(-x (1 - s)) s^j over (0, 1) for j below `count`, as modes by powers."""
    orders = np.arange(1, count + 1)
    return hyp1f1(1, orders + 1, -exponents[:, None]) / orders


class Baseline:
    """The loads are the constant one, then the data `columns`, then the tables and expressions that are `known`."""

    def __init__(self, system: Mapping[str, np.ndarray], columns: int, known: Sequence[Known]) -> None:
        self._system, self._known, self._columns = system, known, np.ones(1 + columns)
        tables = [quantity.value.rows[:, 0] for quantity, _ in known if hasattr(quantity.value, "rows")]
        self._breaks = np.unique(np.concatenate([np.zeros(0), *tables]))
        self._readout = np.hstack([system["output"], system["direct"], system["direct_rate"]])
        self._passage = lru_cache(maxsize=32)(self._new_passage)
        self._time, self._modes, self._sizes = 0.0, np.zeros(0), np.zeros(0)
        self._resting: np.ndarray | None = None

    def begin(self, time: float, columns: np.ndarray) -> np.ndarray:
        self._time, self._columns = time, np.append(1, columns)
        first = np.append(self._columns, self._sample(np.array([time])))
        self._modes, self._sizes = self._system["initial"] @ first, np.abs(first[len(self._columns) :])
        readings = self._system["at_start"] @ first
        if len(first) == 1 and not self._modes.any() and not self._system["forcing"].any():
            self._resting = self._system["direct"][:, 0]
        return readings

    def advance(self, time: float, columns: np.ndarray) -> np.ndarray:
        """Data columns are linear between rows."""
        if self._resting is not None:
            return self._resting
        before, change, begin = self._columns, np.append(1, columns) - self._columns, self._time
        if not self._known:
            readings = self._step(time - begin, np.array([before, change]))
        else:
            inner = self._breaks[np.searchsorted(self._breaks, begin, "right") : np.searchsorted(self._breaks, time)]
            edges = [begin, *inner[time - inner > 1e-9 * (time - begin)], time]
            for left, length, own in (piece for pair in pairwise(edges) for piece in self._pieces(*pair)):
                lines = np.zeros((len(_NODES), len(before)))
                lines[:2] = before + change * (left - begin) / (time - begin), change * length / (time - begin)
                readings = self._step(length, np.hstack([lines, own]))
        self._time, self._columns = time, before + change
        return readings

    def _pieces(self, left: float, right: float, depth: int = 0) -> list[tuple[float, float, np.ndarray]]:
        """Stretches on which quintics follow the known loads: the start, the length and the powers' coefficients."""
        values = self._sample(left + (right - left) * np.append(_NODES, _CHECKS))
        self._sizes = np.maximum(self._sizes, np.abs(values).max(axis=0))
        fitted, checked = values[: len(_NODES)], values[len(_NODES) :]
        if depth == _DEEPEST or (np.abs(_TO_CHECKS @ fitted - checked) <= 1e-7 * self._sizes).all():
            return [(left, right - left, _TO_POWERS @ fitted)]
        middle = (left + right) / 2
        return self._pieces(left, middle, depth + 1) + self._pieces(middle, right, depth + 1)

    def _sample(self, times: np.ndarray) -> np.ndarray:
        return np.hstack([times[:, None][:, :0], *(quantity(t=times[:, None], **at) for quantity, at in self._known)])

    def _step(self, length: float, powers: np.ndarray) -> np.ndarray:
        decay, moments = self._passage(float(f"{length:.9e}"), len(powers))
        self._modes = decay * self._modes + ((moments @ powers) * self._system["forcing"]).sum(axis=1)
        slope = np.arange(len(powers)) @ powers / length
        return self._readout @ np.concatenate([self._modes, powers.sum(axis=0), slope])

    def _new_passage(self, length: float, count: int) -> tuple[np.ndarray, np.ndarray]:
        exponents = self._system["rates"] * length
        return np.exp(-exponents), length * decay_moments(exponents, count)
