"""Fixed-lag Kalman smoothers, from stiff to nimble, averaged by how well each has lately foreseen the readings."""

import math
from collections.abc import Mapping

import numpy as np

from heatinv_strategies.sequential.evidence import Evidence
from heatinv_strategies.sequential.gains import Gains, Prediction
from heatinv_strategies.sequential.plant import Plant
from heatinv_strategies.sequential.schedule import Schedule
from heatinv_strategies.sequential.window import Lookahead


class Kalman(Lookahead):
    """For each filter and row: x ← F x, and then x ← x + K (readings − H x), with the gain K from `Gains`."""

    def __init__(self, plant: Plant, settings: Mapping[str, np.ndarray]) -> None:
        super().__init__(plant, settings)
        self._settings = settings
        self._schedule = Schedule(settings, plant.size, self._of_length if plant.linear else None)
        self._gains: Gains  # those of the last row
        self._evidence = Evidence(settings)
        filters, self._count = settings["intensity"].shape
        self._has_constants = not settings["intensity"][0].all()
        self._states = np.zeros((filters, 2 * self._count + plant.size))  # slopes, unknowns, body
        self._lagged = np.zeros((filters, 0))  # the unknowns at the waiting rows, the newest first
        self._prediction: Prediction | None = None

        # Up to the row of its last restart, a filter's lagged unknowns are its donor's, and so are their variances.
        self._filters = np.arange(filters)
        self._donors = np.arange(filters)
        self._restart_rows = np.full(filters, -1)
        self._last_restart = -1

    @property
    def noise_factor(self) -> float:
        return math.sqrt(self._evidence.noise_variance)

    @property
    def correlation(self) -> float:
        """That of successive innovations, which the band allows for; zero if they seem independent."""
        return self._evidence.correlation.value

    def _absorb(self, length: float, residuals: np.ndarray, noise: np.ndarray) -> None:
        prediction = self._next_prediction(length)
        self._gains = self._schedule.gains(prediction, residuals, noise, len(self._waiting))
        count = self._count
        size = self._states.shape[1]
        seen = len(self._schedule.seen)

        predicted = prediction.mean(self._states)
        if not self._plant.linear:
            predicted[:, 2 * count :] += prediction.step.offset
        innovations = residuals - predicted[:, size:]
        if seen < len(residuals):
            innovations = innovations[:, self._schedule.seen]
        changes = (innovations[:, None] @ self._gains.gain)[:, 0]

        older = self._lagged[:, : (len(self._waiting) - 1) * count]
        corrected = np.concatenate([predicted[:, :size], predicted[:, count : 2 * count], older], axis=1)
        corrected += changes[:, seen : seen + corrected.shape[1]]
        self._states = corrected[:, :size]
        self._lagged = corrected[:, size:]

        whitened = changes[:, :seen]
        misfits = np.vecdot(whitened, whitened)
        runaways = self._schedule.runaways(misfits)
        if runaways:
            corrected[runaways] = corrected[0]
        self._evidence.scatter.add(residuals / noise)
        self._evidence.least_variance = self._least_variance
        lost = self._evidence.add(length, seen, self._gains.log_determinant, misfits)
        self._evidence.correlation.add(whitened[self._evidence.leader])
        if lost:
            corrected[lost] = corrected[self._evidence.leader]
            self._note_restart(lost)

    def _next_prediction(self, length: float) -> Prediction:
        if self._plant.linear:
            # Its step is the same about any state.
            about = self._states[0]
            step = self._plant.step(self._row, length, about, about, about)
        else:
            mean = self._evidence.weights @ self._states
            slopes, unknowns, body = np.split(mean, [self._count, 2 * self._count])
            step = self._plant.step(self._row, length, body, unknowns, unknowns + length * slopes)
        if self._prediction is None or step is not self._prediction.step:
            self._prediction = Prediction(step, length, self._settings)
        return self._prediction

    def _of_length(self, length: float) -> Prediction:
        """For a linear plant, whose step is the same about any state."""
        about = self._states[0]
        return Prediction(self._plant.step(self._row, length, about, about, about), length, self._settings)

    def _note_restart(self, lost: list[int]) -> None:
        """The filters have taken the leader's state. As a rule they keep their own gains, which so stay settled.

        They are then too sure of that state for a while, and the evidence shows whether that does harm.
        """
        leader = self._evidence.leader
        if self._has_constants:
            # No later reading would correct a constant of which a filter is too sure.
            self._gains.copy(leader, lost)
            return
        oldest_row = self._row + 1 - len(self._waiting)
        leader_has_inherited = self._restart_rows[leader] >= oldest_row
        self._donors[lost] = self._donors[leader] if leader_has_inherited else leader
        self._restart_rows[lost] = self._row
        self._last_restart = self._row

    def _oldest(self, complete: bool) -> tuple[np.ndarray, np.ndarray]:
        """The mixture's covariance is that within the filters plus that between their means."""
        count = self._count
        weights = self._evidence.weights
        age = len(self._waiting) - 1
        means = self._lagged[:, age * count : (age + 1) * count]
        mean = weights @ means

        row = self._row - len(self._waiting)
        if row > self._last_restart:
            variances = self._gains.variances[:, age]
        else:
            variances = self._gains.variances[np.where(self._restart_rows >= row, self._donors, self._filters), age]
        within = self._evidence.covariance_weights() @ variances.reshape(len(weights), -1)
        apart = means - mean
        return mean, within.reshape(count, count) + (apart.T * weights) @ apart
