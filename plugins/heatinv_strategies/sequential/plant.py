"""How the body and its sensors get from one reading to the next, when the unknowns are linear in between."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from heatinv.plugin import ComputationError, HasTransitions, Model, Problem, decay_moments


class Step(NamedTuple):
    """The new state, then the readings: carry(state) + before @ unknowns + after @ their new values + offset."""

    decay: np.ndarray  # of the leading rows, which depend on their own past alone
    by_state: np.ndarray  # the other rows
    before: np.ndarray
    after: np.ndarray
    offset: np.ndarray | float

    def carry(self, state: np.ndarray) -> np.ndarray:
        """The state is the last axis."""
        return np.concatenate([state[..., : len(self.decay)] * self.decay, state @ self.by_state.T], axis=-1)


class Plant(Protocol):
    @property
    def size(self) -> int:
        """Of its state."""

    @property
    def linear(self) -> bool:
        """If so, a step depends on its length alone."""

    def step(self, row: int, length: float, state: np.ndarray, before: np.ndarray, after: np.ndarray) -> Step:
        """To a row, the first being the start; linearised about a state and the unknowns before and after."""


class ModalPlant:
    """A linear body, as its departure from what it does at the guesses."""

    linear = True

    def __init__(self, system: Mapping[str, np.ndarray]) -> None:
        self._system, self.size = system, len(system["rates"])
        self._step = lru_cache(maxsize=64)(self._new_step)

    def step(self, row: int, length: float, state: np.ndarray, before: np.ndarray, after: np.ndarray) -> Step:
        # Rounded, since differences of equally spaced times are not quite equal.
        return self._step(float(f"{length:.7e}"))

    def _new_step(self, length: float) -> Step:
        system = self._system
        if not length:
            first = np.vstack([system["initial"], system["at_start"]])
            return Step(np.zeros(self.size), 0 * system["output"], 0 * first, first, 0.0)
        exponents, output, by_slope = system["rates"] * length, system["output"], system["direct_rate"] / length
        whole, late = length * decay_moments(exponents, 2).T[:, :, None]
        before, after, decay = (whole - late) * system["forcing"], late * system["forcing"], np.exp(-exponents)
        return Step(
            decay,
            output * decay,
            np.vstack([before, output @ before - by_slope]),
            np.vstack([after, output @ after + system["direct"] + by_slope]),
            0.0,
        )


class SteppedPlant:
    """A body whose properties change. Its state is the temperature; the unknowns are guess + shapes @ changes."""

    linear = False

    def __init__(
        self, problem: Problem, model: Model, transitions: HasTransitions, guess: np.ndarray, shapes: np.ndarray
    ) -> None:
        self._transitions, self._guess, self._shapes = transitions, guess, shapes
        self._first, self._coefficients = transitions.first_state(), model.parameters.guess.copy()
        self.size, self._sensors = len(self._first), len(problem.sensor)
        self._skipped = int(problem.readings.times[0] > problem.start)
        # Rows by shapes: where each stands among the coefficients.
        self._columns = np.hstack(
            [
                np.arange(span.start, span.stop).reshape(len(problem.readings.times) + self._skipped, -1)
                for span in model.parameters.slices.values()
            ]
        )

    def step(self, row: int, length: float, state: np.ndarray, before: np.ndarray, after: np.ndarray) -> Step:
        if not row:
            none = np.zeros((self.size + self._sensors, len(after)))
            return Step(
                np.zeros(self.size),
                np.zeros((self._sensors, self.size)),
                none,
                none,
                np.append(self._first, np.zeros(self._sensors)),
            )
        try:
            return self._linearised(row, state, before, after)
        except ComputationError:
            # The newest values are a guess that the readings have not seen yet, and may be wild.
            return self._linearised(row, state, 0 * before, 0 * after)

    def _linearised(self, row: int, state: np.ndarray, before: np.ndarray, after: np.ndarray) -> Step:
        columns = self._columns[row - 1 : row + 1]
        self._coefficients[columns] = self._guess + np.array([before, after]) @ self._shapes.T
        found = self._transitions.transition(self._coefficients, row - self._skipped, state)
        by_before, by_after = (
            found.by_coefficients @ (found.columns[:, None] == own) @ self._shapes for own in columns
        )
        offset = np.append(found.state, found.readings) - found.by_state @ state - by_before @ before - by_after @ after
        return Step(np.zeros(0), found.by_state, by_before, by_after, offset)
