"""About how long a run will take: each of its steps is timed once, and multiplied by how often it usually comes."""

from collections.abc import Callable, Sequence
from time import perf_counter
from typing import NamedTuple

import numpy as np

from heatinv.analysis.uncertainty import moved_together
from heatinv.fit.objective import Objective, Point, residual_at
from heatinv.fit.smoothing import Smoothing
from heatinv.fit.solvers.spectral import MOST_EIGENVECTORS
from heatinv.fit.solvers.spectral_dual import exact_solver
from heatinv.model.capabilities import Adaptive
from heatinv.model.factored import FactoredJacobian
from heatinv.model.protocols import Model
from heatinv.problem.problem import Problem
from heatinv.problem.uncertain import UncertainInput
from heatinv_jit import loading_times

SPREAD = 3.0  # the factor within which an estimate usually holds


class _Work(NamedTuple):
    passes: float  # through the model, with its Jacobian if anything is unknown
    solves: float  # of the least-squares problem


# What is usual after the first pass, with the checks of the model's error counted as passes. Loads act almost
# linearly, and take few iterations; properties take many, from several starts.
_SIMULATION = _Work(5, 0)
_LINEAR = _Work(2, 40)
_LOADS = _Work(12, 100)
_PROPERTIES = _Work(40, 150)
_GROWTH_IN_3D = 4.0  # of a pass, as the first model is refined. One round doubles the nodes, and quadruples the work.
_ANY_RUN = 0.3  # seconds for the checks, the result and their imports, however small the case
_LONGEST_LOADING = 0.5  # seconds; compiled loops that took longer were not yet in the cache, as they are for the run
_TRIAL_SIZE = 500  # of a matrix that is timed in place of a large one
_NUDGE = 1e-3  # of a natural size: enough that a model cannot answer from its last solution


def likely_seconds(problem: Problem, model: Model, building: float, inputs: Sequence[UncertainInput]) -> float:
    """`building` is the time that the model took to make."""
    started = _clock()
    loaded_before = sum(loading_times)
    guess = model.parameters.guess
    if not problem.unknowns:
        marching = (1 + _SIMULATION.passes) * _seconds(lambda: model.predict(guess))
        return building + _loading_since(loaded_before) + _ANY_RUN + marching
    if not problem.is_linear_in_unknowns and isinstance(model, Adaptive):
        model.adapt(guess, None)
    point = Point.at(problem, model, guess)
    objective = Objective(problem, model, Smoothing(), point)
    solving = _solving_time(objective, point)
    # The first pass also pays for imports, compiled loops and factorisations, so a second one is timed.
    once = building + _loading_since(loaded_before) + _clock() - started
    nudged = np.clip(guess + _NUDGE * objective.per_coefficient("size"), *model.parameters.bounds)
    forward = _seconds(lambda: residual_at(problem, model, nudged))
    one_pass = forward + _seconds(lambda: model.jacobian(nudged))

    work = _usual_work(problem, model)
    if _may_grow_much(problem):
        one_pass *= _GROWTH_IN_3D
    # The first model also paid for loading the backend and the mesh, which those of the uncertain inputs do not.
    variations = 2 * len(moved_together(inputs)) * (forward + building / 4)
    return once + _ANY_RUN + work.passes * one_pass + (work.solves + len(inputs)) * solving + variations


def _usual_work(problem: Problem, model: Model) -> _Work:
    if problem.is_linear_in_unknowns:
        return _LINEAR
    return _LOADS if all(places[0].is_load for places in model.parameters.places.values()) else _PROPERTIES


def _may_grow_much(problem: Problem) -> bool:
    """Whether it is in 3D, with a mesh that heatinv refines, or elements whose degree it raises for a camera."""
    is_solid = any(len(sensor.at or ()) == 3 for sensor in problem.sensor)
    return is_solid and bool(problem.features & {"automatic mesh", "pixels"})


def _seconds(work: Callable[[], object]) -> float:
    start = _clock()
    work()
    return _clock() - start


def _clock() -> float:
    """It stands still while compiled loops are loaded."""
    return perf_counter() - sum(loading_times)


def _loading_since(loaded_before: float) -> float:
    return min(sum(loading_times) - loaded_before, _LONGEST_LOADING)


def _solving_time(objective: Objective, point: Point) -> float:
    if isinstance(point.jacobian, FactoredJacobian):
        # The readings see about a third of the eigenvectors, and only a tenth of the solves have all of those.
        count = min(objective.parameters.size / 3, MOST_EIGENVECTORS)
        return _seconds(lambda: np.linalg.inv(np.eye(_TRIAL_SIZE))) * (count / _TRIAL_SIZE) ** 3 / 10
    solver = exact_solver(objective.observations(point), objective.prior)
    return _seconds(lambda: solver.solve(objective.first_precisions(objective.prior)))
