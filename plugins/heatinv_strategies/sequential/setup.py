"""From a problem to the arrays that an estimator is made of."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.linalg import block_diag

from heatinv.plugin import InputError, Model, Problem, StateSpace
from heatinv_strategies.sequential.beck import Beck
from heatinv_strategies.sequential.kalman import Kalman
from heatinv_strategies.sequential.plant import ModalPlant, Plant
from heatinv_strategies.sequential.shapes import smooth_shapes
from heatinv_strategies.sequential.tuning import Group, Spectrum, filter_settings, look_ahead
from heatinv_strategies.sequential.window import Lookahead

# The default look-ahead in units of the nearest sensor's depth² / diffusivity, and its least number of readings.
# Beck's method smears what it looks at.
_DELAYS = {"kalman": (2.0, 4), "beck": (1.0, 3)}
_MOST_SHAPES = 400
_BY_LOAD = ("forcing", "direct", "direct_rate", "initial", "at_start")


@dataclass(frozen=True)
class Options:
    method: Literal["kalman", "beck"] = "kalman"
    lookahead: float | None = None  # seconds

    def __post_init__(self) -> None:
        if self.lookahead is not None and self.lookahead < 0:
            raise InputError("cannot be negative", ("lookahead",))


class Setup:
    """The unknowns as smooth shapes, side by side; for some perhaps only `within` given columns."""

    def __init__(self, problem: Problem, model: Model, within: Mapping[str, np.ndarray] = {}) -> None:
        self._problem, parameters = problem, model.parameters
        found = {name: smooth_shapes(basis.space, within.get(name)) for name, basis in parameters.bases.items()}
        ends = np.cumsum([0, *(len(roughness) for _, roughness in found.values())]).tolist()
        if ends[-1] > _MOST_SHAPES:
            raise InputError(
                f"sequential follows up to {_MOST_SHAPES} shapes, not {ends[-1]}; give the unknowns a smaller `size`"
            )
        self.groups = [
            Group(name, slice(first, last), parameters.bases[name].time is not None)
            for name, first, last in zip(found, ends, ends[1:], strict=False)
        ]
        self.shapes = block_diag(*(shapes for shapes, _ in found.values()))
        self._roughness = np.concatenate([roughness for _, roughness in found.values()])
        self.guess = np.concatenate(
            [parameters.guess[parameters.slices[name]][: len(found[name][0])] for name in found]
        )
        self._weights, self._stated = _sensor_weights(problem)

    def system(self, whole: StateSpace) -> dict[str, np.ndarray]:
        """The part of a state-space form that the unknowns drive."""
        columns = np.r_[tuple(whole.unknown[group.name] for group in self.groups)]
        system = {key: getattr(whole, key)[:, columns] @ self.shapes for key in _BY_LOAD}
        return system | {"rates": whole.rates, "output": whole.output}

    def settings(self, plant: Plant, options: Options) -> dict[str, np.ndarray]:
        times = np.union1d(self._problem.start, self._problem.readings.times)
        rest = np.zeros(len(self._roughness))
        opening = plant.step(0, 0.0, np.zeros(plant.size), rest, rest)
        length = float(np.median(np.diff(times)) if plant.linear else times[1] - times[0])
        step = plant.step(1, length, (opening.offset + np.zeros(len(opening.after)))[: plant.size], rest, rest)
        spectrum = Spectrum(step, length, times[-1] - times[0], self._weights)
        ahead = options.lookahead
        if ahead is None:
            ahead = look_ahead(spectrum, self.groups, *_DELAYS[options.method])
        # A constant acts through its whole history, and an initial state through the start alone.
        body, signal = (
            opening.after.T[:, : plant.size],
            np.abs(opening.after.T[:, plant.size :] * self._weights).max(axis=1),
        )
        for _ in range(min(len(times), 2000) if not all(group.varies for group in self.groups) else 0):
            joint = step.carry(body) + (step.before + step.after).T
            body, signal = (
                joint[:, : plant.size],
                np.maximum(signal, np.abs(joint[:, plant.size :] * self._weights).max(axis=1)),
            )
        settings = {
            "method": options.method,
            "lookahead": ahead,
            "step": float(np.median(np.diff(times))),
            "recall": max(3 * ahead, 30 * length),
            "stated": self._stated,
            "rounding": 0.0 if self._stated else _rounding(self._problem),
            "shapes": self.shapes,
            **filter_settings(spectrum, self.groups, self._roughness, ahead, signal),
        }
        return {key: np.asarray(value) for key, value in settings.items()}

    def stored(self, whole: StateSpace, options: Options) -> dict[str, np.ndarray]:
        """All that `estimator` needs for a linear problem."""
        system = self.system(whole)
        return system | self.settings(ModalPlant(system), options)


def estimator(plant: Plant, settings: Mapping[str, np.ndarray]) -> Lookahead:
    return (Beck if settings["method"] == "beck" else Kalman)(plant, settings)


def _rounding(problem: Problem) -> float:
    """The logger's last digit, if the readings rest on it. A filter would otherwise follow every one of its steps."""
    readings = problem.readings
    moves = [np.abs(np.diff(column[used])) for column, used in zip(readings.values.T, readings.fitted.T, strict=True)]
    resting = [own[own > 0].min() for own in moves if np.count_nonzero(np.diff(own > 0)) >= 10]
    return float(min(resting, default=0))


def _sensor_weights(problem: Problem) -> tuple[np.ndarray, bool]:
    """One over each fitted sensor's noise, or one if the noise is to be estimated; and whether it is stated."""
    fitted = np.array([sensor.use == "fit" for sensor in problem.sensor])
    stated = np.isfinite(problem.readings.noise).any(axis=0)
    if stated[fitted].all():
        return fitted / np.where(stated, np.median(problem.readings.noise, axis=0), 1), True
    if stated[fitted].any() or len(set(np.array(problem.readings.quantities)[fitted])) > 1:
        raise InputError(
            "needs `noise`. As the readings arrive, one noise level can be estimated, "
            "for like sensors of which none states it",
            ("sensor", int(np.argmax(fitted & ~stated))),
        )
    return fitted.astype(float), False
