"""The Model of a problem on one fixed Space."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from heatinv.plugin import (
    CHANGING,
    ComputationError,
    Context,
    InputError,
    Jacobian,
    Parameters,
    Problem,
    Quantity,
    StateSpace,
    Surface,
    Transition,
)
from heatinv_backends.accuracy import SMALL_BESIDE_NOISE
from heatinv_backends.conduction.contact import JointedSpace
from heatinv_backends.conduction.formulas import shaping_unknowns
from heatinv_backends.conduction.heat_balance import TERM_FEATURES
from heatinv_backends.conduction.methods import needs_steps
from heatinv_backends.conduction.sensors import SENSOR_FEATURES
from heatinv_backends.conduction.space import BaseSpace, Space, coordinates
from heatinv_backends.conduction.terms import Balance
from heatinv_backends.instruments import Instruments
from heatinv_backends.linear.physics import Reduce, Steady, Transient
from heatinv_backends.models.ranges import moved_ranges, range_warnings
from heatinv_backends.stepping.clock import Clock
from heatinv_backends.stepping.motion import Motion
from heatinv_backends.stepping.physics import Stepped
from heatinv_backends.stepping.reduced.physics import ReducedStepped, suits_subspace
from heatinv_backends.stepping.reduced.subspace import Subspace

FEATURES = (
    CHANGING
    | TERM_FEATURES
    | SENSOR_FEATURES
    | {"steady", "transient", "several regions", "graded properties", "contact", "unknown loads", "unknown properties"}
    | {"switches", "tables in formulas", "formulas of unknowns"}
    | {"steady start", "periodic start", "start from readings", "start by region"}
    | {"orthotropic conductivity", "lumped mass", "latent heat", "moving material", "surface film"}
)
CAPABILITIES = frozenset({"jacobian", "frozen jacobian", "surfaces", "state space"})
# A basis function with less than this share of the largest one's weight on a face barely touches it.
_BARELY_TOUCHES = 1e-9


@dataclass(frozen=True, eq=False)
class Method:
    """How a backend treats time: by modes where the coefficients are constant, and by steps otherwise."""

    reduce: Reduce
    clock: Clock
    stepped: type[Stepped] = Stepped


class ConductionModel:
    """Its `physics` gives the true quantities at the sensors, and its instruments turn those into readings."""

    def __init__(
        self,
        problem: Problem,
        parameters: Parameters,
        base: BaseSpace,
        method: Method,
        context: Context,
        tolerance: np.ndarray | None = None,
        served: np.ndarray | None = None,
    ) -> None:
        """`tolerance` is each sensor's bearable error in time; by default a tenth of its noise, if it has readings.

        Only the `served` sensors get true readings.
        """
        self.problem = problem
        self.parameters = parameters
        self.base = base
        self._context = context
        with context.progress("Assembling"):
            has_jumps = problem.contact or "surface film" in problem.features
            self.space: Space = JointedSpace(problem, base) if has_jumps else base
            balance = Balance(problem, self.space, served, parameters)
        self._balance = balance
        self._instruments = Instruments(problem, parameters, balance.samples)
        self.physics: Steady | Transient | Stepped
        if needs_steps(problem):
            self.physics = method.stepped(balance, parameters, context, method.clock)
        elif problem.transient:
            tolerance = _default_tolerance(problem) if tolerance is None else tolerance
            tolerance = tolerance / np.abs(self._instruments.gains(parameters.guess))
            self.physics = Transient(balance, parameters, context, method.reduce, tolerance)
        else:
            self.physics = Steady(balance, parameters, context)
        self._whole = self.physics  # which stays on the whole Space when `physics` is projected
        self._suits_subspace = isinstance(self.physics, Stepped) and suits_subspace(balance, parameters)
        self._was_projected = False

    @property
    def choices(self) -> Mapping[str, Any]:
        return self.physics.choices

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        try:
            true = self.physics.predict(coefficients)
        except ComputationError:
            if self.physics is self._whole:
                raise
            # The subspace may be at fault, as it was made for other coefficients.
            true = self._whole.predict(coefficients)
        return self._instruments.readings(true, coefficients)

    def predict_once(self, coefficients: np.ndarray) -> np.ndarray:
        """For a model that is asked nothing else."""
        predict = self.physics.predict_once if isinstance(self.physics, Transient) else self.physics.predict
        return self._instruments.readings(predict(coefficients), coefficients)

    def jacobian(self, coefficients: np.ndarray, frozen: bool = False) -> Jacobian:
        """With `frozen`, the properties keep the values that they have at `coefficients`."""
        if frozen and isinstance(self._whole, Stepped):
            true = self._whole.jacobian(coefficients, frozen)
        else:
            true = self._projected_or_whole(lambda: self.physics.jacobian(coefficients))
        values = self.physics.predict(coefficients) if self._instruments.gain_unknown else None
        return self._instruments.jacobian(true, coefficients, values)

    def sharpen(self, coefficients: np.ndarray, noise: np.ndarray) -> bool:
        """Make the error that is not the grid's small beside `noise`, and say whether that changed anything."""
        limits = noise / np.abs(self._instruments.gains(coefficients))
        before = self.physics
        return (
            self._projected_or_whole(lambda: self.physics.sharpen(coefficients, limits)) or self.physics is not before
        )

    @property
    def subspace(self) -> Subspace | None:
        """That on which the steps are projected, if they are."""
        return self.physics.subspace if isinstance(self.physics, ReducedStepped) else None

    @property
    def gave_up_subspace(self) -> bool:
        return self._was_projected and self.physics is self._whole

    def project(self, coefficients: np.ndarray, subspace: Subspace | None = None) -> None:
        """From now on take the steps on a subspace, if that pays. It is a rough one until `sharpen` or `enrich`."""
        if self._was_projected or not self._suits_subspace:
            return
        self._was_projected = True
        assert isinstance(self._whole, Stepped)
        with suppress(ComputationError):
            self.physics = ReducedStepped(self._whole, coefficients, subspace)

    def enrich(self, coefficients: np.ndarray, noise: np.ndarray) -> None:
        """Make the error of the subspace, if there is one, small beside `noise`."""
        if not isinstance(self.physics, ReducedStepped):
            return
        try:
            self.physics.enrich(coefficients, noise / np.abs(self._instruments.gains(coefficients)))
        except ComputationError:
            self.physics = self._whole

    def _projected_or_whole[T](self, work: Callable[[], T]) -> T:
        """If the work fails on a subspace, give that up for good and try again."""
        try:
            return work()
        except ComputationError:
            if self.physics is self._whole:
                raise
        self.physics = self._whole
        return work()

    def state_space(self) -> StateSpace:
        if isinstance(self.physics, Stepped) or "unknown properties" in self.problem.features:
            raise InputError("a state-space form needs known properties that depend on neither temperature nor time")
        if shaping_unknowns(self.problem):
            raise InputError("a state-space form needs each unknown in a formula to multiply a fixed pattern")
        return self._instruments.state_space(self.physics.state_space())

    def transition(self, coefficients: np.ndarray, index: int, state: np.ndarray) -> Transition:
        true = self.stepped().transition(coefficients, index, state)
        # The derivatives have the state's rows, and then the sensors'.
        gains = np.append(np.ones(len(state)), self._instruments.gains(coefficients))[:, None]
        return replace(
            true,
            readings=self._instruments.readings(true.readings, coefficients),
            by_state=gains * true.by_state,
            by_coefficients=gains * true.by_coefficients,
        )

    def stepped(self) -> Stepped:
        """The physics, for taking one reading at a time."""
        if not isinstance(self._whole, Stepped) or self.space.ranks.size > 1:
            raise InputError("transitions are for a body on one rank whose properties change; use the galerkin backend")
        if self.problem.features & {"start by region", "steady start", "periodic start"}:
            raise InputError("transitions need one initial temperature for the whole body", ("initial",))
        return self._whole

    def surface(self, quantity: Quantity, coefficients: np.ndarray) -> Surface:
        """The temperature of an unknown flux's face, projected on that unknown's spatial basis functions φ:

        Σ_j (∫ φ_i φ_j) temperatures_j = ∫ φ_i T.
        """
        face = self.space.face(str(quantity.key[1]))
        points = self.space.points
        times = self.problem.readings.times
        functions = self.parameters.bases[str(quantity.unknown)].space.design(coordinates(points[face.nodes]))
        weights = sparse.csr_array(functions.T @ face.matrix("mass", np.ones(len(points)))[face.nodes])
        gram = self.space.ranks.sum((weights[:, face.nodes] @ functions).toarray())
        moments = self.physics.fields(coefficients, times, weights)
        areas = gram.sum(axis=1)
        # Solve for the departure from the mean, so that functions which barely touch the face are left at the mean.
        mean = moments.sum(axis=0) / areas.sum()
        departure, *_ = np.linalg.lstsq(gram, moments - np.outer(areas, mean), rcond=_BARELY_TOUCHES)
        motion = Motion.of(self.problem)
        growth = motion.face_areas(times) if motion and quantity.key[1] == "right" else np.ones(len(times))
        return Surface(temperatures=(departure + mean).T, areas=areas, growth=growth)

    def ranged(self, coefficients: np.ndarray) -> Parameters | None:
        """Parameters whose functions of T span the temperatures that they now meet, if these do not."""
        if not isinstance(self.physics, Stepped):
            return None
        ranges = moved_ranges(self.problem, self.parameters, self.physics, coefficients)
        return self.parameters.over_temperatures(ranges) if ranges else None

    def review(self, coefficients: np.ndarray) -> None:
        """Warn of what the final model cannot show, and of temperatures beyond the case's tables and ranges."""
        warnings = self._balance.warnings + self._balance.narrowed_loads(coefficients)
        if isinstance(self.physics, Stepped):
            warnings += self.physics.warnings
            warnings += range_warnings(self.problem, self.physics, coefficients)
        for warning in warnings:
            self._context.warn(warning)


def _default_tolerance(problem: Problem) -> np.ndarray:
    """NaN for a sensor whose noise is not known, and for all in a simulation."""
    if not problem.unknowns:
        return np.full(len(problem.sensor), np.nan)
    has_readings = np.isfinite(problem.readings.values).any(axis=0)
    return np.where(has_readings, SMALL_BESIDE_NOISE * problem.readings.rough_noise, np.nan)
