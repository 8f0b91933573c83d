"""The Jacobian of a backend that gives none, by finite differences."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from heatinv.errors import NOT_FINITE, ComputationError, HeatinvError, InputError
from heatinv.model.capabilities import Refinable, WritesFields
from heatinv.model.jacobian import Jacobian
from heatinv.model.protocols import Context, Model
from heatinv.model.shifts import Delayed, delayed_columns
from heatinv.parallel import Ranks
from heatinv.problem.problem import CHANGING, Problem

# The step of a central difference, as a share of the unknown's scale. Its error is about the square of this. A shorter
# step would drown in the error of a solver that iterates, or that prints few digits.
_RELATIVE_STEP = 3e-3
# K. Over this much, properties and radiation are still nearly linear.
_TEMPERATURE_SCALE = 10.0
# The sizes of a load that are tried in turn, until the readings move by a share of their span that stands clear of
# the solver's error. The sizes are close enough that the move stays below a tenth of the span.
_TRIAL_LOADS = 100.0 ** np.arange(7)
_CLEAR_RESPONSE = 1e-3
# Shares of a test run's response by which the Jacobian may miss it. Beyond the first, delayed copies are given up for
# a run for each coefficient. Beyond the second, no solver's own error would explain the miss.
_MOST_COPY_ERROR = 1e-4
_MOST_NONLINEARITY = 1e-2
# The Jacobian is dense, and takes 0.8 GB at this size. The fit needs several copies.
_MOST_ENTRIES = 100_000_000


def alone(context: Context) -> Context:
    """The context for a model that each rank has for itself. Its warnings and files still reach the run."""
    own = copy(context)
    own.ranks = Ranks()
    return own


class DifferencedModel:
    """A Model with the Jacobian that its backend lacks, and with all else that the backend's model has.

    Each rank holds the whole of `inner`, built `alone`, and the ranks share the runs of it. Column j is

        (f(c + h e_j) - f(c)) / h                 for a load of a linear problem, which is exact for any h;
        (f(c + h e_j) - f(c - h e_j)) / (2 h)     for any other unknown.

    Where the properties do not change, most columns of a load in time are delayed copies of a few, and cost no run.
    """

    def __init__(self, problem: Problem, inner: Model, context: Context) -> None:
        self._problem = problem
        self._inner = inner
        self._context = context
        self.parameters = inner.parameters
        self._refuse_if_too_large()

        self._is_linear = np.zeros(self.parameters.size, bool)  # for each coefficient
        self._copies: dict[int, Delayed] = {}
        for name, span in self.parameters.slices.items():
            basis = self.parameters.bases[name]
            are_loads = all(place.is_load for place in self.parameters.places[name])
            if problem.is_linear and are_loads and not basis.logarithmic:
                self._is_linear[span] = True
                if not problem.features & CHANGING:
                    self._copies |= delayed_columns(basis, span.start, problem.readings.times)

        self._scales: np.ndarray | None = None  # for each coefficient; found with the first Jacobian
        self._constant_jacobian: Jacobian | None = None
        self._last_run: tuple[np.ndarray, np.ndarray] | None = None
        self._take_over_capabilities()

    def _refuse_if_too_large(self) -> None:
        if self._problem.readings.values.size * self.parameters.size <= _MOST_ENTRIES:
            return
        largest = max(self.parameters.bases, key=lambda name: self.parameters.bases[name].size)
        raise InputError(
            f"has too many functions for a backend without a Jacobian: readings × coefficients may be at most "
            f"{_MOST_ENTRIES:,}. Lower its `size`, or use fewer readings",
            self.parameters.places[largest][0].key,
        )

    def _take_over_capabilities(self) -> None:
        # `isinstance` does not ask `__getattr__` about a protocol's methods, so they must be real attributes.
        for name in dir(self._inner):
            if not name.startswith("_") and not hasattr(type(self), name) and name not in vars(self):
                member = getattr(type(self._inner), name, None) or getattr(self._inner, "__dict__", {}).get(name)
                if callable(member):
                    setattr(self, name, getattr(self._inner, name))
        if isinstance(self._inner, Refinable):
            self.refine = partial(self._refine, self._inner)
        if isinstance(self._inner, WritesFields):
            self.write_fields = partial(self._on_first_rank, self._inner.write_fields)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._inner, name)

    def _on_first_rank[T](self, work: Callable[..., T], *arguments: Any) -> T:
        return self._context.ranks.from_first(lambda: work(*arguments))

    def _refine(self, inner: Refinable, coefficients: np.ndarray, noise: np.ndarray) -> "DifferencedModel | None":
        with self._context.ranks.together():
            finer = inner.refine(coefficients, noise)
        return None if finer is None else DifferencedModel(self._problem, finer, self._context)

    @property
    def choices(self) -> Mapping[str, Any]:
        return {**self._inner.choices, "jacobian": "finite differences", "delayed_copies": len(self._copies)}

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        # A fit asks for the readings and then for the Jacobian at the same point, and runs are dear.
        if self._last_run is None or not np.array_equal(self._last_run[0], coefficients):
            readings = self._on_first_rank(self._inner.predict, coefficients)
            self._last_run = (np.array(coefficients), np.array(readings))
        return self._last_run[1].copy()

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        if self._constant_jacobian is not None:
            return self._constant_jacobian
        base = self._usable(self.predict(coefficients))
        if self._scales is None:
            self._scales = np.zeros(self.parameters.size)
            for name, span in self.parameters.slices.items():
                self._scales[span] = self._scale(name, coefficients, base)

        derivatives = np.zeros((*base.shape, self.parameters.size))
        originals = [column for column in range(self.parameters.size) if column not in self._copies]
        self._run_columns(derivatives, originals, coefficients, base)
        for column, (source, rows) in self._copies.items():
            derivatives[rows:, :, column] = derivatives[:-rows, :, source]
        if self._is_linear.any():
            self._verify(derivatives, coefficients, base)

        jacobian = Jacobian.dense(derivatives)
        if self._is_linear.all():
            self._constant_jacobian = jacobian
        return jacobian

    def _usable(self, readings: np.ndarray) -> np.ndarray:
        """A backend need give no number outside a sensor's window."""
        finite = np.isfinite(readings)
        if not finite[self._problem.readings.active].all():
            raise ComputationError(NOT_FINITE)
        return np.where(finite, readings, 0.0)

    def _run(self, coefficients: np.ndarray) -> np.ndarray:
        """The readings, computed by this rank alone."""
        return self._usable(self._inner.predict(coefficients))

    def _share_of_span(self, change: np.ndarray, base: np.ndarray) -> float:
        """The largest of a change of the readings, as a share of the span of the signal."""
        readings = self._problem.readings
        spans = readings.span(np.where(np.isfinite(readings.values), readings.values, base))
        return float(np.abs(np.where(readings.active, change, 0) / spans).max())

    def _scale(self, name: str, coefficients: np.ndarray, base: np.ndarray) -> float:
        """A change of all an unknown's coefficients that matters. For a load, it moves the readings by their span."""
        span = self.parameters.slices[name]
        place = self.parameters.places[name][0]
        if self.parameters.bases[name].logarithmic:
            return 1.0
        if place.is_temperature:
            return _TEMPERATURE_SCALE
        if not place.is_load and coefficients[span].any():
            return float(np.abs(coefficients[span]).max())
        for load in _TRIAL_LOADS:
            trial = coefficients.copy()
            trial[span] += load
            try:
                response = self._share_of_span(self._on_first_rank(self._run, trial) - base, base)
            except HeatinvError:
                break
            if response >= _CLEAR_RESPONSE:
                return float(load / response)
        return 1.0  # no reading responds to it, as the fit will say

    def _steps(self) -> np.ndarray:
        """The h of each coefficient."""
        assert self._scales is not None
        steps = self._scales * np.where(self._is_linear, 1, _RELATIVE_STEP)
        for name, basis in self.parameters.bases.items():
            if basis.time and not basis.logarithmic:
                # A face warms with the root of a pulse's length, so one time function needs more to do as much.
                steps[self.parameters.slices[name]] *= np.sqrt(basis.time.size)
        return steps

    def _run_columns(
        self, derivatives: np.ndarray, columns: Sequence[int], coefficients: np.ndarray, base: np.ndarray
    ) -> None:
        """Fill some columns of `derivatives`. Of n ranks, each computes every n-th."""
        ranks = self._context.ranks
        steps = self._steps()
        mine = columns[ranks.rank :: ranks.size]
        found = {}
        with self._context.progress("Taking finite differences", len(mine)) as tick, ranks.together():
            for column in mine:
                found[column] = self._difference(column, steps[column], coefficients, base)
                tick()
        for share, warnings in ranks.gather((found, list(self._context.warnings))):
            for column, slope in share.items():
                derivatives[:, :, column] = slope
            for warning in warnings:
                self._context.warn(warning)

    def _difference(self, column: int, step: float, coefficients: np.ndarray, base: np.ndarray) -> np.ndarray:
        def readings_at(value: float) -> np.ndarray:
            if value == coefficients[column]:
                return base
            moved = coefficients.copy()
            moved[column] = value
            return self._run(moved)

        centre = coefficients[column]
        if self._is_linear[column]:
            return (readings_at(centre + step) - base) / step
        # At a bound, such as an emissivity of one, the difference is one-sided.
        lower, upper = self.parameters.bounds
        low, high = np.clip([centre - step, centre + step], min(lower[column], centre), max(upper[column], centre))
        return (readings_at(high) - readings_at(low)) / (high - low)

    def _verify(self, derivatives: np.ndarray, coefficients: np.ndarray, base: np.ndarray) -> None:
        """Hold the linear columns against one run with all of them changed, and mend them if copies are at fault.

        The problem says that the loads act linearly and alike at all times, but the backend may not keep to that.
        """
        assert self._scales is not None
        shares = np.random.default_rng(0).uniform(size=self.parameters.size)
        change = np.where(self._is_linear, shares * self._scales, 0)
        response = self._on_first_rank(self._run, coefficients + change) - base
        size = max(self._share_of_span(response, base), _CLEAR_RESPONSE)

        def error() -> float:
            return self._share_of_span(response - derivatives @ change, base) / size

        if self._copies and error() > _MOST_COPY_ERROR:
            self._run_columns(derivatives, list(self._copies), coefficients, base)
            self._copies = {}
        if error() > _MOST_NONLINEARITY:
            raise ComputationError(
                f"the case is linear, but the backend's response to a sum of loads is {error():.0%} off the sum of "
                "its responses. State in the case what makes the body nonlinear, such as a conductivity that depends "
                "on T; or make the backend more accurate"
            )
