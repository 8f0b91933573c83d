"""The covariances and gains of a bank of fixed-lag Kalman smoothers. They do not depend on the readings' values."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from heatinv_strategies.sequential.plant import Step

# Covariances that would change by less than this share in a filter's memory are taken as final.
_SETTLED = 0.01
# In that test a memory counts for at least this many steps, so that one step's small change settles nothing.
_SHORTEST_MEMORY = 10
# This share of each variance is kept through an update. After a long pause rounding would otherwise make it negative.
_FLOOR = 1e-10
# A step that is used this often is made into one matrix, which costs more than a few plain uses.
_USES_WORTH_A_MATRIX = 3


class Prediction:
    """One step of every filter's state, which holds the unknowns' last slopes, the unknowns, and the body's state.

    Each spatial mode follows q'' + √2 ω q' + ω² q = white noise, which is stepped by the implicit Euler method.
    """

    def __init__(self, step: Step, length: float, settings: Mapping[str, np.ndarray]) -> None:
        self.step = step
        self.length = length
        self._uses = 0
        self._modes = step.after.shape[1]
        frequency = settings["stiffness"]  # ω, as filters by modes
        phase = frequency * length
        damping = 1 / (1 + np.sqrt(2) * phase + phase**2)
        # A slope is not trusted through a pause longer than the time over which filters are judged.
        recall = float(settings["recall"])
        trust = recall / max(length, recall)
        # The new slope is by_slope × the old one + by_value × the unknown + an impulse.
        self._by_slope = (damping * trust)[:, None]
        self._by_value = -(damping * phase * frequency)[:, None]
        self.impulse_variance = settings["intensity"] * length * damping**2
        self._by_unknowns = np.concatenate([step.before, step.after], axis=1).T

    @cached_property
    def impulse(self) -> np.ndarray:
        """What a unit impulse on each mode's slope does to the state and the readings."""
        identity = np.eye(self._modes)
        return np.hstack([identity, self.length * identity, self.length * self.step.after.T])

    def __call__(self, states: np.ndarray) -> np.ndarray:
        """From filters by anything by (slopes, unknowns, body) to the same, with the readings after the body."""
        modes = self._modes
        before = states[..., modes : 2 * modes]
        slopes = self._by_slope * states[..., :modes] + self._by_value * before
        after = before + self.length * slopes
        driven = np.concatenate([before, after], axis=-1) @ self._by_unknowns
        body = self.step.carry(states[..., 2 * modes :]) + driven
        return np.concatenate([slopes, after, body], axis=-1)

    def mean(self, states: np.ndarray) -> np.ndarray:
        """The same for one state in each filter."""
        self._uses += 1
        if self._uses < _USES_WORTH_A_MATRIX:
            return self(states[:, None])[:, 0]
        columns, factors, matrix = self._as_one_product
        return states.take(columns, axis=1) * factors @ matrix

    @cached_property
    def _as_one_product(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The step as (chosen columns of the state × each filter's factors) @ a matrix that the filters share.

        The columns are the slopes, the unknowns as they act on the slopes, the unknowns as they stay, and the body.
        """
        modes = self._modes
        size = self.step.by_state.shape[1]
        filters = len(self._by_slope)
        columns = np.r_[: 2 * modes, modes : 2 * modes + size]
        factors = np.hstack([self._by_slope[:, 0], self._by_value[:, 0], np.ones((filters, modes + size))])
        staying = np.hstack([np.zeros((modes, modes)), np.eye(modes), (self.step.before + self.step.after).T])
        body = np.pad(self.step.carry(np.eye(size)), ((0, 0), (2 * modes, 0)))
        return columns, factors, np.vstack([self.impulse, self.impulse, staying, body])


class Gains:
    """The Riccati recursion of every filter, for its state and for the unknowns at the waiting rows.

    After each `advance`, for every filter:
    - a row of innovations times `gain` gives them whitened, then the change of the state, then those of the unknowns
      at the waiting rows, the newest first;
    - `variances` holds the covariance of the unknowns at each of these rows;
    - `log_determinant` is that of the innovations' covariance.
    """

    def __init__(self, settings: Mapping[str, np.ndarray], body_size: int) -> None:
        of_values, of_slopes = np.hsplit(settings["first_variance"], 2)
        filters, self._modes = of_values.shape
        diagonal = np.hstack([of_slopes, of_values, np.zeros((filters, body_size))])
        size = diagonal.shape[1]
        self._memory = settings["memory"]
        self._covariance = diagonal[:, :, None] * np.eye(size)
        self._cross_covariance = np.zeros((filters, 0, size))  # of the unknowns at the waiting rows with the state
        self.variances = np.zeros((filters, 0, self._modes, self._modes))
        self.settled = False

    def advance(self, prediction: Prediction, seen: np.ndarray, noise: np.ndarray, ages: int) -> None:
        """Take one row, in which the sensors `seen` have `noise`, and keep the unknowns at `ages` rows."""
        own = slice(2 * self._modes)  # the slopes and the unknowns
        before = _diagonals(self._covariance)[:, own].copy()
        self._correct(*self._predicted(prediction, ages), seen, noise)
        change = np.abs(_diagonals(self._covariance)[:, own] - before)
        share_of_memory = np.minimum(prediction.length / self._memory, 1 / _SHORTEST_MEMORY)
        is_steady = bool((change <= _SETTLED * before * share_of_memory[:, None]).all())
        self.settled = is_steady and self.variances.shape[1] == ages

    def branched(self, prediction: Prediction, seen: np.ndarray, noise: np.ndarray, ages: int) -> "Gains":
        """What an `advance` would give, for reading only. These gains stay as they are."""
        branch = copy.copy(self)
        branch._correct(*self._predicted(prediction, ages), seen, noise)
        del branch._covariance, branch._cross_covariance  # most of the memory
        return branch

    def copy(self, source: int, targets: Sequence[int]) -> None:
        """Give some filters the covariances of another."""
        for array in (self._covariance, self._cross_covariance, self.variances):
            array[targets] = array[source]
        self.settled = False

    def _predicted(self, prediction: Prediction, ages: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """P ← F P Fᵀ + Q, for the state with the readings after it. The new row joins the waiting ones."""
        modes = self._modes
        unknowns = slice(modes, 2 * modes)
        joint = prediction(prediction(self._covariance).swapaxes(1, 2))
        joint += prediction.impulse.T @ (prediction.impulse_variance[:, :, None] * prediction.impulse)
        older = prediction(self._cross_covariance[:, : (ages - 1) * modes])
        cross = np.concatenate([joint[:, unknowns], older], axis=1)
        variances = np.concatenate([joint[:, None, unknowns, unknowns], self.variances[:, : ages - 1]], axis=1)
        return joint, cross, variances

    def _correct(
        self, joint: np.ndarray, cross: np.ndarray, variances: np.ndarray, seen: np.ndarray, noise: np.ndarray
    ) -> None:
        """P ← P − C S⁻¹ Cᵀ, where S = L Lᵀ is the covariance of the innovations and C that with them."""
        filters, size, _ = self._covariance.shape
        readings = size + seen
        floors = _FLOOR * _diagonals(joint)
        of_noise = (noise**2 + floors[:, readings])[:, None] * np.eye(len(seen))
        root = np.linalg.cholesky(joint[:, readings[:, None], readings] + of_noise)
        whitening = np.linalg.inv(root)
        self.log_determinant = 2 * np.log(_diagonals(root)).sum(axis=1)

        # C L⁻ᵀ: the covariances with the whitened innovations.
        state = joint[:, :size, readings] @ whitening.swapaxes(1, 2)
        lagged = cross[:, :, readings] @ whitening.swapaxes(1, 2)
        self.gain = np.concatenate([whitening, state @ whitening, lagged @ whitening], axis=1).swapaxes(1, 2).copy()

        self._cross_covariance = cross[:, :, :size] - lagged @ state.swapaxes(1, 2)
        by_age = lagged.reshape(filters, variances.shape[1], self._modes, len(seen))
        self.variances = variances - by_age @ by_age.swapaxes(2, 3)
        covariance = joint[:, :size, :size] - state @ state.swapaxes(1, 2)
        self._covariance = (covariance + covariance.swapaxes(1, 2)) / 2
        _diagonals(self._covariance)[:] += floors[:, :size]


def _diagonals(matrices: np.ndarray) -> np.ndarray:
    """A view that can be written to."""
    return np.einsum("fii->fi", matrices)
