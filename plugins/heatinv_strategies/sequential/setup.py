"""From a problem to the arrays that an estimator is made of."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import block_diag

from heatinv.plugin import InputError, Model, Problem, StateSpace
from heatinv_strategies.sequential.beck import Beck
from heatinv_strategies.sequential.kalman import Kalman
from heatinv_strategies.sequential.plant import ModalPlant, Plant, Step
from heatinv_strategies.sequential.spatial import spatial_modes
from heatinv_strategies.sequential.tuning import Group, Spectrum, filter_settings, look_ahead
from heatinv_strategies.sequential.window import Lookahead

# The default look-ahead in units of the nearest sensor's depth² / diffusivity, and its least number of steps.
# Beck's method smears what it looks at, so it looks less far.
_DEFAULT_LOOKAHEADS = {"kalman": (2.0, 4), "beck": (1.0, 3)}
# Filters are judged over this many look-aheads, and at least this many steps: long enough to tell neighbours apart,
# and short enough to follow a load that changes its kind.
_RECALL_LOOKAHEADS = 3
_RECALL_STEPS = 30
# An update of the gains takes time as the cube of the number of spatial modes.
_MOST_MODES = 400
# A constant's effect is followed for at most this many steps, as only its order of size matters.
_MOST_TRIAL_STEPS = 2000
# A channel that starts or stops moving this often rests on the logger's last digit, and not by chance.
_RESTS = 10
_WHOLE = 0.01  # of a digit; a conversion of units leaves less than this
# The matrices of a StateSpace that have a column for each load.
_BY_LOAD = ("forcing", "direct", "direct_rate", "initial", "at_start")


@dataclass(frozen=True)
class Options:
    """The keys of [solver.sequential]."""

    method: Literal["kalman", "beck"] = "kalman"
    lookahead: float | None = None  # seconds

    def __post_init__(self) -> None:
        if self.lookahead is not None and self.lookahead < 0:
            raise InputError("cannot be negative", ("lookahead",))


class Setup:
    """The unknowns' spatial modes, side by side. Those of an unknown in `subspaces` span only the columns given."""

    def __init__(self, problem: Problem, model: Model, subspaces: Mapping[str, np.ndarray] = {}) -> None:
        self._problem = problem
        parameters = model.parameters
        self._groups = []
        modes = []
        guesses = []
        count = 0
        for name, basis in parameters.bases.items():
            own = spatial_modes(basis.space, subspaces.get(name))
            self._groups.append(Group(name, slice(count, count + len(own.curvatures)), basis.time is not None))
            count += len(own.curvatures)
            modes.append(own)
            # The first coefficients are those at the start.
            guesses.append(parameters.guess[parameters.slices[name]][: len(own.coefficients)])
        if count > _MOST_MODES:
            raise InputError(
                f"sequential follows up to {_MOST_MODES} functions of position, not {count}; "
                "give the unknowns a smaller `size`"
            )
        self.modes = block_diag(*(own.coefficients for own in modes))
        self.guess = np.concatenate(guesses)
        self._curvatures = np.concatenate([own.curvatures for own in modes])
        self._sensor_weights, self._noise_is_stated = _sensor_weights(problem)
        self._times = np.union1d(problem.start, problem.readings.times)
        self.delay = 0.0  # the time in which the sensors feel a change of the unknowns; `settings` finds it

    def system(self, whole: StateSpace) -> dict[str, np.ndarray]:
        """The part of a state-space form that the unknowns drive."""
        columns = np.r_[tuple(whole.unknown[group.name] for group in self._groups)]
        system = {key: getattr(whole, key)[:, columns] @ self.modes for key in _BY_LOAD}
        return system | {"rates": whole.rates, "output": whole.output}

    def first_steps(self, plant: Plant) -> tuple[Step, Step, float]:
        """At the guesses: the step to the start, a typical step from there, and the length of that."""
        times = self._times
        at_guess = np.zeros(len(self._curvatures))
        opening = plant.step(0, 0.0, np.zeros(plant.size), at_guess, at_guess)
        first_state = np.broadcast_to(opening.offset, len(opening.after))[: plant.size].copy()
        # A nonlinear plant can take only the record's own steps.
        length = float(np.median(np.diff(times)) if plant.linear else times[1] - times[0])
        return opening, plant.step(1, length, first_state, at_guess, at_guess), length

    def settings(self, plant: Plant, options: Options) -> dict[str, np.ndarray]:
        """What an estimator needs besides its plant. The keys are part of the prepared file."""
        opening, step, length = self.first_steps(plant)
        spectrum = Spectrum(step, length, self._times[-1] - self._times[0], self._sensor_weights)
        lookahead = options.lookahead
        self.delay = look_ahead(spectrum, self._groups, *_DEFAULT_LOOKAHEADS["kalman"])
        if lookahead is None:
            lookahead = look_ahead(spectrum, self._groups, *_DEFAULT_LOOKAHEADS[options.method])
        signal = self._greatest_signal(opening, step, plant.size)
        settings = {
            "method": options.method,
            "lookahead": lookahead,
            "step": float(np.median(np.diff(self._times))),
            "recall": max(_RECALL_LOOKAHEADS * lookahead, _RECALL_STEPS * length),
            "stated": self._noise_is_stated,
            "rounding": 0.0 if self._noise_is_stated else rounding_steps(self._problem)[-1],
            "shapes": self.modes,
            **filter_settings(spectrum, self._groups, self._curvatures, lookahead, signal),
        }
        return {key: np.asarray(value) for key, value in settings.items()}

    def stored(self, whole: StateSpace, options: Options) -> dict[str, np.ndarray]:
        """All that `estimator` needs for a linear problem."""
        system = self.system(whole)
        return system | self.settings(ModalPlant(system), options)

    def _greatest_signal(self, opening: Step, step: Step, size: int) -> np.ndarray:
        """Each mode's greatest effect on a reading, in noise levels, if it stays at one. Only constants need it."""

        def signal(response: np.ndarray) -> np.ndarray:
            return np.abs(response[:, size:] * self._sensor_weights).max(axis=1)

        # An initial state acts through the start alone, and another constant through its whole history.
        response = opening.after.T
        greatest = signal(response)
        if not all(group.varies for group in self._groups):
            for _ in range(min(len(self._times), _MOST_TRIAL_STEPS)):
                response = step.carry(response[:, :size]) + (step.before + step.after).T
                greatest = np.maximum(greatest, signal(response))
        return greatest


def estimator(plant: Plant, settings: Mapping[str, np.ndarray]) -> Lookahead:
    if settings["method"] == "beck":
        return Beck(plant, settings)
    return Kalman(plant, settings)


def rounding_steps(problem: Problem) -> np.ndarray:
    """For each row, the logger's last digit as the readings up to that row show it; zero until they rest on one.

    A filter would otherwise follow every one of the logger's steps.
    """
    readings = problem.readings
    steps = np.full(len(readings.times), np.inf)
    for column, fitted in zip(readings.values.T, readings.fitted.T, strict=True):
        # Before its second reading a channel shows nothing, and in a gap nothing new.
        digits = np.append([np.inf, np.inf], _digits_so_far(np.abs(np.diff(column[fitted]))))
        steps = np.minimum(steps, digits[np.cumsum(fitted)])
    return np.where(np.isfinite(steps), steps, 0.0)


def _digits_so_far(moves: np.ndarray) -> np.ndarray:
    """After each of a channel's moves, the least of them if that is its last digit; or else infinity.

    It is once the channel has often rested. Until then one rest will do, while every move is a whole number of digits.
    """
    is_moving = moves > 0
    least = np.minimum.accumulate(np.where(is_moving, moves, np.inf))
    rests = np.cumsum(np.diff(is_moving, prepend=is_moving[:1]))
    in_digits = moves / least
    are_whole = np.logical_and.accumulate(np.abs(in_digits - np.round(in_digits)) < _WHOLE)
    digits = np.where((rests >= _RESTS) | ((rests > 0) & are_whole), least, np.inf)
    if is_moving.any():
        # Readings that have never moved would seem exact. They take the first move as their digit, for their band.
        first = np.argmax(is_moving)
        digits[:first] = digits[first]
    return digits


def _sensor_weights(problem: Problem) -> tuple[np.ndarray, bool]:
    """One over each fitted sensor's noise, or one if the noise is to be estimated; and whether it is stated."""
    readings = problem.readings
    fitted = np.array([sensor.use == "fit" for sensor in problem.sensor])
    stated = np.isfinite(readings.noise).any(axis=0)
    if stated[fitted].all():
        return np.where(fitted, 1 / np.median(readings.noise, axis=0), 0.0), True
    are_alike = len(set(np.array(readings.quantities)[fitted])) == 1
    if stated[fitted].any() or not are_alike:
        raise InputError(
            "needs `noise`. As the readings arrive, one noise level can be estimated, "
            "for like sensors of which none states it",
            ("sensor", int(np.argmax(fitted & ~stated))),
        )
    return np.where(fitted, 1.0, 0.0), False
