"""The Model of a problem on one fixed Space."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from heatinv.plugin import (
    CHANGING,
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
from heatinv_backends.conduction.contact import JointedSpace
from heatinv_backends.conduction.space import BaseSpace, Space, coordinates
from heatinv_backends.conduction.terms import Balance
from heatinv_backends.instruments import Instruments
from heatinv_backends.linear.physics import Reduce, Steady, Transient
from heatinv_backends.stepping import physics
from heatinv_backends.stepping.clock import Clock
from heatinv_backends.stepping.motion import Motion

FEATURES = CHANGING | {
    "steady",
    "transient",
    "several regions",
    "graded properties",
    "contact",
    "temperature sensors",
    "flux sensors",
    "conductivity sensors",
    "unknown loads",
    "unknown properties",
}
CAPABILITIES = frozenset({"jacobian", "frozen jacobian", "surfaces", "state space"})
# A range of temperatures counts as reached when it is within this share of its length.
_NEAR = 0.01


@dataclass(frozen=True, eq=False)
class Method:
    """How a backend treats time: by modes where the coefficients are constant, and by steps otherwise."""

    reduce: Reduce
    clock: Clock


class ConductionModel:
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
        """`tolerance` is each sensor's bearable error in time; by default a tenth of its noise, if it has readings."""
        self.problem, self.parameters, self.base, self._context = problem, parameters, base, context
        with context.progress("Assembling"):
            self.space: Space = JointedSpace(problem, base) if problem.contact else base
            balance = Balance(problem, self.space, served)
        self._instruments = Instruments(problem, parameters, _sampled_conductivities(problem, balance))
        self.physics: Steady | Transient | physics.Stepped
        if problem.features & CHANGING:
            self.physics = physics.Stepped(balance, parameters, context, method.clock)
        elif problem.transient:
            if tolerance is None:
                known = np.isfinite(problem.readings.values).any(axis=0) & bool(problem.unknowns)
                tolerance = np.where(known, 0.1 * problem.readings.rough_noise, np.nan)
            tolerance = tolerance / np.abs(self._instruments.gains(parameters.guess))
            self.physics = Transient(balance, parameters, context, method.reduce, tolerance)
        else:
            self.physics = Steady(balance, parameters, context)

    @property
    def choices(self) -> Mapping[str, Any]:
        return self.physics.choices

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self._instruments.readings(self.physics.predict(coefficients), coefficients)

    def predict_once(self, coefficients: np.ndarray) -> np.ndarray:
        """For a model that is asked nothing else."""
        predict = self.physics.predict_once if isinstance(self.physics, Transient) else self.physics.predict
        return self._instruments.readings(predict(coefficients), coefficients)

    def jacobian(self, coefficients: np.ndarray, frozen: bool = False) -> Jacobian:
        values = self.physics.predict(coefficients) if self._instruments.gain_unknown else None
        if isinstance(self.physics, physics.Stepped):
            return self._instruments.jacobian(self.physics.jacobian(coefficients, frozen), coefficients, values)
        return self._instruments.jacobian(self.physics.jacobian(coefficients), coefficients, values)

    def sharpen(self, coefficients: np.ndarray, noise: np.ndarray) -> bool:
        """Make the error that is not the grid's small beside `noise`, and say whether that changed anything."""
        return self.physics.sharpen(coefficients, noise / np.abs(self._instruments.gains(coefficients)))

    def state_space(self) -> StateSpace:
        if isinstance(self.physics, physics.Stepped) or "unknown properties" in self.problem.features:
            raise InputError("a state-space form needs known properties that depend on neither temperature nor time")
        return self._instruments.state_space(self.physics.state_space())

    def transition(self, coefficients: np.ndarray, index: int, state: np.ndarray) -> Transition:
        true = self.stepped().transition(coefficients, index, state)
        gains = np.append(np.ones(len(state)), self._instruments.gains(coefficients))[:, None]
        readings = self._instruments.readings(true.readings, coefficients)
        return replace(
            true, readings=readings, by_state=gains * true.by_state, by_coefficients=gains * true.by_coefficients
        )

    def stepped(self) -> physics.Stepped:
        """The physics, for taking one reading at a time."""
        if not isinstance(self.physics, physics.Stepped) or self.space.ranks.size > 1:
            raise InputError("transitions are for a body on one rank whose properties change; use the galerkin backend")
        return self.physics

    def surface(self, quantity: Quantity, coefficients: np.ndarray) -> Surface:
        face, points, times = self.space.face(str(quantity.key[1])), self.space.points, self.problem.readings.times
        shapes = self.parameters.bases[str(quantity.unknown)].space.design(coordinates(points[face.nodes]))
        weights = sparse.csr_array(shapes.T @ face.matrix("mass", np.ones(len(points)))[face.nodes])
        gram = self.space.ranks.sum((weights[:, face.nodes] @ shapes).toarray())
        moments, areas = self.physics.fields(coefficients, times, weights), gram.sum(axis=1)
        # Shapes that barely touch the face are left at its mean temperature.
        mean = moments.sum(axis=0) / areas.sum()
        varying = np.linalg.lstsq(gram, moments - np.outer(areas, mean), rcond=1e-9)[0]
        motion, growth = Motion.of(self.problem), np.ones(len(times))
        if motion and quantity.key[1] == "right":
            growth = motion.areas(times, np.array([motion.anchor + motion.first]))[:, 0]
        return Surface(temperatures=(varying + mean).T, areas=areas, growth=growth)

    def ranged(self, coefficients: np.ndarray) -> Parameters | None:
        """Parameters whose functions of T span the temperatures that they now meet, if these do not."""
        if not isinstance(self.physics, physics.Stepped):
            return None
        ranges, moved = {}, False
        for name, basis in self.parameters.bases.items():
            for axis in basis.axes:
                if axis.argument == "T" and self.problem.unknowns[name].range is None:
                    met = np.array(
                        [self.physics.reached(coefficients, place) for place in self.parameters.places[name]]
                    )
                    reached, now = np.array([met.min(), met.max()]), axis.breaks[[0, -1]]
                    ranges[name] = reached if np.ptp(reached) > 1e-6 * axis.length else now
                    moved |= np.abs(ranges[name] - now).max() > _NEAR * np.ptp(ranges[name])
        return self.parameters.over_temperatures(ranges) if moved else None

    def review(self, coefficients: np.ndarray) -> None:
        """Warn of temperatures that the case's tables and ranges do not cover, or that cannot be."""
        if not isinstance(self.physics, physics.Stepped):
            return
        for quantity in self.problem.quantities.values():
            if "T" not in quantity.arguments and quantity.kind != "emissivity":
                continue
            low, high = self.physics.reached(coefficients, quantity, between=True)
            label, unit = ".".join(map(str, quantity.key)), self.problem.unit("temperature")
            if quantity.kind == "emissivity" and low < (0 if unit == "K" else -273.15):
                self._context.warn(
                    f"The face of {label} falls to {low:.4g} {unit}, below absolute zero. Check the fluxes."
                )
            if "T" not in quantity.arguments:
                continue
            covered = None
            if (rows := getattr(quantity.value, "rows", None)) is not None and len(rows) > 1:
                covered = rows[[0, -1], 0]
            elif quantity.unknown and (given := self.problem.unknowns[quantity.unknown]).range:
                covered = np.array(given.range[given.of.index("T")])
            if covered is not None and max(covered[0] - low, high - covered[1]) > _NEAR * (high - low):
                self._context.warn(
                    f"{label} is given from {covered[0]:.4g} to {covered[1]:.4g} {unit}, but meets temperatures from "
                    f"{low:.4g} to {high:.4g} {unit}. Beyond its ends it was taken as constant."
                )


def _sampled_conductivities(problem: Problem, balance: Balance) -> dict[int, Quantity]:
    sampled = {}
    for index, sensor in enumerate(problem.sensor):
        if sensor.quantity == "conductivity":
            if len(regions := balance.regions_at(index)) > 1 and not sensor.region:
                raise InputError(
                    f"lies in {' and '.join(regions)}; say which it samples with `region`", ("sensor", index)
                )
            sampled[index] = problem.quantities["region", sensor.region or regions[0], "conductivity"]
    return sampled
