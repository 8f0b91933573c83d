"""A transient problem on one count's functions: regions in space, and penalised splines in time."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from heatinv.plugin import Axis, Covariance, Estimate, Jacobian, Parameters, Problem, Stage

type Rows = tuple[np.ndarray, np.ndarray]  # some coefficients' indices, and a row for each


class Reduced:
    """A linear Model made from the carrier's responses. It needs no backend, and so no other rank."""

    def __init__(
        self,
        problem: Problem,
        carrier: Parameters,
        jacobian: Jacobian,
        at_zero: np.ndarray,
        reduction: Mapping[str, np.ndarray],
    ) -> None:
        self.choices: Mapping[str, Any] = {}
        self._carrier, self._at_zero = carrier, at_zero
        self._mixes = {name: reduction.get(name, np.ones((1, 1))) for name in carrier.bases}
        values: dict[Any, Any] = {}
        for name, basis in carrier.bases.items():
            if name in reduction:
                # Steps are orthogonal, as the functions are, and have no slope for the penalty to act on.
                steps = Axis(basis.axes[-1].argument, np.arange(reduction[name].shape[1] + 1.0), 0)
                basis = replace(basis, axes=(*basis.axes[: bool(basis.time)], steps))
            values |= {place.key: replace(problem.unknowns[name], basis=basis) for place in carrier.places[name]}
        self.parameters = Parameters(problem.with_values(values), lambda _: np.zeros((3, 2)))
        inverses = {name: np.linalg.pinv(mix) for name, mix in self._mixes.items()}
        self.parameters.guess = _converted(_whole(carrier.guess), carrier, self.parameters, inverses)[1][:, 0]
        self._jacobian = Jacobian([self._reduced(stage) for stage in jacobian.stages], self.parameters.size)

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        return self._at_zero + self._jacobian.apply(coefficients)

    def jacobian(self, coefficients: np.ndarray) -> Jacobian:
        return self._jacobian

    def carried(self, coefficients: np.ndarray) -> np.ndarray:
        return _converted(_whole(coefficients), self.parameters, self._carrier, self._mixes)[1][:, 0]

    def on_carrier(self, estimate: Estimate, doubt: np.ndarray) -> Estimate:
        """The estimate in the carrier's coefficients, with `doubt` as one more deviation."""
        windows = [
            _converted(rows, self.parameters, self._carrier, self._mixes) for rows in estimate.covariance.windows
        ]
        return replace(
            estimate,
            coefficients=self.carried(estimate.coefficients),
            covariance=Covariance([(columns, np.column_stack([root, doubt[columns]])) for columns, root in windows]),
        )

    def _reduced(self, stage: Stage) -> Stage:
        count, (times, sensors, width) = len(stage.columns), stage.response.shape
        outputs = np.vstack([stage.response.reshape(times * sensors, width), stage.transition])
        transposed = {name: mix.T for name, mix in self._mixes.items()}
        columns, rows = _converted((stage.columns, outputs[:, :count].T), self._carrier, self.parameters, transposed)
        response, transition = np.split(np.hstack([rows.T, outputs[:, count:]]), [times * sensors])
        return Stage(columns, response.reshape(times, sensors, -1), transition)


def _whole(coefficients: np.ndarray) -> Rows:
    return np.arange(len(coefficients)), coefficients[:, None]


def _converted(rows: Rows, source: Parameters, target: Parameters, matrices: Mapping[str, np.ndarray]) -> Rows:
    """Apply each unknown's matrix to the shapes of each of its functions of time."""
    (columns, values), indices, pieces = rows, [rows[0][:0]], [rows[1][:0]]
    for name, span in source.slices.items():
        held = np.flatnonzero((columns >= span.start) & (columns < span.stop))
        if not len(held):
            continue
        held, (new, old) = held[np.argsort(columns[held])], matrices[name].shape
        functions = (columns[held[::old]] - span.start) // old
        indices.append((target.slices[name].start + functions[:, None] * new + np.arange(new)).ravel())
        pieces.append(np.concatenate(matrices[name] @ values[held].reshape(len(functions), old, values.shape[1])))
    return np.concatenate(indices), np.concatenate(pieces)
