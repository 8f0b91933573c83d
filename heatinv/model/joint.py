"""The Model of several experiments."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from heatinv.model.capabilities import Adaptive, Refinable
from heatinv.model.covariance import Covariance
from heatinv.model.jacobian import Jacobian, Stage
from heatinv.model.parameters import Parameters, on_bases
from heatinv.model.protocols import Estimate, Model
from heatinv.model.sampled import SampledCovariance
from heatinv.model.stages import part_jacobian, relaid
from heatinv.problem.basis import Axis, Basis
from heatinv.problem.experiments import Experiments, within
from heatinv.problem.problem import Problem


class JointParameters(Parameters):
    """An unknown takes its basis, guess and bounds from the first part that has it."""

    def __init__(self, problem: Problem, parts: Sequence[Parameters]) -> None:
        owners = {name: next(part for part in parts if name in part.bases) for name in problem.unknowns}
        super().__init__(problem, parts[0]._extent, bases={name: owner.bases[name] for name, owner in owners.items()})
        guess, lower, upper = np.zeros((3, self.size))
        for name, owner in owners.items():
            here = self.slices[name]
            there = owner.slices[name]
            guess[here] = owner.guess[there]
            lower[here] = owner.bounds[0][there]
            upper[here] = owner.bounds[1][there]
        self.guess = guess
        self.bounds = (lower, upper)


class JointModel:
    """One experiment's stages follow another's, and all of them hold the shared unknowns.

    A function that several experiments share needs one basis that covers them all. So each experiment has two
    models: a separate one on the bases that it would take by itself, and one in `models` on the common bases.
    """

    def __init__(self, problem: Experiments, build: Callable[[Problem], Model]) -> None:
        # An unknown's options may stand in one experiment alone, and must reach the others.
        unknowns = {key: quantity.value for key, quantity in problem.quantities.items() if quantity.unknown}
        self._problem = problem.with_values(unknowns)
        self._build = build
        self._shared_functions = [
            name
            for name, unknown in problem.unknowns.items()
            if unknown.of and sum(name in part.unknowns for part in problem.parts.values()) > 1
        ]
        self._separate = {name: self._build_part(name, part) for name, part in self._problem.parts.items()}
        self.models = dict(self._separate)
        self._share_bases()

    def _build_part(self, name: str, part: Problem) -> Model:
        with within(name):
            return self._build(part)

    def _common_basis(self, unknown: str) -> Basis:
        """One that covers those which the experiments would take by themselves."""
        layouts = [model.parameters for model in self._separate.values()]
        bases = [layout.bases[unknown] for layout in layouts if unknown in layout.bases]
        if all(basis is bases[0] for basis in bases):
            return bases[0]
        alike_axes = zip(*(basis.axes for basis in bases), strict=True)
        return replace(bases[0], axes=tuple(map(_covering, alike_axes)))

    def _share_bases(self) -> None:
        common = {name: self._common_basis(name) for name in self._shared_functions}
        for name, part in self._problem.parts.items():
            wanted = {unknown: basis for unknown, basis in common.items() if unknown in part.unknowns}
            if any(part.unknowns[unknown].basis is not basis for unknown, basis in wanted.items()):
                self.models[name] = self._build_part(name, on_bases(part, wanted))
        self._lay_out()

    def _lay_out(self) -> None:
        self.parameters: Parameters = JointParameters(self._problem, [own.parameters for own in self.models.values()])

    def _parts(self) -> Iterator[tuple[str, Model, np.ndarray]]:
        """Each experiment's name and model, and where its coefficients stand in the joint vector."""
        for name, model in self.models.items():
            yield name, model, self.parameters.columns(model.parameters)

    @property
    def choices(self) -> Mapping[str, Any]:
        return {name: dict(model.choices) for name, model in self.models.items()}

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        readings = np.zeros(self._problem.readings.values.shape)
        for name, model, columns in self._parts():
            with within(name):
                readings[self._problem.blocks[name]] = model.predict(coefficients[columns])
        return readings

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        in_every_stage = np.zeros(self.parameters.size, bool)
        for name, basis in self.parameters.bases.items():
            # With the constants too, whose correlations are then in one window of the covariance.
            in_every_stage[self.parameters.slices[name]] = name in self._shared_functions or not basis.axes
        stages = []
        for name, model, columns in self._parts():
            _, sensors = self._problem.blocks[name]
            other_sensors = (sensors.start, len(self._problem.sensor) - sensors.stop)  # before and after its own
            for own in part_jacobian(self._problem.parts[name], model, coefficients[columns]).stages:
                stage = relaid(own, columns, np.flatnonzero(in_every_stage))
                response = np.pad(stage.response, [(0, 0), other_sensors, (0, 0)])
                stages.append(Stage(stage.columns, response, stage.transition))
            # One experiment hands no state to the next.
            stages[-1] = replace(stages[-1], transition=stages[-1].transition[:0])
        return Jacobian(stages, self.parameters.size)

    def adapt(self, coefficients: np.ndarray, noise: np.ndarray | None) -> bool:
        changed = False
        for name, model in self.models.items():
            if isinstance(model, Adaptive):
                _, sensors = self._problem.blocks[name]
                own = coefficients[self.parameters.columns(model.parameters)]
                changed |= model.adapt(own, None if noise is None else noise[sensors])
        return changed

    def refine(self, coefficients: np.ndarray, noise: np.ndarray) -> "JointModel | None":
        fitted = self.parameters
        moved = self._follow_temperatures(fitted, coefficients, noise)
        refined = self._refine_each(self.models, fitted, coefficients, noise)
        if not (moved or refined):
            return None
        self._lay_out()
        return self

    def _refine_each(
        self, models: dict[str, Model], fitted: Parameters, coefficients: np.ndarray, noise: np.ndarray
    ) -> bool:
        """Replace those of `models` that have a finer one. Returns whether any had."""
        changed = False
        for name, model in models.items():
            if not isinstance(model, Refinable):
                continue
            _, sensors = self._problem.blocks[name]
            finer = model.refine(model.parameters.adopted(fitted, coefficients), noise[sensors])
            if finer:
                models[name] = finer
                changed = True
        return changed

    def _follow_temperatures(self, fitted: Parameters, coefficients: np.ndarray, noise: np.ndarray) -> bool:
        """Move the shared functions of T to the temperatures that they meet. Returns whether any moved."""
        unknowns = self._problem.unknowns
        movable = [name for name in self._shared_functions if "T" in unknowns[name].of and unknowns[name].range is None]

        def breaks() -> list[list[float]]:
            return [axis.breaks.tolist() for name in movable for axis in self._common_basis(name).axes]

        if not movable:
            return False
        before = breaks()
        # Only a model on its own bases moves them.
        self._refine_each(self._separate, fitted, coefficients, noise)
        if breaks() == before:
            return False
        self._share_bases()
        return True

    def estimate_of(self, name: str, estimate: Estimate) -> Estimate:
        """What concerns one experiment, in the layout of its own model."""
        columns = self.parameters.columns(self.models[name].parameters)
        covariance = estimate.covariance
        if covariance is not None:
            covariance = _restricted(covariance, columns, self.parameters.size)
        noise = np.broadcast_to(estimate.noise, self._problem.readings.values.shape)[self._problem.blocks[name]]
        return replace(estimate, coefficients=estimate.coefficients[columns], covariance=covariance, noise=noise)


def parts_with_models(problem: Problem, model: Model) -> dict[str, tuple[Problem, Model]]:
    """The experiments by name; a single one has the name ""."""
    if not isinstance(model, JointModel):
        return {"": (problem, model)}
    return {name: (part, model.models[name]) for name, part in model._problem.parts.items()}


def _restricted(covariance: Covariance, columns: np.ndarray, size: int) -> Covariance:
    """The covariance of the coefficients at `columns` of a vector of `size`, numbered anew in that order."""
    new_numbers = np.full(size, -1)
    new_numbers[columns] = np.arange(len(columns))
    windows = []
    for window_columns, root in covariance.windows:
        numbers = new_numbers[window_columns]
        kept = numbers >= 0
        windows.append((numbers[kept], root[kept]))
    return SampledCovariance(windows) if isinstance(covariance, SampledCovariance) else Covariance(windows)


def _covering(axes: Sequence[Axis]) -> Axis:
    """The longest axis, stretched over all of them."""
    longest = max(axes, key=lambda axis: (axis.length, axis.size))
    low = min(axis.breaks[0] for axis in axes)
    high = max(axis.breaks[-1] for axis in axes)
    return replace(longest, breaks=np.interp(longest.breaks, longest.breaks[[0, -1]], [low, high]))
