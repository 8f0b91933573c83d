"""The plugin under test, and how it is tried."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from heatinv.model.protocols import Model
from heatinv.problem.problem import Problem
from heatinv.testing.exact import Exact, settled
from heatinv.testing.strip import on_mesh
from heatinv.workflows.pipeline import build_model, simulate
from heatinv.workflows.result import Result

# A model that has not been refined may be so many times less exact. A wrong use of its coefficients still shows.
_UNREFINED = 10


@dataclass(frozen=True, eq=False)
class Subject:
    role: str
    name: str
    handles: frozenset[str]
    offers: frozenset[str]  # empty for a strategy
    options: Mapping[str, Any]
    tolerance: float
    folder: Path  # for meshes and other scratch files

    @property
    def unrefined_tolerance(self) -> float:
        """For the numbers of a model as `build` gives it."""
        return _UNREFINED * self.tolerance

    def build(self, problem: Problem) -> Model:
        return build_model(problem, backend=self.name, options={self.name: self.options})

    def simulate(self, problem: Problem) -> Result:
        return simulate(problem, backend=self.name, options={self.name: self.options})

    def forms(self, case: Exact) -> Iterator[Exact]:
        """The case on layers and on a mesh, as far as this backend says that it handles them."""
        if not case.problem.transient and "steady" not in self.handles:
            case = settled(case)
        if case.problem.features <= self.handles:
            yield case
        meshed = on_mesh(case.problem, self.folder)
        if meshed and meshed.features <= self.handles:
            yield replace(case, name=f"{case.name}, on a mesh", problem=meshed)
