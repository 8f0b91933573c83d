"""What a subspace lacks, found by applying its solver to random combinations of the projected equations' residuals.

A reading's error is the product of the errors in the temperature and in the sensor's adjoint, so the subspace is made
to hold both. The adjoints also give the readings' derivatives by loads that the fit has not tried.
"""

import numpy as np
from scipy import sparse

from heatinv_backends.stepping.equations import State
from heatinv_backends.stepping.instants import Instants
from heatinv_backends.stepping.march import History
from heatinv_backends.stepping.reduced.equations import ReducedEquations
from heatinv_backends.stepping.scheme import KAPPA, stages
from heatinv_backends.stepping.sums import Evaluated


def stage_residuals(
    equations: ReducedEquations, history: History, count: int, batch: int, random: np.random.Generator
) -> np.ndarray:
    """Nodes by `count` combinations of the heat flows that the history leaves unbalanced, `batch` steps at a time.

    The combinations' squares add up to about the mean square over the stages, in which short steps count less.
    """
    whole = equations.whole
    times, lengths = stages(history.edges)
    importance = np.minimum(lengths / lengths.mean(), 1)
    of_flows = random.standard_normal((len(times), count)) * np.sqrt(importance / importance.sum() / count)
    of_first_heat, of_stores = _weights_of_stores(of_flows / lengths)
    stores = np.zeros((count, whole.stores.width))
    flows = np.zeros((count, whole.flows.width))
    for first in range(0, len(history.edges) - 1, batch):
        own = slice(2 * first, 2 * (first + batch))
        instants = Instants(history.setting, times[own], history.edges[first])
        temperatures = equations.at_stages(instants, history.temperatures[1:][own])
        for total, weights, mixed in ((whole.stores, of_stores, stores), (whole.flows, of_flows, flows)):
            with whole.ranks.together():
                pointwise = total.pointwise(instants, temperatures)
            for piece, span in zip(pointwise, total.spans, strict=True):
                values = np.broadcast_to(piece.value, (len(temperatures), span.stop - span.start))
                mixed[:, span] += weights[own].T @ np.ascontiguousarray(values)
    first_heat = equations.whole_first_heat(Instants(history.setting, history.edges[:1]))
    residuals = whole.stores.out @ stores.T + whole.flows.out @ flows.T + np.outer(first_heat, of_first_heat)
    return residuals[: whole.nodes]


def _weights_of_stores(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of the first heat content and of each stage's in  Σ weights × (stores − the scheme's right sides)."""
    first = weights[::2]
    second = weights[1::2]
    of_beginnings = -first - (1 - KAPPA) * second
    of_stores = weights.copy()
    of_stores[::2] -= KAPPA * second
    of_stores[1:-1:2] += of_beginnings[1:]
    return of_beginnings[0], of_stores


class FrozenAdjoints:
    """The sensors' adjoints λ at some instants of a history, in Laplace's transform for some rates s:

    (s dE/dT + dF/dT)ᵀ λ = the derivative of the sensor's reading by the temperatures.
    """

    def __init__(
        self, equations: ReducedEquations, probe: sparse.csr_array, states: list[State], rates: np.ndarray
    ) -> None:
        """`states` are of the whole equations, each at one instant."""
        self._whole = equations.whole
        self._probe = probe
        self._rates = rates
        self._matrices = [(_matrix(state.stores), _matrix(state.flows)) for state in states]
        sensors = probe.shape[0]
        # The same matrices between the fields, with the sensors' rows first.
        self._projected = np.zeros((len(states), 2, sensors, 0))

    def right_sides(self) -> np.ndarray:
        """Nodes by sensors, for the first instant and a middling rate."""
        stores, flows = self._matrices[0]
        own_rows = (self._rates[len(self._rates) // 2] * stores + flows)[self._whole.nodes :]
        return (self._probe + own_rows).T.toarray()

    def residuals(self, fields: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
        """Nodes by `count` combinations of the residuals of the adjoints' projections, each scaled to size one.

        Their squares add up to about the mean square over the instants and the rates, summed over the sensors.
        """
        self._project_on(fields)
        residuals = np.zeros((self._whole.nodes, count))
        for matrices, adjoints in zip(self._matrices, self._adjoints, strict=True):
            scales = _reciprocal_sizes(adjoints).mT
            mixes = scales * random.standard_normal((*scales.shape[:2], count))
            residuals += self._probe.T @ mixes.sum(axis=0)
            for matrix, factors in zip(matrices, (self._rates, np.ones(len(self._rates))), strict=True):
                weighted = factors[:, None, None] * mixes
                tests = np.vstack([fields @ (adjoints @ weighted).sum(axis=0), -weighted.sum(axis=0)])
                residuals -= matrix.T @ tests
        return residuals / np.sqrt(count * len(self._rates) * len(self._matrices))

    def snapshots(self) -> np.ndarray:
        """The amplitudes of the adjoints that the last `residuals` were of, as rows that are scaled like those."""
        scaled = (self._adjoints * _reciprocal_sizes(self._adjoints)).mT
        return scaled.reshape(-1, scaled.shape[3]) / np.sqrt(len(self._rates) * len(self._matrices))

    def _project_on(self, fields: np.ndarray) -> None:
        """Border the projected matrices with the rows and the columns of the fields that are new, and solve."""
        nodes = self._whole.nodes
        sensors = self._probe.shape[0]
        known = self._projected.shape[3]
        size = fields.shape[1]
        new = np.ascontiguousarray(fields[:, known:])
        new_tests = np.vstack([new, np.zeros((sensors, size - known))])
        border = np.zeros((len(self._matrices), 2, sensors + size, size))
        for instant, pair in enumerate(self._matrices):
            for matrix, own in zip(pair, border[instant], strict=True):
                images = matrix @ new
                own[:sensors, known:] = images[nodes:]
                own[sensors:, known:] = fields.T @ images[:nodes]
                own[sensors + known :, :known] = (matrix.T @ new_tests).T @ fields[:, :known]
        projected = self._whole.ranks.sum(border)
        projected[:, :, : sensors + known, :known] = self._projected
        self._projected = projected
        operators = self._rates[:, None, None] * projected[:, :1] + projected[:, 1:]
        sides = self._whole.ranks.sum(self._probe @ fields) + operators[:, :, :sensors]
        # Instants by rates by fields by sensors.
        self._adjoints = np.linalg.solve(operators[:, :, sensors:].mT, sides.mT)


def _reciprocal_sizes(adjoints: np.ndarray) -> np.ndarray:
    """Zero for a sensor that has no adjoint, as on a Dirichlet face."""
    sizes = np.linalg.norm(adjoints, axis=-2, keepdims=True)
    return np.divide(1, sizes, out=np.zeros(sizes.shape), where=sizes > 0)


def _matrix(evaluated: Evaluated) -> sparse.csr_array:
    """One instant's derivative by the temperatures."""
    return evaluated.matrix(evaluated.slopes(frozen=False)[:, 0])
