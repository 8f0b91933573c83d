"""The Model of a layered body, which refines its own grid and lets thicknesses be unknown."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from heatinv.plugin import Context, InputError, Jacobian, Problem, Quantity, StateSpace, Surface, Transition
from heatinv_backends.accuracy import (
    FINEST_WHEN_MELTING,
    SMALL_BESIDE_NOISE,
    WORTH_A_WARNING,
    bearable,
    too_coarse,
    weighty_gap,
)
from heatinv_backends.conduction.layers import Grid, interfaces, layer_parameters, refuse_outside
from heatinv_backends.conduction.space import BaseSpace
from heatinv_backends.differences import fill_by_differences
from heatinv_backends.models.fixed import ConductionModel, Method
from heatinv_backends.stepping.physics import Stepped

# From the elements' edges and each element's layer.
type MakeSpace = Callable[[np.ndarray, np.ndarray], BaseSpace]

# The modes of a line cost the cube of its nodes. Refinement stops at the first limit; the second is for a user's grid.
_MOST_NODES = 1200
_MOST_NODES_ASKED = 12_000
# The error to aim for where no noise is known, as a share of the signal. Steps make each digit dearer.
_AIM_BY_MODES = 1e-6
_AIM_BY_STEPS = 1e-5
# After so many halvings of every element of a high degree, a melting front is all that is left to resolve.
_HALVINGS_OF_ALL = 2
_HIGH_DEGREE = 4
# Halving the grid must cut its error by this factor, or else rounding or a singularity has taken over.
_LEAST_GAIN = 1.5
# An error below this share of the signal is not worth a warning, however small the stated noise.
_NEGLIGIBLE = 1e-7


class _Prediction(NamedTuple):
    model: ConductionModel
    coefficients: np.ndarray
    readings: np.ndarray


class LayeredModel:
    """It holds a grid of fractions, and makes a ConductionModel on it for the thicknesses that it is asked about."""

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
        self.problem = problem
        self.parameters = layer_parameters(problem)
        self._make_space = make_space
        self._method = method
        self._context = context
        self._degree = degree
        self._fixed = elements is not None
        self._halvings = 0
        self._melts = "latent heat" in problem.features
        guess = self.parameters.guess
        if elements is None:
            self._grid = Grid.graded(problem, self.parameters, guess)
        else:
            self._grid = Grid.uniform(problem, elements)
        if self._nodes > _MOST_NODES_ASKED:
            raise InputError(
                f"the 1D grid would have over {_MOST_NODES_ASKED:,} nodes; ask for fewer elements", ("solver",)
            )
        self._faces: np.ndarray | None = None  # those that `_model` was made for
        self._checked: _Prediction | None = None  # kept from `refine`, since the same is asked for next
        self._thicknesses = [name for name, places in self.parameters.places.items() if places[0].kind == "thickness"]
        self.at(guess)

    def at(self, coefficients: np.ndarray) -> ConductionModel:
        """The model for the thicknesses in `coefficients`."""
        faces = interfaces(self.problem, self.parameters, coefficients)
        if self._faces is None or not np.array_equal(faces, self._faces):
            refuse_outside(self.problem, faces)
            space = self._make_space(*self._grid.edges(faces))
            self._model = ConductionModel(self.problem, self.parameters, space, self._method, self._context)
            self._faces = faces
        return self._model

    @property
    def choices(self) -> Mapping[str, Any]:
        return {"degree": self._degree, "elements": self._grid.elements, **self._model.choices}

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        model = self.at(coefficients)
        checked = self._checked
        if checked and checked.model is model and np.array_equal(checked.coefficients, coefficients):
            return checked.readings.copy()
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
        ranged = self.at(coefficients).ranged(coefficients)
        best = self._converged(coefficients, noise)
        if ranged:
            best = copy.copy(best or self)
            best.parameters = ranged
            best._faces = None
        if best is None:
            self.at(coefficients).review(coefficients)
        return best

    @property
    def _nodes(self) -> int:
        return self._grid.elements * self._degree

    def _converged(self, coefficients: np.ndarray, noise: np.ndarray) -> Self | None:
        """A model whose grid and steps are fine enough, or None if this one's are."""
        model = self.at(coefficients)
        stepped = isinstance(model.physics, Stepped)
        predicted = self.predict(coefficients)
        self._checked = None
        limits = bearable(self.problem, predicted, noise, _AIM_BY_STEPS if stepped else _AIM_BY_MODES)
        sharpened = model.sharpen(coefficients, limits)
        limits = np.maximum(limits, self._finest(predicted) / SMALL_BESIDE_NOISE)
        if sharpened or stepped:
            predicted = self.predict(coefficients)
        else:
            self._checked = _Prediction(model, coefficients.copy(), predicted)

        # A grid's error is its difference from the grid of half the size.
        best = self
        errors = np.full(len(noise), np.inf)
        while best._nodes <= _MOST_NODES or (best is self and self._halvings):
            finer = best._finer(coefficients)
            if not stepped:
                finer.at(coefficients).sharpen(coefficients, SMALL_BESIDE_NOISE * limits)
            coarse = predicted
            predicted = finer.predict(coefficients)
            excess_before = (errors / limits).max()
            errors = weighty_gap(self.problem, predicted, coarse)
            excess = (errors / limits).max()
            has_stalled = excess > excess_before / _LEAST_GAIN and not self._melts  # a front's error falls fitfully
            if excess <= SMALL_BESIDE_NOISE or has_stalled or self._fixed or best._nodes > _MOST_NODES:
                break
            best = finer
        if sharpened or best is not self:
            return best
        self._warn_of(errors, predicted, noise)
        return None

    def _finest(self, predicted: np.ndarray) -> np.ndarray:
        """The error that is not worth removing, however small the stated noise."""
        share = FINEST_WHEN_MELTING if self._melts else 0.0
        return share * self.problem.readings.span(predicted)

    def _warn_of(self, errors: np.ndarray, predicted: np.ndarray, noise: np.ndarray) -> None:
        if not np.isfinite(errors).all():
            self._context.warn(f"The error of a 1D grid of over {_MOST_NODES:,} nodes was not checked.")
            return
        negligible = np.maximum(_NEGLIGIBLE * self.problem.readings.span(predicted), 2 * self._finest(predicted))
        limits = np.maximum(bearable(self.problem, predicted, noise, WORTH_A_WARNING), negligible)
        remedy = "Raise `elements`, or leave it out." if self._fixed else "Give sharp changes as separate layers."
        is_at_cap = self._nodes > _MOST_NODES and not self._fixed
        what = (
            f"The 1D grid has not converged at its limit of {_MOST_NODES:,} nodes, and is"
            if is_at_cap
            else "The 1D grid is"
        )
        warning = too_coarse(self.problem, errors, noise, limits, what, remedy)
        if warning:
            self._context.warn(warning)

    def _passed_by_a_front(self, coefficients: np.ndarray) -> np.ndarray:
        """A mask of the elements in which something melts or freezes; all of them, if nothing does."""
        model = self.at(coefficients)
        assert isinstance(model.physics, Stepped) and self._faces is not None
        edges, _ = self._grid.edges(self._faces)
        own = model.space.points[model.physics.melting_nodes(coefficients), 0]
        places = np.sort(np.concatenate(model.space.ranks.gather(own)))
        # A front between two nodes passes neither, so an element's neighbours count as well.
        passed = np.searchsorted(places, edges[1:], "right") > np.searchsorted(places, edges[:-1])
        passed = np.convolve(passed, np.ones(3))[1:-1] > 0
        return passed if passed.any() else ~passed

    def _finer(self, coefficients: np.ndarray) -> Self:
        finer = copy.copy(self)
        finer._halvings = self._halvings + 1
        finer._faces = None
        if self._fixed:
            finer._grid = self._grid.halved(1)
        elif self._melts and self._halvings >= _HALVINGS_OF_ALL and self._degree >= _HIGH_DEGREE:
            finer._grid = self._grid.halved_where(self._passed_by_a_front(coefficients))
        else:
            # Grade afresh, since the diffusivity may have been unknown at first.
            finer._grid = Grid.graded(self.problem, self.parameters, coefficients).halved(finer._halvings)
        return finer
