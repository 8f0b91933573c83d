"""Starts that must be solved for, a steady and a periodic one, and the readings' derivatives from them."""

from collections.abc import Callable

import numpy as np

from heatinv.plugin import ComputationError, Ranks
from heatinv_backends.stepping.algebra import Algebra
from heatinv_backends.stepping.equations import Equations, State
from heatinv_backends.stepping.instants import Instants
from heatinv_backends.stepping.march import History
from heatinv_backends.stepping.probes import Probe
from heatinv_backends.stepping.tangent import Tangent

_RETURNED = 1e-10  # of the temperature's level: how near a period's end must be to its beginning
_LEAST_LEVEL = 1.0  # kelvin; a body at 0 °C has the rounding of any other
_MOST_ITERATIONS = 40
_SOLVED = 1e-9  # the share of each right side that a solve with the monodromy matrix may leave
_FEW_NODES = 150  # up to these, one sweep with a column for each node is quicker than several with fewer
_MOST_SWEEPS = 100


class SteadyStart(Tangent):
    """The tangent of a history whose start solves the `steady` equations."""

    def __init__(
        self,
        equations: Equations,
        algebra: Algebra,
        history: History,
        probe: Callable[[int], Probe],
        times: np.ndarray,
        steady: tuple[Equations, Algebra],
    ) -> None:
        super().__init__(equations, algebra, history, probe, times)
        self._steady = Tangent(*steady, history, probe, times)

    def _start_change(self) -> np.ndarray:
        steady = self._steady
        steady._windows = self._windows
        steady._width = self._width
        return steady._steady_change().temperature


class PeriodicStart(Tangent):
    """The tangent of a history that is back at its start at the edge `returns`.

    With the monodromy matrix M, which carries a change through a period, the start changes by (I − M)⁻¹ times the
    change that the unknowns make within the period.
    """

    def __init__(
        self,
        equations: Equations,
        algebra: Algebra,
        history: History,
        probe: Callable[[int], Probe],
        times: np.ndarray,
        returns: int,
    ) -> None:
        super().__init__(equations, algebra, history, probe, times)
        self._returns = returns

    def correction(self, gap: np.ndarray) -> np.ndarray:
        """Newton's step for a start that the period's end exceeds by `gap`."""
        return self._periodic(gap[:, None])[:, 0]

    def _stages(self) -> list[slice]:
        """The whole first period is one Stage, as all of it acts on the start."""
        stages = super()._stages()
        count = 1 + sum(self._edge_of_reading[rows.stop - 1] < self._returns for rows in stages[:-1])
        return [slice(0, stages[count - 1].stop), *stages[count:]]

    def _start_change(self) -> np.ndarray:
        return self._periodic(self._through_period(self._direct(self._first_state().stores)))

    def _first_state(self) -> State:
        history = self._history
        assert history.start is not None
        return self._equations.evaluate(Instants(history.setting, history.edges[:1]), history.start[None])

    def _periodic(self, changes: np.ndarray) -> np.ndarray:
        """(I − M)⁻¹ changes"""
        capacity, _ = self._matrices(self._first_state())
        layout = dict(self._windows), self._width

        def monodromy(fields: np.ndarray) -> np.ndarray:
            self._lay_out(dict.fromkeys(self._parameters.bases, slice(0, 0)), state=fields.shape[1])
            return self._through_period(capacity @ fields)

        found = _fixed_point(monodromy, changes, self._ranks)
        self._windows, self._width = layout
        return found

    def _through_period(self, heat: np.ndarray) -> np.ndarray:
        """The change in the temperatures at the period's end, from one in the first heat content."""
        batch = self._batch(heat)
        for first in range(0, self._returns, batch):
            _, last = self._advance(first, min(first + batch, self._returns), heat)
            heat = last.heat
        return last.temperature


def periodic_history(
    one_period: Callable[[np.ndarray, History | None], History],
    tangent: Callable[[History], PeriodicStart],
    guess: np.ndarray,
    ranks: Ranks,
) -> History:
    """Solve  T(period) = T(0)  by Newton's method on the start, which is called shooting."""
    history = one_period(guess, None)
    for _ in range(_MOST_ITERATIONS):
        assert history.start is not None
        gap = history.temperatures[-1] - history.start
        own = [np.abs(gap).max(initial=0), np.abs(history.start).max(initial=_LEAST_LEVEL)]
        size, level = np.max(ranks.gather(own), axis=0)
        if size <= _RETURNED * level:
            return history
        history = one_period(history.start + tangent(history).correction(gap), history)
    raise ComputationError("no periodic state was found. Check that the body can lose the heat that a period brings")


def _fixed_point(apply: Callable[[np.ndarray], np.ndarray], sides: np.ndarray, ranks: Ranks) -> np.ndarray:
    """Solve  X = apply(X) + sides  by the block Arnoldi method, which is quick as few modes outlast a period."""
    nodes = len(sides)
    if ranks.size == 1 and nodes <= _FEW_NODES:
        return np.linalg.solve(np.eye(nodes) - apply(np.eye(nodes)), sides)
    sizes = np.sqrt(ranks.sum((sides**2).sum(axis=0)))
    sizes = np.where(sizes > 0, sizes, 1)
    basis = images = np.zeros((nodes, 0))
    weights = np.zeros((0, len(sizes)))
    for _ in range(_MOST_SWEEPS):
        residual = (sides - (basis - images) @ weights) / sizes
        residual -= basis @ ranks.sum(basis.T @ residual)
        # A QR of each rank's rows, and an SVD of the stacked factors, keep the small singular values.
        _, lengths, directions = np.linalg.svd(
            np.vstack(ranks.gather(np.linalg.qr(residual, "r"))), full_matrices=False
        )
        kept = lengths > _SOLVED
        if not kept.any():
            return basis @ weights
        new = residual @ (directions[kept].T / lengths[kept])
        basis = np.hstack([basis, new])
        images = np.hstack([images, apply(new)])
        weights = np.linalg.solve(ranks.sum(basis.T @ (basis - images)), ranks.sum(basis.T @ sides))
    raise ComputationError("the periodic state did not converge. The period is too short beside the body's time scales")
