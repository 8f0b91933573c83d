"""The Model of several experiments."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from heatinv.model.capabilities import Refinable
from heatinv.model.covariance import Covariance
from heatinv.model.jacobian import Jacobian, Stage
from heatinv.model.parameters import Parameters, on_bases
from heatinv.model.protocols import Estimate, Model
from heatinv.model.stages import part_jacobian, relaid
from heatinv.problem.basis import Axis, Basis
from heatinv.problem.experiments import Experiments, within
from heatinv.problem.problem import Problem


class JointParameters(Parameters):
    """An unknown takes its basis, guess and bounds from the first part that has it."""

    def __init__(self, problem: Problem, parts: Sequence[Parameters]) -> None:
        owners = {name: next(part for part in parts if name in part.bases) for name in problem.unknowns}
        super().__init__(problem, parts[0]._extent, bases={name: own.bases[name] for name, own in owners.items()})
        guess, lower, upper = np.hstack(
            [np.zeros((3, 0)), *(np.array([own.guess, *own.bounds])[:, own.slices[n]] for n, own in owners.items())]
        )
        self.guess, self.bounds = guess, (lower, upper)


class JointModel:
    """One experiment's stages follow another's, and all of them hold the shared unknowns."""

    def __init__(self, problem: Experiments, build: Callable[[Problem], Model]) -> None:
        options = {key: quantity.value for key, quantity in problem.quantities.items() if quantity.unknown}
        self._problem, self._build = problem.with_values(options), build
        users = {name: sum(name in part.unknowns for part in problem.parts.values()) for name in problem.unknowns}
        self._shared = [name for name, count in users.items() if count > 1 and problem.unknowns[name].of]
        self._alone = {name: self._built(name, part) for name, part in self._problem.parts.items()}
        self.models = dict(self._alone)
        self._share()

    def _built(self, name: str, part: Problem) -> Model:
        with within(name):
            return self._build(part)

    def _bases(self, unknown: str) -> list[Basis]:
        """Those that the experiments would take by themselves."""
        return [own.parameters.bases[unknown] for own in self._alone.values() if unknown in own.parameters.bases]

    def _share(self) -> None:
        common = {name: _common(self._bases(name)) for name in self._shared}
        for name, part in self._problem.parts.items():
            wanted = {unknown: basis for unknown, basis in common.items() if unknown in part.unknowns}
            if any(part.unknowns[unknown].basis is not basis for unknown, basis in wanted.items()):
                self.models[name] = self._built(name, on_bases(part, wanted))
        self._lay_out()

    def _lay_out(self) -> None:
        self.parameters: Parameters = JointParameters(self._problem, [own.parameters for own in self.models.values()])

    def _parts(self) -> Iterator[tuple[str, Model, np.ndarray]]:
        return ((name, model, self.parameters.columns(model.parameters)) for name, model in self.models.items())

    @property
    def choices(self) -> Mapping[str, Any]:
        return {name: dict(model.choices) for name, model in self.models.items()}

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        readings = np.zeros(self._problem.readings.values.shape)
        for name, model, places in self._parts():
            with within(name):
                readings[self._problem.blocks[name]] = model.predict(coefficients[places])
        return readings

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        held, stages = np.zeros(self.parameters.size, bool), []
        for name, basis in self.parameters.bases.items():
            # With the constants too, whose correlations are then in one window.
            held[self.parameters.slices[name]] = name in self._shared or not basis.axes
        for name, model, places in self._parts():
            sensors = self._problem.blocks[name][1]
            margins = (0, 0), (sensors.start, len(self._problem.sensor) - sensors.stop), (0, 0)
            for own in part_jacobian(self._problem.parts[name], model, coefficients[places]).stages:
                stage = relaid(own, places, np.flatnonzero(held))
                stages.append(Stage(stage.columns, np.pad(stage.response, margins), stage.transition))
            stages[-1] = replace(stages[-1], transition=stages[-1].transition[:0])
        return Jacobian(stages, self.parameters.size)

    def refine(self, coefficients: np.ndarray, noise: np.ndarray) -> "JointModel | None":
        fitted, unknowns = self.parameters, self._problem.unknowns

        def refined(models: dict[str, Model]) -> bool:
            changed = False
            for name, model in models.items():
                if isinstance(model, Refinable):
                    own = model.parameters.adopted(fitted, coefficients)
                    if finer := model.refine(own, noise[self._problem.blocks[name][1]]):
                        models[name], changed = finer, True
            return changed

        # Only a model with its own basis says which temperatures a function of T meets.
        ranged = [name for name in self._shared if "T" in unknowns[name].of and unknowns[name].range is None]

        def ranges() -> list[list[float]]:
            return [axis.breaks.tolist() for name in ranged for axis in _common(self._bases(name)).axes]

        before = ranges()
        if moved := bool(ranged and refined(self._alone) and ranges() != before):
            self._share()
        if not (refined(self.models) or moved):
            return None
        self._lay_out()
        return self

    def estimate_of(self, name: str, estimate: Estimate) -> Estimate:
        """What concerns one experiment, in the layout of its own model."""
        places, own = self.parameters.columns(self.models[name].parameters), np.full(self.parameters.size, -1)
        own[places] = np.arange(len(places))
        windows = [(own[columns], root) for columns, root in estimate.covariance.windows]
        return replace(
            estimate,
            coefficients=estimate.coefficients[places],
            covariance=Covariance([(columns[columns >= 0], root[columns >= 0]) for columns, root in windows]),
            noise=np.broadcast_to(estimate.noise, self._problem.readings.values.shape)[self._problem.blocks[name]],
        )


def parts_with_models(problem: Problem, model: Model) -> dict[str, tuple[Problem, Model]]:
    """The experiments by name; a single one has the name ""."""
    if not isinstance(model, JointModel):
        return {"": (problem, model)}
    return {name: (part, model.models[name]) for name, part in model._problem.parts.items()}


def _common(bases: Sequence[Basis]) -> Basis:
    if all(basis is bases[0] for basis in bases):
        return bases[0]
    return replace(bases[0], axes=tuple(map(_covering, zip(*(basis.axes for basis in bases), strict=True))))


def _covering(axes: Sequence[Axis]) -> Axis:
    """The longest axis, stretched over all of them."""
    longest = max(axes, key=lambda axis: (axis.length, axis.size))
    ends = min(axis.breaks[0] for axis in axes), max(axis.breaks[-1] for axis in axes)
    return replace(longest, breaks=np.interp(longest.breaks, longest.breaks[[0, -1]], ends))
