"""The Model of a layered body, which refines its own grid and lets thicknesses be unknown."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from heatinv.plugin import Context, InputError, Jacobian, Problem, Quantity, StateSpace, Surface, Transition
from heatinv_backends.accuracy import bearable, largest_gap, too_coarse
from heatinv_backends.conduction.layers import Grid, interfaces, layer_parameters, refuse_outside
from heatinv_backends.conduction.space import BaseSpace
from heatinv_backends.differences import fill_by_differences
from heatinv_backends.models.fixed import ConductionModel, Method
from heatinv_backends.stepping.physics import Stepped

# From the elements' edges and each element's layer.
type MakeSpace = Callable[[np.ndarray, np.ndarray], BaseSpace]

_MOST_NODES = 1200


class LayeredModel:
    def __init__(
        self,
        problem: Problem,
        make_space: MakeSpace,
        method: Method,
        degree: int,
        elements: int | None,
        context: Context,
    ) -> None:
        """With `elements`, each layer has that many equal ones, and the grid is never refined."""
        self.problem, self.parameters = problem, layer_parameters(problem)
        self._make_space, self._method, self._context = make_space, method, context
        self._degree, self._fixed, self._level = degree, elements is not None, 0
        guess = self.parameters.guess
        self._grid = (
            Grid.graded(problem, self.parameters, guess) if elements is None else Grid.uniform(problem, elements)
        )
        if self._grid.elements * degree > 10 * _MOST_NODES:
            raise InputError(
                f"the 1D grid would have over {10 * _MOST_NODES:,} nodes; ask for fewer elements", ("solver",)
            )
        self._faces = np.zeros(0)
        self._checked: tuple[ConductionModel, np.ndarray, np.ndarray] | None = None  # its coefficients and readings
        self._thicknesses = [name for name, places in self.parameters.places.items() if places[0].kind == "thickness"]
        self.at(guess)

    def at(self, coefficients: np.ndarray) -> ConductionModel:
        """The model for the thicknesses in `coefficients`."""
        faces = interfaces(self.problem, self.parameters, coefficients)
        if not np.array_equal(faces, self._faces):
            refuse_outside(self.problem, faces)
            space = self._make_space(*self._grid.edges(faces))
            self._model = ConductionModel(self.problem, self.parameters, space, self._method, self._context)
            self._faces = faces
        return self._model

    @property
    def choices(self) -> Mapping[str, Any]:
        return {"degree": self._degree, "elements": self._grid.elements, **self._model.choices}

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        model, checked = self.at(coefficients), self._checked
        if checked and checked[0] is model and np.array_equal(checked[1], coefficients):
            return checked[2].copy()
        return model.predict(coefficients)

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        # A thickness moves every node, load and sensor at once; as the grid stretches along, that is smooth.
        return fill_by_differences(self.at(coefficients).jacobian(coefficients), self, coefficients, self._thicknesses)

    def frozen_jacobian(self, coefficients: np.ndarray) -> Jacobian:
        return self.at(coefficients).jacobian(coefficients, frozen=True)

    def surface(self, quantity: Quantity, coefficients: np.ndarray) -> Surface:
        return self.at(coefficients).surface(quantity, coefficients)

    def state_space(self) -> StateSpace:
        return self.at(self.parameters.guess).state_space()

    def first_state(self) -> np.ndarray:
        return self.at(self.parameters.guess).stepped().first_state()

    def transition(self, coefficients: np.ndarray, index: int, state: np.ndarray) -> Transition:
        return self._model.transition(coefficients, index, state)

    def refine(self, coefficients: np.ndarray, noise: np.ndarray) -> Self | None:
        ranged, best = self.at(coefficients).ranged(coefficients), self._converged(coefficients, noise)
        if ranged:
            best = copy.copy(best or self)
            best.parameters, best._faces = ranged, np.zeros(0)
        if best is None:
            self.at(coefficients).review(coefficients)
        return best

    def _converged(self, coefficients: np.ndarray, noise: np.ndarray) -> Self | None:
        """A model whose grid and steps are fine enough, or None if this one's are."""
        stepped = isinstance(self.at(coefficients).physics, Stepped)
        predicted, self._checked = self.predict(coefficients), None
        limits = bearable(self.problem, predicted, noise, 1e-5 if stepped else 1e-6)
        best, changed = self, self.at(coefficients).sharpen(coefficients, limits)
        if changed or stepped:
            predicted = self.predict(coefficients)
        else:
            self._checked = self._model, coefficients.copy(), predicted
        errors = np.full(len(noise), np.inf)
        while best._grid.elements * self._degree <= _MOST_NODES:
            finer = best._finer(coefficients)
            if not stepped:
                finer.at(coefficients).sharpen(coefficients, limits / 10)
            predicted, before = finer.predict(coefficients), (predicted, errors)
            errors = largest_gap(self.problem, predicted, before[0])
            stalled = (errors / limits).max() > (before[1] / limits).max() / 1.5
            if (errors <= 0.1 * limits).all() or self._fixed or stalled:
                break
            best, changed = finer, True
        if np.isfinite(errors).all():
            remedy = "Raise `elements`, or leave it out." if self._fixed else "Give sharp changes as separate layers."
            worry = np.maximum(
                bearable(self.problem, predicted, noise, 1e-4), 1e-7 * self.problem.readings.span(predicted)
            )
            if warning := too_coarse(self.problem, errors, noise, worry, "The 1D grid is", remedy):
                self._context.warn(warning)
        else:
            self._context.warn(f"The error of a 1D grid of over {_MOST_NODES:,} nodes was not checked.")
        return best if changed else None

    def _finer(self, coefficients: np.ndarray) -> Self:
        finer = copy.copy(self)
        finer._level, finer._faces = self._level + 1, np.zeros(0)
        # Grade afresh, since the diffusivity may have been unknown at first.
        finer._grid = (
            self._grid.halved(1)
            if self._fixed
            else Grid.graded(self.problem, self.parameters, coefficients).halved(finer._level)
        )
        return finer
