"""The determinant equations det(K(a) - rate M(a)) = 0, with K and M affine in the unknown values a."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh

_STARTS = 24
_SAME = 1e-5


class AffinePencil:
    def __init__(self, pencil: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], centre: np.ndarray) -> None:
        self._centre, self._base = centre, np.array(pencil(centre))
        self._slopes = np.array(
            [(np.array(pencil(centre + step)) - self._base) / step.sum() for step in np.diag(centre)]
        )

    def rates(self, values: np.ndarray, shift: float) -> tuple[np.ndarray, np.ndarray] | None:
        """The decay rates, rising, and their derivatives by the values; None where the body is not physical."""
        conductance, capacity = self._base + np.tensordot(values - self._centre, self._slopes, 1)
        size = len(capacity)
        try:
            constants, modes = eigh(
                capacity, conductance + shift * capacity, subset_by_index=(max(size - 16, 0), size - 1)
            )
        except np.linalg.LinAlgError:
            return None
        modes, constants = modes[:, constants > 0][:, ::-1], constants[constants > 0][::-1]
        rates = 1 / constants - shift
        change = (modes * (self._slopes @ modes)).sum(axis=2) / constants
        return rates, (change[:, 0] - rates * change[:, 1]).T


def solve_determinants(
    pencil: AffinePencil, rates: np.ndarray, seen: np.ndarray, low: np.ndarray, high: np.ndarray
) -> list[np.ndarray]:
    """The distinct roots that Newton's method finds from many starts between `low` and `high`.

    A determinant vanishes when its rate is any of the pencil's. Half of the starts aim at the modes that the
    sensor has `seen` in the nominal body, and the others at whichever modes are nearest.
    """
    random = np.random.default_rng(0)
    roots: list[np.ndarray] = []
    for number in range(_STARTS):
        level = random.random() if number else 0.5
        start = low * (high / low) ** np.clip(level + 0.15 * random.standard_normal(len(low)) * (number > 0), 0, 1)
        root = _newton(pencil, rates, start, None if number % 2 else seen)
        if root is not None and not any(np.abs(root - other).max() < _SAME * np.abs(other).max() for other in roots):
            roots.append(root)
    return roots


def _newton(
    pencil: AffinePencil, targets: np.ndarray, values: np.ndarray, modes: np.ndarray | None
) -> np.ndarray | None:
    def misses(values: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        if (found := pencil.rates(values, targets[0])) is None or len(found[0]) < len(targets):
            return None
        rates = np.maximum(found[0], 1e-9 * targets[0])
        picked = np.abs(np.log(rates / targets[:, None])).argmin(axis=1) if modes is None else modes
        if len(set(picked)) < len(targets) or picked.max() >= len(rates):
            return None
        return np.log(rates[picked] / targets), found[1][picked] / rates[picked, None]

    now = misses(values)
    for _ in range(40):
        if now is None:
            return None
        if np.abs(now[0]).max() < 1e-9:
            return values
        step = np.linalg.lstsq(now[1], -now[0])[0]
        step /= max(1, np.abs(step).max() / np.abs(values).max())
        for length in 0.5 ** np.arange(8):
            if (trial := misses(values + length * step)) is not None and trial[0] @ trial[0] < now[0] @ now[0]:
                values, now = values + length * step, trial
                break
        else:
            return None
    return None
