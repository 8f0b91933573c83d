"""The determinant equations det(K(a) - rate M(a)) = 0, with K and M affine in the unknown values a."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

# No record shows more decay rates than this, so the faster ones are not computed.
_SLOWEST_MODES = 16
# More starts would find rare roots, and each costs some dozens of eigenproblems.
_STARTS = 24
# A start's values scatter by this share of the range of their logarithms: enough to tilt it, and not to make it wild.
_SCATTER = 0.15
# Roots that differ by less than this share are one root.
_SAME = 1e-5
# Newton's method ends within a few steps near a root, so these limits only end hopeless starts.
_MOST_ITERATIONS = 40
_MOST_HALVINGS = 8
# The rates match to this share at a root, which is near the precision of the eigenproblem.
_CONVERGED = 1e-9
# A mode that does not decay is given this share of the slowest wanted rate, so that it has a logarithm.
_AT_REST = 1e-9


class Rates(NamedTuple):
    values: np.ndarray
    derivatives: np.ndarray  # rates by unknown values


class AffinePencil:
    """K(a) and M(a) from their values at a `centre` and at one step along each unknown value."""

    def __init__(self, pencil: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], centre: np.ndarray) -> None:
        self._centre = centre
        self._at_centre = np.array(pencil(centre))
        self._slopes = np.array(
            [(np.array(pencil(centre + step)) - self._at_centre) / step.sum() for step in np.diag(centre)]
        )

    def rates(self, values: np.ndarray, shift: float) -> Rates | None:
        """The slowest decay rates, rising; None where the body is not physical.

        It solves M v = τ (K + shift M) v, in which the slowest rates, 1/τ − shift, are the largest eigenvalues and so
        the most exact. A rate's derivative is vᵀ (K' − rate M') v / vᵀ M v.
        """
        conductance, capacity = self._at_centre + np.tensordot(values - self._centre, self._slopes, 1)
        size = len(capacity)
        largest = (max(size - _SLOWEST_MODES, 0), size - 1)
        try:
            time_constants, modes = eigh(capacity, conductance + shift * capacity, subset_by_index=largest)
        except np.linalg.LinAlgError:
            return None
        slowest_first = np.flatnonzero(time_constants > 0)[::-1]
        time_constants = time_constants[slowest_first]
        modes = modes[:, slowest_first]
        rates = 1 / time_constants - shift
        # Unknown values by (K', M') by modes. The modes are scaled so that vᵀ M v = τ.
        quotients = (modes * (self._slopes @ modes)).sum(axis=2) / time_constants
        return Rates(rates, (quotients[:, 0] - rates * quotients[:, 1]).T)


def solve_determinants(
    pencil: AffinePencil, rates: np.ndarray, seen: np.ndarray, low: np.ndarray, high: np.ndarray
) -> list[np.ndarray]:
    """The distinct roots that Newton's method finds from many starts between `low` and `high`.

    A determinant vanishes when its rate is any of the pencil's. Half of the starts aim at the modes that the
    sensor has `seen` in the nominal body, and the others at whichever modes are nearest.
    """
    roots: list[np.ndarray] = []
    for number, start in enumerate(_starts(low, high)):
        modes = seen if number % 2 == 0 else None
        root = _newton(pencil, rates, start, modes)
        if root is None:
            continue
        if not any(np.abs(root - other).max() < _SAME * np.abs(other).max() for other in roots):
            roots.append(root)
    return roots


def _starts(low: np.ndarray, high: np.ndarray) -> list[np.ndarray]:
    """The geometric middle, and then random levels with some scatter."""
    random = np.random.default_rng(0)
    starts = []
    for number in range(_STARTS):
        level = random.random() if number else 0.5
        scatter = _SCATTER if number else 0.0
        shares = np.clip(level + scatter * random.standard_normal(len(low)), 0, 1)
        starts.append(low * (high / low) ** shares)
    return starts


def _newton(
    pencil: AffinePencil, targets: np.ndarray, values: np.ndarray, modes: np.ndarray | None
) -> np.ndarray | None:
    """Solve log(rate(values) / target) = 0, halving each step until it helps. None if it fails."""
    misses = _log_misses(pencil, targets, values, modes)
    if misses is None:
        return None
    for _ in range(_MOST_ITERATIONS):
        if np.abs(misses.values).max() < _CONVERGED:
            return values
        step = np.linalg.lstsq(misses.derivatives, -misses.values)[0]
        # No step is larger than the values themselves.
        step /= max(1, np.abs(step).max() / np.abs(values).max())
        for _ in range(_MOST_HALVINGS):
            trial = _log_misses(pencil, targets, values + step, modes)
            if trial is not None and trial.values @ trial.values < misses.values @ misses.values:
                break
            step /= 2
        else:
            return None
        values = values + step
        misses = trial
    return None


def _log_misses(
    pencil: AffinePencil, targets: np.ndarray, values: np.ndarray, modes: np.ndarray | None
) -> Rates | None:
    """log(rate / target) for the given `modes`, or else the nearest. None unless each target has a mode of its own."""
    found = pencil.rates(values, targets[0])
    if found is None or len(found.values) < len(targets):
        return None
    rates = np.maximum(found.values, _AT_REST * targets[0])
    if modes is None:
        modes = np.abs(np.log(rates / targets[:, None])).argmin(axis=1)
    if len(set(modes)) < len(targets) or modes.max() >= len(rates):
        return None
    return Rates(np.log(rates[modes] / targets), found.derivatives[modes] / rates[modes, None])
