"""A transient problem on one count's functions: regions in space, and penalised splines in time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from heatinv.plugin import Axis, Covariance, Estimate, Jacobian, Parameters, Problem, Stage
from heatinv_strategies.regional.steady import Reduction


class _Rows(NamedTuple):
    """A row of values for each of some coefficients."""

    indices: np.ndarray
    values: np.ndarray


class Reduced:
    """A linear Model made from the fine basis's responses. It needs no backend, and so no other rank."""

    def __init__(
        self, problem: Problem, fine: Parameters, jacobian: Jacobian, at_zero: np.ndarray, reduction: Reduction
    ) -> None:
        self.choices: Mapping[str, Any] = {}
        self._fine = fine
        self._at_zero = at_zero
        self._functions = {name: reduction.get(name, np.ones((1, 1))) for name in fine.bases}
        self.parameters = _reduced_parameters(problem, fine, reduction)
        inverses = {name: np.linalg.pinv(functions) for name, functions in self._functions.items()}
        self.parameters.guess = _converted_whole(fine.guess, fine, self.parameters, inverses)
        self._jacobian = Jacobian([self._reduced(stage) for stage in jacobian.stages], self.parameters.size)

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self._at_zero + self._jacobian.apply(coefficients)

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        return self._jacobian

    def fine_coefficients(self, coefficients: np.ndarray) -> np.ndarray:
        return _converted_whole(coefficients, self.parameters, self._fine, self._functions)

    def fine_estimate(self, estimate: Estimate, truncation: np.ndarray) -> Estimate:
        """The estimate on the fine basis, with `truncation` as one more deviation."""
        windows = []
        for columns, root in estimate.covariance.windows:
            fine = _converted(_Rows(columns, root), self.parameters, self._fine, self._functions)
            windows.append((fine.indices, np.column_stack([fine.values, truncation[fine.indices]])))
        coefficients = self.fine_coefficients(estimate.coefficients)
        return replace(estimate, coefficients=coefficients, covariance=Covariance(windows))

    def _reduced(self, stage: Stage) -> Stage:
        """A stage's inputs are its coefficients and then the state before it. Only the former change."""
        times, sensors, inputs = stage.response.shape
        outputs = np.vstack([stage.response.reshape(times * sensors, inputs), stage.transition])
        by_coefficients, by_state = np.hsplit(outputs, [len(stage.columns)])
        transposed = {name: functions.T for name, functions in self._functions.items()}
        reduced = _converted(_Rows(stage.columns, by_coefficients.T), self._fine, self.parameters, transposed)
        response, transition = np.vsplit(np.hstack([reduced.values.T, by_state]), [times * sensors])
        return Stage(reduced.indices, response.reshape(times, sensors, -1), transition)


def _reduced_parameters(problem: Problem, fine: Parameters, reduction: Reduction) -> Parameters:
    """Each unknown keeps its axis of time, and has one coefficient for each regional function at each time."""
    values: dict[Any, Any] = {}
    for name, basis in fine.bases.items():
        if name in reduction:
            # Steps stand for the functions. They too are orthogonal, and have no slope for the penalty to act on.
            steps = Axis(basis.axes[-1].argument, np.arange(reduction[name].shape[1] + 1.0), 0)
            basis = replace(basis, axes=(basis.time, steps) if basis.time else (steps,))
        for place in fine.places[name]:
            values[place.key] = replace(problem.unknowns[name], basis=basis)
    # Every basis is given, so no place's extent in x, y and z is needed.
    return Parameters(problem.with_values(values), lambda _: np.zeros((3, 2)))


def _converted_whole(
    coefficients: np.ndarray, source: Parameters, target: Parameters, matrices: Mapping[str, np.ndarray]
) -> np.ndarray:
    rows = _Rows(np.arange(len(coefficients)), coefficients[:, None])
    return _converted(rows, source, target, matrices).values[:, 0]


def _converted(rows: _Rows, source: Parameters, target: Parameters, matrices: Mapping[str, np.ndarray]) -> _Rows:
    """Apply each unknown's matrix to the spatial coefficients of each of its functions of time."""
    indices = [rows.indices[:0]]
    values = [rows.values[:0]]
    for name, span in source.slices.items():
        own = np.flatnonzero((rows.indices >= span.start) & (rows.indices < span.stop))
        if not len(own):
            continue
        own = own[np.argsort(rows.indices[own])]
        new_size, old_size = matrices[name].shape
        time_functions = (rows.indices[own[::old_size]] - span.start) // old_size
        indices.append((target.slices[name].start + time_functions[:, None] * new_size + np.arange(new_size)).ravel())
        by_time = rows.values[own].reshape(len(time_functions), old_size, rows.values.shape[1])
        values.append(np.concatenate(matrices[name] @ by_time))
    return _Rows(np.concatenate(indices), np.concatenate(values))
