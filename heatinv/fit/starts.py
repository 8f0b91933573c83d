"""Where a nonlinear fit begins: the levels of the properties are scanned, and what enters linearly is solved for."""

from typing import NamedTuple

import numpy as np

from heatinv.errors import HeatinvError
from heatinv.fit.gauss_newton import cautious_precisions
from heatinv.fit.objective import Objective, Point
from heatinv.fit.solvers.chain import Damping
from heatinv.fit.solvers.spectral_dual import exact_solver

# The logarithm of the factor by which a level may be off: if it was not guessed, and if it was.
_REACH_UNGUESSED = np.log(300)
_REACH_GUESSED = np.log(10)
_TRIALS_PER_LEVEL = 8
_MOST_TRIALS = 32
_APART = np.log(3)  # starts that are nearer in every level would lead to the same minimum
_PINNED = 1e12  # times the misfit: a damping that leaves a coefficient where it is
_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29)


class Start(NamedTuple):
    misfit: float  # the sum over the noise groups of readings × ln(sum of squares)
    shifts: np.ndarray  # of the levels' logarithms
    coefficients: np.ndarray


class Starts:
    """An unknown is linear if it is a load, a gain or an offset. Each other positive one has a level to scan."""

    def __init__(self, objective: Objective, first: Point) -> None:
        self._objective = objective
        self._first = first
        parameters = objective.parameters
        linear = [name for name, places in parameters.places.items() if places[0].is_load or places[0].kind == "gain"]
        self.levels = [name for name in parameters.bases if name not in linear][: len(_PRIMES)]
        self._linear = np.zeros(parameters.size, bool)
        for name in linear:
            self._linear[parameters.slices[name]] = True
        self.all_guessed = all(objective.problem.unknowns[name].guess is not None for name in self.levels)

    def at_guess(self) -> Start:
        return self._completed(np.zeros(len(self.levels)), self._first)

    def for_loads_alone(self) -> Start:
        """Loads have one minimum and need no start. A gain may be off by any factor, so it is solved for first."""
        if any(places[0].kind == "gain" for places in self._objective.parameters.places.values()):
            return self.at_guess()
        return Start(self._misfit(self._first.residual), np.zeros(0), self._first.coefficients)

    def scanned(self, at_guess: Start, count: int) -> list[Start]:
        """The best so many that lie apart, of the guess and of a Halton sequence of levels around it."""
        unknowns = self._objective.problem.unknowns
        reaches = [_REACH_UNGUESSED if unknowns[name].guess is None else _REACH_GUESSED for name in self.levels]
        trials = [at_guess]
        for number in range(1, min(_TRIALS_PER_LEVEL * len(self.levels), _MOST_TRIALS) + 1):
            shares = np.array([_radical_inverse(number, prime) for prime in _PRIMES[: len(self.levels)]])
            shifts = (2 * shares - 1) * reaches
            try:
                if shifts.any():
                    trials.append(self._completed(shifts, self._shifted(shifts)))
            except HeatinvError:
                continue  # the model does not work there
        best: list[Start] = []
        for trial in sorted(trials, key=lambda trial: trial.misfit):
            if all(np.abs(trial.shifts - other.shifts).max() > _APART for other in best):
                best.append(trial)
        return best[:count]

    def _shifted(self, shifts: np.ndarray) -> Point:
        objective, parameters = self._objective, self._objective.parameters
        coefficients = self._first.coefficients.copy()
        for name, shift in zip(self.levels, shifts, strict=True):
            if parameters.bases[name].logarithmic:
                coefficients[parameters.slices[name]] += shift
            else:
                coefficients[parameters.slices[name]] *= np.exp(shift)
        coefficients = np.clip(coefficients, *parameters.bounds)
        if self._linear.any():
            return Point.at(objective.problem, objective.model, coefficients)
        # With nothing to solve for, no Jacobian is needed.
        return Point(coefficients, objective.residual(coefficients), self._first.jacobian)

    def _completed(self, shifts: np.ndarray, point: Point) -> Start:
        """With the linear unknowns at their best for these levels, under heavy smoothing."""
        objective = self._objective
        coefficients, residual = point.coefficients, point.residual
        if self._linear.any():
            chain = exact_solver(objective.observations(point), objective.prior)
            precisions = cautious_precisions(objective, point)
            precisions[objective.prior.size :] = 1
            stiffness = _PINNED * (1 + objective.noise.misfits(residual).sum()) / objective.per_coefficient("size") ** 2
            pins = Damping(np.where(self._linear, 0, stiffness), coefficients - objective.parameters.guess)
            solved = objective.bounded(chain, precisions, chain.minimise(precisions, pins), pins)
            solved = np.where(self._linear, solved, coefficients)
            # A gain and a load multiply each other, and a load may change the properties, so the model must confirm it.
            try:
                confirmed = objective.residual(solved)
            except HeatinvError:
                confirmed = residual
            if self._misfit(confirmed) < self._misfit(residual):
                coefficients, residual = solved, confirmed
        return Start(self._misfit(residual), shifts, coefficients)

    def _misfit(self, residual: np.ndarray) -> float:
        noise = self._objective.noise
        return float(noise.counts @ np.log(noise.misfits(residual) + np.finfo(float).tiny))


def _radical_inverse(number: int, base: int) -> float:
    """The digits of `number` mirrored about the point, which spreads successive numbers evenly over 0 to 1."""
    value = 0.0
    place = 1.0
    while number:
        number, digit = divmod(number, base)
        place /= base
        value += digit * place
    return value
