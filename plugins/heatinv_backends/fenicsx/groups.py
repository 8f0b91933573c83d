"""Two levels of parallelism: each group of ranks splits its own copy of the mesh, and serves some of the sensors."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.linalg import block_diag

from heatinv.plugin import CHANGING, Context, InputError, Jacobian, Problem, Quantity, Ranks, Stage, StateSpace, Surface
from heatinv_backends.fenicsx.models import MeshModel

if TYPE_CHECKING:
    from heatinv_backends.fenicsx import Options


class GroupedModel:
    """A sensor's responses need no other sensor's, so the groups meet only to exchange their small results."""

    def __init__(self, problem: Problem, options: "Options", context: Context, domains: dict[Any, Any]) -> None:
        world, count, key = context.ranks, options.groups, ("solver", "fenicsx", "groups")
        if count > world.size or count > len(problem.sensor):
            raise InputError(f"cannot be more than the {world.size} ranks or the {len(problem.sensor)} sensors", key)
        if problem.features & CHANGING:
            raise InputError("needs properties that depend on neither temperature nor time", key)
        self._world, self._context, self._group = world, context, world.rank * count // world.size
        self._sensors = np.array_split(np.arange(len(problem.sensor)), count)
        if count not in domains:
            domains[count] = Ranks(world.comm.Split(self._group))
        own = replace(context, ranks=domains[count], warnings=[])
        self._own, self._warnings = own.ranks, own.warnings
        with world.together():
            self._model = MeshModel(
                problem, options, own, domains, np.isin(np.arange(len(problem.sensor)), self._sensors[self._group])
            )
        self.parameters = self._model.parameters

    @property
    def choices(self) -> Mapping[str, Any]:
        return {**self._model.choices, "groups": len(self._sensors)}

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return np.hstack(self._from_all(lambda: self._model.predict(coefficients)[:, self._sensors[self._group]]))

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        mine = self._sensors[self._group]
        parts = self._from_all(
            lambda: [replace(s, response=s.response[:, mine]) for s in self._model.jacobian(coefficients).stages]
        )
        return Jacobian([_side_by_side(stages) for stages in zip(*parts, strict=True)], self.parameters.size)

    def state_space(self) -> StateSpace:
        parts, sensors = self._from_all(self._model.state_space), self._sensors
        by_sensor = {
            name: [getattr(part, name)[own] for part, own in zip(parts, sensors, strict=True)]
            for name in ("output", "direct", "direct_rate", "at_start")
        }
        return replace(
            parts[self._group],
            output=block_diag(*by_sensor.pop("output")),
            **{name: np.vstack(rows) for name, rows in by_sensor.items()},
            **{
                name: np.concatenate([getattr(part, name) for part in parts])
                for name in ("rates", "forcing", "initial")
            },
        )

    def refine(self, coefficients: np.ndarray, noise: np.ndarray) -> Self | None:
        changed = self._from_all(lambda: self._model.refine(coefficients, noise) is not None)
        for warnings in self._from_all(lambda: self._warnings):
            for warning in warnings:
                self._context.warn(warning)
        return self if any(changed) else None

    def surface(self, quantity: Quantity, coefficients: np.ndarray) -> Surface:
        return self._from_all(lambda: self._model.surface(quantity, coefficients) if self._group == 0 else None)[0]

    def covers(self, quantity: Quantity, axes: Mapping[str, np.ndarray]) -> np.ndarray:
        return self._model.covers(quantity, axes)

    def outline(self) -> Mapping[str, np.ndarray]:
        return self._model.outline()

    def path(self, quantity: Quantity) -> np.ndarray:
        return self._model.path(quantity)

    def group_points(self, quantity: Quantity, group: str) -> np.ndarray:
        return self._model.group_points(quantity, group)

    def write_fields(self, coefficients: np.ndarray, folder: Path) -> None:
        self._from_all(lambda: self._model.write_fields(coefficients, folder) if self._group == 0 else None)

    def _from_all(self, work: Any) -> list[Any]:
        """Each group's result, or any group's error, on every rank."""
        with self._world.together():
            found = work()
        return [item[0] for item in self._world.gather([found] * (self._own.rank == 0)) if item]


def _side_by_side(stages: tuple[Stage, ...]) -> Stage:
    """The groups share the coefficients, and each has its own state."""
    shared = len(stages[0].columns)
    ends = shared + np.cumsum([0, *(stage.response.shape[2] - shared for stage in stages)])
    responses: list[np.ndarray] = []
    transitions: list[np.ndarray] = []
    for stage, first, last in zip(stages, ends, ends[1:], strict=False):
        for array, pieces in ((stage.response, responses), (stage.transition, transitions)):
            pieces.append(np.zeros((*array.shape[:-1], ends[-1])))
            pieces[-1][..., :shared], pieces[-1][..., first:last] = array[..., :shared], array[..., shared:]
    return Stage(stages[0].columns, np.concatenate(responses, axis=1), np.vstack(transitions))
