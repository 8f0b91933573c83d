"""How the body and its sensors get from one reading to the next, when the unknowns are linear in between."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from heatinv.plugin import ComputationError, HasTransitions, Model, Problem, decay_moments

# How many lengths of step are remembered: enough for a logger whose clock ticks coarsely.
_CACHED_STEPS = 64


class Step(NamedTuple):
    """The new state, then the readings: carry(state) + before @ unknowns + after @ their new values + offset."""

    decay: np.ndarray  # of the leading rows, which depend on their own past alone
    by_state: np.ndarray  # the other rows
    before: np.ndarray
    after: np.ndarray
    offset: np.ndarray | float

    def carry(self, state: np.ndarray) -> np.ndarray:
        """What the old state gives the new one and the readings. The state is the last axis."""
        decayed = state[..., : len(self.decay)] * self.decay
        return np.concatenate([decayed, state @ self.by_state.T], axis=-1)


class Plant(Protocol):
    """The body and its sensors, as a system in discrete time."""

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
        self._system = system
        self.size = len(system["rates"])
        self._step = lru_cache(maxsize=_CACHED_STEPS)(self._new_step)

    def step(self, row: int, length: float, state: np.ndarray, before: np.ndarray, after: np.ndarray) -> Step:
        # Rounded, since differences of equally spaced times are not quite equal.
        return self._step(float(f"{length:.7e}"))

    def _new_step(self, length: float) -> Step:
        """Integrate z' = -rates z + forcing q exactly, for a q that is linear over the step."""
        system = self._system
        output = system["output"]
        if not length:
            at_start = np.vstack([system["initial"], system["at_start"]])
            return Step(np.zeros(self.size), np.zeros_like(output), np.zeros_like(at_start), at_start, 0.0)
        exponents = system["rates"] * length
        decay = np.exp(-exponents)
        of_constant, of_ramp = length * decay_moments(exponents, 2).T[:, :, None]
        before = (of_constant - of_ramp) * system["forcing"]
        after = of_ramp * system["forcing"]
        by_change = system["direct_rate"] / length
        return Step(
            decay=decay,
            by_state=output * decay,
            before=np.vstack([before, output @ before - by_change]),
            after=np.vstack([after, output @ after + system["direct"] + by_change]),
            offset=0.0,
        )


class SteppedPlant:
    """A body whose properties change. Its state is the temperature; the unknowns are guess + modes @ changes."""

    linear = False

    def __init__(
        self, problem: Problem, model: Model, transitions: HasTransitions, guess: np.ndarray, modes: np.ndarray
    ) -> None:
        self._transitions = transitions
        self._guess = guess
        self._modes = modes
        self._first_state = transitions.first_state()
        self._coefficients = model.parameters.guess.copy()
        self.size = len(self._first_state)
        self._sensors = len(problem.sensor)
        # The start is a row of the filter even if it has no reading.
        self._extra_rows = 1 if problem.readings.times[0] > problem.start else 0
        rows = len(problem.readings.times) + self._extra_rows
        # Rows by spatial basis functions: where each stands among the coefficients.
        self._columns = np.hstack(
            [np.arange(span.start, span.stop).reshape(rows, -1) for span in model.parameters.slices.values()]
        )

    def step(self, row: int, length: float, state: np.ndarray, before: np.ndarray, after: np.ndarray) -> Step:
        if not row:
            no_effect = np.zeros((self.size + self._sensors, len(after)))
            return Step(
                decay=np.zeros(self.size),
                by_state=np.zeros((self._sensors, self.size)),
                before=no_effect,
                after=no_effect,
                offset=np.append(self._first_state, np.zeros(self._sensors)),
            )
        try:
            return self._linearised(row, state, before, after)
        except ComputationError:
            # The newest values are a prediction that the readings have not checked yet, and may be wild.
            return self._linearised(row, state, np.zeros_like(before), np.zeros_like(after))

    def _linearised(self, row: int, state: np.ndarray, before: np.ndarray, after: np.ndarray) -> Step:
        columns = self._columns[row - 1 : row + 1]
        self._coefficients[columns] = self._guess + np.array([before, after]) @ self._modes.T
        transition = self._transitions.transition(self._coefficients, row - self._extra_rows, state)
        by_before, by_after = (
            transition.by_coefficients @ (transition.columns[:, None] == own) @ self._modes for own in columns
        )
        exact = np.append(transition.state, transition.readings)
        offset = exact - transition.by_state @ state - by_before @ before - by_after @ after
        return Step(np.zeros(0), transition.by_state, by_before, by_after, offset)
