"""What the sensors would read under the known loads alone, one row at a time."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import hyp1f1

from heatinv.problem.quantity import Quantity

# On each piece of a step, a known load is the quintic through these Gauss points. It is checked at the others.
_NODES = (np.polynomial.legendre.leggauss(6)[0] + 1) / 2
_CHECKS = np.linspace(0, 1, 9)
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
_TO_CHECKS = np.vander(_CHECKS, len(_NODES), increasing=True) @ _TO_POWERS
# A piece is halved until its quintic is right to this share of the load's size, which is far below any noise.
_TOLERANCE = 1e-7
# But no more often than this, since no quintic follows a jump.
_MOST_HALVINGS = 12
# A table's row within this share of a step before its end is at the end, but for rounding.
_SAME_TIME = 1e-9
# How many lengths of step are remembered: enough for a logger whose clock ticks coarsely.
_CACHED_STEPS = 32

type Known = tuple[Quantity, Mapping[str, np.ndarray]]  # a table or an expression, and the points where it acts


def decay_moments(exponents: np.ndarray, count: int) -> np.ndarray:
    """The integrals of exp(-x (1 - s)) s^j over s from 0 to 1, without loss of digits at a small or a large x.

    They step a mode exactly. If z' = -rate z + Σ g[j] (t / h)^j over a step of h seconds, then with x = rate h,
    z(h) = exp(-x) z(0) + h Σ moments[j] g[j].

    Args:
        exponents: Shape (modes,). Each x, a decay rate in 1/s times the step in s.
        count: How many powers j, from 0 on.

    Returns:
        Shape (modes, count), without unit.

    Example:
        decay_moments(np.array([0.0]), 3)  # [[1, 1/2, 1/3]]
    """
    orders = np.arange(1, count + 1)
    return hyp1f1(1, orders + 1, -exponents[:, None]) / orders


class _Piece(NamedTuple):
    start: float
    length: float
    powers: np.ndarray  # powers by loads: the coefficients of polynomials in the share of the piece that has passed


class Baseline:
    """Steps z' = -rates z + forcing g, readings = output z + direct g + direct_rate g', for the known loads g.

    The loads are the constant one, then the data `columns`, then the tables and expressions that are `known`.
    """

    def __init__(self, system: Mapping[str, np.ndarray], columns: int, known: Sequence[Known]) -> None:
        self._system = system
        self._known = known
        table_times = [quantity.value.rows[:, 0] for quantity, _ in known if hasattr(quantity.value, "rows")]
        self._kinks = np.unique(np.concatenate([np.zeros(0), *table_times]))
        self._readout = np.hstack([system["output"], system["direct"], system["direct_rate"]])
        self._propagator = lru_cache(maxsize=_CACHED_STEPS)(self._new_propagator)

        self._time = 0.0
        self._modes = np.zeros(0)
        self._columns = np.ones(1 + columns)  # the constant load and the data columns, at that time
        self._largest = np.zeros(0)  # the greatest size so far of each table and expression
        self._constant_readings: np.ndarray | None = None  # if nothing can ever change them

    def begin(self, time: float, columns: np.ndarray) -> np.ndarray:
        """Start from the initial state, and give the readings there."""
        self._time = time
        self._columns = np.append(1, columns)
        known = self._sample(np.array([time]))[0]
        loads = np.append(self._columns, known)
        self._largest = np.abs(known)
        self._modes = self._system["initial"] @ loads
        if len(loads) == 1 and not self._modes.any() and not self._system["forcing"].any():
            self._constant_readings = self._system["direct"][:, 0]
        return self._system["at_start"] @ loads

    def advance(self, time: float, columns: np.ndarray) -> np.ndarray:
        """Go on to `time`, and give the readings there. Data columns are linear between rows."""
        if self._constant_readings is not None:
            return self._constant_readings
        length = time - self._time
        change = np.append(1, columns) - self._columns
        if self._known:
            for piece in self._pieces_until(time):
                lines = np.zeros((len(_NODES), len(change)))
                lines[0] = self._columns + change * (piece.start - self._time) / length
                lines[1] = change * piece.length / length
                readings = self._step(piece.length, np.hstack([lines, piece.powers]))
        else:
            readings = self._step(length, np.array([self._columns, change]))
        self._time = time
        self._columns = self._columns + change
        return readings

    def _pieces_until(self, time: float) -> list[_Piece]:
        """The step, cut at the tables' rows and then wherever else the known loads need it."""
        kinks = self._kinks[np.searchsorted(self._kinks, self._time, "right") : np.searchsorted(self._kinks, time)]
        kinks = kinks[time - kinks > _SAME_TIME * (time - self._time)]
        return [piece for left, right in pairwise([self._time, *kinks, time]) for piece in self._pieces(left, right)]

    def _pieces(self, left: float, right: float, halvings: int = 0) -> list[_Piece]:
        """Stretches on which quintics follow the known loads."""
        values = self._sample(left + (right - left) * np.append(_NODES, _CHECKS))
        self._largest = np.maximum(self._largest, np.abs(values).max(axis=0))
        at_nodes = values[: len(_NODES)]
        misses = np.abs(_TO_CHECKS @ at_nodes - values[len(_NODES) :])
        if halvings == _MOST_HALVINGS or (misses <= _TOLERANCE * self._largest).all():
            return [_Piece(left, right - left, _TO_POWERS @ at_nodes)]
        middle = (left + right) / 2
        return self._pieces(left, middle, halvings + 1) + self._pieces(middle, right, halvings + 1)

    def _sample(self, times: np.ndarray) -> np.ndarray:
        """Times by loads: the tables and expressions at each of their points."""
        values = [quantity(t=times[:, None], **points) for quantity, points in self._known]
        return np.hstack([np.zeros((len(times), 0)), *values])

    def _step(self, length: float, powers: np.ndarray) -> np.ndarray:
        """Exactly, under polynomial loads."""
        # Rounded, since differences of equally spaced times are not quite equal.
        decay, moments = self._propagator(float(f"{length:.9e}"), len(powers))
        self._modes = decay * self._modes + ((moments @ powers) * self._system["forcing"]).sum(axis=1)
        loads = powers.sum(axis=0)
        slopes = np.arange(len(powers)) @ powers / length
        return self._readout @ np.concatenate([self._modes, loads, slopes])

    def _new_propagator(self, length: float, count: int) -> tuple[np.ndarray, np.ndarray]:
        exponents = self._system["rates"] * length
        return np.exp(-exponents), length * decay_moments(exponents, count)
