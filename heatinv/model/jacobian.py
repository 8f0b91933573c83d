"""A Jacobian kept as a chain of stages in time, so that its size grows only linearly with the record."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Stage:
    """A run of consecutive reading times.

    With v the coefficients at `columns` followed by the state that the previous stage left, the readings change
    by `response @ v` and the state that this stage leaves by `transition @ v`.

    `columns` is sorted, and the stages that hold any one coefficient follow each other without a gap. Of an unknown
    that depends on time a stage holds whole time functions, enough to cover its span; of any other, all or none.
    """

    columns: np.ndarray
    response: np.ndarray  # times by sensors by len(v)
    transition: np.ndarray  # state by len(v)


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The derivative of the readings (times by sensors) with respect to `size` coefficients."""

    stages: Sequence[Stage]
    size: int

    @classmethod
    def dense(cls, derivatives: np.ndarray) -> "Jacobian":
        """From a full array of times by sensors by coefficients."""
        size = derivatives.shape[2]
        return cls([Stage(np.arange(size), derivatives, np.zeros((0, size)))], size)

    def apply(self, change: np.ndarray) -> np.ndarray:
        """J·v, for one change of the coefficients or for a matrix with one in each column."""
        state = change[:0]
        pieces = []
        for stage in self.stages:
            local = np.concatenate([change[stage.columns], state])
            pieces.append(stage.response @ local)
            state = stage.transition @ local
        return np.concatenate(pieces)

    def apply_transposed(self, weights: np.ndarray) -> np.ndarray:
        """Jᵀ·w, for weights shaped like the readings."""
        gradient = np.zeros(self.size)
        adjoint = np.zeros(len(self.stages[-1].transition))
        end = len(weights)
        for stage in reversed(self.stages):
            start = end - len(stage.response)
            local = np.tensordot(weights[start:end], stage.response, 2) + adjoint @ stage.transition
            gradient[stage.columns] += local[: len(stage.columns)]
            adjoint = local[len(stage.columns) :]
            end = start
        return gradient
