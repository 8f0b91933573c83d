"""The Model of a weak form, which refines its steps in time and checks its grid."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, cast

import numpy as np

from heatinv.plugin import Context, Jacobian, Parameters, Problem, Quantity
from heatinv_backends.accuracy import bearable, largest_gap, too_coarse
from heatinv_backends.conduction.layers import Grid, interfaces, layer_parameters, refuse_outside
from heatinv_backends.fenicsx.body import MeshedBody
from heatinv_backends.fenicsx.mesh_error import MESH_SHARE
from heatinv_backends.fenicsx.meshing import interval_domain
from heatinv_backends.fenicsx.space import MeshSpace, site_of
from heatinv_backends.fenicsx.weak_form.equations import Equations, Integrands
from heatinv_backends.fenicsx.weak_form.solution import Solution, history, solve
from heatinv_backends.fenicsx.weak_form.tangent import steady_jacobian, transient_jacobian
from heatinv_backends.fenicsx.xdmf import snapshot_times, write_maps, write_temperatures
from heatinv_backends.instruments import Instruments
from heatinv_backends.models.ranges import moved_ranges, range_warnings
from heatinv_backends.stepping.clock import Clock, divided
from heatinv_backends.stepping.physics import Stepped

_AIM = 0.2  # of the bearable error, for that of the steps and that of a 1D grid; less costs steps and gains nothing
_RICHARDSON = 4 / 3  # a second-order method's error, over its change when the steps are halved
_MARGIN = 1.2  # on the pieces that a step is cut into, so that one round is usually enough
_MOST_PIECES = 8  # in one round; the estimate from a much coarser step is not to be trusted
_MOST_GROWTH = 64  # of the number of steps, before the user is told instead
_MOST_NODES = 1200  # of a 1D grid; at degree 4, more means a feature that halving does not resolve


class FormModel(ABC):
    """What layers and meshes share. A subclass sets `problem`, `parameters` and `space` before it calls `_start`."""

    problem: Problem
    parameters: Parameters
    space: MeshSpace

    def _start(self, integrands: Integrands, context: Context) -> None:
        self._integrands = integrands
        self._options = integrands.options
        self._context = context
        with context.progress("Compiling the weak form"):
            self._adopt(self._equations_on(self.space))
        self._edges = np.array([self.problem.start])  # the times between steps
        if self.problem.transient:
            clock = Clock(self._options.steps)
            clock.wind(self._equations.balance)
            self._edges = clock.edges
        self._most_steps = _MOST_GROWTH * len(self._edges)

    @property
    def choices(self) -> Mapping[str, Any]:
        space = self.space
        choices = {"degree": space.degree, "nodes": space.sharing.total, "petsc": space.options}
        return choices | {"steps": len(self._edges) - 1} if self.problem.transient else choices

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self._instruments.readings(self._solution(coefficients).at_sensors, coefficients)

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        at_sensors = self._solution(coefficients).at_sensors if self._instruments.gain_unknown else None
        with self._context.progress("Differentiating"):
            if self.problem.transient:
                true = transient_jacobian(self._equations, coefficients, self._edges)
            else:
                true = steady_jacobian(self._equations, coefficients)
        return self._instruments.jacobian(true, coefficients, at_sensors)

    def refine(self, coefficients: np.ndarray, noise: np.ndarray) -> Self | None:
        """This model, made finer in place; or None if it was fine enough, or has warned that it is not."""
        edges = self._edges
        space = self.space
        warnings = []
        if self.problem.transient:
            with self._context.progress("Checking the steps"):
                warnings.append(self._refine_steps(coefficients, noise))
        physics = cast(Stepped, self)  # of which only `reached` is asked
        ranges = moved_ranges(self.problem, self.parameters, physics, coefficients)
        if ranges:
            self.parameters = self.parameters.over_temperatures(ranges)
            self._adopt(self._equations_on(space))
        if ranges or self._edges is not edges:
            return self
        with self._context.progress("Checking the mesh"):
            warnings.append(self._check_space(coefficients, noise))
        if self.space is not space:
            return self
        warnings += self._equations.balance.sampled_loads()
        warnings += range_warnings(self.problem, physics, coefficients)
        for warning in filter(None, warnings):
            self._context.warn(warning)
        return None

    def reached(self, coefficients: np.ndarray, quantity: Quantity, between: bool = True) -> np.ndarray:
        """The lowest and highest temperature that a quantity meets. The steps `between` readings always count."""
        solution = self._solution(coefficients)
        nodes = site_of(self.problem, self.space, quantity).nodes
        low = min(self.space.ranks.gather(solution.lowest[nodes].min(initial=np.inf)))
        high = max(self.space.ranks.gather(solution.highest[nodes].max(initial=-np.inf)))
        return np.array([low, high])

    def write_fields(self, coefficients: np.ndarray, folder: Path) -> None:
        """Each snapshot is taken at the end of the step that is nearest to its time."""
        if not self._options.fields:
            return
        wanted = snapshot_times(self.problem, self._options.fields)
        times = np.unique([self._edges[np.abs(self._edges - time).argmin()] for time in wanted])
        solved = history(self._equations, coefficients, self._edges)
        fields = np.column_stack([field for time, field in solved if time in times or not self.problem.transient])
        write_temperatures(folder / "temperature_field.xdmf", self.space, times, fields)
        write_maps(folder, self.problem, self.space, self.parameters, coefficients, times)

    @abstractmethod
    def _refine_space(self, coefficients: np.ndarray, noise: np.ndarray) -> str | None:
        """Adopt a finer space if one is needed and can be had. Gives a warning if the error stays too large."""

    def _check_space(self, coefficients: np.ndarray, noise: np.ndarray) -> str | None:
        if not self._options.check_mesh:
            return "The error of the mesh was not checked, as `check_mesh` is off."
        return self._refine_space(coefficients, noise)

    def _equations_on(self, space: MeshSpace) -> Equations:
        return Equations(self.problem, self.parameters, space, self._integrands)

    def _adopt(self, equations: Equations) -> None:
        self._equations = equations
        self.space = equations.space
        self._instruments = Instruments(self.problem, self.parameters, {})
        self._last: tuple[np.ndarray, Solution] | None = None

    def _solution(self, coefficients: np.ndarray) -> Solution:
        if self._last is None or not np.array_equal(self._last[0], coefficients):
            with self._context.progress("Solving"):
                self._last = (coefficients.copy(), solve(self._equations, coefficients, self._edges))
        return self._last[1]

    def _predict_with(self, equations: Equations, coefficients: np.ndarray, edges: np.ndarray) -> np.ndarray:
        return self._instruments.readings(solve(equations, coefficients, edges).at_sensors, coefficients)

    def _refine_steps(self, coefficients: np.ndarray, noise: np.ndarray) -> str | None:
        """Divide the steps until halving them changes the readings little. Gives a warning if that fails."""
        readings = self.problem.readings
        while True:
            predicted = self.predict(coefficients)
            limits = bearable(self.problem, predicted, noise, MESH_SHARE)
            halved = self._predict_with(self._equations, coefficients, divided(self._edges, 2))
            errors = _RICHARDSON * np.where(readings.active, np.abs(predicted - halved), 0)
            pieces = _pieces(self._edges, readings.times, (errors / (_AIM * limits)).max(axis=1))
            if self._options.steps or (pieces == 1).all() or pieces.sum() > self._most_steps:
                remedy = "Raise the option `steps`."
                return too_coarse(self.problem, errors.max(axis=0), noise, limits, "The steps in time are", remedy)
            self._edges = divided(self._edges, pieces)
            self._last = None


class OnMesh(MeshedBody, FormModel):
    """A mesh is checked against other degrees, and refined if it is an automatic one."""

    def __init__(self, problem: Problem, integrands: Integrands, context: Context, loaded: dict[Any, Any]) -> None:
        super().__init__(problem, integrands.options, context, loaded)
        self._start(integrands, context)

    def _refine_space(self, coefficients: np.ndarray, noise: np.ndarray) -> str | None:
        def predict_on(space: MeshSpace) -> np.ndarray:
            return self._predict_with(self._equations_on(space), coefficients, self._edges)

        predicted = self.predict(coefficients)
        space, warning = self._converged_space(
            coefficients, predicted, noise, predict_on, "the backend's [solver] table"
        )
        if space is not self.space:
            self._adopt(self._equations_on(space))
        return warning


class OnLayers(FormModel):
    """The grid of layers is halved until that changes the readings little, unless `elements` fixes it."""

    def __init__(self, problem: Problem, integrands: Integrands, context: Context) -> None:
        self.problem = problem
        self.parameters = layer_parameters(problem)
        self._faces = interfaces(problem)
        refuse_outside(problem, self._faces)
        elements = integrands.options.elements
        if elements is None:
            self._grid = Grid.graded(problem, self.parameters, self.parameters.guess)
        else:
            self._grid = Grid.uniform(problem, elements)
        self.space = self._space_on(self._grid, integrands, context)
        self._start(integrands, context)

    def _refine_space(self, coefficients: np.ndarray, noise: np.ndarray) -> str | None:
        while True:
            predicted = self.predict(coefficients)
            limits = bearable(self.problem, predicted, noise, MESH_SHARE)
            grid = self._grid.halved(1)
            finer = self._equations_on(self._space_on(grid, self._integrands, self._context))
            errors = largest_gap(self.problem, self._predict_with(finer, coefficients, self._edges), predicted)
            if self._options.elements or (errors <= _AIM * limits).all() or finer.space.sharing.total > _MOST_NODES:
                remedy = "Raise the option `elements`, or give sharp changes as separate layers."
                return too_coarse(self.problem, errors, noise, limits, "The 1D grid is", remedy)
            self._grid = grid
            self._adopt(finer)

    def _space_on(self, grid: Grid, integrands: Integrands, context: Context) -> MeshSpace:
        names = [layer.name for layer in self.problem.geometry.layers]
        edges, layers = grid.edges(self._faces)
        domain = interval_domain(edges, layers, names, context.ranks)
        return MeshSpace(self.problem, domain, integrands.options.degree_for(self.problem), integrands.options.petsc)


def _pieces(edges: np.ndarray, times: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """How many pieces to cut each step into. `excess` is each reading's error over the one aimed at.

    A step's error reaches every later reading, and falls with the square of its length.
    """
    worst_from_here_on = np.maximum.accumulate(excess[::-1])[::-1]
    ratios = worst_from_here_on[np.searchsorted(times, edges[1:])]
    pieces = np.minimum(np.ceil(_MARGIN * np.sqrt(ratios)), _MOST_PIECES)
    return np.where(ratios > 1, pieces, 1).astype(int)
