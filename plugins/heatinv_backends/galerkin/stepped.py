"""The steps of a line, which are compiled where that is possible and pays."""

from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from heatinv.plugin import ComputationError, InputError, Jacobian
from heatinv_backends.stepping.instants import Setting
from heatinv_backends.stepping.march import Guide, History
from heatinv_backends.stepping.physics import Stepped
from heatinv_jit import is_worth_compiling

if TYPE_CHECKING:
    from heatinv_backends.galerkin.compiled.body import PackedLine

# Loading the compiled loops takes as long as so many steps in numpy.
_STEPS_WORTH_COMPILING = 2500
# The marches that are usual in a simulation, with its checks of the error, and in a fit.
_MARCHES_OF_A_SIMULATION = 5
_MARCHES_OF_A_FIT = 25
_DEARER_WHEN_MELTING = 20  # since a front takes many iterations, and a fine grid
_NUMBERS_AT_ONCE = 4_000_000  # in snapshots of the field


class LineStepped(Stepped):
    """Whatever the compiled loops cannot do or fail at is left to the general ones, which also name the cause."""

    def jacobian(self, coefficients: np.ndarray, frozen: bool = False) -> Jacobian:
        history = self._solved(coefficients)
        if frozen or self._rule == "periodic" or not self._is_compiled(history.edges):
            return super().jacobian(coefficients, frozen)
        from heatinv_backends.galerkin.compiled.tangent import CompiledSteadyStart, CompiledTangent

        assert self._packed
        arguments = (self._equations, self._algebra, history, self._probes.at, self._problem.readings.times)
        with suppress(ComputationError), self._context.progress("Computing the sensitivities") as tick:
            if self._rule == "steady":
                return CompiledSteadyStart(self._packed, *arguments, self._steady).transient(tick)
            return CompiledTangent(self._packed, *arguments).transient(tick)
        return super().jacobian(coefficients)

    def fields(self, coefficients: np.ndarray, times: np.ndarray, rows: sparse.csr_array | None = None) -> np.ndarray:
        """A line's snapshots are small, so many more of them are taken at once than on a mesh."""
        history = self._solved(coefficients)
        runs = np.array_split(times, len(times) * self._equations.nodes // _NUMBERS_AT_ONCE + 1)
        blocks = (history.at(some).T for some in runs)
        return np.hstack([block if rows is None else rows @ block for block in blocks])

    def _march_from(self, start: np.ndarray | None, setting: Setting, edges: np.ndarray, like: Guide | None) -> History:
        if self._is_compiled(edges):
            from heatinv_backends.galerkin.compiled.march import march

            assert self._packed
            with suppress(ComputationError, InputError), self._context.progress("Stepping") as tick:
                return march(self._packed, setting, edges, start, self._expected_temperatures(), tick)
        return super()._march_from(start, setting, edges, like)

    def _is_compiled(self, edges: np.ndarray) -> bool:
        problem = self._problem
        steps = (len(edges) - 1) * (_MARCHES_OF_A_FIT if problem.unknowns else _MARCHES_OF_A_SIMULATION)
        if "latent heat" in problem.features:
            steps *= _DEARER_WHEN_MELTING
        return len(edges) > 1 and is_worth_compiling(steps, _STEPS_WORTH_COMPILING) and self._packed is not None

    @cached_property
    def _packed(self) -> "PackedLine | None":
        """None if the equations do not have the form that the kernels take."""
        with self._context.progress("Loading the compiled loops"):
            from heatinv_backends.galerkin.compiled.body import packed

        return packed(self._equations, self._balance, self._parameters)

    def _expected_temperatures(self) -> np.ndarray:
        """The extremes of the latest history on any grid."""
        if self._clock.latest is None:
            return np.zeros(0)
        temperatures = self._clock.latest[1].temperatures
        return np.array([temperatures.min(), temperatures.max()])
