"""The covariances and gains of a bank of fixed-lag Kalman smoothers. They do not depend on the readings' values."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from heatinv_strategies.sequential.plant import Step

# Covariances that would change by less than this share in a filter's memory are taken as final.
_SETTLED = 0.01
# This share of each variance is kept through an update. After a long pause rounding would otherwise make it negative.
_FLOOR = 1e-10


class Motion:
    """One step of every filter's state, which holds the unknowns' last slopes, the unknowns, and the body's state."""

    def __init__(self, step: Step, length: float, settings: Mapping[str, np.ndarray]) -> None:
        self.step, self.length, self._uses = step, length, 0
        stiffness = settings["stiffness"] * length
        damping = 1 / (1 + np.sqrt(2) * stiffness + stiffness**2)
        # A slope is not trusted through a long pause.
        keep = damping * min(1, settings["recall"] / (length or 1e-300))
        self._keep, self._pull = keep[:, None], (damping * stiffness * settings["stiffness"])[:, None]
        self.kick_variance = settings["intensity"] * length * damping**2
        self._by_unknowns = np.vstack([step.before.T, step.after.T])
        count = step.after.shape[1]
        self.kick = np.hstack([np.eye(count), length * np.eye(count), length * step.after.T])

    def __call__(self, states: np.ndarray) -> np.ndarray:
        """From filters by anything by (slopes, unknowns, body) to the same, with the readings after the body."""
        count = len(self.kick)
        before = states[..., count : 2 * count]
        slopes = self._keep * states[..., :count] - self._pull * before
        after = before + self.length * slopes
        body = self.step.carry(states[..., 2 * count :]) + np.concatenate([before, after], axis=-1) @ self._by_unknowns
        return np.concatenate([slopes, after, body], axis=-1)

    def mean(self, states: np.ndarray) -> np.ndarray:
        """The same for one state in each filter. A step that comes again is worth making into one product."""
        self._uses += 1
        if self._uses < 3:
            return self(states[:, None])[:, 0]
        columns, factors, matrix = self._product
        return states.take(columns, axis=1) * factors @ matrix

    @cached_property
    def _product(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        count, size = len(self.kick), self.step.by_state.shape[1]
        held = np.hstack([np.zeros((count, count)), np.eye(count), (self.step.before + self.step.after).T])
        body = np.pad(self.step.carry(np.eye(size)), ((0, 0), (2 * count, 0)))
        factors = np.hstack([self._keep[:, 0], -self._pull[:, 0], np.ones((len(self._keep), count + size))])
        return np.r_[: 2 * count, count : 2 * count + size], factors, np.vstack([self.kick, self.kick, held, body])


class Gains:
    """After each `advance`, for every filter: a row of innovations times `gain` gives them at unit variance, then the
    change of the state, then those of the unknowns at the waiting rows, the newest first.
    `variances` are those of the unknowns at these rows.
    """

    def __init__(self, settings: Mapping[str, np.ndarray], size: int) -> None:
        first, self._memory = settings["first_variance"], settings["memory"]
        filters, self._count = len(first), first.shape[1] // 2
        diagonal = np.hstack([first[:, self._count :], first[:, : self._count], np.zeros((filters, size))])
        self._covariance = diagonal[:, :, None] * np.eye(diagonal.shape[1])
        self._crossed = np.zeros((filters, 0, diagonal.shape[1]))
        self.variances = np.zeros((filters, 0, self._count, self._count))
        self.settled = False

    def advance(self, motion: Motion, seen: np.ndarray, noise: np.ndarray, ages: int) -> None:
        """Take one row, in which the sensors `seen` have `noise`, and keep the unknowns at `ages` rows."""
        count, (filters, size, _) = self._count, self._covariance.shape
        unknowns, watched = slice(count, 2 * count), size + seen
        before = np.einsum("fii->fi", self._covariance)[:, : 2 * count].copy()
        joint = motion(motion(self._covariance).swapaxes(1, 2))
        joint += motion.kick.T @ (motion.kick_variance[:, :, None] * motion.kick)
        crossed = np.concatenate([joint[:, unknowns], motion(self._crossed[:, : (ages - 1) * count])], axis=1)
        variances = np.concatenate([joint[:, None, unknowns, unknowns], self.variances[:, : ages - 1]], axis=1)
        floors = _FLOOR * np.einsum("fii->fi", joint)
        root = np.linalg.cholesky(
            joint[:, watched[:, None], watched] + (noise**2 + floors[:, watched])[:, None] * np.eye(len(seen))
        )
        whiten, self.log_determinant = np.linalg.inv(root), 2 * np.log(np.einsum("fii->fi", root)).sum(axis=1)
        state, lagged = (part[:, :, watched] @ whiten.swapaxes(1, 2) for part in (joint[:, :size], crossed))
        self.gain = np.concatenate([whiten, state @ whiten, lagged @ whiten], axis=1).swapaxes(1, 2).copy()
        self._crossed = crossed[:, :, :size] - lagged @ state.swapaxes(1, 2)
        by_age = lagged.reshape(filters, variances.shape[1], count, len(seen))
        self.variances = variances - by_age @ by_age.swapaxes(2, 3)
        covariance = joint[:, :size, :size] - state @ state.swapaxes(1, 2)
        self._covariance = (covariance + covariance.swapaxes(1, 2)) / 2
        np.einsum("fii->fi", self._covariance)[:] += floors[:, :size]
        change = np.abs(np.einsum("fii->fi", self._covariance)[:, : 2 * count] - before)
        self.settled = variances.shape[1] == ages and bool(
            (change <= _SETTLED * before * np.minimum(motion.length / self._memory, 0.1)[:, None]).all()
        )
