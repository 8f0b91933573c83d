"""Two levels of parallelism: each group of ranks splits its own copy of the mesh, and serves some of the sensors."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from heatinv.plugin import CHANGING, Context, InputError, Jacobian, Problem, Quantity, Ranks, Stage, StateSpace, Surface
from heatinv_backends.fenicsx.models import MeshModel
from heatinv_backends.fenicsx.options import Options


class GroupedModel:
    """A sensor's responses need no other sensor's, so the groups meet only to exchange their small results."""

    def __init__(self, problem: Problem, options: Options, context: Context, loaded: dict[Any, Any]) -> None:
        """`loaded` keeps this run's meshes, and its groups of ranks by their number."""
        world = context.ranks
        count = options.groups
        _check_groups(problem, count, world)
        self._context = context
        self._group = world.rank * count // world.size
        sensors = np.arange(len(problem.sensor))
        self._sensors_of_group = np.array_split(sensors, count)
        self._own_sensors = self._sensors_of_group[self._group]
        if count not in loaded:
            loaded[count] = Ranks(world.comm.Split(self._group))
        self._own_context = replace(context, ranks=loaded[count], warnings=[])
        with world.together():
            self._model = MeshModel(problem, options, self._own_context, loaded, np.isin(sensors, self._own_sensors))
        self.parameters = self._model.parameters

    @property
    def choices(self) -> Mapping[str, Any]:
        return {**self._model.choices, "groups": len(self._sensors_of_group)}

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return np.hstack(self._from_all(lambda: self._model.predict(coefficients)[:, self._own_sensors]))

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        def own_stages() -> list[Stage]:
            stages = self._model.jacobian(coefficients).stages
            return [replace(stage, response=stage.response[:, self._own_sensors]) for stage in stages]

        by_group = self._from_all(own_stages)
        return Jacobian([_side_by_side(stages) for stages in zip(*by_group, strict=True)], self.parameters.size)

    def state_space(self) -> StateSpace:
        """Each group's modes, one after another, read by that group's sensors alone."""
        parts = self._from_all(self._model.state_space)

        def sensor_rows(name: str) -> list[np.ndarray]:
            return [getattr(part, name)[own] for part, own in zip(parts, self._sensors_of_group, strict=True)]

        return replace(
            parts[self._group],
            rates=np.concatenate([part.rates for part in parts]),
            forcing=np.concatenate([part.forcing for part in parts]),
            initial=np.concatenate([part.initial for part in parts]),
            output=block_diag(*sensor_rows("output")),
            direct=np.vstack(sensor_rows("direct")),
            direct_rate=np.vstack(sensor_rows("direct_rate")),
            at_start=np.vstack(sensor_rows("at_start")),
        )

    def refine(self, coefficients: np.ndarray, noise: np.ndarray) -> Self | None:
        changed = self._from_all(lambda: self._model.refine(coefficients, noise) is not None)
        for warnings in self._from_all(lambda: self._own_context.warnings):
            for warning in warnings:
                self._context.warn(warning)
        return self if any(changed) else None

    def surface(self, quantity: Quantity, coefficients: np.ndarray) -> Surface:
        return self._from_first_group(lambda: self._model.surface(quantity, coefficients))

    def integrals(self, quantity: Quantity) -> np.ndarray:
        return self._model.integrals(quantity)

    def covers(self, quantity: Quantity, axes: Mapping[str, np.ndarray]) -> np.ndarray:
        return self._model.covers(quantity, axes)

    def outline(self) -> Mapping[str, np.ndarray]:
        return self._model.outline()

    def path(self, quantity: Quantity) -> np.ndarray:
        return self._model.path(quantity)

    def group_points(self, quantity: Quantity, group: str) -> np.ndarray:
        return self._model.group_points(quantity, group)

    def write_fields(self, coefficients: np.ndarray, folder: Path) -> None:
        self._from_first_group(lambda: self._model.write_fields(coefficients, folder))

    def _from_all[T](self, work: Callable[[], T]) -> list[T]:
        """Each group's result, or any group's error, on every rank."""
        world = self._context.ranks
        with world.together():
            found = work()
        leads_group = self._own_context.ranks.rank == 0
        sent = world.gather([found] if leads_group else [])
        return [result for results in sent for result in results]

    def _from_first_group(self, work: Callable[[], Any]) -> Any:
        return self._from_all(lambda: work() if self._group == 0 else None)[0]


def _check_groups(problem: Problem, count: int, world: Ranks) -> None:
    key = ("solver", "fenicsx", "groups")
    if count > world.size or count > len(problem.sensor):
        raise InputError(f"cannot be more than the {world.size} ranks or the {len(problem.sensor)} sensors", key)
    if problem.features & CHANGING:
        raise InputError("needs properties that depend on neither temperature nor time", key)


def _side_by_side(stages: tuple[Stage, ...]) -> Stage:
    """One stage from each group's. The groups share the coefficients, and each has its own state."""
    shared = len(stages[0].columns)
    state_sizes = [stage.response.shape[2] - shared for stage in stages]
    ends = shared + np.cumsum([0, *state_sizes])

    def widened(array: np.ndarray, group: int) -> np.ndarray:
        wide = np.zeros((*array.shape[:-1], ends[-1]))
        wide[..., :shared] = array[..., :shared]
        wide[..., ends[group] : ends[group + 1]] = array[..., shared:]
        return wide

    responses = [widened(stage.response, group) for group, stage in enumerate(stages)]
    transitions = [widened(stage.transition, group) for group, stage in enumerate(stages)]
    return Stage(stages[0].columns, np.concatenate(responses, axis=1), np.vstack(transitions))
